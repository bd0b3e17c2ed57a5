"""Echelon forms and row spaces, with no physics."""
