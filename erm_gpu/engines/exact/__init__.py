"""The exact engine's arithmetic: the same recursion in sparse rows, modulo two primes at once."""
