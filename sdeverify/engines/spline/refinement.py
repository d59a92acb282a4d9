"""From the losses on one mesh to the next mesh."""

from dataclasses import replace
from math import log2, prod

import numpy as np

from sdeverify.core.model.polynomial import Rational
from sdeverify.engines.spline.losses import Losses
from sdeverify.engines.spline.mesh import Axis, Mesh, Spacing, cell_count, knots_for, times_for
from sdeverify.engines.spline.stepping import RAMP_STEPS
from sdeverify.numeric.evaluation import Floats
from sdeverify.numeric.samples import short

ORDER = 3.5  # a loss falls as this power of the cells' length
TIME_ORDER = 3.0
# By these powers a shorter ramp raises the loss with several axes: on a face along an axis, and on another.
FRONT_ORDER = (0.5, 1.5)
MOST_FINER, MOST_COARSER = 5.0, 1.6  # by which a cell may change in one step
# The shares of the loss that is allowed.
WALL_SHARE, DISCOUNT_SHARE = 0.03, 0.04
# With one axis and with several. With one, slabs cost more than cells.
TIME_SHARE, SPACE_SHARE, RAMP_SHARE = (0.3, 0.06), (0.3, 0.55), (0.35, 0.5)
# Of the last ramp, with one axis and with several; the second of each if the mesh resolves its front well.
SHORTEST_RAMP = ((1 / 16, 1 / 16), (1 / 2, 1 / 3))
_FEWEST_CELLS, _FEWEST_SLABS = 10, 10


def _spacing(knots: Floats, losses: Floats, allowed: float, order: float, coarser: float) -> Spacing:
    """The lengths at which all cells lose alike, and `allowed` in all."""
    roots = (losses + 1e-6 * losses.mean() + 1e-300) ** (1 / (order + 1))
    roots = np.convolve(np.pad(roots, 1, "edge"), [0.25, 0.5, 0.25], "valid")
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


def refined(
    mesh: Mesh, losses: Losses, allowed: float, most_cells: float, most_slabs: float, middle: Floats
) -> Mesh:
    """A mesh that should lose `allowed`, or as little as so many cells can."""
    lost = losses.inside
    pinned = [
        _moved_walls(axis, k, losses, WALL_SHARE * max(allowed, lost / 10), middle)
        for k, axis in enumerate(mesh.axes)
    ]
    has_several = len(mesh.axes) > 1
    coarser = MOST_COARSER if has_several and not mesh.has_cut_front else 1.15
    doubles = [axis.doubles for axis in mesh.axes]
    asked = allowed
    for _ in range(60):
        share = SPACE_SHARE[has_several] * allowed / len(mesh.axes)
        share *= min(_ramp_change(losses, allowed, has_several), 1) ** (
            FRONT_ORDER[mesh.has_cut_front] * has_several
        )
        spacings = [_spacing(*pair, share, ORDER, coarser) for pair in zip(doubles, losses.axes, strict=True)]
        counts = [cell_count(*pair) for pair in zip(pinned, spacings, strict=True)]
        cells = prod(max(count, _FEWEST_CELLS) for count in counts)
        if cells <= 1.03 * most_cells or allowed > 100 * lost:
            break
        allowed *= np.clip((cells / most_cells) ** (ORDER / len(mesh.axes)), 1.2, 4)
    axes = tuple(
        replace(axis, pinned=ends, knots=knots_for(ends, spacing.scaled(min(count / _FEWEST_CELLS, 1))))
        for axis, ends, spacing, count in zip(mesh.axes, pinned, spacings, counts, strict=True)
    )
    mesh, old = replace(mesh, axes=axes), mesh.axes
    if mesh.discount:
        change = np.clip(DISCOUNT_SHARE * asked / (losses.discount + 1e-9 * asked), 1e-4, 10)
        mesh = replace(mesh, discount=short(max(float(mesh.discount) * change, 1e-60), 4))
    if mesh.times:
        end = mesh.times[-1]
        if any(axis.pinned != before.pinned for axis, before in zip(axes, old, strict=True)):
            mesh = replace(mesh, decay=min(mesh.decay + 0.08 / float(end), max(mesh.decay, 0.4 / float(end))))
        ramp = min(mesh.ramp * _ramp_change(losses, allowed, has_several), float(end) / 12)
        left = np.array([float(end - time) for time in reversed(mesh.times)])
        spacing = _spacing(
            left, losses.slabs[::-1], TIME_SHARE[has_several] * allowed, TIME_ORDER, MOST_COARSER
        )
        count = cell_count((end * 0, end), spacing)
        fewest = max(most_slabs / 3 * has_several, _FEWEST_SLABS)
        mesh = with_times(mesh, end, spacing.scaled(count / np.clip(count, fewest, most_slabs)), ramp)
    return mesh


def _ramp_change(losses: Losses, allowed: float, has_several: bool) -> float:
    wanted = RAMP_SHARE[has_several] * allowed / (losses.ramp + 1e-9 * allowed)
    is_resolved = losses.ramp > 2 * losses.inside
    return float(np.clip(wanted, SHORTEST_RAMP[has_several][is_resolved], 2))


def with_times(mesh: Mesh, end: Rational, spacing: Spacing, ramp: float) -> Mesh:
    """Slabs that also resolve the ramp, which is made to end with one of them."""
    places = np.unique(np.r_[0, ramp, spacing.places])
    lengths = np.where(places <= ramp, np.minimum(spacing.at(places), ramp / RAMP_STEPS), spacing.at(places))
    times = times_for(end, Spacing(places, lengths), 2)
    last = float(end - times[-2])
    doublings = max(round(log2(ramp / RAMP_STEPS / last)), 0)
    return replace(mesh, times=times, ramp=last * RAMP_STEPS * 2.0**doublings)


def _moved_walls(
    axis: Axis, number: int, losses: Losses, allowed: float, middle: Floats
) -> tuple[Rational, ...]:
    """A wall that costs too much moves away from the start, the further the more it costs."""
    pinned = list(axis.pinned)
    for side, limit in enumerate(axis.limits):
        excess = float(losses.walls[number, side] / allowed)
        if axis.is_open(side) and excess > 1:
            reach = float(pinned[-side]) - middle[number]
            power, most = (0.2, 2.5) if len(middle) > 1 else (0.5, 30.0)
            reach *= np.clip(excess**power, 1.2, most)
            end = pinned[-side] + short(middle[number] + reach - float(pinned[-side]), 6)
            pinned[-side] = end if limit is None else min(end, limit) if side else max(end, limit)
    return tuple(pinned)
