"""The splines of one grid in floating point: which coefficients are in use, and values at points."""

from collections.abc import Callable, Iterator
from functools import cached_property, reduce
from itertools import product

import numpy as np
from flint import fmpq
from scipy import sparse

from sdeverify.core.proof.shared.taylor import Model
from sdeverify.core.proof.spline.conditions import Boundary, Conditions
from sdeverify.core.proof.spline.extensions import Chords, Peaks
from sdeverify.core.proof.spline.generator import Generator
from sdeverify.core.proof.spline.operators import Basis, Operator, Orders
from sdeverify.core.proof.spline.patches import Patches
from sdeverify.numeric.evaluation import Flags, Floats, Indices, Table

_QUIET = 0.1  # of the largest variance over time
_RANDOM_REACH = 0.3  # of the box: how far a jump of random size is taken to go


class Space:
    """The unknowns are the coefficients that act where paths run. `owner` gives every other its nearest."""

    def __init__(self, conditions: Conditions) -> None:
        self.conditions, self.grid = conditions, conditions.grid
        self.generators, self.boundaries = list(conditions.generators()), list(conditions.boundaries())
        if not self.generators:
            raise ArithmeticError("no path runs within the grid")
        self.knots = [lefts.coefficients for lefts in self.grid.lefts]
        self.widths = [np.diff(axis) for axis in self.knots]
        self.cells = tuple(map(len, self.widths))
        is_used = np.zeros(self.grid.size, bool)
        for generator in self.generators:
            is_used[generator.identity.index] = True
        # The band is narrowest if the slowest axis is the longest of those along which nothing jumps.
        jumps = conditions.question.system.jumps
        is_calm = [not any(any(jump.size[k : k + 1]) for jump in jumps) for k in range(len(self.cells))]
        axes = np.lexsort((self.cells, is_calm))[::-1]
        order = np.arange(self.grid.size).reshape(self.grid.shape).transpose(axes).ravel()
        self.used, self.size = order[is_used[order]], int(is_used.sum())
        numbers = np.full(self.grid.size, -1)
        numbers[self.used] = np.arange(self.size)
        self.owner = _spread(numbers.reshape(self.grid.shape)).ravel()
        middles = (knots[:-1] + widths / 2 for knots, widths in zip(self.knots, self.widths, strict=True))
        self.centres = np.array(np.meshgrid(*middles, indexing="ij"))
        self.drifts, self.variances = self._local_motion()

    def at(self, points: Floats, orders: Orders | None = None) -> tuple[Indices, Floats]:
        """The unknowns that act at each point, and their weights in this derivative."""
        cells = np.array(
            [np.searchsorted(knots[1:-1], x) for knots, x in zip(self.knots, points, strict=True)]
        )
        places = np.array(
            [(x - k[c]) / w[c] for x, k, w, c in zip(points, self.knots, self.widths, cells, strict=True)]
        )
        places, none = np.clip(places, 0, 1), (0,) * len(points)
        one = Model.of([fmpq(1)], False).placed(len(points), 0)
        basis = Basis(self.grid, Patches(cells, places, places, np.zeros(points.shape[1], bool)))
        operator = basis.operator({orders or none: one}, none)
        return self.owner[operator.index], operator.matrix[:, 0]

    def is_wall(self, boundary: Boundary) -> bool:
        """Not a true end, nor the end of a clock."""
        return (
            boundary.end.wall is not None and boundary.end.wall[0] < self.conditions.question.system.dimension
        )

    def is_cut(self, boundary: Boundary) -> bool:
        """Whether its face runs across cells, where the mesh cannot be graded towards it."""
        return len(self.cells) > 1 and boundary.end.face in self.grid.curved(boundary.end.piece)

    def corners(self, patches: Patches) -> tuple[Floats, Floats]:
        """The low corner of each patch and its lengths, as (axis, patch)."""
        lefts = np.array([knots[c] for knots, c in zip(self.knots, patches.cells, strict=True)])
        widths = self.cell_widths(patches.cells)
        return lefts + widths * patches.low, widths * (patches.high - patches.low)

    def cell_widths(self, cells: Indices) -> Floats:
        return np.array([widths[c] for widths, c in zip(self.widths, cells, strict=True)])

    def motion(self, points: Floats, time: float | None = None) -> tuple[Floats, Floats]:
        """The drift (axis, point) and the covariance (axis, axis, point). A clock runs at speed 1."""
        system, axes = self.conditions.question.system, len(self.cells)
        n, polys = system.dimension, [*system.drift, *(entry for row in system.covariance for entry in row)]
        when = points[n] if axes > n else float(self.conditions.end_time or 0) / 2 if time is None else time
        values = np.nan_to_num(Table(system, polys)(points[:n], when), posinf=1e100, neginf=-1e100)
        drift, covariance = np.ones(points.shape), np.zeros((axes, *points.shape))
        drift[:n], covariance[:n, :n] = values[:n], values[n:].reshape(n, n, -1)
        return drift, covariance

    @cached_property
    def has_still_side(self) -> bool:
        """Whether nothing moves across some side of the box, as at a population of zero."""
        for axis, side in product(range(len(self.cells)), (0, -1)):
            points = np.array([np.quantile(knots, [0.3, 0.7]) for knots in self.knots])
            points[axis] = self.knots[axis][side]
            drift, covariance = self.motion(points)
            if not (drift[axis].any() or covariance[axis, axis].any()):
                return True
        return False

    @property
    def falls_quiet(self) -> bool:
        """Whether the noise is far fainter at some times than at others."""
        points = self.centres.reshape(len(self.cells), -1)[:, ::7]
        sizes = [abs(self.motion(points, time)[1]).sum() for time in self.some_times]
        return bool(min(sizes) < _QUIET * max(sizes))

    @property
    def some_times(self) -> Floats:
        count = 5 if len(self.conditions.coefficients) > 1 else 1
        return np.linspace(0, float(self.conditions.end_time or 0), count)

    def _local_motion(self) -> tuple[Floats, Floats]:
        """The size of the drift and the variance along each axis, on each cell, over a few times."""
        centres = self.centres
        found = [self.motion(centres.reshape(len(centres), -1), time) for time in self.some_times]
        drift = np.mean([abs(each[0]) for each in found], axis=0)
        variance = np.mean([abs(np.einsum("iip->ip", each[1])) for each in found], axis=0)
        return drift.reshape(centres.shape), variance.reshape(centres.shape)

    @cached_property
    def rates(self) -> Floats:
        """How fast paths cross each cell along each axis, as (axis, cell...)."""
        widths = np.array(np.meshgrid(*self.widths, indexing="ij"))
        return np.asarray(self.drifts / widths + self.variances / widths**2)

    def has(self, flags: Callable[[Generator], Flags]) -> Flags:
        """The cells that have a patch with this flag."""
        counts = [self.on_cells(each.patches, flags(each).astype(float)) for each in self.generators]
        return np.asarray(np.any(counts, axis=0))

    @cached_property
    def is_cut_cell(self) -> Flags:
        return self.has(lambda generator: generator.patches.is_cut)

    @cached_property
    def is_whole(self) -> Flags:
        """The unknowns that act on a cell which no face cuts. Others may barely reach the running set."""
        is_cut, found = self.is_cut_cell, np.zeros(self.size, bool)
        for generator in self.generators:
            found[self.owner[generator.identity.index[~is_cut[tuple(generator.patches.cells)]]]] = True
        return found

    def clearing_rates(self, axis: int, side: int) -> Floats:
        """On each cell, about how often a jump clears this side of the box."""
        system, knots, total = self.conditions.question.system, self.knots[axis], np.zeros(self.cells)
        points = self.centres.reshape(len(self.cells), -1)[: system.dimension]
        way = abs(self.centres[axis] - knots[-side]) - np.diff(knots)[-side]
        for jump in system.jumps:
            rate = np.nan_to_num(Table(system, [jump.rate])(points)).reshape(self.cells)
            if system.draws:
                total += rate * (way < _RANDOM_REACH * np.ptp(knots)) * bool(jump.size[axis])
            else:
                size = Table(system, [jump.size[axis]])(points).reshape(self.cells) * (2 * side - 1)
                total += rate * (size > way.clip(0))
        return total

    @cached_property
    def resting(self) -> Floats:
        """With no end of time: 1 on each cell where all motion may vanish, so paths can stay for ever."""
        system, found = self.conditions.question.system, np.zeros(self.cells)
        for generator in self.generators if self.conditions.end_time is None and not system.jumps else ():
            models, is_resting = self.grid.on(generator.patches), np.ones(len(generator.patches), bool)
            for poly in (*system.drift, *(row[k] for k, row in enumerate(system.covariance))):
                is_resting &= ~np.logical_or(*models.signs(poly))
            found = np.maximum(found, self.on_cells(generator.patches, is_resting * 1.0))
        return found

    def on_cells(self, patches: Patches, values: Floats, combine: np.ufunc = np.maximum) -> Floats:
        """Non-negative values (patch, ...) gathered onto the grid's cells."""
        result = np.zeros((*self.cells, *values.shape[1:]))
        cells = np.ravel_multi_index(tuple(patches.cells), self.cells)
        order = np.argsort(cells, kind="stable")
        taken, firsts = np.unique(cells[order], return_index=True)
        if len(taken):
            gathered = combine.reduceat(values[order], firsts) if len(taken) < len(cells) else values[order]
            result.reshape(-1, *values.shape[1:])[taken] = np.maximum(gathered, 0)
        return result

    def on_unknowns(self, values: Floats) -> Floats:
        """From values (cell..., ...) to those of the cell in the middle of each unknown's B-spline."""
        for axis, length in enumerate(self.grid.shape):
            values = window_max(values, axis, 1 + self.grid.degree % 2, length)
        return np.asarray(values.reshape(self.grid.size, *values.shape[len(self.cells) :])[self.used])

    def top_jumps(self, axis: int) -> sparse.csr_array:
        """The jump of the highest derivative at each inner knot of an axis, as a row of length 1."""
        degree, knots = self.grid.degree, self.knots[axis]
        count = len(knots) - 2
        padded = np.concatenate([[knots[0]] * degree, knots, [knots[-1]] * degree])
        rows = np.tile(np.eye(degree + 2), (count, 1, 1))
        first = np.arange(count)[:, None]
        for k in range(degree, 0, -1):
            j = first + np.arange(degree - k + 1, degree + 2)
            spans = (padded[j + k] - padded[j]) / self.widths[axis][:count, None]
            rows = np.diff(rows, axis=1) / spans[:, :, None]
        rows = np.diff(rows, axis=1)[:, 0]
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        places = (np.repeat(np.arange(count), degree + 2), (first + np.arange(degree + 2)).ravel())
        return sparse.csr_array((rows.ravel(), places), shape=(count, self.grid.shape[axis]))

    def along(self, axis: int, matrix: sparse.csr_array) -> sparse.csr_array:
        """A matrix for one axis, applied to every line of coefficients."""
        parts = [matrix if k == axis else sparse.eye_array(n) for k, n in enumerate(self.grid.shape)]
        return sparse.csr_array(reduce(lambda a, b: sparse.kron(a, b, "csr"), parts))

    def linear_jumps(self, generator: Generator, share: float) -> Iterator[tuple[Indices, Floats, Floats]]:
        """Each jump's main part as unknowns, weights and a constant.

        Where it may land on an end or run on, the barrier there counts for `share` and the cost for the rest.
        """
        for jump in generator.jumps:
            if isinstance(jump.extend, Chords):
                yield self._linear_chords(jump, jump.extend, self.owner[generator.identity.index[:, :1]])
            if not isinstance(peaks := jump.extend, Peaks):
                continue
            middles = np.ravel_multi_index(
                tuple((peaks.first + peaks.last + self.grid.degree) // 2), self.grid.shape
            )
            unknowns = np.r_[self.owner, np.zeros(len(peaks.costs), int), self.owner[middles]]
            weights = np.r_[np.ones(self.grid.size), 0 * peaks.costs, np.where(peaks.cost > 0, share, 1)]
            costs = np.r_[np.zeros(self.grid.size), peaks.costs, (1 - share) * peaks.costs[peaks.cost]]
            # A term with no weight should not widen the band.
            index = np.where(weights[jump.index] > 0, unknowns[jump.index], unknowns[jump.index[:, :1]])
            index = np.broadcast_to(index, (len(jump.matrix), index.shape[1]))
            yield (
                index,
                jump.matrix * weights[jump.index][:, None],
                (jump.matrix @ costs[jump.index][..., None])[..., 0],
            )

    def _linear_chords(self, jump: Operator, chords: Chords, own: Indices) -> tuple[Indices, Floats, Floats]:
        """Each line is nearly the chord between the spline's values at the ends of its run."""
        count, rows, width = jump.matrix.shape
        index, values = self.at(self.knots[0][None])
        at_knots = sparse.csr_array(
            (values.ravel(), index.ravel(), np.arange(len(index) + 1) * index.shape[1])
        )
        lines = sparse.vstack([at_knots[chords.first], at_knots[chords.last + 1] - at_knots[chords.first]])
        columns = np.broadcast_to(jump.index[:, None], jump.matrix.shape).ravel()
        taken = sparse.csr_array(
            (jump.matrix.ravel(), columns, np.arange(count * rows + 1) * width),
            (count * rows, lines.shape[0]),
        )
        dense = (taken @ lines).toarray().reshape(count, rows, -1)
        is_used = dense.any(axis=1)
        index = np.argsort(~is_used, axis=1, kind="stable")[:, : is_used.sum(axis=1).max()]
        matrix = np.take_along_axis(dense, index[:, None], axis=2)
        return (
            np.where(np.take_along_axis(is_used, index, axis=1), index, own),
            matrix,
            np.zeros((count, rows)),
        )


def assembled(rows: Indices, columns: Indices, blocks: Floats, size: int) -> sparse.csr_array:
    """The sum of dense blocks (block, row, column)."""
    count, height, width = blocks.shape
    flat = sparse.csr_array(
        (blocks.ravel(), np.repeat(columns, height, axis=0).ravel(), np.arange(count * height + 1) * width),
        shape=(count * height, size),
    )
    gather = sparse.csc_array(
        (np.ones(rows.size), rows.ravel(), np.arange(rows.size + 1)), shape=(size, rows.size)
    )
    return gather.tocsr() @ flat


def window_max(values: Floats, axis: int, width: int, length: int) -> Floats:
    """The largest of `width` neighbours along an axis, at `length` places that are centred on the entries."""
    count = values.shape[axis]
    first = np.arange(length) - (length - count + width - 1) // 2
    return np.asarray(reduce(np.maximum, (values.take(first + k, axis, mode="clip") for k in range(width))))


def window_around(values: Floats, reach: int) -> Floats:
    """The largest value within so many places on every axis."""
    for axis, count in enumerate(values.shape):
        values = window_max(values, axis, 2 * reach + 1, count)
    return values


def _spread(owner: Indices) -> Indices:
    while (owner < 0).any():
        for axis in range(owner.ndim):
            lines = np.moveaxis(owner, axis, 0)
            lines[1:] = np.where(lines[1:] < 0, lines[:-1], lines[1:])
            lines[:-1] = np.where(lines[:-1] < 0, lines[1:], lines[:-1])
    return owner
