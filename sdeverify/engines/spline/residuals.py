"""By how much a solution of the backward equation falls short of being a barrier."""

from dataclasses import dataclass

import numpy as np

from sdeverify.engines.spline.space import Space
from sdeverify.numeric.evaluation import Floats


def _shortfalls(space: Space, frames: Floats, course: Floats | float) -> list[Floats]:
    """The most by which each (patch, row) of each boundary falls short of its cost at any time."""
    frames, sign = frames[space.owner], space.conditions.sign
    return [
        ((boundary.operator(-frames) + sign * float(boundary.end.cost)) / course).max(axis=2)
        for boundary in space.boundaries
    ]


@dataclass(frozen=True)
class Residuals:
    """`by_slab` is the generator's largest value (cell..., slab), or 0.

    The others are what a repair has to make up for: the largest over time, in units of its own course.
    `inside` has (patch, row) for each generator and `ends` for each boundary.
    """

    by_slab: Floats
    inside: list[Floats]
    ends: list[Floats]


def measure(space: Space, frames: Floats, course: Floats | None = None) -> Residuals:
    """`course` has the repair's weight in each frame. With none, `inside` is left empty."""
    conditions, factors = space.conditions, space.conditions.factors
    killed = float(conditions.proof.discount * conditions.worst)
    shares = None
    if course is not None and course.min() < course.max():
        shares = 1 / factors.times(factors.windows(course[None]))[0]
    by_slab, inside = np.zeros((*space.cells, factors.slabs)), []
    for generator in space.generators:
        rows, slabs = [], []
        for _, bounds in generator.bounds(factors, frames[space.owner]):
            tops = _largest(_largest(bounds.max(axis=1), -1), 2)
            slabs.append(tops.max(axis=1) if conditions.sign > 0 else tops.min(axis=1))
            if course is None:
                continue
            if conditions.sign < 0 and tops.shape[1] > 1:
                bounds = np.take_along_axis(bounds, tops.argmin(axis=1)[:, None, None, None, :, None], axis=2)
            flat = bounds.reshape(*bounds.shape[:2], -1)
            if shares is not None:
                flat *= shares[: flat.shape[2]]
            rows.append(flat.max(axis=2) + killed)
        inside += [np.concatenate(rows)] if rows else []
        excess = np.where(generator.is_undefined[:, None], 0, np.concatenate(slabs) + killed)
        by_slab = np.maximum(by_slab, space.on_cells(generator.patches, excess))
    return Residuals(by_slab, inside, _shortfalls(space, frames, 1.0 if course is None else course))


def _largest(values: Floats, axis: int) -> Floats:
    """Over a short axis, for which NumPy's own reduction is slow."""
    first, *others = np.moveaxis(values, axis, 0)
    for other in others:
        first = np.maximum(first, other)
    return np.asarray(first)
