"""One term of a Hamiltonian: its checks, and the constraint that it puts on a ground state."""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from erm_gpu.errors import AmbiguousRankError, ErmError, ErmWarning
from erm_gpu.hamiltonian import mpo
from erm_gpu.hamiltonian.local import EPS, LocalOperator, real_if_possible
from erm_gpu.hamiltonian.spectrum import small_matrix
from erm_gpu.linalg.rational import rational_echelon


@dataclass(frozen=True, eq=False)
class Term:
    index: int
    name: str
    operator: LocalOperator
    """The term as given, less `shift`."""
    shift: float
    norm: float
    """The largest eigenvalue."""
    constraint: LocalOperator
    """An operator of norm 1 with the term's kernel: for a matrix, the projector on its range."""
    noise: float
    """How far rounding may have moved the entries of `constraint`."""

    @property
    def sites(self) -> tuple[int, ...]:
        return self.operator.sites

    @property
    def matrix(self) -> np.ndarray | None:
        """The matrix on `sites`; None for a sum of products on many sites."""
        return self.operator.matrix

    @property
    def asymmetry(self) -> float:
        """Entries of `constraint` up to this size break no symmetry: a computed eigenvector is no better."""
        return max(self.noise / 4, 2e-12)

    @property
    def label(self) -> str:
        return describe(self.index, self.name, self.sites)

    def on(self, sites: Sequence[int], index: int, name: str) -> "Term":
        """The same term elsewhere."""
        operator, constraint = self.operator.on(sites), self.constraint.on(sites)
        return Term(index, name, operator, self.shift, self.norm, constraint, self.noise)


def describe(index: int, name: str, sites: Any) -> str:
    """How messages name a term."""
    label = f"Term {index} ({name})" if name else f"Term {index}"
    if not isinstance(sites, Sequence | np.ndarray) or np.ndim(sites := np.array(sites, object)) != 1:
        return label
    names = [str(int(site)) if isinstance(site, Integral) else repr(site) for site in sites]
    return f"{label} on sites ({', '.join(names if len(names) <= 10 else [*names[:6], '...', names[-1]])})"


def make_term(operator: LocalOperator, index: int, name: str, shift: bool) -> Term:
    """Check that `operator` is Hermitian and positive, and find its constraint."""
    label = describe(index, name, operator.sites)
    check = _check_products if operator.matrix is None else _check_matrix
    return Term(index, name, *check(operator, label, shift))


Checked = tuple[LocalOperator, float, float, LocalOperator, float]


def _check_matrix(operator: LocalOperator, label: str, shift: bool) -> Checked:
    matrix = operator.dense()
    size = float(np.abs(matrix).max())
    rounding = 32 * operator.rounding * math.sqrt(len(matrix))
    if operator.rounding > EPS:
        rounding /= 8
    if size == 0:
        return operator, 0.0, 0.0, operator, rounding
    # Scaling first keeps weights near the ends of the floating-point range from overflowing.
    unit = matrix / size
    _check_hermitian(float(np.abs(unit - unit.conj().T).max()), max(rounding, 1e-12), size, label)
    unit = (unit + unit.conj().T) / 2
    values, vectors = np.linalg.eigh(unit)
    lowest = _lowest(values * size, rounding) if shift else 0.0
    scale = float(np.abs(values).max())
    if lowest:
        values, unit = values - lowest / size, unit - lowest / size * np.eye(len(unit))
        operator = replace(operator, matrix=matrix - lowest * np.eye(len(unit)), fractions=None)
    if operator.fractions is not None:
        _check_positive(values, scale, rounding, size, label)
        span = np.linalg.qr(rational_echelon(operator.fractions).astype(float).T)[0]
        projector, noise = span @ span.T, rounding
    else:
        kept = _nonzero(values, scale, rounding, size, label)
        _warn_of_lost_parts(np.abs(matrix.diagonal()), rounding * scale * size, size, label)
        smallest = values[kept].min(initial=scale)
        noise = rounding * scale / smallest
        if kept.any() and values[-1] - smallest <= rounding * scale and operator.rounding == EPS:
            projector = unit / values[kept].mean()
        else:
            projector = vectors[:, kept] @ vectors[:, kept].conj().T
    projector = real_if_possible(np.where(np.abs(projector) > 2 * EPS, projector, 0))
    constraint = LocalOperator(operator.sites, operator.dims, projector)
    return operator, lowest, float(values[-1] * size) if projector.any() else 0.0, constraint, noise


def _check_products(operator: LocalOperator, label: str, shift: bool) -> Checked:
    rounding = max(2000 * EPS, 32 * operator.rounding)
    tensors, size = mpo.minimal(operator)
    if size:
        _check_hermitian(mpo.asymmetry(operator)[1] / size, rounding, size, label)
    _warn_of_lost_parts(operator.product_sizes, rounding * operator.size, operator.size, label)
    small = small_matrix(tensors)
    lowest, norm = 0.0, size
    if small is not None:
        values = np.linalg.eigvalsh(small)
        scale = max(float(np.abs(values).max()), size)
        lowest = _lowest(values, rounding) if shift else 0.0
        kept = _nonzero(values - lowest, scale, rounding, 1.0, label)
        norm = float(values[-1] - lowest) if kept.any() else 0.0
    elif shift:
        raise ErmError(f"{label} is too intricate to find its lowest eigenvalue. Subtract it yourself.")
    else:
        warnings.warn(
            f"{label} is too intricate to check that it is positive semi-definite. "
            "The result is right only if it is.",
            ErmWarning,
            stacklevel=5,
        )
    if lowest:
        operator = replace(operator, products=(*operator.products, (-lowest, {})))
    scaled = tuple((weight / norm, factors) for weight, factors in operator.products) if norm else ()
    return operator, lowest, norm, replace(operator, products=scaled), rounding


def _warn_of_lost_parts(parts: Iterable[float], zero: float, largest: float, label: str) -> None:
    """A part below rounding error was still meant, if it is a short decimal: rounding leaves none."""
    for part in parts:
        if 0 < part <= zero and abs(float(f"{part:.3g}") - part) <= 4 * EPS * part:
            warnings.warn(
                f"{label} has a part of size {part:g} beside one of {largest:g}. That is within rounding "
                "error, so it is taken as zero. Add the parts as separate terms.",
                ErmWarning,
                stacklevel=6,
            )
            return


def _lowest(values: Iterable[float], rounding: float) -> float:
    """The lowest eigenvalue, as the short decimal that it is up to rounding, if it is one."""
    lowest, scale = float(min(values)), max(map(abs, values))
    if not scale:
        return 0.0
    short = round(lowest, 6 - math.ceil(math.log10(scale)))
    return short if abs(short - lowest) <= rounding * scale else lowest


def _check_hermitian(deviation: float, tolerance: float, size: float, label: str) -> None:
    if deviation > tolerance:
        raise ErmError(
            f"{label} is not Hermitian: it differs from its conjugate transpose by {deviation * size:.3g}. "
            "Add its Hermitian conjugate."
        )


def _check_positive(values: np.ndarray, scale: float, rounding: float, size: float, label: str) -> None:
    if values[0] < -max(rounding, 1e-12) * scale:
        raise ErmError(
            f"{label} has the negative eigenvalue {values[0] * size:.12g}, but each term must be positive "
            f"semi-definite. Check its normalisation, or shift it: add(..., shift=True) subtracts the "
            "lowest eigenvalue."
        )


def _nonzero(values: np.ndarray, scale: float, rounding: float, size: float, label: str) -> np.ndarray:
    """Which eigenvalues of a term are not zero; an error if one is negative or may be either."""
    _check_positive(values, scale, rounding, size, label)
    # A negative eigenvalue shows how large the rounding errors really are.
    zero = max(rounding * scale, -4 * values[0])
    kept = values > zero
    smallest = values[kept].min(initial=np.inf)
    if smallest < min(1e3 * zero, 1e-3 * scale):
        raise AmbiguousRankError(
            f"{label} has the eigenvalue {smallest * size:.3g} beside its largest, {values[-1] * size:.3g}: "
            "too close to rounding error to tell whether it is zero. Add its parts as separate terms, "
            "or give its entries as Fractions."
        )
    return kept
