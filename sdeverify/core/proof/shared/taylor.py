"""Taylor models, many at once: in doubles with a bound on every rounding, or in exact rationals.

An array of doubles asks for the first and an array of objects for the second, and the same code serves both.
An overflow ends in an infinity or a NaN, so every test of a result is written to fail on those. An underflow
is covered by `slip` if nothing multiplies its result afterwards, and otherwise by `lost`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from math import comb
from typing import Any, TypeAlias

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from sdeverify.core.model.polynomial import Rational, rational

Array: TypeAlias = NDArray[Any]

_STEP = 2.0**-52  # twice the unit roundoff, which also covers the rounding of the bounds themselves
_UNDERFLOW = 1e-280


def slip(size: Array, operations: int) -> Array:
    """A bound on the rounding of sums of products, in any order, whose terms have this total size."""
    return size * 0 if size.dtype == object else size * (operations * _STEP) + _UNDERFLOW


def padded(bound: Array, operations: int = 64) -> Array:
    """From the computed value of a formula in non-negative numbers to one that is not below the true."""
    return bound if bound.dtype == object else np.asarray(bound + slip(bound, operations))


def lost(*sizes: Array) -> Array:
    """A bound on what underflow takes from a product of factors of these sizes, in whatever order.

    What a partial product loses is tiny, but the factors that follow may be huge.
    """
    bound = slip(sizes[0] * 0, 0)
    for size in sizes:
        bound = bound * (1 + size)
    return bound


def guarded(bounds: Array) -> Array:
    """An upper bound that has overflowed downwards says nothing, and must not hide behind a maximum."""
    if bounds.dtype != object and bounds.size and not bounds.min() > -np.inf:
        return np.where(bounds > -np.inf, bounds, np.inf)
    return bounds


def lifted(doubles: Array, exact: bool) -> Array:
    """The same numbers, in the arithmetic that is asked for."""
    return np.asarray(np.frompyfunc(rational, 1, 1)(doubles.astype(float)), object) if exact else doubles


def nearest(values: Sequence[Any], exact: bool) -> Array:
    """Rationals, each within one rounding."""
    return np.array(values, object) if exact else np.array([int(v.p) / int(v.q) for v in values], float)


def double(values: Array) -> Array:
    """For choices that any value would make soundly."""
    return np.asarray(values, float)


@dataclass(frozen=True)
class Model:
    """Functions on [-1, 1]^n, each within `error` of a polynomial whose degree on an axis is at most `order`.

    `coefficients` has an axis for each variable, by power, and then the axes of `error`.
    """

    coefficients: Array
    error: Array
    order: int

    @staticmethod
    def of(values: Sequence[Rational], exact: bool) -> "Model":
        """Numbers, as models in no variables."""
        near = nearest(values, exact)
        return Model(near, slip(abs(near), 1), 0)

    @property
    def is_exact(self) -> bool:
        return bool(self.error.dtype == object)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.coefficients.shape[: self.coefficients.ndim - self.error.ndim])

    @property
    def centre(self) -> Array:
        return np.asarray(self.coefficients[(0,) * len(self.shape)])

    @property
    def size(self) -> Array:
        """A bound on the polynomial."""
        sizes = abs(self.coefficients).reshape(-1, *self.coefficients.shape[len(self.shape) :])
        return padded(sizes.sum(axis=0), len(sizes))

    @property
    def swing(self) -> "Model":
        """The function less its centre."""
        coefficients = self.coefficients.copy()
        coefficients[(0,) * len(self.shape)] *= 0
        return Model(coefficients, self.error, self.order)

    def range(self) -> tuple[Array, Array]:
        reach = self.swing.size + self.error
        reach = reach + slip(reach + abs(self.centre), 4)
        return self.centre - reach, self.centre + reach

    def number(self, value: Rational | int) -> "Model":
        """A constant that combines with this model."""
        one = Model.of([fmpq(value)], self.is_exact)
        ones = (1,) * self.error.ndim
        return Model(
            one.coefficients.reshape((1,) * len(self.shape) + ones), one.error.reshape(ones), self.order
        )

    def placed(self, variables: int, order: int, along: int | None = None) -> "Model":
        """These numbers as constants in so many variables, or times the variable `along`."""
        coefficients = self.coefficients.reshape((1,) * variables + self.coefficients.shape)
        if along is not None:
            coefficients = np.concatenate([coefficients * 0, coefficients], axis=along)
        return Model(coefficients, self.error, order)

    def inverse(self) -> "Model":
        """Of positive numbers that are known to within a few roundings."""
        inverse = 1 / self.coefficients
        return Model(
            inverse, padded(self.error * inverse / (self.coefficients - self.error)) + slip(inverse, 1), 0
        )

    def __getitem__(self, index: Any) -> "Model":
        index = index if isinstance(index, tuple) else (index,)
        return Model(
            self.coefficients[(slice(None),) * len(self.shape) + index], self.error[index], self.order
        )

    def __neg__(self) -> "Model":
        return Model(-self.coefficients, self.error, self.order)

    def __sub__(self, other: "Model") -> "Model":
        return self + -other

    def __add__(self, other: "Model") -> "Model":
        error = self.error + other.error
        if self.shape == other.shape:
            total = self.coefficients + other.coefficients
        else:
            total = np.zeros((*map(max, self.shape, other.shape), *error.shape), error.dtype)
            for part in (self, other):
                total[tuple(map(slice, part.shape))] += part.coefficients
        return Model(total, padded(error + slip(Model(total, error, 0).size, 1), 4), self.order)

    def __mul__(self, other: "Model") -> "Model":
        small, large = sorted((self, other), key=lambda model: sum(model.shape))
        sizes = small.size, large.size
        error = small.error * (sizes[1] + large.error) + sizes[0] * large.error
        powers = list(np.ndindex(small.shape))
        error = padded(error + slip(sizes[0] * sizes[1], len(powers)), 8)
        if len(powers) == 1:
            return Model(small.coefficients * large.coefficients, error, self.order)
        shape = tuple(a + b - 1 for a, b in zip(small.shape, large.shape, strict=True))
        product = np.zeros((*shape, *error.shape), error.dtype)
        for power in powers:
            place = tuple(slice(k, k + length) for k, length in zip(power, large.shape, strict=True))
            product[place] += small.coefficients[power] * large.coefficients
        if max(shape) <= self.order + 1:
            return Model(product, error, self.order)
        kept = product[(slice(self.order + 1),) * len(shape)].copy()
        product[(slice(self.order + 1),) * len(shape)] = 0
        return Model(kept, padded(error + Model(product, error, 0).size, 2), self.order)


@cache
def to_bernstein(degree: int, exact: bool) -> Array:
    """Entry (r, m) is the r-th Bernstein coefficient of s^m on [-1, 1], which is at most 1 in size."""
    entries = [
        fmpq(
            sum((-1) ** (m - j) * comb(r, j) * comb(degree - r, m - j) for j in range(m + 1)), comb(degree, m)
        )
        for r in range(degree + 1)
        for m in range(degree + 1)
    ]
    return nearest(entries, exact).reshape(degree + 1, degree + 1)
