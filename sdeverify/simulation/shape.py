"""Points of a semialgebraic set: some of them, the nearest, and the furthest in a direction."""

from collections.abc import Callable

import numpy as np

from sdeverify.core.model.sets import Piece, Region
from sdeverify.core.model.system import System
from sdeverify.simulation.table import TINY, Flags, Floats, Table

CLOUD = 256
UNBOUNDED = 1e12  # a piece that outgrows its nearest point by this factor has no end


class Shape:
    """One piece of a set. `low` and `high` bound it, or the part of it that is searched if it has no end."""

    def __init__(self, system: System, piece: Piece, rng: np.random.Generator) -> None:
        n = system.dimension
        self._constraints = [
            (Table(system, [each.poly, *(each.poly.derivative(i) for i in range(n))]), each.relation == "==")
            for each in piece
        ]
        magnitudes = [
            system.ring.from_dict({powers: abs(value) for powers, value in each.poly.terms()})
            for each in piece
        ]
        self._sizes = Table(system, magnitudes)
        self.scale = np.ones((n, 1))
        self._floor, self._ceiling = np.full((n, 1), -np.inf), np.full((n, 1), np.inf)
        self.cloud = self.project(rng.standard_normal((n, CLOUD)) * np.logspace(-3, 4, CLOUD))
        self.cloud = self.cloud[:, self.contains(self.cloud)]
        self.bounded = True
        if self.cloud.size:
            self._measure(rng)

    def contains(self, points: Floats, tolerance: float = 1e-13) -> Flags:
        found = np.isfinite(points).all(axis=0)
        for (table, equality), size in zip(self._constraints, self._sizes(np.abs(points)), strict=True):
            value = table(points)[0]
            found &= (-np.abs(value) if equality else value) >= -tolerance * size - 1e-40
        return np.asarray(found)

    def project(self, points: Floats) -> Floats:
        """Newton steps onto each violated constraint in turn. Points that do not get there stay outside."""
        points = np.clip(points, self._floor, self._ceiling)
        pending = np.arange(points.shape[1])
        for _ in range(80):
            moving = points[:, pending]
            for table, equality in self._constraints:
                values = table(moving)
                excess = values[0] if equality else np.minimum(values[0], 0.0)
                direction = values[1:] * self.scale**2
                moving -= excess * (direction / ((direction * values[1:]).sum(axis=0) + TINY))
            points[:, pending] = moving
            pending = pending[~self.contains(moving, 2e-15)]
            if not len(pending):
                break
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
        reach = np.abs(np.hstack([extent, *(_foot(table, nearest) for table, _ in self._constraints)])).max(
            1
        )[:, None]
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


def _foot(table: Table, point: Floats) -> Floats:
    """A point near `point` on the boundary of a constraint, or `point` itself if none is found."""
    foot = point
    for _ in range(60):
        values = table(foot)
        move = values[0] * (values[1:] / ((values[1:] ** 2).sum() + TINY))
        foot = foot - move
    return foot if np.abs(move).max() <= 1e-6 * np.abs(foot).max() < np.inf else point


def shapes_of(system: System, region: Region, rng: np.random.Generator) -> list[Shape]:
    """The pieces in which a point was found."""
    return [shape for piece in region if (shape := Shape(system, piece, rng)).cloud.size]
