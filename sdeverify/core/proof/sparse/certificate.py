"""What a proof of this kind holds, and how it is read (docs/internals/method-sparse.md)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from sdeverify.core.model.polynomial import Exponents, Poly, Rational
from sdeverify.core.proof.fields import (
    exponents,
    fraction,
    fractions,
    integer,
    integers,
    list_of,
    polynomial,
    record,
    table_of,
)
from sdeverify.core.proof.shared.approximation import Approximation, read_approximation


@dataclass(frozen=True)
class Squares:
    """scale * |rows v|^2, with v the monomials of `basis` in `variables`, times non-negative factors.

    The factors are the `constraints` of the set, by number, and 1 - (the sum of squares of `ball`).
    """

    variables: tuple[int, ...]
    basis: tuple[Exponents, ...]
    rows: tuple[tuple[int, ...], ...]
    scale: Rational
    constraints: tuple[int, ...] = ()
    ball: tuple[int, ...] = ()


@dataclass(frozen=True)
class Ellipsoid:
    """x = centre + matrix u, where the first `confined` coordinates of u lie in the unit ball."""

    centre: tuple[Rational, ...]
    matrix: tuple[tuple[Rational, ...], ...]
    confined: int


@dataclass(frozen=True)
class Slab:
    """Up to the time `end`, exp(p) for the p whose Bernstein coefficients in time are `controls`, in u."""

    end: Rational
    controls: tuple[Poly, ...]
    leak_rate: Rational
    squares: Mapping[str, tuple[Squares, ...]]
    approximations: tuple[Approximation, ...] = ()


@dataclass(frozen=True)
class UpperProof:
    """`barrier` answers for failing within the ellipsoid, and `guard` for leaving it."""

    evidence: ClassVar[str] = "sparse"
    bound: Rational
    ellipsoid: Ellipsoid
    barrier: tuple[Slab, ...]
    guard: tuple[Slab, ...]


_squares = record(
    Squares,
    variables=integers,
    basis=list_of(exponents, least=1),
    rows=list_of(integers),
    scale=fraction,
    constraints=integers,
    ball=integers,
)
_slab = record(
    Slab,
    end=fraction,
    controls=list_of(polynomial, least=1),
    leak_rate=fraction,
    squares=table_of(list_of(_squares, most=10_000)),
    approximations=list_of(read_approximation),
)
_slabs = list_of(_slab, least=1)
_ellipsoid = record(Ellipsoid, centre=fractions, matrix=list_of(fractions), confined=integer)
read_upper = record(UpperProof, bound=fraction, ellipsoid=_ellipsoid, barrier=_slabs, guard=_slabs)
