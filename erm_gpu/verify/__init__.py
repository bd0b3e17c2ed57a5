"""Checking a result against its Hamiltonian."""
