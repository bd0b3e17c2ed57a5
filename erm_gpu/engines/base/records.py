"""What a solve records about itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from erm_gpu.symmetry.groups import Irrep


@dataclass(frozen=True)
class Step:
    """One step of the recursion, which adds one site."""

    index: int
    site: int
    terms: tuple[int, ...]
    """The terms that this site completes."""
    g: int
    """The number of ground states so far."""
    h: int
    """The order of γ: the previous g times the site's dimension."""
    largest_block: int
    seconds: float
    largest_zero: float | None = None
    """The largest eigenvalue of γ, in absolute value, that was taken as zero."""
    smallest_nonzero: float | None = None
    backend: str = "numpy"
    bytes_moved: int = 0
    """Between the host and a device, or between the driver and its workers."""
    blocks: Mapping[Irrep, int] = field(default_factory=dict, repr=False, hash=False)
    """The number of multiplets kept in each irrep, labelled by twice the spin or by integer charges."""


@dataclass(frozen=True)
class Frustration:
    """Where the space became empty: no state satisfies this term together with those before it."""

    step: int
    site: int
    term: int


@dataclass(frozen=True)
class Sector:
    """The ground states of one total spin, or of one value of the conserved charges."""

    degeneracy: int
    multiplets: int
    spin: Fraction | None = None
    charges: Mapping[str, Fraction] = field(default_factory=dict, hash=False)


@dataclass(frozen=True)
class Provenance:
    """How a result was obtained."""

    method: str
    precision: str
    """"double", "single", or "exact"."""
    seed: int | None = None
    primes: tuple[int, ...] = ()
    cutoff: float | None = None
    """Set if the result is approximate."""
    remark: str = ""
    standing: str = ""
    """"exact", "generic", "numerical" or "disputed". By default, what the precision implies."""

    def __post_init__(self) -> None:
        if not self.standing:
            object.__setattr__(self, "standing", "exact" if self.precision == "exact" else "numerical")


def step_to_plain(step: Step) -> dict[str, Any]:
    """A form that JSON can hold."""
    return vars(step) | {"blocks": list(step.blocks.items())}


def step_from_plain(plain: Mapping[str, Any]) -> Step:
    blocks = {tuple(irrep): size for irrep, size in plain["blocks"]}
    return Step(**{**plain, "terms": tuple(plain["terms"]), "blocks": blocks})
