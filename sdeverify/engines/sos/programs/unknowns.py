"""Polynomials whose coefficients are the unknowns of a program.

`Linear` has just the operations that the theorem applies to a barrier, so that the search reads its
conditions from the same code as the checker.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from flint import fmpq, fmpq_poly, fmpz_poly
from numpy.polynomial import chebyshev

from sdeverify.core.model.polynomial import Poly, Rational, Ring, substitute
from sdeverify.engines.sos.programs.bases import Caps, evaluate, support
from sdeverify.engines.sos.programs.program import Floats, Indices


@dataclass(frozen=True, eq=False)
class AxisFunctions:
    """Polynomials of one variable, in the coordinate (x - centre) / radius."""

    centre: Rational
    radius: Rational
    polys: tuple[fmpq_poly, ...]

    @cached_property
    def _series(self) -> Floats:
        table = np.zeros((max(poly.degree() for poly in self.polys) + 1, len(self.polys)))
        for k, poly in enumerate(self.polys):
            for degree in range(poly.degree(), -1, -1):
                basis = fmpq_poly(fmpz_poly.chebyshev_t(degree))
                share = poly[degree] / basis[degree]
                table[degree, k], poly = float(share), poly - share * basis
        return table

    def values(self, local: Floats, order: int) -> Floats:
        series = chebyshev.chebder(self._series, order, 1 / float(self.radius))
        return np.asarray(chebyshev.chebvander(local, len(series) - 1) @ series, dtype=float)

    def exact(self, image: Poly, order: int) -> list[Poly]:
        """Each function's derivative of this order, at x = image."""
        local, results = (image - self.centre) / self.radius, []
        for poly in self.polys:
            for _ in range(order):
                poly = poly.derivative() / self.radius
            total = image.context().constant(0)
            for coefficient in reversed(poly.coeffs()):
                total = total * local + coefficient
            results.append(total)
        return results


@dataclass(frozen=True, eq=False)
class Family:
    """The sum over k of c[columns[k]] * (the product over axes i of axes[i].polys[choices[k, i]])."""

    columns: Indices
    axes: tuple[AxisFunctions, ...]
    choices: Indices

    @staticmethod
    def number(column: int) -> "Family":
        return Family(np.array([column]), (), np.zeros((1, 0), dtype=np.int64))

    @cached_property
    def degrees(self) -> Indices:
        table = np.zeros_like(self.choices)
        for i, axis in enumerate(self.axes):
            table[:, i] = np.array([poly.degree() for poly in axis.polys])[self.choices[:, i]]
        return table

    def members(self, images: Sequence[Poly], orders: Sequence[int]) -> Iterator[tuple[int, Poly]]:
        tables = [axis.exact(*place) for axis, *place in zip(self.axes, images, orders, strict=False)]
        for column, choice in zip(self.columns.tolist(), self.choices.tolist(), strict=True):
            member = images[0].context().constant(1)
            for table, index in zip(tables, choice, strict=True):
                member *= table[index]
            yield column, member

    def poly(self, values: Mapping[int, Rational], ring: Ring) -> Poly:
        variables = ring.gens()
        tables = [axis.exact(x, 0) for axis, x in zip(self.axes, variables, strict=False)]
        # Summing one axis at a time keeps the products small.
        partial = {
            tuple(k): values[c] for c, k in zip(self.columns.tolist(), self.choices.tolist(), strict=True)
        }
        for table in reversed(tables):
            summed: dict[tuple[int, ...], Poly] = {}
            for (*rest, last), value in partial.items():
                summed[tuple(rest)] = table[last] * value + summed.get(tuple(rest), 0)
            partial = summed
        return ring.constant(0) + partial.get((), 0)


@dataclass(frozen=True, eq=False)
class _Term:
    """coefficient * (a derivative of the family, at `place`)."""

    coefficient: Poly
    family: Family
    orders: tuple[int, ...]
    place: tuple[Poly, ...]


@dataclass(frozen=True, eq=False)
class Linear:
    """A known polynomial plus terms that are linear in the unknowns."""

    known: Poly
    terms: tuple[_Term, ...] = field(default=())

    @staticmethod
    def of(family: Family, ring: Ring) -> "Linear":
        orders, place = (0,) * len(family.axes), tuple(ring.gens()[: len(family.axes)])
        return Linear(ring.constant(0), (_Term(ring.constant(1), family, orders, place),))

    @staticmethod
    def lift(value: "Linear | Poly") -> "Linear":
        return value if isinstance(value, Linear) else Linear(value)

    def __add__(self, other: Any) -> "Linear":
        if not isinstance(other, Linear):
            return Linear(self.known + other, self.terms)
        return Linear(self.known + other.known, self.terms + other.terms)

    def __mul__(self, factor: Any) -> "Linear":
        scaled = (
            _Term(term.coefficient * factor, term.family, term.orders, term.place) for term in self.terms
        )
        return Linear(self.known * factor, tuple(term for term in scaled if not term.coefficient.is_zero()))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Linear":
        return self * -1

    def __sub__(self, other: Any) -> "Linear":
        return self.__add__(-other)

    def __rsub__(self, other: Any) -> "Linear":
        return (-self).__add__(other)

    def __truediv__(self, divisor: Any) -> "Linear":
        return self.__mul__(fmpq(1) / divisor)

    def is_zero(self) -> bool:
        return self.known.is_zero() and not self.terms

    def derivative(self, axis: int) -> "Linear":
        """Only of the barrier and its derivatives, whose coefficients are constants."""
        derived = []
        for term in self.terms:
            orders = tuple(order + (i == axis) for i, order in enumerate(term.orders))
            if axis < len(orders) and (term.family.degrees >= orders).all(axis=1).any():
                derived.append(_Term(term.coefficient, term.family, orders, term.place))
        return Linear(self.known.derivative(axis), tuple(derived))

    def compose(self, *images: Poly, ctx: Ring) -> "Linear":
        places: dict[int, tuple[Poly, ...]] = {}
        moved = []
        for term in self.terms:
            if id(term.place) not in places:
                places[id(term.place)] = tuple(substitute(x, images) for x in term.place)
            coefficient = substitute(term.coefficient, images)
            if not coefficient.is_zero():
                moved.append(_Term(coefficient, term.family, term.orders, places[id(term.place)]))
        return Linear(substitute(self.known, images), tuple(moved))

    @property
    def columns(self) -> Indices:
        return all_columns([self])

    def caps(self, states: int) -> Caps:
        """Caps that allow every monomial that can occur."""
        caps = Caps.of(support(self.known), states)
        growths: dict[int, Indices] = {}
        for term in self.terms:
            if id(term.place) not in growths:
                limits = [Caps.of(support(x), states).limits for x in term.place]
                growths[id(term.place)] = np.array(limits, dtype=np.int64).reshape(-1, len(caps.limits))
            left = term.family.degrees - np.array(term.orders, dtype=np.int64)
            reach = (left[(left >= 0).all(axis=1)] @ growths[id(term.place)]).max(axis=0, initial=0)
            caps |= Caps.of(support(term.coefficient), states) + caps.with_limits(reach)
        return caps

    def sample(self, points: Floats, columns: Indices) -> tuple[Floats, Floats]:
        """The matrix and offset of its values at the points, over these sorted columns."""
        matrix = np.zeros((len(points), len(columns)))
        tables: dict[tuple[int, int, int], Floats] = {}
        for term in self.terms:
            values = evaluate(term.coefficient, points)[:, None]
            for i, (axis, x, order) in enumerate(zip(term.family.axes, term.place, term.orders, strict=True)):
                key = (id(term.place), i, order)
                if key not in tables:
                    table = axis.values(evaluate((x - axis.centre) / axis.radius, points), order)
                    tables[key] = table[:, term.family.choices[:, i]]
                values = values * tables[key]
            matrix[:, np.searchsorted(columns, term.family.columns)] += values
        return matrix, evaluate(self.known, points)

    def magnitude(self, points: Floats) -> float:
        """Its size when each unknown polynomial is about 1."""
        polys = (self.known, *(term.coefficient for term in self.terms))
        return max(float(np.abs(evaluate(poly, points)).max()) for poly in polys)

    def by_column(self) -> dict[int, Poly]:
        """The exact polynomial that each unknown multiplies."""
        polys: dict[int, Poly] = {}
        for term in self.terms:
            for column, member in term.family.members(term.place or (self.known,), term.orders):
                polys[column] = term.coefficient * member + polys.get(column, 0)
        return polys


def all_columns(expressions: Iterable[Linear]) -> Indices:
    parts = [term.family.columns for expression in expressions for term in expression.terms]
    return np.unique(np.concatenate([np.zeros(0, dtype=np.int64), *parts]))
