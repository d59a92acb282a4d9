"""From the losses on one mesh to the next mesh."""

from dataclasses import replace

import numpy as np

from sdeverify.core.model.polynomial import Rational
from sdeverify.engines.spline.losses import Losses
from sdeverify.engines.spline.mesh import SHORTEST, Axis, Mesh, Spacing, cell_count, knots_for, times_for
from sdeverify.engines.spline.ramp import REACH
from sdeverify.engines.spline.singular import SingularPoint
from sdeverify.numeric.evaluation import Floats
from sdeverify.numeric.samples import short

ORDER, JUMP_ORDER = 4.0, 2.0  # a loss falls as this power of the cells' length, without jumps and with them
EARLY = 1.4  # by which that power is greater while the loss rivals the risk
TIME_ORDER = 3.0
FRONT_ORDER = 0.7  # by this power a shorter ramp raises the other losses
MOST_FINER, MOST_COARSER, LEAST_COARSER = 5.0, 2.0, 1.2  # by which a cell may change in one step
# The shares of the loss that is allowed. What the ramp leaves of its own goes to the cells and the slabs.
WALL_SHARE, DISCOUNT_SHARE, RAMP_SHARE = 0.02, 0.04, 0.45
POINT_SHARE = 0.04  # small, since each halving there takes only a few more cells
POINT_ORDER = 0.9  # by this power of the time across its cell, the loss at a singular point falls
CUSP_ORDER = 0.3  # the same for the length of the cell at a cusp
TIME_WEIGHT = 0.3  # of the slabs' share against an axis's, since fewer costs grow with them
_CELLS_FOR_JUMPS = 48
_FEWEST_CELLS, _FEWEST_SLABS = 12, 16  # sources need some slabs, however smooth the solution is


def _spacing(knots: Floats, losses: Floats, allowed: float, order: float, coarser: float) -> Spacing:
    """The lengths at which all cells lose alike, and `allowed` in all."""
    roots = (losses + 1e-6 * losses.mean() + 1e-300) ** (1 / (order + 1))
    roots = np.convolve(np.pad(roots, 1, "edge"), [0.2, 0.6, 0.2], "valid")
    splits = roots * (roots.sum() / allowed) ** (1 / order)
    lengths = np.diff(knots)
    middles, wanted = knots[:-1] + lengths / 2, lengths / splits
    wanted = np.clip(wanted, lengths / MOST_FINER, lengths * coarser)
    # At an end the trend goes on, which speeds up the grading towards a singular point.
    return Spacing(
        np.r_[knots[0], middles, knots[-1]],
        np.r_[
            wanted[0] * min(1, wanted[0] / wanted[1]) ** 0.5,
            wanted,
            wanted[-1] * min(1, wanted[-1] / wanted[-2]) ** 0.5,
        ],
    )


def refined(mesh: Mesh, losses: Losses, allowed: float, middle: Floats, order: float) -> Mesh:
    """A mesh that should lose `allowed`. Walls that cost too much move away from `middle`."""
    change, left = 1.0, (1 - 2 * WALL_SHARE - DISCOUNT_SHARE * bool(mesh.discount)) * allowed
    if mesh.times:
        longest = float(mesh.times[-1]) / 24 / mesh.ramp
        change = float(
            np.clip(RAMP_SHARE * allowed / (losses.ramp + 1e-9 * allowed), 1 / 16, min(2, longest))
        )
        left = max(left - change * losses.ramp, left / 3) * min(change, 1) ** FRONT_ORDER
    share = left / (len(mesh.axes) + TIME_WEIGHT * bool(mesh.times))

    finest = [
        _finest(mesh, *pair, POINT_SHARE * left) for pair in zip(mesh.singular, losses.points, strict=True)
    ]
    order = (
        float(np.interp(losses.inside / mesh.risk, [0.1, 1], [order, EARLY * order]))
        if len(mesh.axes) > 1
        else order
    )
    # Near the aim, what a coarser cell would lose is less sure than what it saves.
    coarser = float(np.interp(losses.total / allowed, [2, 5], [LEAST_COARSER, MOST_COARSER]))
    axes = []
    for k, axis in enumerate(mesh.axes):
        pinned = _moved_walls(
            axis,
            k,
            losses,
            WALL_SHARE * max(allowed, losses.inside / 10),
            middle,
            len(middle) > 1 or mesh.bins > 0,
        )
        spacing = _spacing(axis.doubles, losses.axes[k], share, order, coarser)
        if len(mesh.axes) > 1 or mesh.bins:
            # A repair needs some cells in which to rise to a wall, and more if random jumps cross them.
            longest = float(pinned[-1] - pinned[0]) / (
                _FEWEST_CELLS if len(mesh.axes) > 1 else _CELLS_FOR_JUMPS
            )
            spacing = Spacing(spacing.places, np.minimum(spacing.lengths, longest))
        for side in axis.cusps:
            end, length = axis.doubles[-side], np.diff(axis.doubles)[-side]
            loss = float(np.sum(losses.axes[k][-3:] if side else losses.axes[k][:3]))
            length *= np.clip((POINT_SHARE * left / (loss + 1e-9 * left)) ** (1 / CUSP_ORDER), 1e-8, 2)
            spacing = spacing.at_most([end], [max(length, SHORTEST * abs(end), 1e-60)])
        spacing = spacing.at_most([point.place[k] for point in mesh.singular], [each[k] for each in finest])
        spacing = spacing.scaled(min(cell_count(pinned, spacing) / _FEWEST_CELLS, 1))
        axes.append(replace(axis, pinned=pinned, knots=knots_for(pinned, spacing)))
    has_moved = any(new.pinned != old.pinned for new, old in zip(axes, mesh.axes, strict=True))
    mesh = replace(mesh, axes=tuple(axes))
    if mesh.discount:
        factor = np.clip(DISCOUNT_SHARE * allowed / (losses.discount + 1e-9 * allowed), 1e-4, 10)
        mesh = replace(mesh, discount=short(max(float(mesh.discount) * factor, 1e-60), 4))
    if not mesh.times:
        return mesh
    end = mesh.times[-1]
    if has_moved:
        mesh = replace(mesh, decay=min(mesh.decay + 0.08 / float(end), max(mesh.decay, 0.4 / float(end))))
    ends = np.array([float(end - time) for time in reversed(mesh.times)])
    spacing = _spacing(ends, losses.slabs[::-1], TIME_WEIGHT * share, TIME_ORDER, coarser)
    # A shorter ramp needs shorter slabs.
    within = np.where(spacing.places < REACH * mesh.ramp * change, min(change, 1), 1)
    spacing = Spacing(spacing.places, spacing.lengths * within)
    # Until the cells are nearly fine enough, their ringing passes for an error in time.
    is_early = len(mesh.axes) > 1 and losses.inside - losses.slabs.sum() > mesh.risk / 2
    count = cell_count((end * 0, end), spacing)
    spacing = spacing.scaled(
        count / np.clip(count, _FEWEST_SLABS, _FEWEST_SLABS + mesh.cells**0.5 / 3 if is_early else np.inf)
    )
    times, ramp = times_for(end, spacing, mesh.ramp * change, len(mesh.axes) > 1)
    return replace(mesh, times=times, ramp=ramp)


def _finest(mesh: Mesh, point: SingularPoint, loss: float, allowed: float) -> Floats:
    """The lengths of the cell at a singular point. Its loss is the chance of paths to come that near."""
    cell = mesh.around(point.place, 0)
    lengths = np.array([np.diff(axis.doubles)[own][0] for axis, own in zip(mesh.axes, cell, strict=True)])
    change = float(np.clip((allowed / (loss + 1e-9 * allowed)) ** (1 / POINT_ORDER), 1 / MOST_FINER**2, 1e3))
    reach = point.reach(change * point.time_across(lengths)) if point.reach(1.0).any() else change * lengths
    return np.where(reach > 0, np.maximum(reach, SHORTEST * abs(point.place)), np.inf)


def _moved_walls(
    axis: Axis, number: int, losses: Losses, allowed: float, middle: Floats, is_gentle: bool
) -> tuple[Rational, ...]:
    """A wall that costs too much moves away from the start, the further the more it costs."""
    pinned = list(axis.pinned)
    for side, limit in enumerate(axis.limits):
        excess = float(losses.walls[number, side] / allowed)
        if axis.is_open(side) and excess > 1:
            reach = float(pinned[-side]) - middle[number]
            power, most = (0.15, 2.0) if is_gentle else (0.5, 30.0)
            reach *= np.clip(excess**power, 1.2, most)
            end = pinned[-side] + short(middle[number] + reach - float(pinned[-side]), 6)
            pinned[-side] = end if limit is None else min(end, limit) if side else max(end, limit)
    return tuple(pinned)
