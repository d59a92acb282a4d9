"""A linear program whose rows each touch a few neighbouring unknowns, by Mehrotra's interior-point method.

The normal equations are banded, but for a few unknowns that many rows share.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded

from sdeverify.numeric.evaluation import Floats, Indices

_RUN = 40_000
_MOST_ITERATIONS = 120
_STEP_SHARE = 0.97  # of the way to the boundary
_FIRST_GAP = 1e4  # times the likely cost: a start that is too far costs less than one that is too near
_GAP_SHARE = 0.08  # of the cost, within which the optimum is reached
_MOST_CENTRING = 0.4
_CORRECTORS = 2

_Step: TypeAlias = tuple[Floats, Floats, Floats]  # of the unknowns, the slacks and the duals


@dataclass(frozen=True)
class Rows:
    """matrix x[index] + z[column] >= bound, for each (group, row). With no column there is no z."""

    index: Indices
    matrix: Floats
    bound: Floats
    column: int | None = None


@dataclass(frozen=True)
class Solution:
    """`duals` has an array for each block of rows. With `is_feasible`, it meets every row."""

    x: Floats
    z: Floats
    duals: list[Floats]
    iterations: int
    is_feasible: bool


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

    def times(self, v: Floats, of_sizes: bool = False) -> Floats:
        result = np.empty(self.spans[-1].stop)
        for block, span in zip(self.blocks, self.spans, strict=True):
            result[span] = (
                (abs(block.matrix) if of_sizes else block.matrix) @ v[block.index][..., None]
            ).ravel()
            if block.column is not None:
                result[span] += v[self.size + block.column]
        return result

    def transposed_times(self, y: Floats, column: int | None = None) -> Floats:
        """With a `column`, only the rows that have it count."""
        result = np.zeros(self.size + self.shared)
        for block, span in zip(self.blocks, self.spans, strict=True):
            if column in (None, block.column):
                local = y[span].reshape(len(block.index), 1, -1) @ block.matrix
                result[: self.size] += np.bincount(block.index.ravel(), local.ravel(), self.size)
                if block.column is not None:
                    result[self.size + block.column] += y[span].sum()
        return result

    def normal(self, weights: Floats) -> Floats:
        """The lower band of G^T diag(weights) G on x, as LAPACK stores it."""
        for matrix, rows, lower, entries in self._runs:
            weighted = matrix * weights[rows].reshape(len(matrix), -1, 1)
            np.take(matrix.transpose(0, 2, 1) @ weighted, lower, out=self._entries[entries], mode="clip")
        band = np.bincount(self._places, self._entries, self.size * self.band)
        return np.asarray(band, float).reshape(self.size, self.band).T


class _Newton:
    """One factorisation of the normal equations. The shared unknowns are eliminated last."""

    def __init__(self, matrix: _Matrix, weights: Floats) -> None:
        self.size, band = matrix.size, matrix.normal(weights)
        for lift in (1e-14, 1e-11, 1e-8, 1e-5):
            band[0] *= 1 + lift
            try:
                self.factor = cholesky_banded(band, lower=True, check_finite=False), True
                break
            except LinAlgError:
                continue
        else:
            raise ArithmeticError("the repair's equations are singular")
        border = np.array([matrix.transposed_times(weights, k) for k in range(matrix.shared)]).T
        self.border = border[: self.size]
        self.through = cho_solve_banded(self.factor, self.border, check_finite=False)
        self.corner = border[self.size :] * (1 + 1e-13) - self.border.T @ self.through

    def solve(self, right: Floats) -> Floats:
        x = cho_solve_banded(self.factor, right[: self.size], check_finite=False)
        z = np.linalg.solve(self.corner, right[self.size :] - self.border.T @ x)
        return np.concatenate([x - self.through @ z, z])


def minimise(blocks: Sequence[Rows], cost: Floats, scale: Floats, size: int, gap: float) -> Solution:
    """`cost` and `scale`, the likely size of each unknown, run over x and then z.

    It stops at a point that meets every row, once the gap is under `gap` or a small share of the cost.
    If it finds none, its last point still shows where the grid is poor.
    """
    matrix = _Matrix(blocks, size, len(cost) - size)
    bound = np.concatenate([block.bound.ravel() for block in blocks])
    v = scale.copy()
    slack = abs(matrix.times(v) - bound) + matrix.times(scale, of_sizes=True) + 1e-300
    dual = _FIRST_GAP * float(cost @ scale) / len(slack) / slack
    best: Solution | None = None
    for iteration in range(_MOST_ITERATIONS):
        now, broken = float(slack @ dual), matrix.times(v) - bound - slack
        if not np.isfinite(now):
            break
        is_feasible = bool((slack + 2 * broken).min() > 0)
        if is_feasible or not (best and best.is_feasible):
            duals = [dual[span].reshape(b.bound.shape) for b, span in zip(blocks, matrix.spans, strict=True)]
            best = Solution(v[:size], v[size:], duals, iteration, is_feasible)
            if is_feasible and now < max(gap, _GAP_SHARE * abs(float(cost @ v))):
                break
        try:
            step = _step(matrix, cost, slack, dual, broken, gap)
        except (ArithmeticError, LinAlgError):
            break
        primal_share = min(1.0, _STEP_SHARE * _room(slack, step[1]))
        v, slack = v + primal_share * step[0], slack + primal_share * step[1]
        dual = dual + min(1.0, _STEP_SHARE * _room(dual, step[2])) * step[2]
    if best is None:
        raise ArithmeticError("the repair found no barrier")
    return replace(best, iterations=iteration)


def _step(matrix: _Matrix, cost: Floats, slack: Floats, dual: Floats, broken: Floats, gap: float) -> _Step:
    """Mehrotra's predictor and corrector, then Gondzio's correctors for as long as they lengthen the step."""
    direction = partial(_direction, matrix, _Newton(matrix, dual / slack), cost, slack, dual, broken)

    def shares(step: _Step) -> tuple[float, float]:
        return min(1.0, _room(slack, step[1])), min(1.0, _room(dual, step[2]))

    def products(step: _Step, primal_share: float, dual_share: float) -> Floats:
        return (slack + primal_share * step[1]) * (dual + dual_share * step[2])

    now, step = float(slack @ dual), direction(0.0)
    reach = shares(step)
    centring = min(max((float(products(step, *reach).sum()) / now) ** 2, 0.02), _MOST_CENTRING)
    mean = max(centring * now, min(now, gap / 2)) / len(slack)
    aim = mean - min(reach) * step[1] * step[2]
    step = direction(aim)
    reach = shares(step)
    for _ in range(_CORRECTORS * (min(reach) < 0.8)):
        hoped = products(step, *(min(1.0, 1.5 * share + 0.25) for share in reach))
        aim += np.maximum(np.clip(hoped, mean / 10, 10 * mean) - hoped, -10 * mean)
        trial = direction(aim)
        if sum(further := shares(trial)) < 1.01 * sum(reach):
            break
        step, reach = trial, further
    return step


def _direction(
    matrix: _Matrix,
    newton: _Newton,
    cost: Floats,
    slack: Floats,
    dual: Floats,
    broken: Floats,
    aim: Floats | float,
) -> _Step:
    """Newton's step towards slack * dual = aim."""
    move = newton.solve(matrix.transposed_times((aim - dual * broken) / slack) - cost)
    slack_move = matrix.times(move) + broken
    return move, slack_move, (aim - dual * slack_move) / slack - dual


def _room(values: Floats, moves: Floats) -> float:
    return 1 / max(-float((moves / values).min()), 1e-9)
