"""The whole exact ground space of a frustration-free Hamiltonian."""

import importlib
from typing import TYPE_CHECKING, Any

from erm_gpu.errors import AmbiguousRankError, ErmError, ErmWarning, MemoryLimitError
from erm_gpu.version import __version__

if TYPE_CHECKING:
    from erm_gpu import interop, lattices, models, ops
    from erm_gpu._api import load, solve
    from erm_gpu.costs.estimate import estimate
    from erm_gpu.formats import read_model
    from erm_gpu.hamiltonian.hamiltonian import Hamiltonian
    from erm_gpu.hamiltonian.lattice import Lattice
    from erm_gpu.hamiltonian.operators import Operator
    from erm_gpu.hamiltonian.sites import Site
    from erm_gpu.result.space import GroundSpace
    from erm_gpu.runtime.placement import Placement

__all__ = [
    "AmbiguousRankError",
    "ErmError",
    "ErmWarning",
    "GroundSpace",
    "Hamiltonian",
    "Lattice",
    "MemoryLimitError",
    "Operator",
    "Placement",
    "Site",
    "__version__",
    "estimate",
    "interop",
    "lattices",
    "load",
    "models",
    "ops",
    "read_model",
    "solve",
]

_MODULES = ("interop", "jax", "lattices", "models", "ops", "plots")
_HOMES = {
    "GroundSpace": "result.space",
    "Hamiltonian": "hamiltonian.hamiltonian",
    "Lattice": "hamiltonian.lattice",
    "Operator": "hamiltonian.operators",
    "Placement": "runtime.placement",
    "Site": "hamiltonian.sites",
    "estimate": "costs.estimate",
    "load": "_api",
    "read_model": "formats",
    "solve": "_api",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `import erm_gpu` and `erm-gpu --help` are instant."""
    if name in _MODULES:
        return importlib.import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
