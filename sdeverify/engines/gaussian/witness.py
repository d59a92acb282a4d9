"""The start and the disturbances that make the targets likeliest, by ascent on the sum of their chances."""

from collections.abc import Sequence

import numpy as np
from flint import fmpq

from sdeverify.core.model.polynomial import Rational
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import contains
from sdeverify.core.proof.errors import Rejected
from sdeverify.core.proof.shared.starts import Shape, Start
from sdeverify.engines.gaussian.guards import short
from sdeverify.engines.gaussian.law import PILOT, Array, Law, Track, standardised, tail

_ROUNDS = 4
_SEEDS = 4
_MAX_SWITCHES = 200
_RETREATS = (1, 1 - 1e-9, 1 - 1e-6, 0.999, 0.99, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0)


def floor(law: Law, track: Track, level: int, start: Array | None, signs: Array) -> Array:
    """The least mean, from one start or from the worst, where the disturbances have these signs by step."""
    responses = track.rows @ law.inputs.T
    pushes = law.integral(np.abs(responses), level)
    if start is None:
        mean = pushes.sum(axis=1) - law.track(-track.rows[0], level).ceiling
    else:
        mean = track.rows @ start
    for response, sign in zip(responses.T, signs, strict=False):
        mean[1:] += np.convolve(response[1:] + response[:-1], sign)[: len(sign)] * law.step(level) / 2
    least: Array = mean - pushes[:, len(signs) :].sum(axis=1)
    return least


def worst_case(
    problem: Problem, law: Law, forms: Sequence[Array]
) -> tuple[tuple[Rational, ...] | None, Array]:
    """The witness, or None where every start must serve; and each disturbance's sign on each pilot step."""
    tracks, count = [law.track(form) for form in forms], len(problem.system.disturbances)
    is_average = problem.uniform_start or not problem.inner_sets.initial
    nearest = sorted(tracks, key=lambda track: track.scores.min())[:_SEEDS]
    climbs = []
    for start, seed in ((start, seed) for start in law.starts[:_SEEDS] for seed in nearest):
        weights = [(np.arange(len(t.rows)) == t.scores.argmin()) * float(t is seed) for t in tracks]
        for _ in range(_ROUNDS):
            direction = np.sum([w @ t.rows for w, t in zip(weights, tracks, strict=True)], axis=0)
            shape = min(start.shapes, key=lambda each: direction @ law.farthest(each, direction))
            point = None if is_average else law.farthest(shape, direction)
            signs = _signs(law, tracks, weights, count)
            scores = [standardised(-floor(law, t, PILOT, point, signs), t.variances) for t in tracks]
            climbs.append((sum(tail(each).sum() for each in scores), start, shape, point, signs))
            least = min(np.abs(each).min() for each in scores)
            weights = [
                np.exp((least**2 - each**2) / 2)
                / np.sqrt(np.abs(t.variances) + 1e-9 * t.variances[-1] + 1e-300)
                for each, t in zip(scores, tracks, strict=True)
            ]
    _, start, shape, point, signs = max(climbs, key=lambda climb: climb[0])
    return None if point is None else _initial_state(problem, start, shape, point), signs


def on_grid(signs: Array, level: int, share: float) -> tuple[Array, tuple[tuple[int, ...], ...]]:
    """The signs on a grid that covers this share of the pilot's, and the steps at which each changes."""
    steps = ((np.arange(1 << level) + 0.5) * share * 2.0 ** (PILOT - level)).astype(int)
    sampled = signs[:, steps]
    switches = tuple(tuple(map(int, np.flatnonzero(np.diff(row, prepend=1)))) for row in sampled)
    return sampled, switches


def _signs(law: Law, tracks: Sequence[Track], weights: Sequence[Array], count: int) -> Array:
    """Each disturbance pushes the way that raises the weighted sum of later means."""
    signs = np.ones((count, 1 << PILOT))
    for index in range(count):
        pulls = (
            np.convolve(w[::-1], t.rows @ law.inputs[index]) for w, t in zip(weights, tracks, strict=True)
        )
        pull = np.sum([each[: 1 << PILOT][::-1] for each in pulls], axis=0)
        signs[index] = np.where(pull < -1e-9 * np.abs(pull).max(), -1, 1)
        if np.count_nonzero(np.diff(signs[index])) > _MAX_SWITCHES:
            signs[index] = 1 if pull.sum() >= 0 else -1
    return signs


def _initial_state(problem: Problem, start: Start, shape: Shape, point: Array) -> tuple[Rational, ...]:
    """An exact initial state near the point: a corner where it can be, and else on the way to the centre."""
    offsets = []
    for i, centre in enumerate(shape.centre):
        offset = point[i] - float(centre)
        offsets.append(shape.radii[i] * int(np.sign(offset)) if i in shape.radii else short(offset, 12))
    for centre in (shape.centre, start.shapes[0].centre):
        for retreat in _RETREATS:
            state = tuple(x + offset * short(retreat, 12) for x, offset in zip(centre, offsets, strict=True))
            if contains(problem.inner_sets.initial, state):
                return tuple(fmpq(x) for x in state)
    raise Rejected("no initial state was found to start from")
