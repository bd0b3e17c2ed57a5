"""The kernel of a small Hamiltonian and averages in it, in SymPy's exact linear algebra."""

import itertools
import math

import numpy as np
import sympy
from sympy.polys.matrices import DomainMatrix


def _embedded_rows(matrix, sites, dims):
    """The rows of a matrix on `sites`, times every basis state of the other sites, as dictionaries."""
    index = np.arange(math.prod(dims)).reshape(dims)
    others = [site for site in range(len(dims)) if site not in sites]
    places = index.transpose([*others, *sites]).reshape(-1, matrix.shape[1]).tolist()
    for place, row in itertools.product(places, range(matrix.shape[0])):
        entries = {column: sympy.QQ_I.from_sympy(x) for column, x in zip(place, matrix.row(row)) if x}
        yield place[row % len(place)], entries


def _dagger(matrix):
    return matrix.transpose().applyfunc(lambda z: z.new(z.x, -z.y))


def kernel(terms, dims):
    """Columns that span the states which every (SymPy matrix, sites) annihilates."""
    rows = [row for matrix, sites in terms for _, row in _embedded_rows(matrix, sites, dims) if row]
    return (
        DomainMatrix(dict(enumerate(rows)), (len(rows), math.prod(dims)), sympy.QQ_I).nullspace().transpose()
    )


def average(basis, matrix, sites, dims):
    """Of a matrix on `sites`, over the span of `basis`."""
    rows = {place: row for place, row in _embedded_rows(matrix, sites, dims) if row}
    operator = DomainMatrix(rows, (math.prod(dims),) * 2, sympy.QQ_I)
    product = (_dagger(basis) * basis).inv() * (_dagger(basis) * operator * basis)
    return complex(product.to_Matrix().trace()) / basis.shape[1]
