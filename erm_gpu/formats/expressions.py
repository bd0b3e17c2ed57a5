"""What an expression means: a number, a state, a spin vector or an operator.

Rational arithmetic stays exact, so that 3/4 and 0.1 reach the exact engine as they were typed.
"""

import cmath
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from erm_gpu import ops
from erm_gpu.errors import ErmError, unknown
from erm_gpu.formats.syntax import Node, error_at, parse
from erm_gpu.hamiltonian.inputs import is_finite, show
from erm_gpu.hamiltonian.operators import Operator, add, monomials, multiply

Number = Fraction | float | complex
Ket = dict[tuple[int, ...], Number]

MAX_FACTORS = 10_000
"""The longest product that a power may make."""

_MAX_BITS = 4096
_CONSTANTS = {"pi": math.pi, "π": math.pi}
_MATH = ("sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "acos", "asin", "atan")


@dataclass(frozen=True)
class Scope:
    """The names that an expression may use."""

    parameters: Mapping[str, Number] = field(default_factory=dict)
    labels: Mapping[str, int] = field(default_factory=dict)
    """Names of sites, such as i and j."""
    sites: tuple[int, ...] = ()
    """Where the term is placed: the sites of a projector or Pauli string that lists none."""


def number(text: str, parameters: Mapping[str, Number] | None = None) -> Number:
    """The value of a text such as "3/4" or "cos(pi/5)"."""
    value = evaluate(parse(text), Scope(parameters or {}))
    if not isinstance(value, Number):
        raise ErmError(f"expected a number, but {show(text)} is {_kind(value)}")
    return value


def operator(tree: Node, scope: Scope) -> Operator:
    value = evaluate(tree, scope)
    if not isinstance(value, Operator | Number):
        raise ErmError(f"expected an operator, but the expression is {_kind(value)}")
    return Operator() + value


def evaluate(node: Node, scope: Scope, as_site: bool = False) -> Any:
    """`as_site` says that the value will be used as a site label."""
    if node.kind in ("number", "text"):
        return node.value
    if node.kind == "ket":
        return {node.value: Fraction(1)}
    if node.kind == "hc":
        return ops.hc
    if node.kind == "call":
        name = _at(node, _function_name, node.value, scope)
        first, last = _FUNCTIONS[name][1]
        values = [evaluate(c, scope, as_site or first <= k < last) for k, c in enumerate(node.children)]
        return _at(node, _call, name, values, scope)
    if node.kind == "name":
        return _at(node, _look_up, node.value, scope, as_site)
    values = [evaluate(child, scope, as_site) for child in node.children]
    steps: dict[str, Callable[..., Any]] = {"sum": _sum, "product": _product, "power": _power}
    return _at(node, steps[node.kind], node.value, values)


def _at(node: Node, function: Callable[..., Any], *arguments: Any) -> Any:
    """Apply one step, and give its errors their place."""
    try:
        return _bounded(function(*arguments))
    except ErmError as error:
        raise error_at(node, str(error)) from None
    except ZeroDivisionError:
        raise error_at(node, "division by zero") from None
    except OverflowError:
        raise error_at(node, "the value is outside the range of floating point") from None


def _bounded(value: Any) -> Any:
    if not isinstance(value, Number):
        return value
    if not is_finite(value) or (value and not complex(value)):
        raise OverflowError
    if isinstance(value, Fraction):
        return float(value) if _bits(value) > _MAX_BITS else value
    return value if value.imag else value.real


def _bits(value: Fraction) -> int:
    return max(value.numerator.bit_length(), value.denominator.bit_length())


def _kind(value: Any) -> str:
    kinds = {Operator: "an operator", ops.SpinVector: "a spin vector", dict: "a state", str: "text"}
    return "h.c." if value is ops.hc else kinds.get(type(value), "a number")


def _look_up(name: str, scope: Scope, as_site: bool) -> Number:
    """Letter case does not matter, unless it is all that tells a coupling J from a site j."""
    lower = name.lower()
    parameter = next((key for key in scope.parameters if key.lower() == lower), None)
    if parameter is not None and lower in scope.labels:
        if name != (lower if as_site else parameter):
            raise ErmError(
                f"{name} could be the parameter {parameter} or the site {lower}; rename the parameter"
            )
        return Fraction(scope.labels[lower]) if as_site else scope.parameters[parameter]
    if parameter is not None:
        return scope.parameters[name if name in scope.parameters else _only(name, scope)]
    if name in scope.labels or (as_site and lower in scope.labels):
        return Fraction(scope.labels[lower])
    if lower in _CONSTANTS:
        return _CONSTANTS[lower]
    known = ", ".join([*scope.parameters, *scope.labels, "pi"])
    raise ErmError(f"unknown name {show(name)}; the names here are {known}")


def _only(name: str, scope: Scope) -> str:
    matches = [key for key in scope.parameters if key.lower() == name.lower()]
    if len(matches) > 1:
        raise ErmError(f"{name} could be any of the parameters {', '.join(matches)}")
    return matches[0]


def _sum(signs: tuple[str, ...], values: list[Any]) -> Any:
    kinds = list(dict.fromkeys(map(_kind, values)))
    if "text" in kinds or (len(kinds) > 1 and not set(kinds) <= {"an operator", "a number", "h.c."}):
        raise ErmError(f"cannot add {' and '.join(kinds)}")
    if "an operator" in kinds or "h.c." in kinds:
        parts: list[Operator] = []
        for sign, value in zip(signs, values):
            if value is ops.hc and values.count(ops.hc) > 1:
                raise ErmError("h.c. conjugates all that stands before it, so a second one needs brackets")
            part = add(parts).dagger() if value is ops.hc else Operator() + value
            parts.append(-part if sign == "-" else part)
        return add(parts)
    signed = [_times(Fraction(-1), value) if sign == "-" else value for sign, value in zip(signs, values)]
    if kinds == ["a state"]:
        state: Ket = {}
        for ket in signed:
            for labels, amplitude in ket.items():
                state[labels] = _bounded(state.get(labels, 0) + amplitude)
        return state
    total = signed[0]
    for value in signed[1:]:
        total = _bounded(total + value)
    return total


def _product(signs: tuple[str, ...], values: list[Any]) -> Any:
    """Numbers commute, and spin vectors pair up with their neighbours into dot products."""
    scale: Number = Fraction(1)
    factors: list[Any] = []
    for sign, value in zip(signs, values):
        if isinstance(value, Number):
            before, scale = scale, _bounded(scale / value if sign == "/" else scale * value)
            if before and value and not scale:
                raise OverflowError
        elif sign == "/":
            raise ErmError(f"cannot divide by {_kind(value)}")
        elif factors and isinstance(factors[-1], ops.SpinVector) and isinstance(value, ops.SpinVector):
            factors[-1] = factors[-1] @ value
        else:
            factors.append(value)
    if not factors:
        return scale
    if all(isinstance(factor, Operator) for factor in factors):
        return multiply(factors) * scale
    if len(factors) > 1 or isinstance(factors[0], str):
        raise ErmError(f"cannot multiply {' and '.join(dict.fromkeys(map(_kind, values)))} in this way")
    return _times(scale, factors[0])


def _times(scale: Number, value: Any) -> Any:
    if isinstance(value, dict):
        return {labels: _bounded(scale * amplitude) for labels, amplitude in value.items()}
    return value * scale


def _power(_: str, values: list[Any]) -> Any:
    base, exponent = values
    if isinstance(base, Operator | ops.SpinVector):
        count = _whole(exponent, "the power of an operator")
        parts = monomials(base) if isinstance(base, Operator) else ()
        if abs(count) * max(len(parts[0][1]) if len(parts) == 1 else 1, 1) > MAX_FACTORS:
            raise ErmError(f"this power has more than the limit of {MAX_FACTORS:,} factors")
        return base**count
    if not isinstance(base, Number) or not isinstance(exponent, Number):
        raise ErmError(f"cannot raise {_kind(base)} to {_kind(exponent)}")
    if isinstance(base, Fraction) and abs(base) != 1 and abs(complex(exponent)) * _bits(base) > _MAX_BITS:
        base = float(base)
    value = base**exponent
    if base and not value:
        raise OverflowError
    return value


def _whole(value: Any, what: str) -> int:
    if not isinstance(value, Fraction) or value.denominator != 1:
        raise ErmError(f"{what} must be an integer, not {show(value)}")
    return int(value)


def _function_name(name: str, scope: Scope) -> str:
    if name.lower() in _BY_LOWER_CASE:
        return _BY_LOWER_CASE[name.lower()]
    if name in scope.parameters:
        raise ErmError(f"{name} is a number, so a * is missing before the bracket")
    raise unknown("function", name[:60], _FUNCTIONS)


def _call(name: str, values: list[Any], scope: Scope) -> Any:
    usage, (first, last) = _FUNCTIONS[name]
    sites = [_whole(value, "a site") for value in values[first:last]]
    kinds = [_kind(value) for value in values]
    if name in _MATH and kinds == ["a number"]:
        return _math(name, values[0])
    if name == "dagger" and kinds in (["a number"], ["an operator"]):
        return values[0].dagger() if kinds == ["an operator"] else values[0].conjugate()
    if name == "cross" and kinds == ["a spin vector"] * 2:
        return values[0].cross(values[1])
    if name == "ketbra" and len(values) == 3:
        return ops.ketbra(_whole(values[0], "a basis state"), _whole(values[1], "a basis state"), sites[0])
    if (first, last) == (0, 1) and (len(values) == 1 or (name in _FERMIONIC and kinds[1:] == ["text"])):
        return getattr(ops, name)(sites[0], *values[1:])
    if name in _MANY_SITES and kinds[0] == _MANY_SITES[name][0]:
        if not sites and not scope.sites:
            raise ErmError(f"{name} needs its sites here, as in {usage}")
        return _MANY_SITES[name][1](values[0], sites or scope.sites)
    raise ErmError(f"{name} is used as in {usage}")


def _math(name: str, value: Number) -> Number:
    try:
        use_complex = isinstance(value, complex) or (name == "sqrt" and value < 0)
        return getattr(cmath if use_complex else math, name)(value)
    except ValueError:
        raise ErmError(f"{name} is not defined at {show(value)}") from None


_FERMIONIC = ("c", "cdag", "n")
_MANY_SITES: dict[str, tuple[str, Callable[..., Operator]]] = {
    "P": ("a state", ops.projector),
    "projector": ("a state", ops.projector),
    "spin_projector": ("a number", ops.spin_projector),
    "pauli": ("text", ops.pauli),
}
_ALL = 10**9
_FUNCTIONS: dict[str, tuple[str, tuple[int, int]]] = {
    # An example of each call, and the range of its arguments that are sites.
    **{
        name: (f"{name}(i)", (0, 1))
        for name in ("S", "Sx", "Sy", "Sz", "Sp", "Sm", "X", "Y", "Z", "b", "bdag")
    },
    **{name: (f"{name}(i) or {name}(i, 'up')", (0, 1)) for name in _FERMIONIC},
    "P": ("P(|01> - |10>, i, j)", (1, _ALL)),
    "projector": ("projector(|01> - |10>, i, j)", (1, _ALL)),
    "spin_projector": ("spin_projector(3/2, i, j, k)", (1, _ALL)),
    "pauli": ("pauli('XZ', i, j)", (1, _ALL)),
    "ketbra": ("ketbra(0, 1, i)", (2, 3)),
    "cross": ("cross(S(i), S(j))", (0, 0)),
    "dagger": ("dagger(Sp(i))", (0, 0)),
    **{name: (f"{name}(1/2)", (0, 0)) for name in _MATH},
}
_BY_LOWER_CASE = {name.lower(): name for name in _FUNCTIONS}
