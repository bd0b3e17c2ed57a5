"""One random Hamiltonian, built by every route, against exact linear algebra.

ERM_TEST_SEEDS=START:STOP runs other seeds than the usual few.
"""

import itertools
import math
import os
import random
from fractions import Fraction
from functools import reduce

import numpy as np
import openfermion
import pytest
import qutip
import scipy.sparse
import sympy
from oracles import rational
from qiskit.quantum_info import SparsePauliOp

import erm_gpu as erm
from erm_gpu import ops

SEEDS = range(*map(int, os.environ.get("ERM_TEST_SEEDS", "0:6").split(":")))
PAULIS = {
    "I": [[1, 0], [0, 1]],
    "X": [[0, 1], [1, 0]],
    "Y": [[0, -sympy.I], [sympy.I, 0]],
    "Z": [[1, 0], [0, -1]],
}


def random_terms(rng):
    """Terms Σ w |v><v|, as (weights, vectors, sites), with weights from 1e-30 to 1e30."""
    dims = [2] * rng.randint(3, 5) if rng.random() < 0.5 else [rng.choice([2, 3]) for _ in range(3)]
    numbers = [1, -1, 2, sympy.Rational(-1, 3), sympy.Rational(3, 2)]
    numbers += rng.choice(
        [[], [], [sympy.I, 1 - 2 * sympy.I], [1 + sympy.Rational(1, 10**18), sympy.Rational(123457, 654323)]]
    )
    mixed, terms = rng.random() < 0.4, []
    for _ in range(rng.randint(2, len(dims) + 1)):
        sites = rng.sample(range(len(dims)), rng.choice([2, 2, 2, 3]))
        order = math.prod(dims[site] for site in sites)
        vectors = [sympy.zeros(order, 1) for _ in range(rng.choice([1, 1, 2]))]
        for vector in vectors:
            for place in rng.sample(range(order), rng.randint(1, 3)):
                vector[place] = rng.choice(numbers)
        weights = [sympy.Integer(10) ** rng.randint(-30, 30) for _ in vectors]
        terms.append((weights if mixed else weights[:1] * len(vectors), vectors, sites))
    fits_floats = not mixed and all(
        sympy.denom(x) < 10 for _, vectors, _ in terms for v in vectors for x in v
    )
    return dims, terms, fits_floats


def matrix_of(weights, vectors):
    return reduce(lambda a, b: a + b, (w * v * v.H for w, v in zip(weights, vectors))).expand()


def plain(matrix):
    return [[Fraction(x.p, x.q) if x.is_Rational else x for x in row] for row in matrix.tolist()]


def floats(matrix):
    return np.array(matrix.tolist(), complex)


def ketbras(matrix, sites, dims):
    states = list(np.ndindex(*(dims[site] for site in sites)))
    return sum(
        x * math.prod(ops.ketbra(*labels) for labels in zip(states[row], states[column], sites))
        for (row, column), x in matrix.todok().items()
    )


def pauli_sum(matrix, sites):
    for word in map("".join, itertools.product("IXYZ", repeat=len(sites))):
        pauli = sympy.kronecker_product(*(sympy.Matrix(PAULIS[letter]) for letter in word))
        if weight := sympy.expand(sum(x * pauli[column, row] for (row, column), x in matrix.todok().items())):
            yield word, weight / 2 ** len(sites)


def from_openfermion(matrix, sites):
    operator = openfermion.QubitOperator()
    operator.terms = {
        tuple((s, x) for s, x in zip(sites, word) if x != "I"): w for word, w in pauli_sum(matrix, sites)
    }
    return erm.interop.from_openfermion(operator)


def from_qiskit(matrix, sites):
    operator = SparsePauliOp.from_list([(word[::-1], complex(w)) for word, w in pauli_sum(matrix, sites)])
    return erm.interop.from_qiskit(operator, sites)


def as_file(dims, terms, path):
    def text(x):
        real, imaginary = x.as_real_imag()
        return f'"{real}' + f" + ({imaginary})*1i" * bool(imaginary) + '"'

    lines = [f"[[sites]]\ndimension = {dim}" for dim in dims]
    for weights, vectors, sites in terms:
        rows = ", ".join(f"[{', '.join(map(text, row))}]" for row in matrix_of(weights, vectors).tolist())
        lines.append(f"[[terms]]\non = {sites}\nmatrix = [{rows}]")
    path.write_text("\n".join(lines))
    return erm.read_model(path)


def routes(dims, fits_floats):
    """Each adds the term with these weights, vectors and sites, whose matrix is m."""
    yield "SymPy", lambda h, w, v, s, m: h.add(m, s)
    yield "Fractions", lambda h, w, v, s, m: h.add(plain(m), s)
    yield "Operator.on", lambda h, w, v, s, m: h.add(erm.Operator.on(plain(m), s))
    yield "ketbra", lambda h, w, v, s, m: h.add(ketbras(m, s, dims))
    yield "projectors", lambda h, w, v, s, m: h.add(sum(x * ops.projector(list(y), s) for x, y in zip(w, v)))
    yield "span", lambda h, w, v, s, m: h.add(ops.projector([list(y) for y in v], s))
    yield "constraint", lambda h, w, v, s, m: h.add_constraint([list(x * y.H) for x, y in zip(w, v)], s)
    yield "shift", lambda h, w, v, s, m: h.add(m - sympy.eye(m.rows) * w[0] / 7, s, shift=True)
    if set(dims) == {2}:
        yield "OpenFermion", lambda h, w, v, s, m: h.add(from_openfermion(m, s))
    if fits_floats:
        yield "floats", lambda h, w, v, s, m: h.add(floats(m), s)
        yield (
            "float constraint",
            lambda h, w, v, s, m: h.add_constraint([floats(x * y.H)[0] for x, y in zip(w, v)], s),
        )
        yield "SciPy", lambda h, w, v, s, m: h.add(scipy.sparse.csr_array(floats(m)), s)
        yield "QuTiP", lambda h, w, v, s, m: h.add(qutip.Qobj(floats(m)), s)
        if set(dims) == {2}:
            yield "Qiskit", lambda h, w, v, s, m: h.add(from_qiskit(m, s))


@pytest.mark.parametrize("seed", SEEDS)
def test_every_route_gives_the_exact_ground_space(seed, tmp_path):
    rng = random.Random(seed)
    dims, terms, fits_floats = random_terms(rng)
    matrices = [matrix_of(weights, vectors) for weights, vectors, _ in terms]
    basis = rational.kernel([(matrix, term[2]) for matrix, term in zip(matrices, terms)], dims)
    sites = rng.sample(range(len(dims)), 2)
    order = math.prod(dims[site] for site in sites)
    observable = sympy.Matrix(order, order, lambda *_: rng.randint(-2, 2))
    expected = basis.shape[1] and rational.average(basis, observable, sites, dims)

    built = {"file": as_file(dims, terms, tmp_path / "model.toml")}
    for name, add in routes(dims, fits_floats):
        built[name] = erm.Hamiltonian(dims)
        for term, matrix in zip(terms, matrices):
            add(built[name], *term, matrix)
    for name, h in built.items():
        space = erm.solve(h, order=rng.sample(range(len(dims)), len(dims)))
        if name == "SymPy":
            space.save(tmp_path / "run.h5")
            space = erm.load(tmp_path / "run.h5")
            assert erm.solve(space.hamiltonian).degeneracy == basis.shape[1]
        assert (name, space.degeneracy, space.standing) == (name, basis.shape[1], "exact")
        if space.degeneracy:
            assert (name, space.expectation(floats(observable), sites)) == (
                name,
                pytest.approx(expected, abs=1e-8),
            )
