"""The order of the sites, and what is alive at each step. A plan holds no large array."""
