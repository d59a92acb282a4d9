"""Polynomials in floats whose cost does not grow with the number of variables that they leave out."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import combinations_with_replacement
from typing import TypeAlias

import numpy as np

from sdeverify.core.model.polynomial import Poly, Rational, Ring, variables_of
from sdeverify.core.proof.shared.work import spend
from sdeverify.engines.sos.programs.program import Floats, Indices

Monomial: TypeAlias = tuple[int, ...]  # its variables in order, each as often as its power
Sparse: TypeAlias = dict[Monomial, float]


def sparse(poly: Poly) -> Sparse:
    axes = sorted(variables_of([poly]))
    return {
        tuple(axis for axis in axes for _ in range(int(powers[axis]))): float(value)
        for powers, value in poly.terms()
    }


def exact(coefficients: Mapping[Monomial, Rational], ring: Ring) -> Poly:
    rows = exponent_rows(list(coefficients), range(ring.nvars())).tolist()
    return ring.from_dict(dict(zip(map(tuple, rows), coefficients.values(), strict=True)))


def joined(first: Monomial, second: Monomial) -> Monomial:
    return tuple(sorted(first + second))


def product(first: Sparse, second: Sparse) -> Sparse:
    spend(2 + 0.8 * len(first) * len(second))
    result: Sparse = defaultdict(float)
    for monomial, value in first.items():
        for other, factor in second.items():
            result[joined(monomial, other)] += value * factor
    return result


def total(polys: Iterable[Sparse]) -> Sparse:
    result: Sparse = defaultdict(float)
    for poly in polys:
        for monomial, value in poly.items():
            result[monomial] += value
    return result


def scaled(poly: Sparse, factor: float) -> Sparse:
    return {monomial: factor * value for monomial, value in poly.items()}


def combination(polys: Sequence[Sparse], weights: Floats) -> Sparse:
    return total(scaled(poly, weight) for poly, weight in zip(polys, weights.tolist(), strict=True) if poly)


def composed(polys: Sequence[Sparse], images: Mapping[int, Sparse]) -> list[Sparse]:
    """With each variable that has an image replaced by it."""

    @cache
    def image(monomial: Monomial) -> Sparse:
        last = monomial[-1:]
        return product(image(monomial[:-1]), images.get(last[0], {last: 1.0})) if last else {(): 1.0}

    return [total(scaled(image(monomial), value) for monomial, value in poly.items()) for poly in polys]


def slopes(monomial: Monomial) -> Iterator[tuple[int, Monomial, int]]:
    """For each variable of the monomial, the derivative's monomial and coefficient."""
    for axis in sorted(set(monomial)):
        place = monomial.index(axis)
        yield axis, monomial[:place] + monomial[place + 1 :], monomial.count(axis)


def degree(poly: Iterable[Monomial]) -> int:
    return max(map(len, poly), default=0)


def variables(poly: Iterable[Monomial]) -> frozenset[int]:
    return frozenset(axis for monomial in poly for axis in monomial)


def up_to(axes: Iterable[int], most: int) -> list[Monomial]:
    """All monomials in these variables, by rising degree."""
    ordered = sorted(axes)
    return [m for size in range(most + 1) for m in combinations_with_replacement(ordered, size)]


def exponent_rows(monomials: Sequence[Monomial], axes: Sequence[int]) -> Indices:
    position = {axis: index for index, axis in enumerate(axes)}
    rows = np.zeros((len(monomials), len(axes)), dtype=np.int64)
    for row, monomial in zip(rows, monomials, strict=True):
        for axis in monomial:
            row[position[axis]] += 1
    return rows


def coefficient_table(polys: Sequence[Sparse], position: Mapping[Monomial, int]) -> Floats:
    """A column for each polynomial. Monomials with no position are left out."""
    table = np.zeros((len(position), len(polys)))
    for column, poly in enumerate(polys):
        for monomial, value in poly.items():
            if monomial in position:
                table[position[monomial], column] = value
    return table
