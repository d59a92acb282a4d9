"""Closed forms, and the comparison that the simulator's tests share."""

import math

from scipy.integrate import quad
from scipy.stats import norm

from sdeverify import load, simulate


def scalar(**keys):
    return load({"variables": ["x"], **keys})


def plain(problem, paths=8000, **options):
    return simulate(problem, paths=paths, sampling="plain", confidence=0.999, **options)


def assert_near(estimate, truth, bias=0.02):
    """The truth is in the interval, give or take a relative `bias`, and the interval is narrow."""
    low, high = estimate.interval
    assert low <= estimate.estimate <= high
    assert low <= truth * (1 + bias) and high >= truth * (1 - bias), (estimate.estimate, truth)
    assert high - low < 0.5 * truth


def passage(level, horizon, drift=0.0, sigma=1.0):
    """P(drift t + sigma W reaches `level` > 0 by the horizon)."""
    spread = sigma * math.sqrt(horizon)
    mirrored = math.exp(2 * drift * level / sigma**2) * norm.cdf((-level - drift * horizon) / spread)
    return norm.cdf((drift * horizon - level) / spread) + mirrored


def exit_above(drift, variance, low, start, high):
    """P(a diffusion reaches `high` before `low`), from its scale function."""

    def density(y):
        return math.exp(-quad(lambda z: 2 * drift(z) / variance(z), start, y)[0])

    return quad(density, low, start)[0] / quad(density, low, high)[0]
