"""Linear maps from a spline's coefficients to the Bernstein coefficients of its derivatives on patches."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import TypeAlias

import numpy as np
from flint import fmpq

from sdeverify.core.proof.errors import require
from sdeverify.core.proof.shared.taylor import Array, Model, double, guarded, lost, padded, slip, to_bernstein
from sdeverify.core.proof.spline.patches import Grid, Patches

Orders: TypeAlias = tuple[int, ...]  # of a derivative, on each axis

MAX_ENTRIES = 60_000_000  # of one operator
OPERATIONS = 1024  # more than any chain of roundings from a model, through an operator, to a sum of results
# An error under this share of its model joins the doubt. So does a tiny one, whose products would be
# subnormal, and those are many times slower.
_NEGLIGIBLE, _TINY = 2.0**-40, 1e-200


@dataclass(frozen=True)
class Operator:
    """For coefficients c, a function on each patch whose Bernstein coefficients are `matrix` c[index].

    Each of those is off by at most the sum of |e c[index]| for e in `errors`, plus `doubt` max |c[index]|.
    `doubt` is at least the rounding of a row of `matrix` or `errors`, so it also covers an error in c of that
    relative size. With `extend`, `index` refers to its values in place of c. An index of one row serves all
    patches.
    """

    index: Array
    matrix: Array
    doubt: Array
    errors: tuple[Array, ...] = ()
    extend: Callable[[Array], Array] = lambda coefficients: coefficients

    def __getitem__(self, chosen: Array | slice) -> "Operator":
        index = self.index[chosen] if len(self.index) == len(self.matrix) else self.index
        return Operator(
            index, self.matrix[chosen], self.doubt[chosen], tuple(e[chosen] for e in self.errors), self.extend
        )

    def __call__(self, coefficients: Array) -> Array:
        """Upper bounds (patch, row, column), for coefficients (position, column)."""
        local = coefficients[self.index]
        bounds = self.matrix @ local + (self.doubt[:, None] * abs(local).max(axis=1))[:, None]
        for error in self.errors:
            bounds += abs(error @ local)
        return guarded(bounds)


class Basis:
    """The B-splines that act on some patches, as polynomials in each patch's own variables."""

    def __init__(self, grid: Grid, patches: Patches) -> None:
        self.grid, self.patches, self.index = grid, patches, grid.index(patches.cells)
        self.is_wide = [bool(row.any()) for row in patches.low < patches.high]
        self._known: dict[tuple[int, int], tuple[Array, Array, Array]] = {}

    def degrees(self, factors: Sequence[Mapping[Orders, Model]]) -> Orders:
        """The least degrees that hold every product of a model and its derivative."""
        items = [item for each in factors for item in each.items()]
        return tuple(
            max(self.grid.degree - orders[axis] + model.shape[axis] - 1 for orders, model in items) * is_wide
            for axis, is_wide in enumerate(self.is_wide)
        )

    def operator(self, factors: Mapping[Orders, Model], degrees: Orders) -> Operator:
        """The sum of each model times the spline's derivative of those orders."""
        entries = self.index.size * prod(degree + 1 for degree in degrees)
        require(entries <= MAX_ENTRIES, f"an operator has over {MAX_ENTRIES} entries")
        matrix, doubt = self._expand(factors, degrees)
        errors = []
        for orders, model in factors.items():
            bound = Model(model.error, model.error * 0, 0).placed(len(degrees), 0)
            if (double(model.error) > max(_NEGLIGIBLE * float(model.size.max()), _TINY)).any():
                error, its_doubt = self._expand({orders: bound}, degrees)
                errors.append(error)
            else:
                its_doubt = padded(model.error * self._sizes(orders)[1]) + self._lost(orders, model.error)
            doubt = doubt + its_doubt
        return Operator(self.index, matrix, padded(doubt), tuple(errors))

    def _expand(self, factors: Mapping[Orders, Model], degrees: Orders) -> tuple[Array, Array]:
        """The polynomial parts alone, one axis at a time from the last."""
        count, width, doubt = len(self.patches), self.grid.degree + 1, 0
        firsts, rests = [], []
        for orders, model in factors.items():
            rest = np.broadcast_to(np.moveaxis(model.coefficients, -1, 0), (count, *model.shape))
            for axis in reversed(range(len(degrees))):
                polynomials, convert = (
                    self._on_axis(axis, orders[axis])[0],
                    to_bernstein(degrees[axis], self.grid.exact),
                )
                length, powers = polynomials.shape[1], model.shape[axis]
                table = np.stack([convert[:, k : k + length] @ polynomials for k in range(powers)], axis=-1)
                table = table.reshape(count, -1, powers)
                rest = rest.reshape(count, prod(model.shape[:axis]), powers, -1)
                if axis:
                    rest = table[:, None] @ rest
            firsts.append(table)
            rests.append(rest[:, 0])
            off, size = self._sizes(orders)
            doubt = (
                doubt
                + model.size * off
                + slip(model.size * size, OPERATIONS)
                + self._lost(orders, model.size)
            )
        matrix = np.concatenate(firsts, axis=2) @ np.concatenate(rests, axis=1)
        matrix = matrix.reshape(count, *(size for degree in degrees for size in (degree + 1, width)))
        order = (0, *range(1, matrix.ndim, 2), *range(2, matrix.ndim, 2))
        return matrix.transpose(order).reshape(count, -1, self.index.shape[1]), np.asarray(doubt)

    def _sizes(self, orders: Orders) -> tuple[Array, Array]:
        """Over all B-splines of a patch together: how far off their derivatives may be, and how large."""
        _, size, off = self._on_axis(0, orders[0])
        for axis in range(1, len(orders)):
            _, next_size, next_off = self._on_axis(axis, orders[axis])
            size, off = size * next_size, off * (next_size + next_off) + size * next_off
        return padded(off), padded(size + off)

    def _lost(self, orders: Orders, size: Array) -> Array:
        axes = (self._on_axis(axis, order) for axis, order in enumerate(orders))
        return lost(size, *(total + off for _, total, off in axes))

    def _on_axis(self, axis: int, order: int) -> tuple[Array, Array, Array]:
        """Coefficients (patch, power, B-spline), and their total size and error."""
        if (axis, order) not in self._known:
            table = np.stack(
                [self.patches.cells[axis], self.patches.low[axis], self.patches.high[axis]], axis=1
            )
            _, first, which = np.unique(table.view("V24").ravel(), return_index=True, return_inverse=True)
            splines = _splines(self.grid, axis, order, *table[first].T)
            sizes, errors = (padded(part.sum(axis=0))[which] for part in (splines.size, splines.error))
            self._known[axis, order] = splines.coefficients.transpose(2, 0, 1)[which], sizes, errors
        return self._known[axis, order]


def values_on(grid: Grid, patches: Patches) -> Operator:
    basis, one = (
        Basis(grid, patches),
        {(0,) * len(grid.shape): Model.of([fmpq(1)], grid.exact).placed(len(grid.shape), 0)},
    )
    return basis.operator(one, basis.degrees([one]))


def _splines(grid: Grid, axis: int, order: int, cells: Array, low: Array, high: Array) -> Model:
    """De Boor's recursion, whose last `order` steps take derivatives. The axes are (B-spline, interval)."""
    degree, cells = grid.degree, cells.astype(int)
    middle, half = (part[None] for part in grid.offset(axis, cells, low, high))
    x = middle.placed(1, degree)
    if (low < high).any():
        x += half.placed(1, degree, along=0)
    widths = grid.widths[axis][cells + np.arange(2 * degree + 1)[:, None]]
    # From the cell's left knot: row k of `ahead` reaches k + 1 knots on, and of `back` k knots back.
    ahead = _running_sums(widths[degree:-1])
    back = _with_zero(_running_sums(widths[degree - 1 : 0 : -1]), first=True)
    splines = x.number(1)
    for k in range(1, degree + 1):
        right, left = ahead[:k], back[k - 1 :: -1]
        shares = splines * (right + left).inverse().placed(1, degree)
        if k > degree - order:
            rising = shares * x.number(k)
            falling = -rising
        else:
            rising, falling = shares * (x + left.placed(1, degree)), shares * (right.placed(1, degree) - x)
        splines = _with_zero(rising, first=True) + _with_zero(falling, first=False)
    return splines


def _running_sums(numbers: Model) -> Model:
    sums = np.cumsum(numbers.coefficients, axis=0)
    return Model(sums, padded(np.cumsum(numbers.error, axis=0) + slip(sums, len(sums))), 0)


def _with_zero(model: Model, first: bool) -> Model:
    """With one more row, which is zero."""
    pairs = [(part, part[..., :1, :] * 0) for part in (model.coefficients, model.error)]
    coefficients, error = (np.concatenate(pair[::-1] if first else pair, axis=-2) for pair in pairs)
    return Model(coefficients, error, model.order)
