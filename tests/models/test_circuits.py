import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector

import erm_gpu as erm
from erm_gpu.interop import from_qiskit_circuit
from erm_gpu.models import Circuit

HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
CNOT = np.eye(4)[[0, 1, 3, 2]]


def test_the_ground_state_is_the_history_state():
    space = erm.solve(Circuit(2, [(HADAMARD, 1), (CNOT, [1, 0])]).hamiltonian)
    history = np.zeros((4, 4))
    history[0, 0b00], history[[0, 1], 0b10], history[[0, 3], 0b11] = 1, 0.5**0.5, 0.5**0.5
    assert abs(np.vdot(space.to_dense(), history)) == pytest.approx(np.sqrt(3))


@pytest.mark.parametrize(
    ("gates", "expected"),
    [([], [1, 0]), ([(HADAMARD, 0)], HADAMARD[0]), ([(HADAMARD.astype(np.float32), 0)] * 60, [1, 0])],
    ids=["no gate", "one gate", "single precision"],
)
def test_one_qubit(gates, expected):
    circuit = Circuit(1, gates)
    np.testing.assert_allclose(circuit.output(erm.solve(circuit.hamiltonian)), expected, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_random_circuits_match_qiskit(seed):
    original = random_circuit(2 + seed, 5, max_operands=min(3, 2 + seed), seed=seed)
    original.global_phase = 0.3 * seed
    expected = Statevector(original).reverse_qargs().data
    original.measure_all()
    circuit = from_qiskit_circuit(original)
    np.testing.assert_allclose(circuit.output(erm.solve(circuit.hamiltonian)), expected, atol=1e-9)


def test_mistakes():
    for gates, cause in [
        ([(np.ones((2, 2)), 0)], "Gate 0: it is not unitary"),
        ([(HADAMARD, 0), (CNOT, [1, 2])], "Gate 1: .*qubits are 0 to 1"),
        ([(CNOT, 0)], "shape"),
        ([HADAMARD], "a pair"),
    ]:
        with pytest.raises(erm.ErmError, match=cause):
            Circuit(2, gates)
    with pytest.raises(erm.ErmError, match="one ground state"):
        Circuit(1, []).output(erm.solve(erm.models.aklt(3)))
    unbound, measured = QuantumCircuit(1), QuantumCircuit(1, 1)
    unbound.rx(Parameter("theta"), 0)
    measured.measure(0, 0)
    measured.h(0)
    for circuit, cause in [(unbound, "theta"), (measured, "'measure' has no matrix")]:
        with pytest.raises(erm.ErmError, match=cause):
            from_qiskit_circuit(circuit)
