"""The two axes of a picture, the window on them, and where the other coordinates are cut."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdeverify.advice.spelling import suggestion
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import Region
from sdeverify.core.model.terms import depends_on
from sdeverify.core.spec.errors import SpecError, quoted
from sdeverify.numeric.evaluation import Floats
from sdeverify.numeric.paths.swarm import Fate
from sdeverify.numeric.shape import Shape, shapes_of
from sdeverify.simulation.samples import Path, Samples

MARGIN = 0.07  # around what the window must show
MOST_PIECES = 16  # of a set, that are measured to choose the window
WHOLE_DOMAIN = 2.0  # a bounded domain is shown whole if it is at most this many times as wide as that


@dataclass(frozen=True)
class Plane:
    """Coordinates are numbered as the states and then time. `anchor` fixes those that are not axes.

    The goal is seldom near the unsafe set, so it is cut at a place of its own.
    """

    axes: tuple[int, int]
    low: Floats
    high: Floats
    anchor: Floats
    goal_anchor: Floats

    @property
    def has_time(self) -> bool:
        return len(self.low) - 1 in self.axes

    def holds(self, path: Path) -> bool:
        """Whether the path's end is in the window."""
        end, axes = path.points[:, -1], list(self.axes)
        return bool(((self.low <= end) & (end <= self.high))[axes].all())

    def grid(self, size: int) -> tuple[Floats, Floats, Floats]:
        """The values along each axis, and all the points, row by row."""
        across, up = (np.linspace(self.low[axis], self.high[axis], size) for axis in self.axes)
        points = np.repeat(self.anchor[:, None], size * size, axis=1)
        points[self.axes[0]], points[self.axes[1]] = np.tile(across, size), np.repeat(up, size)
        return across, up, points


def axis_names(problem: Problem) -> list[str]:
    return [
        *problem.variables,
        next(name for name in ("t", "time", "(time)") if name not in problem.variables),
    ]


def states_in(problem: Problem, *regions: Region | None) -> set[int]:
    polys = [constraint.poly for region in regions for piece in region or () for constraint in piece]
    return {index for index in depends_on(problem.geometry, polys) if index < len(problem.variables)}


def states_in_sets(problem: Problem) -> set[int]:
    sets = problem.geometry.sets
    return states_in(problem, sets.domain, sets.unsafe, sets.goal)


def watched_states(problem: Problem) -> list[int]:
    """Those that the unsafe set or the goal depends on."""
    moving = len(problem.variables) - len(problem.ranged_parameters)
    sets = problem.geometry.sets
    return sorted(index for index in states_in(problem, sets.unsafe, sets.goal) if index < moving)


def choose_axes(problem: Problem, wanted: Sequence[str] | None) -> tuple[int, int]:
    """By default, time and the only state, or two states, those that define the unsafe set first."""
    names = axis_names(problem)
    if wanted is None:
        moving = len(problem.variables) - len(problem.ranged_parameters)
        if moving == 1:
            return len(names) - 1, 0
        unsafe, watched = states_in(problem, problem.geometry.sets.unsafe), watched_states(problem)
        first, second = sorted(sorted(range(moving), key=lambda i: (i not in unsafe, i not in watched))[:2])
        return first, second
    if len(wanted) != 2 or wanted[0] == wanted[1]:
        raise SpecError(f"--axes needs two different names, as in {names[-1]},{names[0]}")
    for name in wanted:
        if name not in names:
            raise SpecError(f"--axes: there is no variable {quoted(name)}{suggestion(name, names)}")
    return names.index(wanted[0]), names.index(wanted[1])


def frame(problem: Problem, axes: tuple[int, int], samples: Samples) -> Plane:
    """A window on the initial set, most of each path, and the place where paths fail."""
    rng = np.random.default_rng(0)
    start = centre_of(samples.initial[0])
    sets = problem.geometry.sets
    nearest, goal = (_nearest(problem, region, start, rng) for region in (sets.unsafe, sets.goal or ()))
    hits, arrivals = (
        [path.points[:-1, -1:] for path in samples.paths if path.fate is fate]
        for fate in (Fate.HIT, Fate.ARRIVED)
    )
    shown = [
        nearest,
        goal,
        *hits,
        *arrivals,
        *(end for shape in samples.initial for end in (shape.low, shape.high)),
    ]
    if samples.paths:
        reach = np.array([[np.nanmin(path.points, 1), np.nanmax(path.points, 1)] for path in samples.paths])
        shown += [
            np.quantile(reach[:, 0, :-1], 0.1, 0)[:, None],
            np.quantile(reach[:, 1, :-1], 0.9, 0)[:, None],
        ]
    points = np.hstack(shown)
    low, high = points.min(axis=1), points.max(axis=1)

    domain = shapes_of(problem, sets.domain, rng) if len(sets.domain) <= MOST_PIECES else []
    if domain and all(shape.bounded for shape in domain):
        ends = np.hstack([end for shape in domain for end in (shape.low, shape.high)])
        if all(np.ptp(ends[axis]) <= WHOLE_DOMAIN * (high - low)[axis] for axis in axes if axis < len(low)):
            low, high = ends.min(axis=1), ends.max(axis=1)
    width = np.where(high - low > 1e-9 * np.abs(high), high - low, np.where(high != 0, np.abs(high), 1.0))
    places = _typical(hits, nearest, start), _typical(arrivals, goal, start)
    return Plane(
        axes,
        np.append(low - MARGIN * width, 0.0),
        np.append(high + MARGIN * width, samples.duration),
        *(np.append(np.where(np.abs(place) < 1e-7 * width, 0.0, place), 0.0) for place in places),
    )


def centre_of(shape: Shape) -> Floats:
    """The point of a piece nearest to the middle of its box."""
    middle = shape.project((shape.low + shape.high) / 2)
    return (middle if shape.contains(middle)[0] else shape.cloud)[:, 0]


def _typical(ends: Sequence[Floats], nearest: Floats, start: Floats) -> Floats:
    """The most central of the places where paths end in a set, or with none its point nearest the start."""
    if not ends:
        return nearest[:, 0] if nearest.size else start
    points = np.hstack(ends).T
    distances = (((points - points.mean(axis=0)) / (points.std(axis=0) + 1e-300)) ** 2).sum(axis=1)
    return np.asarray(points[distances.argmin()])


def _nearest(problem: Problem, region: Region, start: Floats, rng: np.random.Generator) -> Floats:
    """The nearest point of each piece, nearest first, leaving out pieces that are far further."""
    found = [np.zeros((len(start), 0))]
    for shape in shapes_of(problem, region[:: len(region) // (MOST_PIECES + 1) + 1], rng):
        shape.scale = np.ones_like(shape.scale)
        nearest = shape.project(start[:, None] + 1e-9 * rng.standard_normal((len(start), 1)))
        found.append(nearest if shape.contains(nearest)[0] else centre_of(shape)[:, None])
    points = np.hstack(found)
    distances = np.linalg.norm(points - start[:, None], axis=0)
    order = np.argsort(distances)
    return np.asarray(points[:, order[distances[order] <= 3 * distances.min(initial=np.inf)]])
