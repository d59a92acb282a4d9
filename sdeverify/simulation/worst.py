"""The search for the worst scenario: an initial state, and a way to play the disturbances.

The points that last longest in a knockout among a survey of the initial set, and its extreme points, enter
 a race on common shocks, in which near misses count
too, since hits alone are too few to rank by. The estimate then comes from fresh paths, so the luck of the
winner does not bias it.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from sdeverify.numeric.evaluation import TINY, Flags, Floats, Indices
from sdeverify.numeric.margin import Margin
from sdeverify.numeric.paths.run import Run, Starts
from sdeverify.numeric.paths.steering import log_barrier
from sdeverify.numeric.paths.swarm import Fate
from sdeverify.numeric.shape import Shape
from sdeverify.simulation.trial import PILOT_PATHS, Sampler

ROUND_WORK = 3.5e8
ROUND_PATHS = 24_000
RADII = (0.4, 0.15)  # of the moves tried around the leader, in half-widths of its piece
NEAR_MISSES = 0.25  # the share of the misses that score something
# The standard errors by which a corner, or a point found by chance, must beat the nearest point to win.
CORNER_HANDICAP, CHANCE_HANDICAP = 1.0, 2.0
MOST_CORNERS = 16
MOST_FINALISTS = 48
MOST_PIECES = 6  # of the initial set, whose extreme points are found
KNOCKOUT = 4  # each round keeps one point in so many, and runs it that many times as often


def worst_scenario(sampler: Sampler, shapes: list[Shape], given: Floats | None) -> Starts:
    """One scenario, with the `given` state or else the worst one found in `shapes`."""
    if given is None and sampler.box:
        given = sampler.box.low
    if given is None and len(shapes) == 1 and np.allclose(shapes[0].low, shapes[0].high, rtol=1e-9, atol=0):
        given = _tidy(shapes, shapes[0].cloud[:, :1])
    inputs, greedy = _policies(sampler, shapes[0].cloud[:, :1] if given is None else given)
    if given is not None:
        field = Starts(np.repeat(given, len(greedy), axis=1), inputs, greedy)
        if len(field) == 1:
            return field
        race = _Race(sampler, field, sampler.affordable(PILOT_PATHS, ROUND_WORK) // len(field) + 2)
        field = field.take(race.rank(field, np.zeros(len(field)))[0][:3])
        return field.take(race.rank(field, np.zeros(len(field)))[0][:1])
    winner = _search(sampler, shapes, inputs, greedy)
    return Starts(_tidy(shapes, winner.states), winner.inputs, winner.greedy)


def _search(sampler: Sampler, shapes: list[Shape], inputs: Floats, greedy: Flags) -> Starts:
    rng = sampler.rng
    each = max(sampler.affordable(PILOT_PATHS, ROUND_WORK) // len(shapes), 2)
    states = np.hstack([shape.sample(each, rng) for shape in shapes])
    policy = np.arange(states.shape[1]) % len(greedy)
    survey = Starts(states, inputs[:, policy], greedy[policy])
    race = _Race(sampler, survey, 1)
    scores = race.merit(race.pilot.run)

    favourites = np.argsort(-np.bincount(policy, scores) / np.bincount(policy), kind="stable")[:3]
    promising = np.sort(
        np.argsort(-scores.reshape(len(shapes), each).mean(axis=1), kind="stable")[:MOST_PIECES]
    )
    summits = np.hstack([_summits(sampler, shapes[k], states) for k in promising])
    extremes = np.hstack([summits, *(_corners(shapes[k]) for k in promising)])
    policy = np.tile(favourites, extremes.shape[1])
    field = Starts(np.repeat(extremes, len(favourites), axis=1), inputs[:, policy], greedy[policy])
    distinct = _distinct(field, shapes)[:MOST_FINALISTS]
    field = field.take(distinct)
    lucky = race.knockout(survey, scores)
    shape = _home(shapes, lucky.states[:, :1])
    own = shape.contains(states)
    trend = shape.furthest(_trend(states[:, own], scores[own], shape, None))
    handicaps = np.where(distinct < summits.shape[1] * len(favourites), 0.0, CORNER_HANDICAP)
    handicaps = np.concatenate([handicaps, np.full(len(lucky) + 1, CHANCE_HANDICAP)])
    field = field.join(lucky).join(replace(field.take(np.zeros(1, dtype=np.intp)), states=trend))

    for radius in (*RADII, 0.0):
        order, means = race.rank(field, handicaps)
        leader = field.take(order[:1])
        if radius < RADII[0] and order[0] == 0:
            return leader  # it has beaten its neighbours
        shape = _home(shapes, leader.states)
        uphill = _trend(field.states, means, shape, leader.states)
        moves = radius * shape.scale * np.hstack([np.eye(len(uphill)), -np.eye(len(uphill))])
        if not radius or len(uphill) > 3:
            moves = moves[:, :0]
        stride = uphill * shape.scale / (np.abs(uphill * shape.scale).max() + TINY) * shape.scale
        nearby = shape.project(leader.states + np.hstack([moves, stride * max(radius, RADII[-1] / 2)]))
        fresh = np.hstack([shape.furthest(uphill), nearby[:, shape.contains(nearby)]])
        copies = leader.take(np.zeros(fresh.shape[1], dtype=np.intp))
        kept = order[: 4 if radius else 2]
        field = field.take(kept).join(Starts(fresh, copies.inputs, copies.greedy))
        handicaps = np.concatenate([handicaps[kept], np.full(fresh.shape[1], CHANCE_HANDICAP)])
        distinct = _distinct(field, shapes)
        field, handicaps = field.take(distinct), handicaps[distinct]
    return field.take(race.rank(field, handicaps)[0][:1])


class _Race:
    def __init__(self, sampler: Sampler, entrants: Starts, repeats: int) -> None:
        self._sampler = sampler
        self._units = sampler.model.unsafe.units(entrants.states)
        self.pilot = pilot = sampler.pilot(entrants, repeats, 1.5 * ROUND_WORK, self._units)
        hits = sampler.hit_times(pilot.run)
        if sampler.model.horizon == np.inf and len(hits) >= 10 and hits.min() > 0:
            # The last few hits rank no better.
            horizon = min(pilot.horizon, 2 * float(np.quantile(hits, 0.85)))
            self.pilot = replace(pilot, horizon=horizon, path_cost=pilot.run.path_cost(horizon))

    def merit(self, run: Run) -> Floats:
        """A path's score if it hit; without a tilt, also a part of that for coming close."""
        if self._sampler.tilted and run.scores.any():
            return np.asarray(run.scores / run.scores.max())
        if self._sampler.model.problem.has_goal:  # a late arrival is a near miss
            return np.where(run.fates == Fate.ARRIVED, 0.5 * run.times / (run.times.max() + TINY), 1.0)
        misses = run.gaps[(run.fates != Fate.HIT) & np.isfinite(run.gaps)]
        reach = float(np.quantile(misses, NEAR_MISSES)) if len(misses) else 0.0
        closeness = np.clip(1 - run.gaps / (1.001 * max(reach, 0.0) + TINY), 0.0, 1.0)
        return np.where(run.fates == Fate.HIT, 1.0, 0.9 * closeness**2)

    def knockout(self, survey: Starts, merits: Floats) -> Starts:
        """The few points of a survey that do worst over ever more paths (successive halving).

        Where failure is common one path from each point says little. Of two that fail, the sooner leads.
        """
        run, repeats = self.pilot.run, 1
        is_common = run.failed.mean() > 0.02 and not self._sampler.is_deterministic
        totals = merits + 0.1 * run.failed * (1 - run.times / (run.times.max() + TINY))
        while is_common and len(survey) > 8 * KNOCKOUT:
            kept = np.argsort(-totals, kind="stable")[: len(survey) // KNOCKOUT]
            survey, repeats = survey.take(kept), repeats * KNOCKOUT
            entrants = survey.take(np.tile(np.arange(len(survey)), repeats))
            run = self._sampler.launch(entrants, 1, self.pilot.horizon, self._units)
            run.advance(work=ROUND_WORK / 2, stragglers=0.03)
            totals = totals[kept] + self.merit(run).reshape(repeats, -1).sum(axis=0)
        return survey.take(np.argsort(-totals, kind="stable")[: 8 if is_common else 3])

    def rank(self, field: Starts, handicaps: Floats) -> tuple[Indices, Floats]:
        """The entrants from worst case to best, and their mean merits."""
        paths = min(ROUND_WORK / self.pilot.path_cost, ROUND_PATHS)
        if len(field) == 1:
            return np.zeros(1, dtype=np.intp), np.zeros(1)
        repeats = 1 if self._sampler.is_deterministic else max(int(paths / len(field)), 2)
        run = self._sampler.launch(field, repeats, self.pilot.horizon, self._units)
        run.advance(work=1.3 * ROUND_WORK, stragglers=0.005)
        merits = self.merit(run).reshape(repeats, len(field))
        means = merits.mean(axis=0)
        rival = np.argmax(means - 2 * (handicaps > handicaps.min()))
        order = np.argsort(handicaps * _error(merits, rival) - means, kind="stable")

        # Coming close can mislead, as when a start is near the unsafe set but moving away. Hits overrule it.
        hits = run.scores.reshape(merits.shape)
        lead = hits.mean(axis=0) - hits[:, order[0]].mean() - 3 * _error(hits, order[0])
        if lead.max() > 0:
            order = np.concatenate([[lead.argmax()], order[order != lead.argmax()]])
        return order, means


def _error(samples: Floats, rival: np.intp) -> Floats:
    return np.asarray((samples - samples[:, [rival]]).std(axis=0) / np.sqrt(len(samples)))


def _policies(sampler: Sampler, state: Floats) -> tuple[Floats, Flags]:
    """Constant values at the corners and the centre of the ranges, and an adversary if a barrier is known."""
    ranges = [(float(each.low), float(each.high)) for each in sampler.model.problem.system.disturbances]
    if not ranges:
        return np.zeros((0, 1)), np.zeros(1, dtype=bool)
    if 2 ** len(ranges) <= MOST_CORNERS:
        corners = list(product(*ranges))
    else:
        mixed = [tuple(sampler.rng.choice(ends) for ends in ranges) for _ in range(MOST_CORNERS - 3)]
        corners = [*zip(*ranges, strict=True), _leaning_corner(sampler, state, np.array(ranges)), *mixed]
    constants = np.array([*corners, [(low + high) / 2 for low, high in ranges]]).T
    if sampler.barrier is None:
        return constants, np.zeros(constants.shape[1], dtype=bool)
    return np.hstack([constants, constants[:, :-1]]), np.arange(2 * len(corners) + 1) > len(corners)


def _leaning_corner(sampler: Sampler, state: Floats, ranges: Floats) -> tuple[float, ...]:
    """Of too many corners to try, the one whose ends went with the worse paths in a survey of random ones."""
    count = sampler.affordable(2 * PILOT_PATHS, ROUND_WORK)
    sides = sampler.rng.integers(2, size=(len(ranges), count))
    inputs = np.take_along_axis(ranges, sides, axis=1)
    race = _Race(sampler, Starts(np.repeat(state, count, axis=1), inputs, np.zeros(count, dtype=bool)), 1)
    merits = race.merit(race.pilot.run)
    return tuple(np.where(sides @ (merits - merits.mean()) > 0, ranges[:, 1], ranges[:, 0]))


def _summits(sampler: Sampler, shape: Shape, states: Floats) -> Floats:
    """The points highest on the barrier and nearest the unsafe set, and the furthest from the goal."""
    barrier, unsafe = sampler.barrier, sampler.model.unsafe
    own = shape.contains(states)
    units = unsafe.units(states)
    heights: list[Callable[[Floats], Floats]] = [
        partial(unsafe, units=units, pieces=[piece]) for piece in unsafe.pieces[:8]
    ]
    geometry = sampler.model.problem.geometry
    if geometry.sets.goal:
        goal = Margin(geometry, geometry.sets.goal)
        goal_units = goal.units(states)
        heights.append(lambda points: -goal(points, goal_units))
    if barrier:
        heights.insert(0, lambda points: log_barrier(barrier, np.zeros(points.shape[1]), points[None])[0])
    return np.hstack([shape.cloud[:, :0], *(_summit(shape, states[:, own], height) for height in heights)])


def _corners(shape: Shape) -> Floats:
    """The points furthest along each diagonal and each axis, while they are few."""
    n = len(shape.scale)
    signs = np.array(list(product((-1.0, 1.0), repeat=n))).T if n <= 4 else np.outer(np.ones(n), [-1, 1])
    compass = np.hstack([signs, np.eye(n), -np.eye(n)][: 3 if n <= 3 else 1]) / shape.scale
    return shape.furthest(compass)


def _summit(shape: Shape, points: Floats, height: Callable[[Floats], Floats]) -> Floats:
    offsets = 1e-4 * np.diagflat(shape.scale)

    def slope(point: Floats) -> Floats:
        return np.asarray((height(point + offsets) - height(point - offsets))[:, None] / shape.scale)

    start = points[:, [np.nan_to_num(height(points), nan=-np.inf).argmax()]]
    end = shape.climb(start, slope)
    return start if height(start)[0] > height(end)[0] else end


def _trend(states: Floats, scores: Floats, shape: Shape, centre: Floats | None) -> Floats:
    """The slope of a plane fitted to the scores, with more weight near `centre`."""
    scaled = (states - shape.low) / shape.scale
    weights = np.ones(len(scores))
    if centre is not None:
        weights = np.exp(-(((states - centre) / shape.scale) ** 2).mean(axis=0))
    weights /= weights.sum()
    design = (scaled - (scaled @ weights)[:, None]) * np.sqrt(weights)
    slope = np.linalg.lstsq(design.T, (scores - scores @ weights) * np.sqrt(weights), rcond=1e-3)[0]
    return np.asarray(np.where(shape.high > shape.low, slope[:, None] / shape.scale, 0.0))


def _home(shapes: list[Shape], point: Floats) -> Shape:
    return next((shape for shape in shapes if shape.contains(point)[0]), shapes[0])


def _distinct(field: Starts, shapes: list[Shape]) -> Indices:
    scale = np.min([shape.scale for shape in shapes], axis=0)
    kept: list[int] = []
    for index in range(len(field)):
        same = (np.abs(field.states[:, kept] - field.states[:, [index]]) <= 0.02 * scale).all(axis=0)
        same &= (field.inputs[:, kept] == field.inputs[:, [index]]).all(axis=0)
        if not (same & (field.greedy[kept] == field.greedy[index])).any():
            kept.append(index)
    return np.array(kept, dtype=np.intp)


def _tidy(shapes: list[Shape], point: Floats) -> Floats:
    """The point with as few digits as keep it in its piece, and hardly move it."""
    shape = _home(shapes, point)
    for digits in (4, 6, 8, 10):
        places = digits - np.floor(np.log10(shape.scale[:, 0])).astype(int)
        pairs = zip(point[:, 0].tolist(), places.tolist(), strict=True)
        rounded = np.array([[round(value, place) + 0.0] for value, place in pairs])
        if shape.contains(rounded, 2e-15)[0]:
            return rounded
    return point
