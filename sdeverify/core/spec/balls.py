"""Rigorous values of non-polynomial quantities, in Arb's ball arithmetic."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from flint import arb, ctx, fmpq

from sdeverify.core.model.polynomial import Poly, Rational
from sdeverify.core.spec.limits import MAX_MAGNITUDE

_BITS = 256
_DIGITS = 16

Monomials = list[tuple[Rational, tuple[tuple[int, int], ...]]]


@contextmanager
def precise() -> Iterator[None]:
    before, ctx.prec = ctx.prec, _BITS
    try:
        yield
    finally:
        ctx.prec = before


def monomials(poly: Poly) -> Monomials:
    """Each coefficient with the (variable, power) pairs of its monomial."""
    used = [index for index, degree in enumerate(poly.degrees()) if degree > 0]
    return [
        (value, tuple((index, int(powers[index])) for index in used if powers[index]))
        for powers, value in poly.terms()
    ]


def polynomial_ball(poly: Monomials, values: Mapping[int, arb]) -> arb:
    with precise():
        total = arb(0)
        for value, powers in poly:
            product = arb(value)
            for index, power in powers:
                for _ in range(power):  # python-flint's ** gives nan for a ball around zero
                    product *= values[index]
            total += product
        return total


def function_ball(function: str, argument: arb) -> arb:
    """Not finite where the function is undefined on part of the ball."""
    with precise():
        if function == "pi":
            return arb.pi()
        if function == "reciprocal":
            return 1 / argument
        return abs(argument) if function == "abs" else getattr(argument, function)()


def rational_bounds(ball: arb) -> tuple[Rational, Rational]:
    """Decimals of about 16 digits below and above a finite ball."""
    with precise():
        size = min(max(float(abs(ball).upper()), 10.0**-MAX_MAGNITUDE), 10.0**MAX_MAGNITUDE)
        step = fmpq(10) ** (int(f"{size:e}".partition("e")[2]) + 1 - _DIGITS)
        scaled = ball / arb(step)
        if abs(scaled) < 1:  # spares writing out a number such as exp(-1e100)
            return fmpq(0) if scaled >= 0 else -step, fmpq(0) if scaled <= 0 else step
        return _exact(scaled.lower()).floor() * step, _exact(scaled.upper()).ceil() * step


def _exact(point: arb) -> Rational:
    mantissa, exponent = point.man_exp()
    return mantissa * fmpq(2) ** int(exponent)
