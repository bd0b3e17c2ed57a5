"""The results of Feiguin, Somma and Batista, arXiv:1303.0305. `examples/reproduce.py` runs them all."""
