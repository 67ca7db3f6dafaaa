"""Markov chains that make the posterior exact."""
