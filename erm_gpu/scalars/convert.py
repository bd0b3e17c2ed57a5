"""Users' numbers as our own, SymPy's among them. SymPy's objects are walked, and never parsed from text."""

import numbers
from fractions import Fraction
from typing import Any

import numpy as np

from erm_gpu.errors import ErmError
from erm_gpu.scalars import functions
from erm_gpu.scalars.algebraic import algebraic_number
from erm_gpu.scalars.exact import PI, Exact, I, NotExactError, Scalar, from_atom, symbol
from erm_gpu.scalars.monomials import tidy

_FUNCTIONS = ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "acos", "asin", "atan")
_RECIPROCALS = {"cot": "tan", "sec": "cos", "csc": "sin", "coth": "tanh", "sech": "cosh", "csch": "sinh"}


def is_sympy(value: Any) -> bool:
    """Whether it is a scalar expression of SymPy's, without importing SymPy."""
    return (
        hasattr(value, "free_symbols") and not getattr(value, "is_Matrix", False) and hasattr(value, "func")
    )


def scalar(value: Any) -> Scalar:
    """A number of Python, NumPy or SymPy, exact if it was given so. Anything else raises `TypeError`."""
    if type(value) in (int, float, complex, Exact):
        return value
    if is_sympy(value):
        return _from_sympy(value)
    if isinstance(value, numbers.Rational):
        return tidy(Fraction(int(value.numerator), int(value.denominator)))
    if getattr(value, "shape", None) == () and hasattr(value, "item") and not isinstance(value, np.inexact):
        return scalar(value.item())
    if type(value).__name__ == "Decimal" and value.is_finite():
        return tidy(Fraction(value))
    if isinstance(value, str | bytes):
        raise TypeError(f"{value!r} is not a number")
    number = complex(value)
    return number if number.imag else number.real


def _from_sympy(expression: Any) -> Any:
    if expression.is_Rational:
        return tidy(Fraction(int(expression.p), int(expression.q)))
    if expression.is_Symbol:
        return _symbol(expression)
    name = type(expression).__name__
    if name in ("Pi", "ImaginaryUnit", "Exp1"):
        return {"Pi": PI, "ImaginaryUnit": I, "Exp1": functions.exp(1)}[name]
    if name in ("GoldenRatio", "TribonacciConstant"):
        return _from_sympy(expression.expand(func=True))
    if name in ("Add", "Mul", "Pow", "conjugate", "re", "im", *_FUNCTIONS, *_RECIPROCALS):
        return _apply(name, [_from_sympy(argument) for argument in expression.args])
    if name == "Abs":
        return _modulus(_from_sympy(expression.args[0]))
    if expression.free_symbols:
        raise NotExactError(f"{name} of a symbol cannot be kept exactly; give the symbol a value")
    if name in ("ComplexRootOf", "AlgebraicNumber"):
        return algebraic_number(expression)
    number = complex(expression)
    return number if number.imag else number.real


def _symbol(expression: Any) -> Any:
    """A symbol is real, as parameters mostly are, unless it was declared complex."""
    if not expression.is_commutative:
        raise ErmError(f"the symbol {expression} does not commute, so it is no number")
    if expression.is_imaginary:
        return I * symbol(expression.name)
    if expression.is_real is False or (expression.is_complex and not expression.is_real):
        return from_atom("complex symbol", (expression.name, False))
    return symbol(expression.name)


def _apply(name: str, values: list[Any]) -> Any:
    if name in ("Add", "Mul"):
        # With symbols first, a float meets one before it can turn an exact number into a float.
        values.sort(key=lambda x: not (isinstance(x, Exact) and x.symbols))
        result = values[0]
        for value in values[1:]:
            result = result + value if name == "Add" else result * value
        return result
    if name == "Pow":
        return functions.power(*values)
    if name in _RECIPROCALS:
        return functions.power(getattr(functions, _RECIPROCALS[name])(*values), -1)
    if name in _FUNCTIONS:
        return getattr(functions, name)(*values)
    return (
        values[0].conjugate() if name == "conjugate" else values[0].real if name == "re" else values[0].imag
    )


def _modulus(value: Any) -> Any:
    if isinstance(value, Exact) and (value.symbols or complex(value).imag):
        return functions.sqrt(value * value.conjugate())
    return abs(value)
