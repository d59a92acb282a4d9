"""A linear program whose rows each touch a few neighbouring unknowns, by an interior-point method.

The normal equations are banded, but for a few unknowns that many rows share. The rows of a cell are nearly
parallel, so a step that kept all of them positive would be short. Here each slack and dual is instead held
within a factor of its last value, and the next step makes up for that. This takes half as many steps as
Mehrotra's method, at half the cost each.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.linalg import LinAlgError

from sdeverify.engines.spline.lapack import BandCholesky
from sdeverify.numeric.evaluation import Floats, Indices

_RUN = 40_000
_PATIENCE, _MOST_ITERATIONS = 30, 80  # at the last gap, and in all
_FIRST_GAP = 300.0  # times the likely cost: a start that is too far costs less than one that is too near
_BROKEN = 3.0  # the gap is kept above so many times what the broken rows would cost
_GAP_SHARE = 0.03  # of the cost: a gap that is close enough in any case
_STILL = 0.15  # of the gap: a step that gains less is the last
_MENDING = 0.03  # of the gap: what the rows that are still broken may cost, for each step at the last gap
_NEAR = 10.0  # of the gap: a point whose broken rows cost more has not settled
_CENTRING = 0.3  # what a whole step leaves of the gap
_FALL, _RISE = 0.5, 4.0  # the most by which a slack or a dual falls in a step, and by which a dual rises
_CAREFUL_FALL = 0.1
_HELD = 0.2  # the largest share of the slacks that a step may push against that limit
_OFF_CENTRE = 30.0  # the most by which the product of a slack and its dual differs from the mean


@dataclass(frozen=True)
class Rows:
    """matrix x[index] + z[column] >= bound, for each (group, row). With no column there is no z.

    The bound rises by |e x[index]| for each e in `errors`, which must be small beside the matrix.
    """

    index: Indices
    matrix: Floats
    bound: Floats
    column: int | None = None
    errors: tuple[Floats, ...] = ()


@dataclass(frozen=True)
class Solution:
    """`duals` has an array for each block of rows. They mean little unless it `is_settled`."""

    x: Floats
    z: Floats
    duals: list[Floats]
    iterations: int
    is_settled: bool


class _Matrix:
    """All rows as one matrix, whose columns are x and then z."""

    def __init__(self, blocks: Sequence[Rows], size: int, shared: int) -> None:
        self.blocks, self.size, self.shared = blocks, size, shared
        ends = np.cumsum([0, *(block.bound.size for block in blocks)])
        self.spans = [slice(a, b) for a, b in pairwise(ends)]
        self.band = 1 + max(int(np.ptp(block.index, axis=1).max()) for block in blocks)
        # Short runs of groups keep their products in the cache.
        self._runs, places, done = [], [], 0
        for block, span in zip(blocks, self.spans, strict=True):
            step, height = max(_RUN // block.matrix[0].size, 1), block.matrix.shape[1]
            for first in range(0, len(block.index), step):
                index, matrix = block.index[first : first + step], block.matrix[first : first + step]
                below = index[:, :, None] - index[:, None, :]
                lower, row = np.flatnonzero(below >= 0), span.start + first * height
                places.append((index[:, None, :] * self.band + below).ravel()[lower])
                self._runs.append(
                    (matrix, slice(row, row + len(index) * height), lower, slice(done, done + len(lower)))
                )
                done += len(lower)
        self._places, self._entries = np.concatenate(places), np.empty(done)
        self._sums = self.times(np.r_[np.ones(size), np.zeros(shared)])

    def times(self, v: Floats, of_sizes: bool = False) -> Floats:
        result = np.empty(self.spans[-1].stop)
        for block, span in zip(self.blocks, self.spans, strict=True):
            result[span] = (
                (abs(block.matrix) if of_sizes else block.matrix) @ v[block.index][..., None]
            ).ravel()
            if block.column is not None:
                result[span] += v[self.size + block.column]
        return result

    def bounds(self, v: Floats) -> Floats:
        rises = (sum(abs(e @ v[b.index][..., None])[..., 0] for e in b.errors) for b in self.blocks)
        return np.concatenate([(b.bound + rise).ravel() for b, rise in zip(self.blocks, rises, strict=True)])

    def mended(self, v: Floats, bounds: Floats) -> Floats:
        """A point that meets every row: all of x rises for the rows with no z, then each z for its own."""
        short = bounds - self.times(v)
        own = [span for block, span in zip(self.blocks, self.spans, strict=True) if block.column is None]
        lift = max((short[span] / self._sums[span]).max(initial=0) for span in own)
        short, rises = short - lift * self._sums, np.zeros(self.shared)
        for block, span in zip(self.blocks, self.spans, strict=True):
            if block.column is not None:
                rises[block.column] = short[span].max(initial=rises[block.column])
        return np.asarray(v + np.r_[np.full(self.size, lift), rises])

    def transposed_times(self, y: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """G^T y, and the shared unknowns' columns of G^T diag(weights) G."""
        result = np.zeros((1 + self.shared, self.size + self.shared))
        for block, span in zip(self.blocks, self.spans, strict=True):
            own = {0: y[span]} if block.column is None else {0: y[span], 1 + block.column: weights[span]}
            local = (
                np.stack([each.reshape(block.bound.shape) for each in own.values()], axis=1) @ block.matrix
            )
            for k, (row, values) in enumerate(own.items()):
                result[row, : self.size] += np.bincount(block.index.ravel(), local[:, k].ravel(), self.size)
                if block.column is not None:
                    result[row, self.size + block.column] += values.sum()
        return result[0], result[1:].T

    def normal(self, weights: Floats) -> Floats:
        """The lower band of G^T diag(weights) G on x, as LAPACK stores it."""
        for matrix, rows, lower, entries in self._runs:
            weighted = matrix * weights[rows].reshape(len(matrix), -1, 1)
            np.take(matrix.transpose(0, 2, 1) @ weighted, lower, out=self._entries[entries], mode="clip")
        band = np.bincount(self._places, self._entries, self.size * self.band)
        return np.asarray(band, float).reshape(self.size, self.band)


def minimise(blocks: Sequence[Rows], cost: Floats, scale: Floats, size: int, gap: float) -> Solution:
    """`cost` and `scale`, the likely size of each unknown, run over x and then z.

    It stops at a point that meets every row, and costs about half of `gap` more than the best.
    Raising all of x alike must help each row that has no z. `is_settled` is false if it got nowhere near.
    """
    matrix = _Matrix(blocks, size, len(cost) - size)
    found = _followed(matrix, cost, scale, gap, _HELD)
    if not found.is_settled:
        careful = _followed(matrix, cost, scale, gap, 0.0)
        best = min(found, careful, key=lambda each: cost @ np.r_[each.x, each.z])
        found = replace(best, iterations=found.iterations + careful.iterations)
    return found


def _followed(matrix: _Matrix, cost: Floats, scale: Floats, gap: float, held_share: float) -> Solution:
    """The end of the central path. If no slack is held, each step leaves less broken than the last."""
    v, size, blocks = scale, matrix.size, matrix.blocks
    fall = _FALL if held_share else _CAREFUL_FALL
    values, bounds = matrix.times(v), matrix.bounds(0 * v)
    slack = abs(values - bounds) + matrix.times(scale, of_sizes=True) + 1e-300
    now, share, settled, value = max(_FIRST_GAP * float(cost @ scale), gap), 1.0, 0, np.inf
    dual = now / len(slack) / slack
    best, best_dual, lowest, is_settled = v, dual, np.inf, False
    for iteration in range(_MOST_ITERATIONS):
        if settled:
            # Earlier, the point is so large that its errors would feed on themselves.
            bounds = np.maximum(bounds, matrix.bounds(v))
        met = values - bounds
        if not np.isfinite(met).all():
            break
        before, value = value, float(cost @ v)
        if settled or iteration > _MOST_ITERATIONS / 2:
            mended = matrix.mended(v, bounds)
            if (price := float(cost @ mended)) < lowest:
                best, best_dual, lowest = mended, dual, price
            is_settled = bool(settled) and lowest - value < _NEAR * now
            if settled and lowest - value < _MENDING * now * settled and before - value < _STILL * now:
                break
        if settled > _PATIENCE:
            break
        # The gap must not close before what is broken is mended, or the point would lose the central path.
        broken = _BROKEN * float(dual @ (slack - met).clip(0))
        least = max(gap, _GAP_SHARE * min(before, value))
        now = max(now * (1 - (1 - _CENTRING) * share), gap, min(now, max(broken, least)))
        settled += now <= least and broken <= now
        mean, weights = now / len(slack), dual / slack
        try:
            move = _newton(matrix, weights, mean / slack + weights * (slack - met), cost)
        except LinAlgError:
            break
        change = matrix.times(move)
        slack_move = change + met - slack
        falls, held = -slack_move / slack, int(held_share * len(slack))
        share = min(1.0, (1 - fall) / max(np.partition(falls, -1 - held)[-1 - held], 1e-9))
        dual_move = (mean / slack - weights * slack_move - dual) * (1 if held_share else share)
        dual = np.clip(dual + dual_move, fall * dual, _RISE * dual)
        v, slack = v + share * move, np.maximum(slack + share * slack_move, fall * slack)
        dual = np.clip(dual, mean / _OFF_CENTRE / slack, mean * _OFF_CENTRE / slack)
        # Sums of changes would keep the rounding of the first, far larger values.
        values = values + share * change if iteration % 4 else matrix.times(v)
    if lowest == np.inf:
        best, best_dual = matrix.mended(v, matrix.bounds(v)), dual
    if not np.isfinite(best).all():
        raise ArithmeticError("the repair found no barrier")
    duals = [best_dual[span].reshape(b.bound.shape) for b, span in zip(blocks, matrix.spans, strict=True)]
    return Solution(best[:size], best[size:], duals, iteration, is_settled)


def _newton(matrix: _Matrix, weights: Floats, aim: Floats, cost: Floats) -> Floats:
    """Solves G^T diag(weights) G move = G^T aim - cost. The shared unknowns are eliminated last."""
    size, band = matrix.size, matrix.normal(weights)
    right, columns = matrix.transposed_times(aim, weights)
    right, border = right - cost, columns[:size]
    solved = _cholesky(band).solve(np.column_stack([right[:size], border]))
    x, through = solved[:, 0], solved[:, 1:]
    z = np.linalg.solve(columns[size:] * (1 + 1e-13) - border.T @ through, right[size:] - border.T @ x)
    return np.concatenate([x - through @ z, z])


def _cholesky(band: Floats) -> BandCholesky:
    for lift in (1e-14, 1e-11, 1e-8):
        band[:, 0] *= 1 + lift
        with suppress(LinAlgError):
            return BandCholesky(band)
    band[:, 0] *= 1 + 1e-5
    return BandCholesky(band)
