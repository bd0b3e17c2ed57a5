"""The history state of a circuit that makes a GHZ state, and the output read from it."""

import numpy as np

import erm_gpu as erm

hadamard = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
cnot = np.eye(4)[[0, 1, 3, 2]]
circuit = erm.models.Circuit(4, [(hadamard, [0])] + [(cnot, [k, k + 1]) for k in range(3)])

output = circuit.output(erm.solve(circuit.hamiltonian))
for index in np.flatnonzero(abs(output) > 1e-9):
    print(f"|{index:04b}>  {output[index].real:.6f}")
