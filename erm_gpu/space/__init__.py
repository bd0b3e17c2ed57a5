"""The ground space: a chain of isometries, selections of its states, and observables."""
