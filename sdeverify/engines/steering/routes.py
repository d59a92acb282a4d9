"""The cheapest feedback into a target at one time, by linearising about the steered law again and again."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import entr, ndtr

from sdeverify.core.proof.steering.law import half_steps
from sdeverify.engines.steering.dynamics import Cloud, Dynamics, Fit
from sdeverify.numeric.evaluation import Floats

_MOST_ROUNDS = 40
_SETTLED = 0.02  # a change in the logarithm of the bound
_FINEST, _GRADING = 1 / 64, 1.45  # of the last slabs, where the feedback is strongest
_DEPTHS, _NARROWINGS = np.linspace(0, 1, 48)[:, None], np.geomspace(0.02, 1, 64)


@dataclass(frozen=True)
class Plan:
    """`cloud` has the steered law at each slab's ends and middle, and `price` is its relative entropy."""

    times: Floats
    gains: Floats
    cloud: Cloud
    price: float
    miss: float  # the steered chance of not being in the target at the end

    def worth(self, counted: float | Floats = 0.0) -> Floats:
        """The logarithm of the bound, if a share of the steered paths has been counted by other routes."""
        return _worth(self.price, 1 - self.miss - counted)

    def chances(self, form: Floats, times: Floats) -> Floats:
        """That the form is positive at the end of the slab that holds each time."""
        mean, spread = self.cloud[::2].of(form)
        return np.asarray(ndtr(mean / spread)[np.searchsorted(self.times, times).clip(max=len(mean) - 1)])


def _worth(price: float | Floats, chance: float | Floats) -> Floats:
    chance = np.clip(chance, 1e-9, 1)
    return np.asarray(np.nan_to_num(-(price + entr(chance) + entr(1 - chance)) / chance, nan=-np.inf))


def slabs_until(end: float, step: float) -> Floats:
    lengths = step * _FINEST * _GRADING ** np.arange(int(-np.log(_FINEST) / np.log(_GRADING)) + 1)
    left = np.r_[0, np.cumsum(lengths)]
    left = left[left < end / 2]
    count = int(np.ceil((end - left[-1]) / step))
    return np.concatenate([np.linspace(0, end - left[-1], count + 1)[:-1], end - left[::-1]])


def unsteered(dynamics: Dynamics, start: Floats, times: Floats) -> Cloud:
    """The path with no noise, at the slabs' ends and middles, by the midpoint rule."""
    points = [start]
    for step in np.repeat(np.diff(times) / 2, 2):
        halfway = points[-1] + step / 2 * dynamics.velocity(points[-1])
        points.append(points[-1] + step * dynamics.velocity(halfway))
    return Cloud(np.array(points), np.zeros((len(points), *dynamics.noise.shape)))


def followed(dynamics: Dynamics, start: Floats, times: Floats, rows: Floats) -> Cloud:
    means, covariances = [start], [0 * dynamics.noise]
    for move, gain in zip(*_half_steps(dynamics, times, rows), strict=True):
        for _ in range(2):
            means.append(move @ means[-1])
            covariances.append(move @ covariances[-1] @ move.T + gain)
    return Cloud(np.array(means), np.array(covariances))


def planned(
    dynamics: Dynamics, start: Floats, times: Floats, target: Sequence[Floats], guess: Cloud
) -> tuple[Plan | None, int]:
    """The best plan that was seen, and the number of rounds. `target` has forms that are to be positive."""
    best, last, share, price, count = None, -np.inf, 0.6, 0.0, 0
    while count < _MOST_ROUNDS:
        count += 1
        try:
            gains = _gains(
                dynamics, start, times, target, dynamics.fit(guess.by_slab(), guess.means[2::2]), price
            )
            cloud = followed(dynamics, start, times, gains)
            price = float(dynamics.prices(cloud.by_slab(), gains) @ np.diff(times))
        except np.linalg.LinAlgError:
            break
        miss = sum(float(ndtr(-np.divide(*cloud[-1:].of(form)))[0]) for form in target)
        plan = Plan(times, gains, cloud, price, miss)
        worth = float(plan.worth())
        if not np.isfinite(price):
            break
        if best is None or worth > best.worth():
            best = plan
        if abs(worth - last) < _SETTLED * share:
            break
        share = max(share / 2, 0.1) if worth < last else min(share * 1.2, 0.9)
        guess, last = guess.towards(cloud, share if guess.covariances.any() else 0.5), worth
    return best, count


def _half_steps(dynamics: Dynamics, times: Floats, rows: Floats) -> tuple[Floats, Floats]:
    halves = np.diff(times)[:, None, None] / 2
    return half_steps(dynamics.drifts(rows) * halves, dynamics.noise * halves)


def _gains(
    dynamics: Dynamics, start: Floats, times: Floats, target: Sequence[Floats], fit: Fit, price: float
) -> Floats:
    """Kalman's filter gives the law at the end, and Riccati's equation the feedback that reshapes it."""
    moves, spreads = _half_steps(dynamics, times, fit.rows)
    moves, spreads = moves @ moves, moves @ spreads @ moves.transpose(0, 2, 1) + spreads
    potentials, unit = fit.potentials * np.diff(times)[:, None, None], np.eye(dynamics.size)
    mean, covariance = start, 0 * unit
    for move, spread, potential in zip(moves, spreads, potentials, strict=True):
        mean, covariance = _weighed(move @ mean, move @ covariance @ move.T + spread, potential)
    value: Floats = 0 * unit
    for form in target:
        potential = _aim(form, mean, covariance, price)
        value, (mean, covariance) = value + potential, _weighed(mean, covariance, potential)
    middles = np.empty_like(potentials)
    for k in reversed(range(len(moves))):
        later = value + potentials[k]
        earlier = moves[k].T @ np.linalg.solve(unit + later @ spreads[k], later) @ moves[k]
        middles[k], value = (earlier + value) / 2, np.asarray((earlier + earlier.T) / 2)
    return np.asarray(fit.rows - dynamics.noise[dynamics.noisy] @ middles)


def _weighed(mean: Floats, covariance: Floats, potential: Floats) -> tuple[Floats, Floats]:
    """A Gaussian law, times exp(-z' potential z / 2)."""
    covariance = np.asarray(np.linalg.solve(np.eye(len(mean)) + covariance @ potential, covariance))
    return mean - covariance @ (potential @ mean), covariance


def _aim(form: Floats, mean: Floats, covariance: Floats, price: float) -> Floats:
    """The potential that gives a form the Gaussian law that proves most: narrow, and just past zero."""
    spread = max(float(form @ covariance @ form), 1e-300) ** 0.5
    score = float(form @ mean) / spread
    depths = 0.5 + _DEPTHS * max(4.0, score)
    own = ((depths * _NARROWINGS - score) ** 2 + _NARROWINGS**2 - 1) / 2 - np.log(_NARROWINGS)
    # What the rest of the route costs makes a miss dearer. A poor early plan should not count in full.
    others = np.clip(price - min(score, 0) ** 2 / 2 - 2, 0, 20)
    row, column = np.unravel_index(_worth(own + others, ndtr(depths)).argmax(), own.shape)
    narrowing = _NARROWINGS[column]
    pull = np.outer(form, np.eye(len(form))[-1]) * (depths[row, 0] / narrowing - score) / spread
    return np.asarray(np.outer(form, form) * (narrowing**-2 - 1) / spread**2 - pull - pull.T)
