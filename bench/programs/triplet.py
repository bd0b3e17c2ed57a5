"""Two-point correlators on a square torus: in its triplet, and averaged over all its ground states."""

from pathlib import Path
from typing import Any

import numpy as np

import erm_gpu as erm
from examples.reproduction import cache, plaquette


def solved(side: int, runs: str | None = None, **resources: Any) -> dict[str, float]:
    """Solve and measure. With `runs`, the values are left where the reproduction of the paper looks."""
    values = plaquette.spin_correlators(
        erm.solve(erm.models.plaquette(side, side), method="exact", **resources)
    )
    if runs is not None:
        cache.write(plaquette.triplet_file(Path(runs), (side, side)), values)
    return _answer(values)


def saved(path: str, **resources: Any) -> dict[str, float]:
    return _answer(plaquette.spin_correlators(erm.load(path, **resources)))


def averaged(side: int, runs: str | None = None, **resources: Any) -> dict[str, float]:
    """Solve, and measure all states. `runs` is as in `solved`."""
    values = plaquette.averaged_correlators(
        erm.solve(erm.models.plaquette(side, side), method="exact", **resources)
    )
    if runs is not None:
        cache.write(plaquette.averaged_file(Path(runs), (side, side)), values)
    points = {"ss(0,1)": values["ss"][1][0], "ss(pi,pi)": plaquette.staggered(values["ss"])}
    return {"degeneracy": values["degeneracy"]} | points | plaquette.averaged_identities(values)


def _answer(values: dict[str, Any]) -> dict[str, float]:
    zz, pm = np.array(values["zz"]), np.array(values["pm"])
    points = {"zz(0,1)": zz[1, 0], "zz(0,2)": zz[2, 0], "zz(3,3)": zz[3, 3], "pm(0,1)": pm[1, 0]}
    return points | {"S(pi,pi)": plaquette.staggered(pm)} | plaquette.identities(values)
