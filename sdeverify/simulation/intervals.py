"""Confidence intervals."""

from statistics import NormalDist

import numpy as np

from sdeverify.numeric.evaluation import Floats


def binomial_interval(hits: int, paths: int, confidence: float) -> tuple[float, float]:
    """Clopper and Pearson's interval, which covers with at least this confidence at any sample size."""
    from scipy.special import betaincinv

    tail = (1 - confidence) / 2
    low = betaincinv(hits, paths - hits + 1, tail) if hits else 0.0
    high = betaincinv(hits + 1, paths - hits, 1 - tail) if hits < paths else 1.0
    return float(low), float(high)


def weighted_interval(scores: Floats, confidence: float) -> tuple[float, float]:
    """The normal approximation for a mean of likelihood ratios, some of which must be positive."""
    unit = scores.max()  # so that squares of tiny weights do not underflow
    error = unit * (scores / unit).std(ddof=1) / np.sqrt(len(scores))
    radius = NormalDist().inv_cdf((1 + confidence) / 2) * error
    low, high = np.clip([scores.mean() - radius, scores.mean() + radius], 0.0, 1.0)
    return float(low), float(high)


def effective_hits(scores: Floats) -> float:
    """How many hits of equal weight these are worth (Kish)."""
    if not scores.any():
        return 0.0
    scaled = scores / scores.max()
    return float(scaled.sum() ** 2 / (scaled * scaled).sum())
