"""Where paths go on a mesh: what a residual costs in each cell, and a shortfall on each patch of an end."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdeverify.core.proof.spline.conditions import Boundary
from sdeverify.engines.spline.galerkin import LOST_RATE
from sdeverify.engines.spline.space import Space
from sdeverify.numeric.evaluation import Floats

LEAK = 0.25  # the share of a correction that a spline cannot keep from the next cell


@dataclass(frozen=True)
class Visits:
    """The time (cell..., slab) that paths `stay`, and their chances to end on each boundary's patches.

    `given_up` is the chance to end in each cell because a coefficient is undefined there.
    """

    stays: Floats
    endings: list[Floats]
    given_up: Floats

    @staticmethod
    def of(space: Space, moments: Floats) -> "Visits":
        """From the integral of each B-spline's mean along the paths, as (unknown, slab)."""
        stays = np.zeros((space.grid.size, moments.shape[1]))
        stays[space.used] = moments
        stays = stays.reshape(*space.grid.shape, -1)
        for axis, count in enumerate(space.cells):
            stays = np.moveaxis(np.tensordot(_shares(count, space.grid.degree), stays, (1, axis)), 0, axis)
        stays = abs(stays)
        total, is_lost = stays.sum(axis=-1), space.has(lambda generator: generator.is_undefined)
        endings = [_endings(space, boundary, total) for boundary in space.boundaries]
        return Visits(stays, endings, total * is_lost * LOST_RATE * space.rates.sum(axis=0))

    @cached_property
    def near(self) -> Floats:
        """As `stays`, but a cell counts also for the paths that come near it."""
        near = self.stays
        for axis in range(near.ndim - 1):
            near = fading(near, axis, LEAK)
        return near


def fading(values: Floats, axis: int, share: float) -> Floats:
    """Each value spreads along an axis, keeping this share from one cell to the next."""
    lines = np.moveaxis(values, axis, 0).copy()
    for run in (lines, lines[::-1]):
        for k in range(1, len(run)):
            run[k] = np.maximum(run[k], share * run[k - 1])
    return np.moveaxis(lines, 0, axis)


def _shares(cells: int, degree: int) -> Floats:
    """Of each B-spline on each cell, narrower than the true ones so that a thin cell keeps its own paths."""
    middles = np.clip(np.arange(cells + degree) - degree / 2, 0, cells - 1)
    shares = np.maximum(1.5 - abs(np.arange(cells)[:, None] - middles), 0) ** 1.5
    return np.asarray(shares / shares.sum(axis=0))


def _endings(space: Space, boundary: Boundary, stays: Floats) -> Floats:
    """The time in a cell on the face, times the rate at which paths cross it, shared by its patches."""
    cells = tuple(boundary.patches.cells)
    rates = space.rates[:, *cells]
    across = (boundary.patches.low == boundary.patches.high) & ~space.is_cut(boundary)
    rate = np.where(across.any(axis=0), (rates * across).max(axis=0), rates.min(axis=0))
    counts = space.on_cells(boundary.patches, np.ones(len(boundary.patches)), np.add)
    return np.asarray(stays[cells] * rate / counts[cells])
