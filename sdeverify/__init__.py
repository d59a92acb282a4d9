"""Proved bounds on the probability that a stochastic differential equation reaches an unsafe set."""
