"""The counting engine: g without a list of the ground states."""
