"""Sets of exponents, Chebyshev bases on them, and points that determine their polynomials."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from flint import fmpz_poly
from numpy.polynomial.chebyshev import chebvander
from scipy.linalg import lapack

from sdeverify.core.model.polynomial import Exponents, Poly, terms
from sdeverify.engines.sos.programs.program import Floats, Indices


@dataclass(frozen=True)
class Caps:
    """Limits on the degree: for each axis, for the first `states` axes together, and in total."""

    axes: tuple[int, ...]
    states: int
    in_states: int
    total: int

    @staticmethod
    def of(exponents: Indices, states: int) -> "Caps":
        """The least caps that allow these rows of exponents."""
        most = exponents.max(axis=0, initial=0)
        in_states, total = (part.sum(axis=1).max(initial=0) for part in (exponents[:, :states], exponents))
        return Caps(tuple(map(int, most)), states, int(in_states), int(total))

    @property
    def limits(self) -> Indices:
        return np.array([*self.axes, self.in_states, self.total])

    def with_limits(self, limits: Indices) -> "Caps":
        *axes, in_states, total = map(int, limits)
        return Caps(tuple(axes), self.states, in_states, total)

    def halved(self) -> "Caps":
        return self.with_limits((self.limits + 1) // 2)

    def __add__(self, other: "Caps") -> "Caps":
        return self.with_limits(self.limits + other.limits)

    def __sub__(self, other: "Caps") -> "Caps":
        return self.with_limits(self.limits - other.limits)

    def __or__(self, other: "Caps") -> "Caps":
        return self.with_limits(np.maximum(self.limits, other.limits))


@lru_cache(maxsize=4096)
def count(caps: Caps) -> int:
    """How many exponents the caps allow, without listing them."""
    if caps.limits.min() < 0:
        return 0
    by_degree = np.ones(1)
    for axis, cap in enumerate(caps.axes):
        limit = min(caps.in_states, caps.total) if axis < caps.states else caps.total
        by_degree = np.convolve(by_degree, np.ones(cap + 1))[: limit + 1]
    return int(by_degree.sum())


@lru_cache(maxsize=1024)
def exponents(caps: Caps) -> Indices:
    """The allowed exponents, a row each, by rising total degree."""
    rows = np.zeros((int(caps.limits.min() >= 0), 0), dtype=np.int64)
    for axis, cap in enumerate(caps.axes):
        limit = min(caps.in_states, caps.total) if axis < caps.states else caps.total
        powers = np.arange(max(cap, 0) + 1)
        rows = np.column_stack([np.repeat(rows, len(powers), axis=0), np.tile(powers, len(rows))])
        rows = rows[rows.sum(axis=1) <= limit]
    return rows[np.argsort(rows.sum(axis=1), kind="stable")]


def support(poly: Poly) -> Indices:
    return np.array([powers for powers, _ in terms(poly)], dtype=np.int64).reshape(-1, poly.context().nvars())


def chebyshev_values(points: Floats, rows: Indices) -> Floats:
    values = np.ones((len(points), len(rows)))
    for axis, powers in enumerate(rows.T):
        if powers.any():
            values *= chebvander(points[:, axis], powers.max())[:, powers]
    return values


def monomial_values(points: Floats, rows: Indices) -> Floats:
    values = np.ones((len(points), len(rows)))
    for axis, powers in enumerate(rows.T):
        if powers.any():
            values *= np.vander(points[:, axis], powers.max() + 1, increasing=True)[:, powers]
    return values


def evaluate(poly: Poly, points: Floats) -> Floats:
    """The polynomial's values; `points` has a column for each variable of its ring."""
    return np.asarray(monomial_values(points, support(poly)) @ [float(value) for value in poly.coeffs()])


@lru_cache(maxsize=256)
def unisolvent_points(caps: Caps) -> Floats:
    """Points of [-1, 1]^n at which the values determine a polynomial within the caps, and do so stably."""
    rows = exponents(caps)
    spare = max(len(rows) // 2, min(4 * len(rows), 400))
    candidates = np.cos(np.pi * np.random.default_rng(0).random((len(rows) + spare, len(caps.axes))))
    return candidates[independent_rows(chebyshev_values(candidates, rows))]


def independent_rows(values: Floats) -> Indices:
    """As many rows as there are columns, chosen by pivoting."""
    _, swaps, _ = lapack.dgetrf(values)
    order = np.arange(len(values))
    for row, other in enumerate(swaps):
        order[[row, other]] = order[[other, row]]
    return order[: values.shape[1]]


def chebyshev_in_monomials(rows: Sequence[Exponents]) -> list[list[int]]:
    """Row a has the coefficients of T_a over the same exponents, which must include all lower ones."""
    position = {powers: index for index, powers in enumerate(rows)}
    table = []
    for powers in rows:
        expansion: list[tuple[Exponents, int]] = [((), 1)]
        for power in powers:
            expansion = [((*key, k), value * c) for key, value in expansion for k, c in _chebyshev(power)]
        line = [0] * len(rows)
        for key, value in expansion:
            line[position[key]] = value
        table.append(line)
    return table


@cache
def _chebyshev(degree: int) -> list[tuple[int, int]]:
    return [(k, int(c)) for k, c in enumerate(fmpz_poly.chebyshev_t(degree).coeffs()) if c]
