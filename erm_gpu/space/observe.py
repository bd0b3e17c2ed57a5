"""Measuring operators on a frame: the choice of number type, runner and memory around the sweeps."""

from collections.abc import Sequence

import numpy as np

from erm_gpu.dense.network import Network
from erm_gpu.problem.local import LocalOperator
from erm_gpu.problem.mpo import asymmetry
from erm_gpu.runtime.local import LocalRunner
from erm_gpu.space.chain import Frame
from erm_gpu.space.measure import averages
from erm_gpu.space.project import carry_to_end, in_frame
from erm_gpu.space.totals import Total


def expectations(frame: Frame, runner: LocalRunner, operators: Sequence[LocalOperator]) -> np.ndarray:
    """Real if the states and operators are real, or if all operators are Hermitian."""
    dtype = _dtype(frame, operators, frame.dtype.kind == "c")
    if frame.chain.sparse:
        # The sparse runner has no budget, and a combination of many words has a dense density matrix.
        used = [sum(int(x.any(axis=1).sum()) for x in (part.vectors or {}).values()) for part in frame.parts]
        runner.store.make_room(100 * sum(n**2 for n in used), "Measure the combinations one at a time.")
    network = Network(frame.chain.symmetry, frame.chain.step_of, hermitian=False)
    laid = [network.split(operator) for operator in operators]
    runner = _runner(frame, runner)
    with runner.active():
        values = np.array(averages(frame, runner, network, laid, dtype), np.result_type(dtype, float))
    return values.real.copy() if dtype.kind == "c" and all(map(_is_hermitian, operators)) else values


def project(frame: Frame, runner: LocalRunner, operator: LocalOperator | Total) -> np.ndarray:
    chain = frame.chain
    dtype = _dtype(frame, [] if isinstance(operator, Total) else [operator], False)
    cells = {cell for part in frame.parts for cell in part.cells}
    order = sum(chain.layouts[-1].sizes[irrep] for irrep, _ in cells)
    runner.store.make_room(
        2 * order**2 * dtype.itemsize, f"The matrix has order {order:,}. Select a sector first."
    )
    network = Network(chain.symmetry, chain.step_of, hermitian=False)
    if isinstance(operator, Total):
        steps, split = list(range(len(chain.order))), operator.split(chain)
    else:
        steps, split = network.split(operator)
    runner = _runner(frame, runner)
    with runner.active():
        blocks = carry_to_end(chain, runner, network, steps, split, dtype)
    return in_frame(frame, split, blocks, dtype)


def _runner(frame: Frame, runner: LocalRunner) -> LocalRunner:
    return LocalRunner.sparse() if frame.chain.sparse else runner


def _dtype(frame: Frame, operators: Sequence[LocalOperator], is_complex: bool) -> np.dtype:
    is_complex = is_complex or any(operator.is_complex for operator in operators)
    return np.result_type(frame.chain.dtype, np.complex64 if is_complex else np.float32)


def _is_hermitian(operator: LocalOperator) -> bool:
    size, deviation = asymmetry(operator)
    return deviation <= 64 * operator.rounding * size
