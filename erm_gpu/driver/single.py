"""The check that a count in single precision is right.

Margins alone cannot show it. A violation below the rounding of float32 keeps states that are none, and
rounding errors that grow from step to step can lose a state while every eigenvalue looks clear. So the count
is made again, by the exact engine where that applies, and otherwise in double precision.
"""

from erm_gpu.dense.rank import tolerance
from erm_gpu.driver import loop
from erm_gpu.driver.dense_engine import DenseEngine, number_type
from erm_gpu.errors import AmbiguousRankError
from erm_gpu.space.chain import Chain
from erm_gpu.space.solution import Solution

_ADVICE = "Use double precision: precision='double'."
_SMALL = 200
"""Up to this block order, a solve in double precision takes less time than loading the exact engine."""


def confirm_single(solution: Solution, chain: Chain) -> None:
    from erm_gpu.verify import exact_count

    count = None
    if max(layout.largest for layout in chain.layouts) > _SMALL:
        count = exact_count(solution.plan, solution.runner)
    if count is None:
        count = _double_count(solution)
    if count != solution.steps[-1].g:
        raise AmbiguousRankError(
            f"Single precision finds {solution.steps[-1].g} ground states where there are {count}: its "
            f"rounding errors are too large for this Hamiltonian. {_ADVICE}"
        )


def _double_count(solution: Solution) -> int:
    h = solution.plan.hamiltonian
    dtype = number_type(h, "double")
    engine = DenseEngine(solution.plan.folded(), solution.runner, dtype, tolerance(dtype, h.terms))
    try:
        return loop.run(engine, None, [])[0][-1].g
    except AmbiguousRankError as error:
        raise AmbiguousRankError(
            f"Single precision cannot decide this rank, and neither can double precision. {error}"
        ) from None
