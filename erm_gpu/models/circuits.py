"""The Feynman-Kitaev Hamiltonian of a quantum circuit, with a clock of one qubit for each gate."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from erm_gpu.errors import ErmError
from erm_gpu.hamiltonian.expansion import check_shape
from erm_gpu.hamiltonian.hamiltonian import Hamiltonian
from erm_gpu.hamiltonian.inputs import integer, numbers, show, site_labels
from erm_gpu.hamiltonian.tolerances import EPS

_MAX_GATE_QUBITS = 8


class Circuit:
    """Gates on qubits that start in |0...0>. Each gate is (matrix, qubits), in np.kron order.

    The one ground state of `hamiltonian` is the history state: the sum over t of the state after t gates,
    times a clock whose first t qubits are 1. The circuit's qubits are the first sites, and the clock follows.
    """

    def __init__(self, qubits: int, gates: Iterable[tuple[Any, int | Sequence[int]]]):
        self.qubits = integer(qubits, "The number of qubits", 1)
        if not isinstance(gates, Iterable):
            raise ErmError(f"Give the gates as a list of (matrix, qubits), not {show(gates)}.")
        checked = [_gate(gate, index, self.qubits) for index, gate in enumerate(gates)] or [(np.eye(2), (0,))]
        clock = range(self.qubits, self.qubits + len(checked))
        self.hamiltonian = h = Hamiltonian([2] * clock.stop, name="circuit")
        for qubit in range(self.qubits):
            h.add(np.diag([0, 1, 0, 0]), [clock[0], qubit], name="input")
        for t, (gate, targets) in enumerate(checked):
            if t:
                h.add(np.diag([0, 1, 0, 0]), [clock[t - 1], clock[t]], name="clock")
            # The clock reads ..1[0]0.. before this gate, and ..1[1]0.. after it.
            window = clock[max(t - 1, 0) : t + 2]
            before, after = (int("1" * (t > 0) + bit + "0" * (t + 1 < len(clock)), 2) for bit in "01")
            term = np.zeros((2 ** len(window), len(gate)) * 2, gate.dtype)
            term[before, :, before] = term[after, :, after] = np.eye(len(gate))
            term[after, :, before], term[before, :, after] = -gate, -gate.conj().T
            h.add(term.reshape(len(term) * len(gate), -1) / 2, [*window, *targets], name=f"gate {t}")

    def output(self, space: Any) -> np.ndarray:
        """The state after the last gate, with qubit 0 slowest, from `space = solve(self.hamiltonian)`."""
        sites = len(self.hamiltonian.sites)
        if getattr(space, "degeneracy", None) != 1:
            raise ErmError("The output is read from the one ground state of this circuit's Hamiltonian.")
        configurations = np.ones((2**self.qubits + 1, sites), np.int8)
        configurations[:-1, : self.qubits] = np.indices((2,) * self.qubits).reshape(self.qubits, -1).T
        configurations[-1] = 0
        amplitudes = np.asarray(space.amplitudes(configurations)).ravel()
        # The amplitude of the input at time 0 fixes both the norm and the phase.
        if not math.isclose(abs(amplitudes[-1]) ** 2 * (sites - self.qubits + 1), 1, rel_tol=1e-2):
            raise ErmError("This ground state is not the history state of this circuit.")
        return amplitudes[:-1] / amplitudes[-1]

    def __repr__(self) -> str:
        return f"<Circuit: {self.qubits} qubits, {len(self.hamiltonian.sites) - self.qubits} gates>"


def _gate(given: Any, index: int, qubits: int) -> tuple[np.ndarray, tuple[int, ...]]:
    try:
        if not isinstance(given, Sequence) or len(given) != 2:
            raise ErmError(f"a gate is a pair (matrix, qubits), not {show(given)}")
        gate, targets = numbers(given[0]), site_labels(given[1])
        if not all(0 <= target < qubits for target in targets):
            raise ErmError(f"it acts on {targets}, but the qubits are 0 to {qubits - 1}")
        if len(targets) > _MAX_GATE_QUBITS:
            raise ErmError(f"it acts on more than the limit of {_MAX_GATE_QUBITS} qubits; decompose it")
        matrix = gate.values
        check_shape(matrix, (2,) * len(targets))
        deviation = abs(matrix.conj().T @ matrix - np.eye(len(matrix))).max()
        if deviation > max(1e-10, 32 * gate.rounding):
            raise ErmError(f"it is not unitary: U†U differs from the identity by {deviation:.3g}")
    except ErmError as error:
        raise ErmError(f"Gate {index}: {error}.") from None
    if deviation > 8 * EPS:
        # The nearest unitary, so that the term keeps its exact kernel.
        left, _, right = np.linalg.svd(matrix)
        matrix = left @ right
    return matrix, targets
