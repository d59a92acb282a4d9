"""Proposes evidence for linear and nearly linear systems with constant noise, from their Gaussian law."""
