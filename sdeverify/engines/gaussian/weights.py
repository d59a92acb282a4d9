"""The weights and the tilt that give the best second-moment bound from a set of events."""

import numpy as np
from flint import fmpq
from numpy.typing import NDArray
from scipy.optimize import nnls
from scipy.special import log_ndtr

from sdeverify.core.model.polynomial import Rational
from sdeverify.engines.gaussian.law import Array, Law, plackett, tail

_TILTS = (fmpq(0), fmpq(1, 2), fmpq(6, 5))  # a finer grid bears a steeper one
_FARTHEST = 25  # standard deviations once tilted, past which a product of two chances underflows
_CERTAIN = -6  # standard deviations
_LEAST_EIGENVALUE = 1e-3  # keeps weights from resting on differences that the checker's enclosures blur


def best_weights(
    law: Law, level: int, targets: NDArray[np.int64], steps: NDArray[np.int64], scores: Array
) -> tuple[Array, Rational]:
    """For events that come with the likeliest first."""
    if scores[0] < _CERTAIN:  # it may have no variance
        return np.eye(len(scores))[0], fmpq(0)
    rho = np.clip(_correlations(law, level, targets, steps), 0, 1)
    tilts = [
        t for t in _TILTS if t == 0 or (scores.min() > 1.01 and scores.max() * float(1 + 2 * t) < _FARTHEST)
    ]
    found = [(*_solve(rho, scores, float(tilt)), tilt) for tilt in tilts]
    _, weights, tilt = max(found, key=lambda each: each[0])
    return weights / weights.max(), tilt


def _solve(rho: Array, scores: Array, tilt: float) -> tuple[float, Array]:
    """(w . m)^2 / w M w is greatest where w M w - 2 w . m is least: non-negative least squares."""
    shifts = tilt * scores
    a = (scores + shifts)[:, None] + rho * shifts
    log_roots = (shifts**2 + log_ndtr(-scores - 2 * shifts)) / 2
    moments = tail(a) * tail(a.T) + plackett(a, a.T, 0.0, rho)
    moments *= np.exp(rho * np.outer(shifts, shifts) - log_roots[:, None] - log_roots)
    np.fill_diagonal(moments, 1)
    means = np.exp(log_ndtr(-scores - shifts) - log_roots)
    values, vectors = np.linalg.eigh(np.nan_to_num(moments, nan=0.0, posinf=1.0))
    values = np.sqrt(np.maximum(values, _LEAST_EIGENVALUE))
    goal = vectors.T @ (means / means.max()) / values
    try:
        solution, _ = nnls((vectors * values).T, goal, maxiter=30 * len(goal))
    except RuntimeError:  # out of iterations; any weights are sound
        solution = means / means.max()
    bound = (solution @ means) ** 2 / (solution @ moments @ solution)
    return float(bound), solution * np.exp(-log_roots - shifts * (scores + shifts / 2))


def _correlations(law: Law, level: int, targets: NDArray[np.int64], steps: NDArray[np.int64]) -> Array:
    covariances, spread = np.zeros((len(steps), len(steps))), np.zeros((len(steps), law.size))
    for target in np.unique(targets):
        spread[targets == target] = law.spread(law.forms[target], level, steps[targets == target])
    for target in np.unique(targets):
        rows = law.rows(law.forms[target], level)
        for j in np.flatnonzero(targets == target):
            earlier = steps <= steps[j]
            values = (rows[steps[j] - steps[earlier]] * spread[earlier]).sum(axis=1)
            covariances[j, earlier] = covariances[earlier, j] = values
    deviations = np.sqrt(np.abs(np.diag(covariances))) + 1e-150
    correlations: Array = covariances / np.outer(deviations, deviations)
    return correlations
