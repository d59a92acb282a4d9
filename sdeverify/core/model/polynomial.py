"""Exact multivariate polynomials over the rationals, on python-flint."""

import copyreg
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import TypeAlias

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

Rational: TypeAlias = fmpq
Poly: TypeAlias = fmpq_mpoly
Ring: TypeAlias = fmpq_mpoly_ctx
Exponents: TypeAlias = tuple[int, ...]
Powers: TypeAlias = tuple[tuple[int, int], ...]  # the (variable, power) pairs of a monomial
Monomials: TypeAlias = list[tuple[Rational, Powers]]


def ring(size: int) -> Ring:
    """The polynomials in `size` variables. Variables are known by position, never by name."""
    return fmpq_mpoly_ctx.get(("v", size), "deglex")


def rational(value: int | float | str | Fraction) -> Rational:
    """The exact value of a float, or of text such as `0.1` or `1/3`."""
    return fmpq(*Fraction(value).as_integer_ratio())


def terms(poly: Poly) -> list[tuple[Exponents, Rational]]:
    return [(tuple(map(int, powers)), value) for powers, value in poly.terms()]


def monomials(poly: Poly) -> Monomials:
    used = sorted(variables_of([poly]))
    return [
        (value, tuple((index, int(powers[index])) for index in used if powers[index]))
        for powers, value in poly.terms()
    ]


def _rebuilt(size: int, coefficients: list[tuple[Exponents, Rational]]) -> Poly:
    return ring(size).from_dict(dict(coefficients))


# python-flint's polynomials do not pickle by themselves, and problems cross between processes.
copyreg.pickle(fmpq_mpoly, lambda poly: (_rebuilt, (poly.context().nvars(), terms(poly))))


def constant_term(poly: Poly) -> Rational:
    return poly[(0,) * poly.context().nvars()]


def variables_of(polys: Iterable[Poly]) -> set[int]:
    return {index for poly in polys for index, degree in enumerate(poly.degrees()) if degree > 0}


def substitute(poly: Poly, images: Sequence[Poly]) -> Poly:
    """`poly` with each variable replaced by its image; the images may lie in another ring."""
    return poly.compose(*images, ctx=images[0].context())


def value_at(poly: Poly, point: Sequence[Rational]) -> Rational:
    """The value where the leading variables are `point` and all others are zero."""
    return poly(*point, *[fmpq(0)] * (poly.context().nvars() - len(point)))
