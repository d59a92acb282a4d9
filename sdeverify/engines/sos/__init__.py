"""Barriers by sum-of-squares programming, after Feng et al. (CAV 2020)."""
