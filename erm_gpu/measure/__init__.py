"""Observables, for the states of any engine."""
