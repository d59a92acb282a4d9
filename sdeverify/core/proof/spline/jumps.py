"""The mean of a spline barrier over where a jump lands, times its rate, as an operator on patches.

Each patch is paired with each bin of the jump's draws. Where a pair lands among running states, the spline
is replaced by its Taylor polynomial of degree 2, and the remainder by the size of its third derivatives.
Where it may land on an end, the largest of that end's cost and the spline's coefficients there counts.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise, product
from math import factorial, prod
from operator import mul

import numpy as np
from flint import fmpq

from sdeverify.core.model.polynomial import Rational, variables_of
from sdeverify.core.model.sets import Constraint, Piece
from sdeverify.core.model.system import Jump
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.spline import laws
from sdeverify.core.proof.spline.functions import Models, reached
from sdeverify.core.proof.spline.operators import MAX_ENTRIES, OPERATIONS, Basis, Operator, Orders
from sdeverify.core.proof.spline.patches import Grid, Patches
from sdeverify.core.proof.spline.question import Wall
from sdeverify.core.proof.spline.taylor import Array, Model, double, nearest, padded, slip, to_bernstein

MAX_PAIRS = 400_000
_TAYLOR = 2


@dataclass(frozen=True)
class Landing:
    """The barrier is `sign` times the bound's, and so are its costs. `bins` has edges for each draw."""

    sign: int
    wall_costs: Mapping[Wall, Rational]
    bins: Sequence[Sequence[Rational]]


@dataclass(frozen=True)
class Extension:
    """Appends to the coefficients: the costs; for each reach, the larger of its cost and its coefficients;
    then for each derivative and reach, a bound on its size. A reach is a box of cells and a cost."""

    grid: Grid
    costs: Array  # rising, and the first is no cost at all
    first: Array
    last: Array
    cost: Array
    derivatives: Sequence[Orders]

    def __call__(self, frames: Array) -> Array:
        spline = Model(frames.reshape(*self.grid.shape, -1), frames.reshape(*self.grid.shape, -1) * 0, 0)
        costs = self.costs[:, None] + frames[:1] * 0
        largest = self._largest(spline.coefficients)
        parts = [frames, costs, np.where(self.cost[:, None] > 0, np.maximum(largest, costs[self.cost]), largest)]
        for orders in self.derivatives:
            derivative = self._differentiated(spline, orders)
            size = self._largest(padded(derivative.size + derivative.error, 2))
            parts.append(size if any(orders) else np.maximum(size, abs(costs[self.cost])))
        return np.concatenate(parts)

    def _differentiated(self, spline: Model, orders: Orders) -> Model:
        """The coefficients of a derivative, which is a spline of a lower degree."""
        for axis, order in enumerate(orders):
            knots, before = self.grid.knots[axis], (slice(None),) * axis
            for degree in range(self.grid.degree, self.grid.degree - order, -1):
                ends = (*[knots[0]] * (degree - 1), *knots, *[knots[-1]] * (degree - 1))
                gains = Model.of([degree / (b - a) for a, b in zip(ends, ends[degree:], strict=False)], self.grid.exact)
                gains = gains[(*[None] * axis, slice(None), *[None] * (len(orders) - axis))]
                spline = (spline[(*before, slice(1, None))] - spline[(*before, slice(-1))]) * gains
        return spline

    def _largest(self, values: Array) -> Array:
        """Over the coefficients that act on each reach."""
        shape = values.shape[:-1]
        lengths = self.last - self.first + 1 + np.array([n - len(k) + 1 for n, k in zip(shape, self.grid.knots, strict=True)])[:, None]
        counts = lengths.prod(axis=0)
        require(counts.sum() * values.shape[-1] <= 4 * MAX_ENTRIES, "a jump reaches too many cells")
        starts, owner = np.cumsum(counts) - counts, np.repeat(np.arange(len(counts)), counts)
        rest, place = np.arange(len(owner)) - starts[owner], []
        for first, length in zip(self.first, lengths, strict=True):
            place.append(first[owner] + rest % length[owner])
            rest = rest // length[owner]
        return np.asarray(np.maximum.reduceat(values[tuple(place)], starts))


def jump_operator(
    grid: Grid, piece: Piece, patches: Patches, degrees: Orders, jump: Jump, landing: Landing
) -> tuple[Operator, Array]:
    """The operator, and the patches on which the jump may be undefined. Arrays are (patch, bin)."""
    axes = len(grid.shape)
    models, moments, is_undefined = _paired(grid, patches, jump, landing)
    x = grid.question.system.ring.gens()
    landed = [models(x[axis] + size) for axis, size in enumerate((*jump.size, x[0] * 0)[:axes])]
    rate = models(jump.rate)
    shape = (len(patches), moments[0].error.shape[-1] if moments else 1)
    is_undefined = np.broadcast_to(is_undefined | models.is_undefined(jump.size), shape).any(axis=1)

    def mean(model: Model) -> Model:
        """Over each bin, times its probability."""
        for moment in reversed(moments):
            last = len(model.shape) - 1
            rows = np.moveaxis(model.coefficients, last, 0)
            masses = moment[:1].placed(last, model.order)
            total = Model(rows[0], model.error, model.order) * masses
            for k in range(1, len(rows)):
                total += Model(rows[k], model.error * 0, model.order) * moment[k : k + 1].placed(last, model.order)
            model = total
        return model

    points, first, last = _located(grid, landed, shape)
    centres = grid.states(points, len(rate.shape))
    steps = [y - _reshaped(centres[axis], shape) for axis, y in enumerate(landed)]
    costs, cost, may_run = _classified(grid, piece, jump, landed, landing, shape)
    reaches, reach = np.unique(np.concatenate([first, last, cost[None]]).reshape(2 * axes + 1, -1), axis=1, return_inverse=True)
    derivatives = [orders for orders in product(range(_TAYLOR + 2), repeat=axes) if sum(orders) <= _TAYLOR + 1]
    extension = Extension(grid, nearest(costs, grid.exact), reaches[:axes], reaches[axes:-1], reaches[-1], derivatives)
    reach, is_smooth = reach.reshape(shape) + grid.size + len(costs), cost == 0

    rows, basis = prod(degree + 1 for degree in degrees), Basis(grid, points)
    width = basis.index.shape[1]
    require(rows * prod(shape) * (width + 1 + len(derivatives)) <= MAX_ENTRIES, "a jump's operator is too large")
    smooth, doubt, spreads = 0, 0, []
    for orders in derivatives:
        power = reduce(mul, (step for step, k in zip(steps, orders, strict=True) for _ in range(k)), rate)
        power *= power.number(fmpq(1, prod(map(factorial, orders))))
        if sum(orders) > _TAYLOR:
            # The derivative is taken at an unknown point, so nothing cancels in the mean.
            size = padded(power.size + power.error, 2)
            power = Model(size * 0, size, 0).placed(len(power.shape), power.order)
        weight = mean(power)
        if sum(orders) <= _TAYLOR:
            at_point = basis.operator({orders: Model.of([fmpq(1)], grid.exact).placed(axes, 0)}, (0,) * axes)
            coefficients = _bernstein(weight, degrees, shape)
            smooth = smooth + coefficients[..., None] * (at_point.matrix.reshape(*shape, width) * is_smooth[..., None])[:, None]
            doubt = doubt + (weight.size * at_point.doubt.reshape(shape) * is_smooth).sum(axis=1) * (1 + shape[1] // OPERATIONS * width)
        spreads.append(np.broadcast_to(weight.error * (is_smooth | (not any(orders))), shape))

    # What no bin covers counts as the worst cost.
    whole = mean(rate)
    covered = reduce(mul, (moment[0] for moment in moments), Model.of([fmpq(1)], grid.exact))
    missed = covered.number(1) - Model(covered.coefficients.sum(keepdims=True), padded(covered.error.sum(keepdims=True) + slip(covered.size.sum(keepdims=True), shape[1]), shape[1]), 0)
    rest = grid.on(patches)(jump.rate) * missed.placed(axes, grid.order)
    beyond = np.broadcast_to(padded(rest.size + rest.error, 2), shape[0]) * int(bool(moments) and landing.sign > 0)
    index = [
        basis.index.reshape(shape[0], -1),
        np.where(may_run, reach, grid.size + cost),
        *(reach + (k + 1) * reaches.shape[1] for k in range(len(derivatives))),
        np.full((shape[0], 1), grid.size + len(costs) - 1),
    ]
    sizes = np.concatenate([*spreads, beyond[:, None]], axis=1)
    matrix = [
        np.reshape(smooth, (shape[0], rows, -1)),
        _bernstein(whole, degrees, shape) * ~is_smooth[:, None],
        np.broadcast_to(sizes[:, None], (shape[0], rows, sizes.shape[1])),
    ]
    total = np.broadcast_to(whole.size, shape).sum(axis=1) + sizes.sum(axis=1)
    doubt = padded(doubt + slip(total, OPERATIONS + sum(each.shape[1] for each in index)), OPERATIONS)
    return Operator(np.concatenate(index, axis=1), np.concatenate(matrix, axis=2), doubt, (), extension), is_undefined


def _paired(grid: Grid, patches: Patches, jump: Jump, landing: Landing) -> tuple[Models, list[Model], Array]:
    """Models in the states and the jump's draws, each draw's moments by bin, and where a draw overflows."""
    system, axes = grid.question.system, len(grid.shape)
    first = system.dimension + 1 + len(system.disturbances)
    used = [k for k in range(len(system.draws)) if first + k in reached(system, jump.size)]
    counts = [len(landing.bins[k]) - 1 for k in used]
    require(len(patches) * prod(counts) <= MAX_PAIRS, f"a jump takes over {MAX_PAIRS} pairs of patches and bins")
    variables = axes + len(used)
    given = {axis: model[:, None] for axis, model in grid.states(patches, variables).items()}
    constants, moments, is_undefined = Models(system, {0: given[0]}), [], np.array(False)
    for along, (k, bins) in enumerate(zip(used, np.indices(counts).reshape(len(used), prod(counts)), strict=True), axes):
        edges = list(pairwise(landing.bins[k]))
        middle, half = (Model.of([(b + sign * a) / 2 for a, b in edges], grid.exact)[None, bins] for sign in (1, -1))
        standard = middle.placed(variables, grid.order) + half.placed(variables, grid.order, along)
        given[first + k], overflows = laws.drawn(system.draws[k], standard, constants)
        moments.append(laws.moments(system.draws[k], landing.bins[k], grid.order, grid.exact)[:, bins])
        is_undefined = is_undefined | overflows
    return grid.models(given), moments, is_undefined


def _located(grid: Grid, landed: Sequence[Model], shape: tuple[int, int]) -> tuple[Patches, Array, Array]:
    """A point of the grid near each pair's centre, and the first and last cell that its landing may reach."""
    cells, places, firsts, lasts = [], [], [], []
    for lefts, model in zip(grid.lefts, landed, strict=True):
        knots = double(lefts.coefficients)
        low, high, centre = (np.broadcast_to(double(value), shape) for value in (*model.range(), model.centre))
        low, high = low - slip(abs(low), 4), high + slip(abs(high), 4)
        low, high, centre = np.where(low <= high, [low, high, centre], np.array([-np.inf, np.inf, knots[0]])[:, None, None])
        first, last, cell = (np.searchsorted(knots[1:-1], value) for value in (low, high, centre))
        places.append(np.clip(np.nan_to_num((centre - knots[cell]) / np.diff(knots)[cell]), 0, 1).ravel())
        cells.append(cell.ravel())
        firsts.append(first)
        lasts.append(last)
    points = Patches(np.array(cells), np.array(places), np.array(places), np.zeros(prod(shape), bool))
    return points, np.array(firsts), np.array(lasts)


def _classified(
    grid: Grid, piece: Piece, jump: Jump, landed: Sequence[Model], landing: Landing, shape: tuple[int, int]
) -> tuple[list[Rational], Array, Array]:
    """The costs; for each pair the largest on which it may land, by position or 0; and whether it may run on."""
    question, models = grid.question, grid.models(dict(enumerate(landed)))
    named = set(range(question.system.dimension + 1))

    def may_hold(target: Piece) -> Array:
        pulled = (Constraint(question.system.after(jump, c.poly), c.relation) for c in target if variables_of([c.poly]) <= named)
        possible = np.full(shape, bool(question.overlap((piece,), (tuple(pulled),))))
        for constraint in target if possible.any() else ():
            possible &= ~models.signs(constraint.poly)[0]
        return possible

    sides = question.beyond(grid.box)
    walls = [(question.overlap(question.running, ((past,),)), landing.wall_costs[wall]) for wall, past in sides.items()]
    ends = [(region, landing.sign * cost) for region, cost in (*question.stopped, *walls)]
    costs = [fmpq(0), *sorted({fmpq(landing.sign > 0), *(cost for _, cost in ends)})]
    cost, may_run = np.zeros(shape, int), np.zeros(shape, bool)
    for region, value in ends:
        for target in region:
            cost = np.maximum(cost, may_hold(target) * costs.index(value, 1))
    for target in question.running:
        may_run |= may_hold((*target, *(Constraint(-past.poly) for past in sides.values())))
    return costs, cost, may_run


def _reshaped(model: Model, shape: tuple[int, int]) -> Model:
    return Model(model.coefficients.reshape(*model.shape, *shape), model.error.reshape(shape), model.order)


def _bernstein(model: Model, degrees: Orders, shape: tuple[int, int]) -> Array:
    """The polynomial's coefficients, as (patch, row, bin)."""
    values = np.broadcast_to(model.coefficients, (*model.shape, *shape))
    for length, degree in zip(model.shape, degrees, strict=True):
        values = np.tensordot(values, to_bernstein(degree, model.is_exact)[:, :length], (0, 1))
    return values.reshape(*shape, -1).transpose(0, 2, 1)
