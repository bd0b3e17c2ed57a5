"""A solve by the exact engine: primes are drawn until a pair agrees at every step."""

import secrets

from erm_gpu.engines.base import loop
from erm_gpu.engines.base.engine import Job
from erm_gpu.engines.base.memory_guard import MemoryGuard
from erm_gpu.engines.base.records import Provenance
from erm_gpu.engines.base.solution import Solution
from erm_gpu.engines.exact import primes
from erm_gpu.engines.exact.engine import ExactEngine
from erm_gpu.engines.exact.recognise import RationalTerms
from erm_gpu.engines.exact.rows import release_workspace
from erm_gpu.errors import AmbiguousRankError

_ATTEMPTS = 8


def solve_exact(job: Job, terms: RationalTerms, may_give_up: bool) -> Solution:
    """With `may_give_up`, it raises `FilledInError` once it has worked longer than the dense engine would."""
    seed = job.notes.get("seed", secrets.randbits(32) if job.options.seed is None else job.options.seed)
    for attempt in range(job.notes.get("attempt", 0), _ATTEMPTS):
        job.begin(method="exact", seed=seed, attempt=attempt)
        ring = primes.Ring(primes.draw(seed, attempt))
        remark = f"{attempt} earlier pair(s) of primes disagreed." if attempt else ""
        provenance = Provenance("exact", "exact", seed, ring.primes, remark=remark)
        try:
            engine = ExactEngine(job.plan, job.runner, terms, ring, job.options.keep, may_give_up)
            return loop.run(engine, job, provenance, [MemoryGuard(job.plan, job.runner, dense=False)])
        except primes.UnluckyPrimeError:
            continue
        finally:
            release_workspace()
    raise AmbiguousRankError(f"{_ATTEMPTS} pairs of primes in a row disagreed. Try another seed.")
