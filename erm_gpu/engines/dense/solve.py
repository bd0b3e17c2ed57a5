"""A solve by the dense engine, with the checks of its floating-point arithmetic."""

from erm_gpu.engines.base import loop
from erm_gpu.engines.base.engine import Job
from erm_gpu.engines.base.memory_guard import MemoryGuard
from erm_gpu.engines.base.records import Provenance
from erm_gpu.engines.base.solution import Solution
from erm_gpu.engines.dense import diagnostics
from erm_gpu.engines.dense.engine import DenseEngine, number_type
from erm_gpu.engines.dense.rank import Cutoff, tolerance


def solve_dense(job: Job) -> tuple[Solution, list[str]]:
    """The solution, and what its diagnostics warn of."""
    h, options = job.plan.hamiltonian, job.options
    dtype = number_type(h, options.precision)
    job.begin(method="dense")
    if options.cutoff is None:
        engine = DenseEngine(job.plan.folded(), job.runner, dtype, tolerance(dtype, h.terms))
    else:
        engine = DenseEngine(job.plan, job.runner, dtype, Cutoff(options.cutoff))
    provenance = Provenance("dense", options.precision, cutoff=options.cutoff)
    solution = loop.run(engine, job, provenance, [MemoryGuard(job.plan, job.runner, dense=True)])
    if options.cutoff is not None or options.precision == "single":
        return solution, []
    found = [diagnostics.drift(engine, engine.records), diagnostics.violation(engine, engine.records)]
    return solution, [warning for warning in found if warning]
