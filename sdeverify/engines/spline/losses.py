"""Where a bound loses against the truth: the residual in each cell, times the time that paths spend there."""

from dataclasses import dataclass

import numpy as np

from sdeverify.core.proof.spline.question import Wall
from sdeverify.engines.spline.mesh import Mesh
from sdeverify.engines.spline.repair import Repair, Start
from sdeverify.engines.spline.residuals import Residuals, transient
from sdeverify.engines.spline.space import Space, window_max
from sdeverify.numeric.evaluation import Floats

NOISE_WEIGHT = 1.5  # of a / h^2 against b / h, in the residual that a jump of the top derivative brings
JUMP_WEIGHT = 2.0  # of such a residual, against that of a kink in time
BLAME_POWER = 0.5  # under 1, since the error of one axis spills into the estimates of the others
SMOOTHINGS = 2  # of the times that paths stay
RINGING, RINGING_SHARE = 0.7, 0.5  # what is left of an error one cell on, and the share of blame by that


@dataclass(frozen=True)
class Losses:
    """In units of probability. `axes` has one for each interval of each axis, and `slabs` for each slab."""

    axes: list[Floats]
    slabs: Floats
    walls: dict[Wall, float]
    ramp: float
    discount: float
    resting: float  # no loss, but the chance that paths come to rest

    @property
    def inside(self) -> float:
        """Of the cells and the slabs."""
        return float(sum(each.sum() for each in (*self.axes, self.slabs)))

    @property
    def total(self) -> float:
        return float(self.inside + sum(self.walls.values()) + self.ramp + self.discount) + 1e-300


def diagnose(
    space: Space,
    mesh: Mesh,
    solution: Floats,
    residuals: Residuals,
    mended: Repair,
    course: Floats,
    start: Start,
    estimate: float,
    growth: float,
) -> Losses:
    conditions, axes = space.conditions, range(len(space.cells))
    frames = solution[space.owner].reshape(*space.grid.shape, -1)
    lengths = mesh.lengths
    shares = lengths / lengths.sum()
    stays = mended.stays
    for axis in [*axes] * SMOOTHINGS:
        # The duals gather on few rows, and the cells next to those matter as much.
        stays = (
            np.take(stays, np.arange(-1, space.cells[axis] - 1), axis, mode="clip")
            + 2 * stays
            + np.take(stays, np.arange(1, space.cells[axis] + 1), axis, mode="clip")
        ) / 4

    heights, near = _on_cells(space, frames[..., :1])[..., 0].clip(max=1), space.resting
    around = heights
    for axis in axes:
        near, around = (window_max(each, axis, 5, space.cells[axis]) for each in (near, around))
    absorbed = float(mesh.discount) * float((mended.stays * near).sum())
    given_up = mended.given_up + absorbed * space.resting * (
        around if conditions.sign < 0 else 1 - heights
    ) / max(space.resting.sum(), 1)

    # The residual is shared out among the axes and time by the error that each would make alone.
    sampled = frames[..., :-1:3] / course[:-1:3] if mesh.times else frames
    causes = [_error_along(space, axis, sampled) for axis in axes]
    causes.append(_error_in_time(space, frames / course, lengths) if mesh.times else 0 * causes[0])
    errors, causes = causes, [cause**BLAME_POWER for cause in causes]
    total = sum(causes) + 1e-300
    excess = residuals.by_slab + transient(residuals.by_slab, lengths)
    lost = stays[..., None] * excess * shares
    for boundary, short, chances in zip(space.boundaries, residuals.ends, mended.endings, strict=True):
        if not space.is_wall(boundary):
            lost += (
                space.on_cells(boundary.patches, chances * abs(short).max(axis=1), np.add)[..., None] * shares
            )
    along = [(lost * cause / total).sum(axis=-1) + given_up / len(axes) for cause in causes[:-1]]
    # An error rings along its axis, so a poor cell does harm some way off, even if no path comes to it.
    for axis in axes:
        size = errors[axis] @ shares
        weight = along[axis] / (size + 1e-300)
        weight = np.minimum(weight, 2 * stays * np.median((excess @ shares) / (size + 1e-300)))
        rates = _rates(space, axis) + 1e-300
        ringing = _rung(weight * rates, axis) * size / rates
        along[axis] = (1 - RINGING_SHARE) * along[axis] + RINGING_SHARE * ringing * along[axis].sum() / (
            ringing.sum() + 1e-300
        )
    along = [each.sum(axis=tuple(set(axes) - {axis})) for axis, each in enumerate(along)]
    slabs = (lost * causes[-1] / total).sum(axis=tuple(axes))

    walls = dict.fromkeys(conditions.wall_costs, 0.0)
    lifted = 0.0
    for boundary, short, chances in zip(space.boundaries, residuals.ends, mended.endings, strict=True):
        if (wall := boundary.end.wall) is not None and space.is_wall(boundary):
            lifted += float(chances @ short.max(axis=1))
            # What a path is worth a little inside the wall stands for what it would be worth on it.
            cells = boundary.patches.cells.copy()
            cells[wall[0]] += (1 - 2 * wall[1]) * (space.cells[wall[0]] // 8)
            gaps = conditions.sign * (float(boundary.end.cost) - heights[tuple(cells)])
            if not solution.any() and conditions.sign < 0:
                gaps += 1  # no failure lies within the box, so all of the risk is beyond its walls
            walls[wall] += float(chances @ np.maximum(gaps * (not mesh.refuges), short.max(axis=1)).clip(0))
    for (axis, side), cost in conditions.wall_costs.items() if conditions.question.system.jumps else ():
        # A jump may clear a wall from some way off.
        knots, rate = space.knots[axis], space.jump_rate
        is_near = abs(knots[1:] - knots[-side]) < 0.3 * (knots[-1] - knots[0])
        gaps = (conditions.sign * (float(cost) - heights)).clip(0) * mesh.axes[axis].is_open(side)
        walls[axis, side] += rate * float((mended.stays * gaps).compress(is_near, axis).sum())
    ended = float(mesh.discount) * mended.stays * (1 - heights if conditions.sign > 0 else heights)
    killed = float((ended * (1 - near)).sum())
    is_steady = len(conditions.coefficients) == 1
    rate = abs(growth) if is_steady or not mesh.times else max(abs(growth), 4 / float(mesh.times[-1]))
    ramp = mesh.ramp / 2 * rate * abs(estimate)

    # The estimates say where the loss is, and the repair how large.
    actual = mended.value - conditions.sign * estimate - lifted
    factor = max(actual / (sum(each.sum() for each in along) + slabs.sum() + 1e-300), 0.3)
    return Losses([each * factor for each in along], slabs * factor, walls, ramp, killed, absorbed)


def _on_cells(space: Space, values: Floats, skip: int | None = None) -> Floats:
    """From sizes by coefficient to sizes by cell."""
    for axis, count in enumerate(space.cells):
        if axis != skip:
            values = window_max(abs(values), axis, 3 - space.grid.degree % 2, count)
    return values


def _error_along(space: Space, axis: int, frames: Floats) -> Floats:
    lines = np.moveaxis(frames, axis, 0)
    jumps = (space.top_jumps(axis) @ lines.reshape(len(lines), -1)).reshape(-1, *lines.shape[1:])
    jumps = window_max(abs(np.moveaxis(jumps, 0, axis)), axis, 2, space.cells[axis])
    return np.asarray(JUMP_WEIGHT * _on_cells(space, jumps, axis) * _rates(space, axis)[..., None])


def _rung(weights: Floats, axis: int) -> Floats:
    lines = np.moveaxis(weights.copy(), axis, 0)
    for run in (lines, lines[::-1]):
        for k in range(1, len(run)):
            run[k] = np.maximum(run[k], RINGING * run[k - 1])
    return np.moveaxis(lines, 0, axis)


def _rates(space: Space, axis: int) -> Floats:
    widths = space.widths[axis].reshape([-1 if k == axis else 1 for k in range(len(space.cells))])
    rates = space.drifts[axis] / widths + NOISE_WEIGHT * space.variances[axis] / widths**2
    if space.conditions.question.system.jumps or not rates.any():
        rates = rates + 1 / float(space.conditions.lifetime) + np.median(rates)
    return np.asarray(rates)


def _error_in_time(space: Space, frames: Floats, lengths: Floats) -> Floats:
    """Collocation is exact at a slab's early end, so the jump in slope at its late end is its residual."""
    steps = np.diff(frames, axis=-1)
    kinks = abs(steps[..., 2:-1:3] * 3 / lengths[:-1] - steps[..., 3::3] * 3 / lengths[1:])
    return _on_cells(space, np.concatenate([kinks, kinks[..., -1:]], axis=-1))
