"""By how much a solution of the backward equation falls short of being a barrier."""

from dataclasses import dataclass

import numpy as np

from sdeverify.engines.spline.space import Space, window_max
from sdeverify.numeric.evaluation import Floats

SOURCE_GAIN = 1.3  # a smooth source has to cover a rough excess
LATE_POWER = 0.3  # of the time that is left, by which that gain grows in the last tenth


@dataclass(frozen=True)
class Residuals:
    """The largest excess over time, in units of the repair's own course in time.

    `inside` has (patch, row) for each generator and `ends` for each boundary. `by_slab` is (cell..., slab).
    """

    inside: list[Floats]
    ends: list[Floats]
    by_slab: Floats


def measure(space: Space, frames: Floats, course: Floats) -> Residuals:
    """`frames` are those of the unknowns, and `course` has the repair's weight in each."""
    conditions, frames = space.conditions, frames[space.owner]
    factors, killed = conditions.factors, float(conditions.proof.discount * conditions.worst)
    weights = factors.times(factors.windows(course[None])).reshape(factors.shape)
    is_level = course.min() == course.max()
    inside, by_slab = [], np.zeros((*space.cells, factors.slabs))
    for generator in space.generators:
        rows = np.empty(generator.identity.matrix.shape[:2])
        slabs = np.empty((len(rows), factors.slabs))
        for run, bounds in generator.bounds(factors, frames):
            bounds = (bounds + killed) / weights if killed or not is_level else bounds
            tops = _largest(_largest(bounds.max(axis=1), -1), 2)
            if conditions.sign < 0 and tops.shape[1] > 1:
                bounds = np.take_along_axis(bounds, tops.argmin(axis=1)[:, None, None, None, :, None], axis=2)
            slabs[run] = tops.max(axis=1) if conditions.sign > 0 else tops.min(axis=1)
            rows[run] = bounds.reshape(*bounds.shape[:2], -1).max(axis=2)
        slabs[generator.is_undefined] = 0
        inside.append(rows)
        by_slab = np.maximum(by_slab, space.on_cells(generator.patches, slabs))
    ends = [
        ((boundary.operator(-frames) + conditions.sign * float(boundary.end.cost)) / course).max(axis=2)
        for boundary in space.boundaries
    ]
    return Residuals(inside, ends, by_slab)


def _largest(values: Floats, axis: int) -> Floats:
    """Over a short axis, for which NumPy's own reduction is slow."""
    first, *others = np.moveaxis(values, axis, 0)
    for other in others:
        first = np.maximum(first, other)
    return np.asarray(first)


def transient(by_slab: Floats, lengths: Floats) -> Floats:
    """What comes and goes in time. The repair has one shape for all times, and would pay for its peak."""
    evenly = np.searchsorted(np.cumsum(lengths), (np.arange(20) + 0.5) / 20 * lengths.sum())
    level = np.median(by_slab[..., evenly], axis=-1, keepdims=True)
    return np.asarray(np.maximum(by_slab - level, 0))


def source_for(space: Space, excess: Floats, course: Floats) -> Floats:
    """A smooth source that covers an excess (cell..., slab), as (unknown, end of a slab)."""
    factors = space.conditions.factors
    excess = excess * course[: -1 : factors.degree]
    for axis, length in enumerate(space.grid.shape):
        excess = window_max(excess, axis, 1 + space.grid.degree % 2, length)
    excess = window_max(excess, excess.ndim - 1, 2, factors.slabs + 1)
    # Close to the horizon a source acts so briefly that a generous one costs little.
    times = np.array([float(time) for time in space.conditions.proof.spline.times])
    gains = SOURCE_GAIN * np.clip((10 * (1 - times / times[-1]) + 1e-8) ** -LATE_POWER, 1, 4)
    return np.asarray(gains * excess.reshape(space.grid.size, -1)[space.used])
