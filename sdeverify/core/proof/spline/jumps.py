"""The mean of a spline barrier over where a jump lands, times its rate, as operators on patches.

Each patch is paired with each bin of the jump's draws, and arrays are (patch, bin). Where a pair lands among
running states, the spline is replaced by its Taylor polynomial, and the remainder is bounded by how much the
last derivatives vary. Where it may land on an end, the largest value that it may meet counts. So it does
where it lands widely, unless there is one axis: a line above the spline then takes its place.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise, product
from math import prod
from operator import add, mul

import numpy as np
from flint import fmpq

from sdeverify.core.model.polynomial import Rational, variables_of
from sdeverify.core.model.sets import Constraint, Piece
from sdeverify.core.model.system import Jump
from sdeverify.core.model.terms import reached
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.shared.functions import Models
from sdeverify.core.proof.shared.taylor import Array, Model, double, nearest, padded, slip, to_bernstein
from sdeverify.core.proof.spline import laws
from sdeverify.core.proof.spline.extensions import WINDOW, Chords, Peaks, Sizes
from sdeverify.core.proof.spline.operators import MAX_ENTRIES, OPERATIONS, Basis, Operator, Orders, values_on
from sdeverify.core.proof.spline.patches import Grid, Patches
from sdeverify.core.proof.spline.question import Wall

MAX_PAIRS = 400_000
_MARKS = 8  # parts of a cell, at whose ends the spline is expanded


@dataclass(frozen=True)
class Landing:
    """The barrier is `sign` times the bound's, and so are its costs. `bins` has edges for each draw."""

    sign: int
    wall_costs: Mapping[Wall, Rational]
    bins: Sequence[Sequence[Rational]]


def jump_operators(
    grid: Grid, piece: Piece, patches: Patches, degrees: Orders, jump: Jump, landing: Landing
) -> tuple[list[Operator], Array]:
    """The main parts, the allowance for what they leave out, and the patches on which it may be undefined."""
    axes, x = len(grid.shape), grid.question.system.ring.gens()
    models, moments, is_undefined = _paired(grid, patches, jump, landing)
    landed = [models(x[axis] + size) for axis, size in enumerate((*jump.size, x[0] * 0)[:axes])]
    rate, shape = models(jump.rate), (len(patches), moments[0].error.shape[-1] if moments else 1)
    is_undefined = np.broadcast_to(is_undefined | models.is_undefined(jump.size), shape).sum(axis=1) > 0
    points, near, first, last = _located(grid, landed, shape)
    costs, cost, may_run = _classified(grid, piece, jump, landed, landing, shape)
    is_smooth = (cost == 0) & (last - first < WINDOW).all(axis=0)
    is_lined = (cost == 0) & may_run & ~is_smooth & (axes == 1)
    is_flat = ~is_smooth & ~is_lined

    top = min(grid.order, grid.degree - (axes > 1))
    derivatives = [orders for orders in product(range(top + 1), repeat=axes) if sum(orders) <= top]
    rows, basis = prod(degree + 1 for degree in degrees), Basis(grid, points)
    index = basis.index[near]
    operations = OPERATIONS + 2 * shape[1] * (index.shape[2] + len(derivatives))
    require(rows * index.size <= MAX_ENTRIES, "a jump's operator is too large")
    centres = grid.states(points, len(rate.shape))
    steps = [y - centres[axis][near] for axis, y in enumerate(landed)]
    one, powers = Model.of([fmpq(1)], grid.exact).placed(axes, 0), {derivatives[0]: rate}
    weights, values, errors, remainders, doubt = [], [], [], [], 0
    for orders in derivatives:
        if any(orders):
            axis = max(k for k in range(axes) if orders[k])
            lower = tuple(count - (k == axis) for k, count in enumerate(orders))
            powers[orders] = powers[lower] * steps[axis] * rate.number(fmpq(1, orders[axis]))
        weight, at_point = _mean(powers[orders], moments), basis.operator({orders: one}, (0,) * axes)
        weights.append(_bernstein(weight, degrees, shape))
        values.append(at_point.matrix[near, 0] * is_smooth[..., None])
        doubt = doubt + (weight.size * at_point.doubt[near] * is_smooth).sum(axis=1)
        errors.append(weight.error * is_smooth)
        if sum(orders) == top:
            size = padded(powers[orders].size + powers[orders].error, 2)
            remainders.append(
                _mean(Model(size * 0, size, 0).placed(len(rate.shape), 0), moments).error * is_smooth
            )

    boxes = np.concatenate([first, last, cost[None]])[:, may_run & is_flat]
    boxes, box = np.unique(boxes, axis=1, return_inverse=True)
    everywhere = values_on(grid, grid.cover((), 0))
    peaks = Peaks(everywhere, grid.cells, nearest(costs, grid.exact), boxes[:axes], boxes[axes:-1], boxes[-1])
    column, whole = grid.size + cost, _mean(rate, moments)
    column[may_run & is_flat] = grid.size + len(costs) + box.ravel()
    smooth = np.stack(weights, axis=-1).transpose(0, 2, 1, 3) @ np.stack(values, axis=2)
    index, matrix = _gathered(
        [index.reshape(shape[0], -1), column],
        [smooth.transpose(0, 2, 1, 3).reshape(shape[0], rows, -1), weights[0] * is_flat[:, None]],
        grid.size + len(costs) + boxes.shape[1],
    )
    mass = np.broadcast_to(whole.size, shape).sum(axis=1)
    main = Operator(
        index,
        matrix,
        padded(doubt * (operations // OPERATIONS + 1) + slip(mass, operations), operations),
        (),
        peaks,
    )

    # What no bin covers counts as the worst cost, which for a lower bound is 0.
    missed = _missed(grid, patches, jump, moments) * int(landing.sign > 0)
    window, count = np.ravel_multi_index(tuple(first), grid.cells) + 2, prod(grid.cells)
    sizes = [missed[:, None], (whole.error * is_flat).sum(axis=1, keepdims=True), *errors, *remainders]
    columns = [
        np.full((shape[0], 1), 0),
        np.full((shape[0], 1), 1),
        *(window + k * count for k in range(len(sizes) - 2)),
    ]
    index, matrix = _gathered(columns, [each[:, None] for each in sizes], 2 + count * (len(sizes) - 2))
    found = [main, Operator(index, padded(matrix, operations), mass * 0, (), Sizes(grid, derivatives))]
    if is_lined.any():
        runs, run = np.unique((first[0] * grid.cells[0] + last[0])[is_lined], return_inverse=True)
        chords, column = Chords(grid, everywhere, *np.divmod(runs, grid.cells[0])), np.zeros(shape, int)
        column[is_lined] = run
        parts = whole, _mean(rate * chords.along(landed[0], column), moments)
        index, matrix = _gathered(
            [column, column + len(runs)],
            [_bernstein(part, degrees, shape) * is_lined[:, None] for part in parts],
            2 * len(runs),
        )
        doubt = sum(((part.error + slip(part.size, operations)) * is_lined).sum(axis=1) for part in parts)
        found.append(Operator(index, matrix, padded(np.asarray(doubt), operations), (), chords))
    return found, is_undefined


def _mean(model: Model, moments: Sequence[Model]) -> Model:
    """Over each bin, times its probability."""
    for moment in reversed(moments):
        last = len(model.shape) - 1
        rows = np.moveaxis(model.coefficients, last, 0)
        parts = (
            Model(row, model.error * int(k == 0), model.order) * moment[k : k + 1].placed(last, model.order)
            for k, row in enumerate(rows)
        )
        model = reduce(add, parts)
    return model


def _missed(grid: Grid, patches: Patches, jump: Jump, moments: Sequence[Model]) -> Array:
    """For each patch, a bound on the rate of jumps whose draws lie in no bin."""
    rate = grid.on(patches)(jump.rate)
    least = reduce(mul, (moment[0] for moment in moments), Model.of([fmpq(1)], grid.exact)).range()[0]
    rest = (1 - least.sum(keepdims=True) + slip(abs(least).sum(keepdims=True), len(least) + 2)) * int(
        bool(moments)
    )
    return np.broadcast_to(padded((rate.size + rate.error) * abs(rest)), len(patches))


def _gathered(indices: Sequence[Array], matrices: Sequence[Array], size: int) -> tuple[Array, Array]:
    """The columns side by side, or added up into one row of all positions if that is shorter."""
    index, matrix = np.concatenate(indices, axis=1), np.concatenate(matrices, axis=2)
    if size > 4 * index.shape[1] or len(index) == 1:
        return index, matrix
    places = np.arange(prod(matrix.shape[:2])).reshape(*matrix.shape[:2], 1) * size + index[:, None]
    dense = np.zeros(prod(matrix.shape[:2]) * size, matrix.dtype)
    np.add.at(dense, places.ravel(), matrix.ravel())
    return np.arange(size)[None], dense.reshape(*matrix.shape[:2], size)


def _paired(grid: Grid, patches: Patches, jump: Jump, landing: Landing) -> tuple[Models, list[Model], Array]:
    """Models in the states and the jump's draws, each draw's moments by bin, and where a draw overflows."""
    system, axes = grid.question.system, len(grid.shape)
    first = system.dimension + 1 + len(system.disturbances)
    used = [k for k in range(len(system.draws)) if first + k in reached(system, jump.size)]
    counts = [len(landing.bins[k]) - 1 for k in used]
    require(
        len(patches) * prod(counts) <= MAX_PAIRS, f"a jump takes over {MAX_PAIRS} pairs of patches and bins"
    )
    variables = axes + len(used)
    given = {axis: model[:, None] for axis, model in grid.states(patches, variables).items()}
    constants, moments, is_undefined = Models(system, {0: given[0]}), [], np.array(False)
    for along, (k, bins) in enumerate(
        zip(used, np.indices(counts).reshape(len(used), prod(counts)), strict=True), axes
    ):
        edges = list(pairwise(landing.bins[k]))
        middle, half = (
            Model.of([(b + sign * a) / 2 for a, b in edges], grid.exact)[None, bins] for sign in (1, -1)
        )
        standard = middle.placed(variables, grid.order) + half.placed(variables, grid.order, along)
        given[first + k], overflows = laws.drawn(system.draws[k], standard, constants)
        moments.append(laws.moments(system.draws[k], landing.bins[k], grid.order, grid.exact)[:, bins])
        is_undefined = is_undefined | overflows
    return grid.models(given), moments, is_undefined


def _located(
    grid: Grid, landed: Sequence[Model], shape: tuple[int, int]
) -> tuple[Patches, Array, Array, Array]:
    """Points of the grid; and for each pair its nearest, and the first and last cell that it may reach."""
    marks, firsts, lasts = [], [], []
    for lefts, model in zip(grid.lefts, landed, strict=True):
        knots = double(lefts.coefficients)
        low, high, centre = (
            np.broadcast_to(double(value), shape) for value in (*model.range(), model.centre)
        )
        low, high = low - slip(abs(low), 4), high + slip(abs(high), 4)
        low, high, centre = np.where(
            low <= high, [low, high, centre], np.array([-np.inf, np.inf, knots[0]])[:, None, None]
        )
        first, last, cell = (np.searchsorted(knots[1:-1], value) for value in (low, high, centre))
        place = np.clip(np.nan_to_num((centre - knots[cell]) / np.diff(knots)[cell]), 0, 1)
        marks.append((cell * (_MARKS + 1) + np.round(place * _MARKS).astype(int)).ravel())
        firsts.append(first)
        lasts.append(last)
    counts = [count * (_MARKS + 1) for count in grid.cells]
    used, near = np.unique(np.ravel_multi_index(marks, counts), return_inverse=True)
    cells, places = np.divmod(np.array(np.unravel_index(used, counts)), _MARKS + 1)
    points = Patches(cells, places / _MARKS, places / _MARKS, np.zeros(len(used), bool))
    return points, near.reshape(shape), np.array(firsts), np.array(lasts)


def _classified(
    grid: Grid, piece: Piece, jump: Jump, landed: Sequence[Model], landing: Landing, shape: tuple[int, int]
) -> tuple[list[Rational], Array, Array]:
    """The costs; for each pair the position of the largest that it may land on, or 0; and if it may run."""
    question, models = grid.question, grid.models(dict(enumerate(landed)))
    named = set(range(question.system.dimension + 1))

    def may_hold(target: Piece) -> Array:
        pulled = (
            Constraint(question.system.after(jump, c.poly), c.relation)
            for c in target
            if variables_of([c.poly]) <= named
        )
        possible = np.full(shape, bool(question.overlap((piece,), (tuple(pulled),))))
        for constraint in target if possible.any() else ():
            possible &= ~models.signs(constraint.poly)[0]
        return possible

    sides = question.beyond(grid.box)
    walls = [
        (question.overlap(question.running, ((past,),)), landing.wall_costs[wall])
        for wall, past in sides.items()
    ]
    ends = [(region, landing.sign * cost) for region, cost in (*question.stopped, *walls)]
    costs = [fmpq(0), *sorted({fmpq(landing.sign > 0), *(cost for _, cost in ends)})]
    cost, may_run = np.zeros(shape, int), np.zeros(shape, bool)
    for region, value in ends:
        for target in region:
            cost = np.maximum(cost, may_hold(target) * costs.index(value, 1))
    for target in question.running:
        may_run |= may_hold((*target, *(Constraint(-past.poly) for past in sides.values())))
    return costs, cost, may_run


def _bernstein(model: Model, degrees: Orders, shape: tuple[int, int]) -> Array:
    """The polynomial's coefficients, as (patch, row, bin)."""
    values = np.broadcast_to(model.coefficients, (*model.shape, *shape))
    for length, degree in zip(model.shape, degrees, strict=True):
        values = np.tensordot(values, to_bernstein(degree, model.is_exact)[:, :length], (0, 1))
    return values.reshape(*shape, -1).transpose(0, 2, 1)
