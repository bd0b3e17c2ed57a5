"""The check that a count in single precision is the one that double precision would give.

An eigenvalue of γ between 1e-9 and 1e-6 is non-zero in double precision and invisible in single. The state
that it wrongly keeps has that energy, and the energy of a chain can be measured in double precision even if
its isometries are single: their own errors enter it only squared.
"""

from erm_gpu.dense.rank import DOUBLE_GAP
from erm_gpu.errors import AmbiguousRankError
from erm_gpu.space.chain import Chain
from erm_gpu.space.residual import residuals
from erm_gpu.space.solution import DenseStates, Solution


def confirm_single(solution: Solution, chain: Chain) -> None:
    if solution.frustration:
        return
    frame = DenseStates(chain).frame(solution, list(solution.sizes))
    terms = solution.plan.hamiltonian.terms
    energies = frame.size * residuals(frame, terms) ** 2
    if len(terms) and energies.max() > DOUBLE_GAP / 4 and not _exact_engine_agrees(solution):
        raise AmbiguousRankError(
            f"{terms[energies.argmax()].label} has the energy {energies.max():.0e} in the states found, which single "
            "precision cannot tell from zero. Use double precision: precision='double'."
        )


def _exact_engine_agrees(solution: Solution) -> bool:
    from erm_gpu.verify import exact_count

    return exact_count(solution.plan, solution.runner) == solution.steps[-1].g
