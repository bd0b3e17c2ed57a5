import itertools
import random
from pathlib import Path

import pytest

import erm_gpu as erm
from erm_gpu.errors import ErmError, ErmWarning
from erm_gpu.formats import read_model

PENTAGON = (Path(__file__).parents[2] / "examples" / "pentagon.cnf").read_text(encoding="utf-8")


@pytest.fixture
def read(tmp_path):
    def read(content, name="formula.cnf", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_model(tmp_path / name, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        PENTAGON,
        PENTAGON.encode("utf-8-sig"),
        PENTAGON.replace("\n", "\r\n").encode("utf-16"),
        ("c Gödel\n" + PENTAGON).encode("cp1252"),
        PENTAGON.upper().replace(" ", "\t ").replace("\n", "\n\n "),
        PENTAGON.replace(" 0\n", "\nc between\n0 "),
        PENTAGON + "%\n0\n\n",
        PENTAGON.replace("-1 -2 0", "-1 -2 -1 0 c repeated"),
        PENTAGON.replace("5 5", "5 6") + "3 1 -3 0",
    ],
    ids=range(9),
)
def test_files_as_people_save_them(read, content):
    assert erm.solve(read(content)).degeneracy == 11


@pytest.mark.parametrize(
    ("content", "count"),
    [
        (PENTAGON.replace("5 5", "7 5"), 44),
        (PENTAGON.replace("5 5", "5 6") + "0", 0),
        ("p cnf 3 0", 8),
        ("p cnf 0 0", 1),
    ],
    ids=["free variables", "empty clause", "no clause", "no variable"],
)
def test_edge_cases(read, content, count):
    assert erm.solve(read(content, "formula.txt")).degeneracy == count


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("5 5", "5 6", "announces 6 clauses, but there are 5"),
        ("5 5", "5 4", "line 8: the header announces 4 clauses"),
        ("5 5", "4 5", "line 7: the header announces 4 variables, but here is variable 5"),
        ("5 5", "5000000 5", "line 3: the limits are"),
        ("p cnf 5 5\n", "", "line 3: expected the header"),
        ("p cnf", "p wcnf", "line 3: expected the header"),
        ("-2 -3", "-2 x3", "line 5: 'x3' is not a literal"),
        ("-2 -3 0", "p cnf 5 5", "line 5: this is a second header"),
        ("-2 -3 0", "%", "line 6: .* follows the %"),
        ("-5 -1 0", "-5 -1", "does not end with 0"),
    ],
)
def test_errors_give_the_place(read, old, new, cause):
    with pytest.raises(ErmError, match=f"formula.cnf.*{cause}"):
        read(PENTAGON.replace(old, new))


def test_a_formula_has_no_size(read):
    with pytest.raises(ErmError, match="takes no size"):
        read(PENTAGON, size="4")


def test_damaged_files_raise_nothing_but_our_errors(read):
    rng = random.Random(0)
    pieces = [b"0", b"-", b"%", b"\n", b" ", b"p", b"c", b"7", b"9" * 5000, b"\xff", b"\0", b"\xd9\xa3", b""]
    accepted = 0
    for _ in range(800):
        data = bytearray(PENTAGON.encode()[100:])
        for _ in range(rng.randint(1, 2)):
            start = rng.randrange(len(data))
            data[start : start + rng.randrange(3)] = rng.choice(pieces)
        try:
            accepted += bool(read(b"c" + bytes(data)).sites)
        except ErmError:
            continue
    assert 20 < accepted < 700


@pytest.mark.parametrize(
    ("line", "what"),
    [
        ("c p show 1 0", "projected"),
        ("c ind 1 2 0", "projected"),
        ("c p weight -1 0.2 0", "weighted"),
        ("w 1 0.8", "weighted"),
        ("c t wmc", "weighted"),
    ],
)
def test_a_line_that_asks_for_another_count_is_not_passed_over_in_silence(read, line, what):
    with pytest.warns(ErmWarning, match=f"line 2: '{line}' asks for a.* {what}.*not used"):
        assert erm.solve(read(f"p cnf 3 1\n{line}\n1 2 3 0")).degeneracy == 7


def test_comments_that_change_nothing(read):
    text = "c t mc\nc independent sets\nc weights are equal\nc p show 1 2 0\nc p show 3 0\np cnf 3 1\n1 2 3 0"
    assert erm.solve(read(text)).degeneracy == 7


def test_xor_lines_against_enumeration(read):
    rng = random.Random(0)
    for trial in range(12):
        clause, *xors = (
            [rng.choice([1, -1]) * rng.randint(1, 10) for _ in range(length)]
            for length in (3, rng.randint(1, 4), 20)
        )
        lines = [f"{'x' * (x is not clause)}{' '.join(map(str, x))} 0" for x in (xors[0], clause, xors[1])]
        h = read("\n".join([f"p cnf 10 {3 if trial % 2 else 1}", *lines]))
        values = (
            [[bits[abs(x) - 1] == (x > 0) for x in literals] for literals in (clause, *xors)]
            for bits in itertools.product([False, True], repeat=10)
        )
        assert erm.solve(h).degeneracy == sum(any(a) and sum(b) % 2 and sum(c) % 2 for a, b, c in values)
