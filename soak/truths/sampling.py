"""Probabilities from samples, with margins that chance exceeds less than once in a million times."""

import numpy as np
from scipy.linalg import expm
from scipy.special import betaincinv, ndtr, ndtri

from soak.case import Case, Truth
from soak.truths.formulas import Floats, evaluate

PATHS, STEPS = 12_000, 300
TAIL = 1e-7
BIAS = 0.05  # allowed for the time step
MISSED = 0.9  # standard deviations of a step, by which a set is widened to catch touches between steps


def by_paths(case: Case, distance: str, noise: float) -> Truth:
    """Heun's steps from a point, with no domain and additive noise.

    `distance` is that to the unsafe set, negative inside it, and `noise` bounds the noise of the distance.
    """
    rng, step = np.random.default_rng(0), float(case.horizon or 0) / STEPS

    def at(texts: list[str], states: Floats, time: float) -> Floats:
        names = dict(zip(case.variables, states, strict=True))
        return np.array([np.broadcast_to(evaluate(text, t=time, **names), PATHS) for text in texts])

    states = np.array([np.full(PATHS, float(case.start[name][0])) for name in case.variables])
    columns = np.array(case.diffusion, dtype=float) * np.sqrt(step)
    closest = np.full(PATHS, np.inf)
    for time in step * np.arange(STEPS):
        slope = at(case.drift, states, time)
        guess = states + step * slope + columns @ rng.standard_normal((columns.shape[1], PATHS))
        states = guess + step / 2 * (at(case.drift, guess, time + step) - slope)
        closest = np.minimum(closest, at([distance], states, time + step)[0])
    sure, likely = (int((closest <= blur).sum()) for blur in (0.0, MISSED * noise * np.sqrt(step) + step**2))
    low = betaincinv(sure, PATHS - sure + 1, TAIL) if sure else 0.0
    high = betaincinv(likely + 1, PATHS - likely, 1 - TAIL) if likely < PATHS else 1.0
    return Truth(float(low) * (1 - BIAS), min(float(high) * (1 + BIAS), 1.0))


class Output:
    """The Gaussian law of y = row . x at evenly spaced times, where dx = A x dt + B dW from `start`."""

    def __init__(self, a: Floats, b: Floats, row: Floats, start: Floats, horizon: float) -> None:
        n, step = len(a), horizon / (2 * STEPS)
        blocks = expm(step * np.block([[-a, b @ b.T], [np.zeros((n, n)), a.T]]))  # Van Loan's
        flow = blocks[n:, n:].T
        rows, variance, columns = [row], np.zeros((n, n)), []
        for _ in range(2 * STEPS):
            rows.append(rows[-1] @ flow)
            variance = flow @ variance @ flow.T + flow @ blocks[:n, n:]
            columns.append(variance @ row)
        self.means = np.array(rows[1:]) @ start
        lagged, (later, earlier) = np.array(rows) @ np.array(columns).T, np.tril_indices(2 * STEPS)
        self._covariance = np.zeros((2 * STEPS, 2 * STEPS))
        self._covariance[later, earlier] = self._covariance[earlier, later] = lagged[later - earlier, earlier]
        self.deviations = np.sqrt(np.maximum(np.diag(self._covariance), 1e-300))
        bends = np.linalg.norm(row @ a @ b) * step**1.5 + self.deviations.max() * 1e-3
        self._blur = MISSED * float(np.linalg.norm(row @ b) * np.sqrt(step) + bends)

    def passage(self, level: float, signs: tuple[int, ...]) -> Truth:
        """The probability that sign * y reaches `level`, for any of the signs."""
        values, vectors = np.linalg.eigh(self._covariance)
        rng = np.random.default_rng(0)
        paths = rng.standard_normal((6000, len(values))) @ (vectors * np.sqrt(np.maximum(values, 0))).T
        low, error = self._union(paths, level, signs, rng)
        high, high_error = self._union(paths, level - self._blur, signs, rng)
        return Truth(max(low - 5.5 * error, 0.0), min(high + 5.5 * high_error, 1.0))

    def _union(
        self, paths: Floats, level: float, signs: tuple[int, ...], rng: np.random.Generator
    ) -> tuple[float, float]:
        """Each path is conditioned on one of the events, and weighs one over the number that it meets.

        The relative error stays bounded however rare they are.
        """
        chances = np.concatenate([ndtr((sign * self.means - level) / self.deviations) for sign in signs])
        events = rng.choice(len(chances), len(paths), p=chances / chances.sum())
        sides, times = np.divmod(events, len(self.means))
        wanted = (
            -ndtri(rng.random(len(paths)) * chances[events]) * self.deviations[times] * np.take(signs, sides)
        )
        shifts = (wanted - paths[np.arange(len(paths)), times]) / self.deviations[times] ** 2
        outputs = self.means + paths + shifts[:, None] * self._covariance[times]
        counts = np.sum([(sign * outputs >= level).sum(axis=1) for sign in signs], axis=0)
        scores = chances.sum() / np.maximum(counts, 1)
        return float(scores.mean()), float(scores.std() / np.sqrt(len(scores)))
