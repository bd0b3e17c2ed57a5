"""The whole exact ground space of a frustration-free Hamiltonian."""
