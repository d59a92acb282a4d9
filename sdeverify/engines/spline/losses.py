"""Where a bound loses against the truth, and which part of the mesh is to blame for it."""

from dataclasses import dataclass, replace

import numpy as np

from sdeverify.core.proof.spline.question import Wall
from sdeverify.engines.spline.mesh import Mesh
from sdeverify.engines.spline.space import Space, window_max
from sdeverify.engines.spline.visits import Visits
from sdeverify.numeric.evaluation import Floats

JUMP_WEIGHT = 0.15  # of the residual that a jump of the top derivative brings, against that of a kink in time
BLAME_POWER = 0.8  # under 1, since the error of one axis spills into the estimates of the others
SLOW_POWER = 0.15  # shifts blame to the axis that paths cross more slowly, since its residuals last longer


@dataclass(frozen=True)
class Losses:
    """In units of probability. `axes` has one for each interval of each axis, and `slabs` for each slab.

    `points` has one for each singular point, and `cells` all of these by cell.
    """

    axes: list[Floats]
    slabs: Floats
    points: Floats
    cells: Floats
    walls: dict[Wall, float]
    ramp: float
    discount: float
    resting: float  # no loss, but the chance that paths come to rest

    @property
    def inside(self) -> float:
        """Of the cells and the slabs."""
        return float(sum(each.sum() for each in (*self.axes, self.slabs, self.points)))

    @property
    def total(self) -> float:
        return float(self.inside + sum(self.walls.values()) + self.ramp + self.discount) + 1e-300

    def scaled(self, factor: float) -> "Losses":
        """With more lost in the cells and the slabs."""
        inside = {name: factor * getattr(self, name) for name in ("slabs", "points", "cells")}
        return replace(self, axes=[factor * each for each in self.axes], **inside)

    def at_least(self, other: "Losses") -> "Losses":
        """With the larger of the two in each interval, slab and singular point."""
        axes = list(map(np.maximum, self.axes, other.axes))
        slabs, points = np.maximum(self.slabs, other.slabs), np.maximum(self.points, other.points)
        return replace(self, axes=axes, slabs=slabs, points=points)

    def described(self, risk: float) -> str:
        parts = {f"axis {k}": each.sum() for k, each in enumerate(self.axes)}
        parts |= {
            "points": self.points.sum(),
            "time": self.slabs.sum(),
            "ramp": self.ramp,
            "walls": sum(self.walls.values()),
        }
        parts |= {"discount": self.discount}
        return ", ".join(f"{name} {loss / (abs(risk) + 1e-300):.2g}" for name, loss in parts.items() if loss)


class Ledger:
    """Books losses on one solution. `ramp` is what its ramp loses."""

    def __init__(self, space: Space, mesh: Mesh, solution: Floats, ramp: float) -> None:
        self.space, self.mesh, self.ramp, self.is_blank = space, mesh, ramp, not solution.any()
        frames, axes = solution[space.owner].reshape(*space.grid.shape, -1), range(len(space.cells))
        self.heights = _on_cells(space, frames[..., :1])[..., 0].clip(max=1)
        # A residual is shared out among the axes and time by the error that each would make alone.
        errors = [_error_along(space, axis, frames[..., ::3]) for axis in axes]
        if mesh.times:
            errors = [np.maximum(each[..., 1:], each[..., :-1]) for each in errors]
        errors.append(_error_in_time(space, frames, mesh.lengths) if mesh.times else 0 * errors[0])
        causes = np.array(errors) ** BLAME_POWER
        causes[:-1] *= ((space.rates.min(axis=0) + 1e-300) / (space.rates + 1e-300))[..., None] ** SLOW_POWER
        causes[:-1] += 1e-200
        self.blames = causes / causes.sum(axis=0)

    def on_ends(self, visits: Visits, shortfalls: list[Floats]) -> Floats:
        """What the true ends' shortfalls cost, by cell."""
        lost = np.zeros(self.space.cells)
        for boundary, short, chances in zip(self.space.boundaries, shortfalls, visits.endings, strict=True):
            if not self.space.is_wall(boundary):
                lost += self.space.on_cells(boundary.patches, chances * short.max(axis=1).clip(0), np.add)
        return lost

    def losses(self, visits: Visits, lost: Floats, shortfalls: list[Floats], weight: float = 1.0) -> Losses:
        """`lost` is by (cell..., slab). To it comes what is lost on the ends, with this `weight`."""
        space, axes = self.space, range(len(self.space.cells))
        stays, heights, near, around = visits.stays.sum(axis=-1), self.heights, space.resting, self.heights
        for axis in axes if near.any() else ():
            near, around = (window_max(each, axis, 5, space.cells[axis]) for each in (near, around))
        discount, is_upper = float(self.mesh.discount), space.conditions.sign > 0
        absorbed = discount * float((stays * near).sum())
        at_rest = (
            absorbed * space.resting * (1 - heights if is_upper else around) / max(space.resting.sum(), 1)
        )
        in_space = self.blames[:-1].mean(axis=-1) + 1e-200
        given_up = visits.given_up * (1 - heights if is_upper else heights) + at_rest
        still = (weight * self.on_ends(visits, shortfalls) + given_up) * in_space / in_space.sum(axis=0)
        shared = lost * self.blames
        along = shared[:-1].sum(axis=-1) + still
        points = np.zeros(len(self.mesh.singular))
        for k, point in enumerate(self.mesh.singular):
            near_point = along[:, *self.mesh.around(point.place, 1)]
            points[k], near_point[...] = near_point.sum(), 0
        return Losses(
            [each.sum(axis=tuple(set(axes) - {axis})) for axis, each in enumerate(along)],
            shared[-1].sum(axis=tuple(axes)),
            points,
            lost.sum(axis=-1) + still.sum(axis=0),
            self._on_walls(visits, shortfalls),
            self.ramp,
            discount * float((stays * (1 - heights if is_upper else heights) * (1 - near)).sum()),
            absorbed,
        )

    def _on_walls(self, visits: Visits, shortfalls: list[Floats]) -> dict[Wall, float]:
        space, conditions, heights = self.space, self.space.conditions, self.heights
        walls = dict.fromkeys(conditions.wall_costs, 0.0)
        for boundary, short, chances in zip(space.boundaries, shortfalls, visits.endings, strict=True):
            if (wall := boundary.end.wall) is not None and space.is_wall(boundary):
                # What a path is worth a little inside the wall stands for what it would be worth on it.
                cells = boundary.patches.cells.copy()
                cells[wall[0]] += (1 - 2 * wall[1]) * (space.cells[wall[0]] // 8)
                gaps = conditions.sign * (float(boundary.end.cost) - heights[tuple(cells)])
                if self.is_blank and conditions.sign < 0:
                    gaps += 1  # no failure lies within the box, so all of the risk is beyond its walls
                gaps *= not self.mesh.refuges
                walls[wall] += float(chances @ np.maximum(gaps, short.max(axis=1)).clip(0))
        for (axis, side), cost in conditions.wall_costs.items() if conditions.question.system.jumps else ():
            if axis < conditions.question.system.dimension and self.mesh.axes[axis].is_open(side):
                gaps = (conditions.sign * (float(cost) - heights)).clip(0)
                walls[axis, side] += float(
                    (visits.stays.sum(axis=-1) * gaps * space.clearing_rates(axis, side)).sum()
                )
        return walls


def _on_cells(space: Space, values: Floats, skip: int | None = None) -> Floats:
    """From sizes by coefficient to sizes by cell."""
    values = abs(values)
    for axis, count in enumerate(space.cells):
        if axis != skip:
            values = window_max(values, axis, 3 - space.grid.degree % 2, count)
    return values


def _error_along(space: Space, axis: int, frames: Floats) -> Floats:
    lines = np.moveaxis(frames, axis, 0)
    jumps = (space.top_jumps(axis) @ lines.reshape(len(lines), -1)).reshape(-1, *lines.shape[1:])
    jumps = window_max(abs(np.moveaxis(jumps, 0, axis)), axis, 2, space.cells[axis])
    rates = space.rates[axis]
    if space.conditions.question.system.jumps or not rates.any():
        rates = rates + 1 / float(space.conditions.lifetime) + np.median(rates)
    return np.asarray(JUMP_WEIGHT * _on_cells(space, jumps, axis) * rates[..., None])


def _error_in_time(space: Space, frames: Floats, lengths: Floats) -> Floats:
    """Collocation is exact at a slab's early end, so the jump in slope at its late end is its residual."""
    steps = np.diff(frames, axis=-1)
    kinks = abs(steps[..., 2:-1:3] * 3 / lengths[:-1] - steps[..., 3::3] * 3 / lengths[1:])
    return _on_cells(space, np.concatenate([kinks, kinks[..., -1:]], axis=-1))
