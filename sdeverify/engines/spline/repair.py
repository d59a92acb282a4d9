"""The cheapest correction that makes a solution of the backward equation a barrier: one linear program.

The correction is a spline w(x) times a fixed course in time, so the program has no time in it. The dual of a
row is the time that paths spend on its patch, or their chance to end there.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, product

import numpy as np

from sdeverify.core.proof.spline.generator import Generator
from sdeverify.core.proof.spline.patches import Patches
from sdeverify.engines.spline.linear_program import Rows, minimise
from sdeverify.engines.spline.residuals import Residuals
from sdeverify.engines.spline.space import Space
from sdeverify.numeric.evaluation import Floats, Indices

_MOST_CORNERS = 8
_ROUGH = 1e-4  # a model's error, against its operator, above which the program has to know of it
_SPREAD = 1e-4  # of the risk, as a cost on all of w, which keeps it bounded where no path goes
_JUMP_SPREAD = 2.0  # the same with several axes and jumps, whose check charges for the roughness of w


@dataclass(frozen=True)
class Start:
    """Points to start from, with the unknowns that act on them. The cost is their largest value or mean."""

    index: Indices
    weights: Floats
    is_mean: bool

    def values(self, coefficients: Floats) -> Floats:
        values = np.einsum("pk,pk...->p...", self.weights, coefficients[self.index])
        return np.asarray(values.mean(axis=0, keepdims=True) if self.is_mean else values)

    def law(self, coefficients: Floats, size: int) -> Floats:
        """The weight of each unknown in the cost of these coefficients."""
        chosen = np.arange(len(self.index)) if self.is_mean else [int(self.values(coefficients).argmax())]
        return np.bincount(self.index[chosen].ravel(), self.weights[chosen].ravel(), size) / len(chosen)


@dataclass(frozen=True)
class Repair:
    """`value` is the signed bound that the checker should find."""

    spline: Floats
    value: float
    leak: float  # the excess that is left everywhere
    stays: Floats  # the time spent in each cell
    endings: list[Floats]  # the chance to end on each patch of each boundary
    given_up: Floats  # the chance to end in each cell because a coefficient is undefined there
    iterations: int
    is_feasible: bool


def course_for(space: Space, rate: float) -> Floats:
    """About exp(-rate t), in frames. A risk that grows quickly with time needs a repair that does too."""
    times = np.array([float(time) for time in space.conditions.proof.spline.times])
    if not len(times):
        return np.ones(1)
    thirds = np.minimum(rate * np.diff(times), 1.5) / 3
    ends = np.exp(-3 * np.r_[0, np.cumsum(thirds)])
    frames = np.column_stack([ends[:-1], ends[:-1] * (1 - thirds), ends[1:] * (1 + thirds)])
    return np.append(frames, ends[-1])


def repair(
    space: Space,
    frames: Floats,
    course: Floats,
    residuals: Residuals,
    start: Start,
    risk: float,
    gap: float,
    only_rises: bool = False,
) -> Repair:
    conditions, size, factors = space.conditions, space.size, space.conditions.factors
    windows = factors.windows(course[None])
    rates = np.zeros(1)
    if factors.degree:
        rates = -factors.times(np.diff(windows, axis=2) * factors.speeds[:, None]) / factors.times(windows)
    sizes = abs(frames).max(axis=1)
    floor = (
        -2 * sizes - risk
        if not factors.degree
        else (float(conditions.sign * conditions.timeout) - frames[:, -1]) / course[-1]
    )
    floor, is_lost = np.maximum(floor, 0) if only_rises else floor, np.zeros(size, bool)
    for generator in space.generators:
        is_lost[space.owner[generator.identity.index[generator.is_undefined]]] = True
    floor = np.where(
        is_lost, np.maximum(floor, ((float(conditions.worst) + 1e-9 - frames) / course).max(axis=1)), floor
    )
    part, times = conditions.stays(Patches.joined([generator.patches for generator in space.generators]))
    parts = np.split(part, np.cumsum([len(generator.patches) for generator in space.generators]))

    blocks, patches = [], []
    for generator, excess, part in zip(space.generators, residuals.inside, parts, strict=False):
        # The course is only nearly exponential, and its least rate is not the worst where w is negative.
        margin = np.ptp(rates) * np.maximum(-floor, 0)[space.owner[generator.identity.index]].max(axis=1)
        for chosen, rows in _inside(space, generator, excess + margin[:, None], part, float(rates.min())):
            blocks.append(rows)
            patches.append(generator.patches[chosen])
    for boundary, excess in zip(space.boundaries, residuals.ends, strict=True):
        index, matrix = space.owner[boundary.operator.index], boundary.operator.matrix
        blocks.append(Rows(index, matrix, excess))
    blocks.append(Rows(np.arange(size)[:, None], np.ones((size, 1, 1)), floor[:, None]))

    values, top = start.values(frames[:, 0]), len(times)
    scale = np.minimum(sizes, 1) + risk**0.5
    spread = _JUMP_SPREAD if conditions.question.system.jumps and len(space.cells) > 1 else _SPREAD
    cost = np.r_[spread * risk / size / np.maximum(scale, 1), [float(time) for time in times], 1.0]
    nowhere = np.zeros((1, 1), int), np.zeros((1, 1, 1))
    blocks += [Rows(*nowhere, np.zeros((1, 1)), column) for column in range(top)]
    if start.is_mean:
        cost[:size] += start.law(frames[:, 0], size)
        blocks.append(Rows(*nowhere, np.zeros((1, 1)), top))
    else:
        blocks.append(Rows(start.index, -start.weights[:, None], (values - values.max())[:, None], top))
    found = minimise(blocks, cost, np.r_[scale, risk / cost[size:]], size, gap)

    duals, stays = iter(found.duals), np.zeros(space.cells)
    for each in patches:
        stays += space.on_cells(each, next(duals).reshape(len(each), -1).sum(axis=1), np.add)
    endings = [next(duals).sum(axis=1) for _ in space.boundaries]
    lost, given_up = next(duals)[:, 0] * is_lost, np.zeros(space.cells)
    for generator in space.generators:
        shares = lost[space.owner[generator.identity.index]].sum(axis=1) * generator.is_undefined
        given_up += space.on_cells(generator.patches, shares)
    value = start.values(frames[:, 0] + found.x).max() + float(cost[size:-1] @ found.z[:-1])
    return Repair(
        found.x, value, float(found.z[0]), stays, endings, given_up, found.iterations, found.is_feasible
    )


def _inside(
    space: Space, generator: Generator, excess: Floats, part: Indices, rate: float
) -> Iterator[tuple[Indices, Rows]]:
    """Rows that ask the generator of w to make up for the excess, whatever the time and the disturbances."""
    index = space.owner[generator.identity.index]
    steady = (
        generator.parts[0].matrix - rate * generator.identity.matrix if rate else generator.parts[0].matrix
    )
    ranges = [{float(values.min()), float(values.max())} for values in space.conditions.factors.values[1:]]
    errors = [error for operator in generator.parts for error in operator.errors]
    size = abs(steady).sum(axis=2).max(axis=1)
    is_rough = [abs(error).sum(axis=2).max(axis=1) > _ROUGH * size for error in errors]
    errors = [error for error, rough in zip(errors, is_rough, strict=True) if rough.any()]
    jumps = [jump[:2] for jump in space.linear_jumps(generator, 1.0)]
    for corner in islice(product(*map(sorted, ranges)), _MOST_CORNERS):
        matrix = sum(
            (value * each.matrix for value, each in zip(corner, generator.parts[1:], strict=True)), steady
        )
        for column, rough in product(np.unique(part).tolist(), (False, True)):
            chosen = np.flatnonzero(
                (part == column) & (np.any(is_rough, axis=0) == rough) & ~generator.is_undefined
            )
            for signs in islice(
                product((1, -1), repeat=len(errors) * rough), _MOST_CORNERS * bool(len(chosen))
            ):
                own = -sum(
                    (sign * error[chosen] for sign, error in zip(signs, errors, strict=False)), matrix[chosen]
                )
                rows = Rows(index[chosen], own, excess[chosen], column)
                yield chosen, _with_jumps(rows, [(i[chosen], -m[chosen]) for i, m in jumps], space.size)


def _with_jumps(rows: Rows, jumps: list[tuple[Indices, Floats]], size: int) -> Rows:
    if not jumps:
        return rows
    index = np.concatenate([rows.index, *(each[0] for each in jumps)], axis=1)
    matrix = np.concatenate([rows.matrix, *(each[1] for each in jumps)], axis=2)
    if index.shape[1] ** 2 * len(index) < 2 * size**2 or index.shape[1] < min(100, size / 4):
        return Rows(index, matrix, rows.bound, rows.column)
    # A jump of random size reaches most unknowns, so its rows are one dense block.
    places = np.arange(rows.bound.size).reshape(*rows.bound.shape, 1) * size + index[:, None]
    dense = np.asarray(np.bincount(places.ravel(), matrix.ravel(), rows.bound.size * size), float)
    return Rows(np.arange(size)[None], dense.reshape(1, -1, size), rows.bound.reshape(1, -1), rows.column)
