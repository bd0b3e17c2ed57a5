"""Matrix product states in symmetry blocks, and the contractions that carry operators along them."""
