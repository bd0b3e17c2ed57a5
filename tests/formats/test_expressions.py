import math
import random
from fractions import Fraction

import numpy as np
import pytest

from erm_gpu import ops
from erm_gpu.errors import ErmError
from erm_gpu.formats.expressions import Scope, number, operator
from erm_gpu.formats.syntax import parse
from erm_gpu.hamiltonian.lowering import lower
from erm_gpu.hamiltonian.sites import Site

KINDS = [Site.qubit()] * 3 + [Site.spinful_fermion()] * 2 + [Site.boson(2)]
SCOPE = Scope({"J": Fraction(3), "q": Fraction(1, 2)}, {"i": 2, "j": 0}, (2, 0))


def dense(given):
    return lower(
        operator(parse(given), SCOPE) if isinstance(given, str) else given, None, KINDS, "It"
    ).dense()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("3/4", Fraction(3, 4)),
        ("1 + 1e-9", Fraction(10**9 + 1, 10**9)),
        ("-2^2 + 2**-1", Fraction(-7, 2)),
        ("2^3^2", Fraction(512)),
        ("1 - 2 - 3 + 8/4/2", Fraction(-3)),
        ("−.5 × 2.", Fraction(-1)),
        ("PI/3", math.pi / 3),
        ("Sqrt(2)", math.sqrt(2)),
        ("sqrt(-4) + 1i", 3j),
        ("2j * 2j", -4.0),
    ],
)
def test_numbers(text, value):
    assert number(text) == value and type(number(text)) is type(value)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("J * S(i) @ S(j) / 2", 1.5 * ops.S(2) @ ops.S(0)),
        ("(s(I) + S(j))^2 - 1", (ops.S(2) + ops.S(0)) ** 2 - 1),
        ("S(0)·S(1) * S(1)·S(2)", (ops.S(0) @ ops.S(1)) * (ops.S(1) @ ops.S(2))),
        ("S(0) @ cross(S(1), S(2))", ops.S(0) @ ops.S(1).cross(ops.S(2))),
        ("1 - (2j * Sp(i) * Sm(j + 1) + H.c.)", 1 - (2j * ops.Sp(2) * ops.Sm(1) + ops.hc)),
        ("Sp(0)† - dagger(1j * Sp(1))", ops.Sm(0) + 1j * ops.Sm(1)),
        ("P(|01> - Q * |10>)", ops.projector([0, 2, -1, 0], [2, 0])),
        ("projector(|2,1⟩, 5, 0)", ops.projector("21", [5, 0])),
        ("spin_projector(3/2, 0, 1, 2)", ops.spin_projector(1.5, [0, 1, 2])),
        ("pauli('XY') + (-1)^i * ketbra(0, 1, j)", ops.X(2) * ops.Y(0) + ops.Sp(0)),
        (
            "cdag(4, 'Up') * c(3, \"down\") * n(5)",
            ops.cdag(4, "up") * ops.c(3, "down") * ops.bdag(5) * ops.b(5),
        ),
    ],
)
def test_operators(text, expected):
    np.testing.assert_allclose(dense(text), dense(expected), atol=1e-15)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Sz(i) Sz(j)", r"\* is missing before 'Sz' \(character 7"),
        ("(1 + Z(i)", "closing bracket"),
        ("0,5", "decimal mark"),
        ("1 +", "found the end"),
        ("Szz(i)", "Did you mean"),
        ("q(1 + Z(i))", r"\* is missing"),
        ("I + Z(i)", "unknown name 'I'"),
        ("j * Z(i)", "parameter J or the site j"),
        ("Z(J)", "parameter J or the site j"),
        ("Z(1/2)", "site must be an integer"),
        ("Z(0, 1)", r"as in Z\(i\)"),
        ("S(i) + 1", "cannot add"),
        ("S(i)", "spin vector"),
        ("1 / Z(i)", "cannot divide"),
        ("Sp(i) + h.c. + Sp(j) + h.c.", "brackets"),
        ("1 / (q - 0.5)", "division by zero"),
        ("log(0)", "not defined"),
        ("9^9^9^9", "range of floating point"),
        ("1e-400", "range of floating point"),
        ("1e-200 * 1e-200 * Z(i)", "range of floating point"),
        ("(Z(i)^1000)^1000", "limit"),
        ("(" * 60 + "1" + ")" * 60, "limit of 50"),
        ("__import__('os').getcwd()", "unexpected '.'"),
    ],
)
def test_mistakes(text, cause):
    with pytest.raises(ErmError, match=cause):
        dense(text)


def test_random_expressions_raise_nothing_but_our_errors():
    rng = random.Random(0)
    atoms = [
        "0",
        "1",
        "2",
        "3",
        "-1",
        "0.5",
        "1e308",
        "1e-308",
        "2j",
        "i",
        "q",
        "pi",
        "|01>",
        "|1>",
        "'up'",
        "'XZ'",
    ]
    atoms += ["S(0)", "Sp(i)", "Z(1)", "c(3, 'up')", "b(5)"]
    calls = [
        "S",
        "Sz",
        "c",
        "n",
        "P",
        "pauli",
        "spin_projector",
        "ketbra",
        "cross",
        "dagger",
        "sqrt",
        "exp",
        "acos",
    ]

    def grow(depth):
        roll = rng.random()
        if depth == 0 or roll < 0.25:
            return rng.choice(atoms)
        if roll < 0.5:
            return f"{rng.choice(calls)}({', '.join(grow(depth - 1) for _ in range(rng.randint(1, 3)))})"
        right = "h.c." if roll > 0.97 else grow(depth - 1)
        return f"({grow(depth - 1)} {rng.choice('+-*/^@')} {right})"

    accepted = 0
    for _ in range(5000):
        try:
            matrix = dense(text := grow(3))
        except ErmError:
            continue
        assert np.isfinite(matrix).all(), text
        accepted += 1
    assert accepted > 1000
