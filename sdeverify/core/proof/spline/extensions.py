"""Convex functions of a spline's coefficients, which bound what a jump's operator cannot state linearly."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from flint import fmpq

from sdeverify.core.proof.errors import require
from sdeverify.core.proof.shared.taylor import Array, Model, double, lifted, nearest, padded, slip
from sdeverify.core.proof.spline.operators import MAX_ENTRIES, Operator, Orders
from sdeverify.core.proof.spline.patches import Grid

WINDOW = 4  # cells on an axis, over which a Taylor polynomial still follows the spline


@dataclass(frozen=True)
class Peaks:
    """The coefficients, the costs, then for each box of cells the larger of its cost and the spline."""

    values: Operator  # on each cell of the grid
    cells: tuple[int, ...]
    costs: Array  # rising, after a first that stands for no cost
    first: Array
    last: Array
    cost: Array

    def __call__(self, frames: Array) -> Array:
        costs, lengths = self.costs[:, None] + frames[:1] * 0, self.last - self.first + 1
        counts = lengths.prod(axis=0)
        require(counts.sum() * frames.shape[1] <= MAX_ENTRIES, "a jump reaches too many cells")
        starts, owner = np.cumsum(counts) - counts, np.repeat(np.arange(len(counts)), counts)
        rest, place = np.arange(len(owner)) - starts[owner], []
        for first, length in zip(self.first, lengths, strict=True):
            place.append(first[owner] + rest % length[owner])
            rest = rest // length[owner]
        used, which = np.unique(np.ravel_multi_index(tuple(place), self.cells), return_inverse=True)
        peaks = (
            np.maximum.reduceat(self.values[used](frames).max(axis=1)[which], starts)
            if len(used)
            else costs[:0]
        )
        return np.concatenate(
            [frames, costs, np.where(self.cost[:, None] > 0, np.maximum(peaks, costs[self.cost]), peaks)]
        )


@dataclass(frozen=True)
class Chords:
    """With one axis: for each run of cells, the start of a line that lies above the spline, then its rise.

    The line is start + rise `along`(y).
    """

    grid: Grid
    values: Operator  # on each cell of the grid
    first: Array
    last: Array

    def __call__(self, frames: Array) -> Array:
        counts, degree = self.last - self.first + 2, self.grid.degree
        require(counts.sum() * frames.shape[1] <= MAX_ENTRIES, "a jump reaches too many cells")
        tops = self.values(frames)
        shares = nearest([fmpq(k, degree) for k in range(degree + 1)], self.grid.exact)[:, None]
        bump = (tops - tops[:, :1] * shares[::-1] - tops[:, -1:] * shares).max(axis=1)
        bump = bump + slip(3 * abs(tops).max(axis=1), 8)
        # On each cell, the line between these values at its two knots is above the spline.
        left, right = tops[:, 0] + bump, tops[:, -1] + bump
        at_knots = np.maximum(np.concatenate([left, right[-1:]]), np.concatenate([left[:1], right]))
        ends = np.concatenate([tops[:, 0], tops[-1:, -1]])
        rises = ends[self.last + 1] - ends[self.first]

        starts, run = np.cumsum(counts) - counts, np.repeat(np.arange(len(counts)), counts)
        knot = self.first[run] + np.arange(len(run)) - starts[run]
        along = self.along(self.grid.lefts[0][knot], run)
        heights = np.maximum.reduceat(at_knots[knot] - rises[run] * along.coefficients[:, None], starts)
        doubt = abs(rises) * np.maximum.reduceat(along.error, starts)[:, None]
        return np.concatenate([heights + padded(doubt) + slip(abs(heights) + 2 * abs(rises), 8), rises])

    def along(self, y: Model, run: Array) -> Model:
        """From 0 to about 1 across each of these runs."""
        lefts, exact = self.grid.lefts[0], self.grid.exact
        lengths = double(lefts.coefficients[self.last + 1] - lefts.coefficients[self.first])
        scale = lifted(1 / np.maximum(lengths, 1e-200), exact)[run]
        origin, gain = (
            each.placed(len(y.shape), y.order)
            for each in (lefts[self.first[run]], Model(scale, scale * 0, 0))
        )
        return (y - origin) * gain


@dataclass(frozen=True)
class Sizes:
    """1, a bound on 1 and the spline, then a bound on each derivative over the window from each cell on.

    The derivatives of the highest order come twice: the second time, the bound is on how much they vary.
    """

    grid: Grid
    derivatives: Sequence[Orders]

    def __call__(self, frames: Array) -> Array:
        shaped, one = frames.reshape(*self.grid.shape, -1), frames[:1] * 0 + 1
        sizes, swings = [], []
        for orders in self.derivatives:
            low, high = self._differentiated(Model(shaped, shaped * 0, 0), orders).range()
            low, high = -self._largest(-low), self._largest(high)
            sizes.append(np.maximum(-low, high))
            if sum(orders) == max(map(sum, self.derivatives)):
                swings.append(padded(high - low + slip(sizes[-1], 2), 2))
        return np.concatenate([one, np.maximum(one, abs(frames).max(axis=0)), *sizes, *swings])

    def _differentiated(self, spline: Model, orders: Orders) -> Model:
        """The coefficients of a derivative, which is a spline of a lower degree."""
        for axis, order in enumerate(orders):
            knots, before = self.grid.knots[axis], (slice(None),) * axis
            for degree in range(self.grid.degree, self.grid.degree - order, -1):
                ends = (*[knots[0]] * (degree - 1), *knots, *[knots[-1]] * (degree - 1))
                gains = Model.of(
                    [degree / (b - a) for a, b in zip(ends, ends[degree:], strict=False)], self.grid.exact
                )
                gains = gains[(*[None] * axis, slice(None), *[None] * (len(orders) - axis))]
                spline = (spline[(*before, slice(1, None))] - spline[(*before, slice(-1))]) * gains
        return spline

    def _largest(self, values: Array) -> Array:
        """Over the coefficients that act on each window."""
        for axis, count in enumerate(self.grid.cells):
            reach = range(values.shape[axis] - count + WINDOW)
            values = reduce(np.maximum, (values.take(np.arange(count) + k, axis, mode="clip") for k in reach))
        return values.reshape(-1, values.shape[-1])
