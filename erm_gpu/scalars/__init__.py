"""Exact numbers: fractions, square roots, roots of unity, other algebraic numbers, exponentials and symbols.

A term keeps the numbers that it was given. Floats, multiprecision numbers and residues modulo primes are
views of them, each given by a `Field`.
"""

from erm_gpu.scalars.convert import scalar
from erm_gpu.scalars.exact import PI, Exact, ExactNumber, I, Scalar, is_exact, root_of_unity, symbol
from erm_gpu.scalars.floating import Multiprecision
from erm_gpu.scalars.functions import acos, asin, atan, cos, cosh, exp, log, power, sin, sinh, sqrt, tan, tanh

__all__ = [
    "PI",
    "Exact",
    "ExactNumber",
    "I",
    "Multiprecision",
    "Scalar",
    "acos",
    "asin",
    "atan",
    "cos",
    "cosh",
    "exp",
    "is_exact",
    "log",
    "power",
    "root_of_unity",
    "scalar",
    "sin",
    "sinh",
    "sqrt",
    "symbol",
    "tan",
    "tanh",
]
