"""Points of an exact set at time 0: some of them, the nearest, and the furthest in a direction."""

from collections.abc import Callable

import numpy as np

from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import Piece, Region
from sdeverify.numeric.evaluation import TINY, Flags, Floats
from sdeverify.numeric.samples import some_pieces
from sdeverify.numeric.slopes import Levels, Slopes

CLOUD = 256
UNBOUNDED = 1e12  # a piece that outgrows its nearest point by this factor has no end


class Shape:
    """One piece of a set. `low` and `high` bound it, or the part of it that is searched if it has no end."""

    def __init__(self, problem: Problem, piece: Piece, rng: np.random.Generator) -> None:
        n = problem.system.dimension
        self._slopes = [Slopes(problem.geometry, [each.poly]) for each in piece]
        self._levels = Levels(problem.geometry, [each.poly for each in piece])
        self._equalities = np.array([each.relation == "==" for each in piece], dtype=bool)[:, None]
        self.scale = np.ones((n, 1))
        self._floor, self._ceiling = np.full((n, 1), -np.inf), np.full((n, 1), np.inf)
        self.cloud = self.project(rng.standard_normal((n, CLOUD)) * np.logspace(-3, 4, CLOUD))
        self.cloud = self.cloud[:, self.contains(self.cloud)]
        self.bounded = True
        if self.cloud.size:
            self._measure(rng)

    def contains(self, points: Floats, tolerance: float = 1e-13) -> Flags:
        return np.asarray(np.isfinite(points).all(axis=0) & self._holds(points, tolerance).all(axis=0))

    def _holds(self, points: Floats, tolerance: float) -> Flags:
        values = self._levels(points, 0.0, tolerance)
        return np.asarray(np.where(self._equalities, -np.abs(values), values) >= -1e-40)

    def project(self, points: Floats) -> Floats:
        """Newton steps onto each violated constraint in turn. Points that do not get there stay outside."""
        points = np.clip(points, self._floor, self._ceiling)
        pending = np.arange(points.shape[1])
        for _ in range(80):
            holds = self._holds(points[:, pending], 2e-15)
            pending = pending[~holds.all(axis=0)]
            if not len(pending):
                break
            moving = points[:, pending]
            for index in np.flatnonzero(~holds.all(axis=1)):
                values = self._slopes[index](moving)[0, :-1]
                excess = values[0] if self._equalities[index] else np.minimum(values[0], 0.0)
                direction = values[1:] * self.scale**2
                moving -= excess * (direction / ((direction * values[1:]).sum(axis=0) + TINY))
            points[:, pending] = moving
        return points

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Points from the inside and from the boundary, though not uniform ones."""
        spread = (self.high - self.low) * rng.uniform(-0.6, 0.6, (len(self.low), count))
        points = self.project((self.low + self.high) / 2 + spread)
        spare = self.cloud[:, rng.integers(self.cloud.shape[1], size=count)]
        return np.where(self.contains(points), points, spare)

    def climb(self, points: Floats, slope: Callable[[Floats], Floats]) -> Floats:
        """Projected gradient ascent with shrinking steps."""
        for length in np.geomspace(4.0, 1e-3, 24):
            direction = np.nan_to_num(slope(points)) * self.scale
            direction /= np.abs(direction).max(axis=0) + TINY
            moved = self.project(points + length * self.scale * direction)
            points = np.where(self.contains(moved), moved, points)
        return points

    def furthest(self, directions: Floats) -> Floats:
        """For each direction, the point that goes furthest along it."""
        return self.climb(self.cloud[:, (directions.T @ self.cloud).argmax(axis=1)], lambda _: directions)

    def _measure(self, rng: np.random.Generator) -> None:
        """Grows a box around the points found so far until it holds the piece."""
        n = len(self.scale)
        nearest = self.cloud[:, [np.abs(self.cloud).max(axis=0).argmin()]]
        extent = 1 + np.abs(nearest)
        feet = [_foot(slopes, nearest) for slopes in self._slopes]
        reach = np.abs(np.hstack([extent, *feet])).max(axis=1, keepdims=True)
        for _ in range(40):
            width = np.ptp(self.cloud, axis=1, keepdims=True)
            self.scale = np.maximum(width / 2, 1e-9 * extent)
            seeds = self.cloud[:, rng.integers(self.cloud.shape[1], size=CLOUD)]
            found = self.project(seeds + 5 * self.scale * rng.standard_normal((n, CLOUD)))
            self.cloud = np.hstack([self.cloud, found[:, self.contains(found)]])
            if (np.ptp(self.cloud, axis=1, keepdims=True) <= 1.2 * width + 1e-12 * extent).all():
                break
            endless = width > UNBOUNDED * extent
            if endless.any():
                self.bounded = False
                self._floor = np.where(endless, nearest - 4 * reach, self._floor)
                self._ceiling = np.where(endless, nearest + 4 * reach, self._ceiling)
                self.cloud = np.hstack([nearest, self.cloud])
                kept = (self._floor <= self.cloud) & (self.cloud <= self._ceiling)
                self.cloud = self.cloud[:, kept.all(axis=0)]
        self.cloud = np.hstack([self.cloud, self.furthest(np.hstack([np.eye(n), -np.eye(n)]))])
        self.low, self.high = self.cloud.min(axis=1, keepdims=True), self.cloud.max(axis=1, keepdims=True)
        self.scale = np.maximum((self.high - self.low) / 2, 1e-9 * extent)


def _foot(slopes: Slopes, point: Floats) -> Floats:
    """A point near `point` on the boundary of a constraint, or `point` itself if none is found."""
    foot = point
    for _ in range(60):
        values = slopes(foot)[0, :-1]
        move = values[0] * (values[1:] / ((values[1:] ** 2).sum() + TINY))
        foot = foot - move
        if np.abs(move).max() <= 1e-6 * np.abs(foot).max() < np.inf:
            return np.asarray(foot)
    return point


def shapes_of(problem: Problem, region: Region, rng: np.random.Generator) -> list[Shape]:
    """The pieces of a region of `problem.geometry` in which a point was found. Of very many, only some."""
    return [shape for piece in some_pieces(region) if (shape := Shape(problem, piece, rng)).cloud.size]
