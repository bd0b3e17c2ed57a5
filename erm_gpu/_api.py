"""`solve` and `load`: the two ways to a ground space."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from erm_gpu.engines.base import loop
from erm_gpu.engines.base.bookkeeping import make_room_for
from erm_gpu.engines.base.engine import Job
from erm_gpu.engines.base.options import Options, is_auto, options
from erm_gpu.engines.base.records import Step
from erm_gpu.engines.select import solve_job
from erm_gpu.errors import checks_options
from erm_gpu.hamiltonian.hamiltonian import Hamiltonian, fingerprints, multiplied_out
from erm_gpu.plan.plan import Plan, make_plan
from erm_gpu.plan.sector import sector_to_plain
from erm_gpu.result.space import GroundSpace
from erm_gpu.runtime.checkpoint import format_of, opened
from erm_gpu.runtime.dask.connect import with_workers
from erm_gpu.runtime.local import LocalRunner
from erm_gpu.runtime.memory import rare_collections
from erm_gpu.saved import run


@checks_options
def solve(
    h: Hamiltonian,
    method: str = "auto",
    symmetry: str | None = "auto",
    order: str | Sequence[int] = "auto",
    backend: Any = "auto",
    precision: str = "auto",
    memory: int | str | None = None,
    *,
    sector: Mapping[str, Any] | None = None,
    charges: Any = None,
    term_order: Sequence[int] | None = None,
    seed: int | None = None,
    cutoff: float | None = None,
    count_only: bool = False,
    scratch: str | os.PathLike[str] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | Callable[[Step], object] = False,
    time_limit: float | None = None,
) -> GroundSpace:
    """Find the whole ground space of `h`, or that it is not frustration free.

    method: "dense", "exact", or "auto", which is exact for rational terms unless a backend, a precision or a
        symmetry is named.
    symmetry: "auto", "none", "su2", "u1", "z2", "z3", … or a product such as "u1xu1".
    sector: solve only for these quantum numbers, such as {"N": 12, "Sz": 0}. A value may be "max" or "min".
    charges: for each site the charge of each basis state, for a U(1) or Z_n symmetry.
    order: "auto", "natural", "snake", or a list of sites. `term_order` is a list of terms instead.
    backend: "auto", "numpy", "cupy", "jax", one with a device such as "cupy:1", a `Placement`, or a function
        from a step's size to a backend's name.
    precision: "double" or "single".
    memory: the peak resident size, such as "500MB". What does not fit is kept in the folder `scratch`.
    seed: for the primes of the exact engine; random by default.
    cutoff: keep every state below this energy. The result is then approximate.
    count_only: keep no states.
    checkpoint: a folder that progress is saved to, and resumed from.
    workers: the size of a local Dask cluster to start. `client` is a Dask client or a scheduler's address.
    progress: True for a bar on standard error, or a function that is given each step's record.
    """
    named = not (is_auto(backend) and is_auto(symmetry) and charges is None)
    chosen = options(method, precision, named, seed, cutoff, count_only, time_limit)
    runner = LocalRunner.create(backend, memory, scratch)
    sector = h.sector if sector is None and isinstance(h, Hamiltonian) else sector
    if checkpoint is not None and format_of(checkpoint) == 1 and isinstance(h, Hamiltonian):
        h = multiplied_out(h) or h
    planned = partial(make_plan, h, symmetry, charges, order, term_order, chosen.cutoff is not None, sector)
    with runner.active(), rare_collections():
        if isinstance(h, Hamiltonian):
            make_room_for("plan", h, runner.store)
        plan = planned()
        with (
            opened(checkpoint, partial(fingerprints, h), runner.store) as folder,
            with_workers(runner, backend, workers, client) as working,
            loop.progress_bar(progress, len(plan.order)) as callbacks,
        ):
            journal = None
            if folder is not None:
                saved = folder.read("solve")
                if saved and saved["settings"].get("symmetry") != _settings(plan, chosen)["symmetry"]:
                    # A checkpoint of release 0.1 has no dipole moment among its charges.
                    plan = planned(dipoles=False)
                journal = folder.journal("solve", _settings(plan, chosen))
            job = Job(plan, chosen, working, journal, callbacks, checkpoint)
            solution = runner.surviving(partial(solve_job, job))
    if workers is not None or client is not None:
        solution = replace(solution, workers=partial(with_workers, runner, backend, workers, client))
    return GroundSpace(solution)


def _settings(plan: Plan, chosen: Options) -> dict[str, Any]:
    """What a run must share with the checkpoint that it resumes."""
    sites = [[list(irrep) for irrep in site] for site in plan.symmetry.sites]
    return {
        **chosen.settings,
        "order": plan.order,
        "symmetry": [plan.symmetry.group.name, sites, *["flip"] * plan.symmetry.flip],
        "sector": sector_to_plain(plan.sector) or None,
    }


@checks_options
def load(
    path: str | os.PathLike[str],
    *,
    backend: Any = "auto",
    memory: int | str | None = None,
    scratch: str | os.PathLike[str] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> GroundSpace:
    """Read what `GroundSpace.save` wrote. The file is not needed afterwards.

    The options are those of `solve`, and apply to the reading and to all later measurements.
    """
    return GroundSpace(*run.load(path, LocalRunner.create(backend, memory, scratch), checkpoint))
