"""Markov chains: running them, and telling when they have converged."""
