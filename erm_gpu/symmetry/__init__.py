"""Symmetry groups, how they act on the sites, and operators in terms of their irreps."""
