"""The cheapest correction that makes a solution of the backward equation a barrier: one linear program.

The correction is a spline w(x) times a fixed course in time, so the program has no time in it. The dual of a
row is the time that paths spend on its patch, or their chance to end there.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, product

import numpy as np

from sdeverify.core.proof.spline.generator import Generator
from sdeverify.core.proof.spline.operators import values_on
from sdeverify.core.proof.spline.patches import Patches
from sdeverify.engines.spline.linear_program import Rows, minimise
from sdeverify.engines.spline.residuals import Residuals
from sdeverify.engines.spline.space import Space, window_around
from sdeverify.engines.spline.visits import Visits
from sdeverify.numeric.evaluation import Floats, Indices

_MOST_CORNERS = 8
# A model's error, against its operator. The program allows for a slight one, and gives a rough one rows.
_SLIGHT, _ROUGH = 1e-5, 1e-2
_SPREAD = 1e-4  # of the risk, as a cost on all of w, which keeps it bounded where no path goes
_JUMP_SPREAD = (0.05, 2.0)  # the same with jumps, on one axis and more: their check charges for a rough w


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
    visits: Visits  # by the program's duals, as one slab
    iterations: int
    is_settled: bool


def course_for(space: Space, rate: float) -> Floats:
    """About exp(-rate t), in frames."""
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
    floor = -2 * sizes - risk
    last_rows: list[Rows] = []
    if factors.degree:
        floor = (float(conditions.sign * conditions.timeout) - frames[:, -1]) / course[-1]
    floor, is_lost = np.maximum(floor, 0) if only_rises else floor, np.zeros(size, bool)
    depths = np.maximum(-floor, 0)
    if factors.degree and len(space.cells) > 1:
        floor, last_rows = _at_the_horizon(space, floor, sizes)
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
        margin = np.ptp(rates) * depths[space.owner[generator.identity.index]].max(axis=1)
        for chosen, rows in _inside(space, generator, excess + margin[:, None], part, float(rates.min())):
            blocks.append(rows)
            patches.append(generator.patches[chosen])
    for boundary, excess in zip(space.boundaries, residuals.ends, strict=True):
        index, matrix = space.owner[boundary.operator.index], boundary.operator.matrix
        blocks.append(Rows(index, matrix, excess))
    blocks.append(Rows(np.arange(size)[:, None], np.ones((size, 1, 1)), floor[:, None]))
    blocks += last_rows

    values, top = start.values(frames[:, 0]), len(times)
    scale = np.minimum(sizes, 1) + risk**0.5
    spread = _JUMP_SPREAD[len(space.cells) > 1] if conditions.question.system.jumps else _SPREAD * course[-1]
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
    visits = Visits(stays[..., None], endings, given_up)
    return Repair(found.x, value, float(found.z[0]), visits, found.iterations, found.is_settled)


def _at_the_horizon(space: Space, floor: Floats, sizes: Floats) -> tuple[Floats, list[Rows]]:
    """w must be above the spline `floor`. Near a cut its coefficients swing far more than its values do."""
    is_loose = (space.on_unknowns(window_around(space.is_cut_cell.astype(float), 1)) > 0) | ~space.is_whole
    rows = []
    for generator in space.generators:
        if len(near := np.flatnonzero(is_loose[space.owner[generator.identity.index]].any(axis=1))):
            values = values_on(space.grid, generator.patches[near])
            index = space.owner[values.index]
            rows.append(Rows(index, values.matrix, (values.matrix @ floor[index][..., None])[..., 0]))
    return np.where(is_loose, np.minimum(floor, 0) - 1 - sizes, floor), rows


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
    shares = np.array([abs(error).sum(axis=2).max(axis=1) / size for error in errors]).reshape(-1, len(size))
    roughness = np.searchsorted([_SLIGHT, _ROUGH], np.nan_to_num(shares).max(axis=0, initial=0))
    jumps = [jump[:2] for jump in space.linear_jumps(generator, 1.0)]
    for corner in islice(product(*map(sorted, ranges)), _MOST_CORNERS):
        matrix = sum(
            (value * each.matrix for value, each in zip(corner, generator.parts[1:], strict=True)), steady
        )
        for column, level in product(np.unique(part).tolist(), range(3)):
            chosen = np.flatnonzero((part == column) & (roughness == level) & ~generator.is_undefined)
            own = [
                (error[chosen], share[chosen].max(initial=0))
                for error, share in zip(errors, shares, strict=True)
            ]
            rough = [error for error, share in own if share > _ROUGH]
            slight = tuple(error for error, share in own if _SLIGHT < share <= _ROUGH and not jumps)
            for signs in islice(product((1, -1), repeat=len(rough)), _MOST_CORNERS * bool(len(chosen))):
                signed = sum((sign * error for sign, error in zip(signs, rough, strict=True)), matrix[chosen])
                rows = Rows(index[chosen], -signed, excess[chosen], column, slight)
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
