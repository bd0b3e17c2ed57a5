"""Numbers, site labels and arrays as users give them, checked and brought to one form."""

import cmath
import operator
from dataclasses import dataclass
from fractions import Fraction
from numbers import Integral, Number, Rational, Real
from typing import Any

import numpy as np

from erm_gpu.errors import ErmError
from erm_gpu.hamiltonian.local import EPS, real_if_possible

MAX_MATRIX_ORDER = 8192
"""The largest dense matrix that is made on a user's behalf: half a gigabyte."""


@dataclass(frozen=True, eq=False)
class Numbers:
    """A private, finite, read-only copy of an array, in float64 or complex128."""

    values: np.ndarray
    fractions: np.ndarray | None = None
    rounding: float = EPS


def integer(value: Any, what: str, least: int) -> int:
    """`value` as an int of at least `least`."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise ErmError(f"{what} must be an integer of at least {least}, not {show(value)}.")
    return int(value)


def real(value: Any, what: str) -> Fraction | float:
    """A finite real number: a `Fraction` if it was given exactly."""
    if isinstance(value, Real) and not isinstance(value, bool) and is_finite(value):
        if isinstance(value, Rational):
            return Fraction(int(value.numerator), int(value.denominator))
        return float(value)
    raise ErmError(f"{what} must be a finite real number, not {show(value)}.")


def half_integer(value: Any, what: str) -> Fraction:
    """One of 0, 1/2, 1, ..., given as a number or as text such as "3/2"."""
    try:
        if isinstance(value, str):
            numerator, _, denominator = value.partition("/")
            number = Fraction(float(numerator)) / int(denominator or 1)
        else:
            number = Fraction(real(value, what))
    except (ErmError, ValueError, ArithmeticError):
        number = Fraction(-1)
    if number < 0 or number.denominator > 2:
        raise ErmError(f"{what} must be one of 0, 1/2, 1, 3/2, ..., not {show(value)}.")
    return number


def is_finite(value: Any) -> bool:
    try:
        return cmath.isfinite(value)
    except OverflowError:
        return False


def show(value: Any) -> str:
    """A value for an error message, cut to a readable length."""
    text = str(value) if isinstance(value, Number) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def site_labels(given: Any) -> tuple[int, ...]:
    """Distinct integer labels, from a sequence of them or from a single one."""
    if isinstance(given, (set, frozenset, dict)):
        raise ErmError(f"the sites must be listed in order, and a {type(given).__name__} has none")
    try:
        listed = list(given) if not isinstance(given, (str, bytes)) else [given]
    except TypeError:
        listed = [given]
    labels = tuple(map(site_label, listed))
    if not labels:
        raise ErmError("the list of sites is empty")
    if len(set(labels)) < len(labels):
        repeated = next(site for position, site in enumerate(labels) if site in labels[:position])
        raise ErmError(f"site {repeated} is repeated; the sites of one matrix must be distinct")
    return labels


def site_label(given: Any) -> int:
    if not isinstance(given, (bool, np.bool_)):
        try:
            return operator.index(given)
        except TypeError:
            pass
    raise ErmError(f"site {show(given)} is not an integer")


def numbers(given: Any, what: str = "the matrix") -> Numbers:
    """Read anything array-like: NumPy, JAX and CuPy arrays, nested lists, SciPy sparse, QuTiP."""
    array = given if type(given) is np.ndarray else _to_numpy(given, what)
    kind, fractions, rounding = array.dtype.kind, None, EPS
    if kind in "iu" and array.size and max(int(array.max()), -int(array.min())) > 2**53:
        array, kind = array.astype(object), "O"
    if kind == "O":
        array, fractions = _from_objects(array, what)
    elif kind in "fc":
        rounding = max(EPS, float(np.finfo(array.dtype).eps))
    elif kind not in "iub":
        raise ErmError(f"{what} must hold numbers, not {array.dtype.name} values: {show(given)}")
    values = array.astype(complex if array.dtype.kind == "c" else float, order="C")
    if not np.isfinite(values).all():
        where = tuple(np.argwhere(~np.isfinite(values))[0].tolist())
        raise ErmError(f"{what} holds {'NaN' if np.isnan(values[where]) else 'inf'} at entry {where}")
    return Numbers(frozen(values), fractions, rounding)


def frozen(array: np.ndarray) -> np.ndarray:
    """A read-only copy that is real if it can be. Adding zero turns -0.0 to 0.0, so equals hash alike."""
    array = np.array(real_if_possible(array) + 0.0, order="C", copy=None)
    array.flags.writeable = False
    return array


def library_of(value: Any) -> str:
    """Which of the libraries that need special care `value` comes from, without importing any."""
    # Qiskit makes some of its gate classes at run time, with no module.
    names = (str(kind.__module__).partition(".")[0] for kind in type(value).__mro__)
    return next((name for name in names if name in ("cupy", "openfermion", "qiskit", "qutip", "stim")), "")


def _to_numpy(given: Any, what: str) -> np.ndarray:
    library = library_of(given)
    if library in ("qiskit", "openfermion", "stim"):
        raise ErmError(
            f"{what} is a {type(given).__name__}, which has its own order of sites; "
            f"convert it with erm_gpu.interop.from_{library}"
        )
    if library == "qutip" or hasattr(given, "toarray"):
        if max(given.shape) > MAX_MATRIX_ORDER:
            raise ErmError(
                f"{what} has shape {given.shape}, above the limit of {MAX_MATRIX_ORDER} rows; "
                "give it as local terms, or as an Operator"
            )
        given = given.full() if library == "qutip" else given.toarray()
    elif library == "cupy":
        given = given.get()
    try:
        return np.asarray(given)
    except (TypeError, ValueError) as error:
        raise ErmError(f"{what} is not a rectangular array of numbers ({error})") from None


def _from_objects(array: np.ndarray, what: str) -> tuple[np.ndarray, np.ndarray | None]:
    entries = array.ravel().tolist()
    values = []
    for entry in entries:
        try:
            values.append(complex(None if isinstance(entry, str) else entry))  # type: ignore[arg-type]
        except (TypeError, ValueError):
            raise ErmError(f"{what} must hold numbers, not {show(entry)}") from None
        except OverflowError:
            raise ErmError(f"{what} holds a number too large for floating point") from None
        if not values[-1] and entry != 0:
            raise ErmError(f"{what} holds a number too small for floating point")
    fractions = None
    if all(isinstance(entry, Rational) for entry in entries):
        exact = [
            x if type(x) is Fraction else Fraction(int(x.numerator), int(x.denominator)) for x in entries
        ]
        fractions = np.array(exact, object).reshape(array.shape)
        fractions.flags.writeable = False
    return np.array(values, complex).reshape(array.shape), fractions
