"""Sample paths and Monte Carlo estimates. Nothing here is a proof, and nothing here reaches a bound."""

from sdeverify.simulation.estimate import Estimate
from sdeverify.simulation.estimator import simulate

__all__ = ["Estimate", "simulate"]
