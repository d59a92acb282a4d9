"""Helpers for Arb's balls, and the way from a ball to a rational.

A comparison of balls is true only if it holds for all their points, so it is false for nan. Python's `max`
and `min` would drop a nan or an overlapping ball, and are never used on balls.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import mul

from flint import arb, fmpq

from sdeverify.core.model.intervals import exact_value
from sdeverify.core.model.polynomial import Rational
from sdeverify.core.proof.errors import require

BITS = 128
SHORT_BITS = 53  # for loops over pairs of times, where it makes erfc three times as fast
UNIT = arb(0, 1)
_SMALLEST, _LARGEST = fmpq(1, 10**300), fmpq(10**300)


def largest(balls: Iterable[arb]) -> arb:
    return reduce(arb.max, balls)


def root(square: arb) -> arb:
    """The root of a number that is known not to be negative."""
    return square.nonnegative_part().sqrt()


def dot(left: Sequence[arb], right: Sequence[arb]) -> arb:
    return sum(map(mul, left, right), arb(0))


def at_nodes(by_window: Sequence[arb]) -> list[arb]:
    """For each grid point, the larger value of the windows on its two sides."""
    return [a.max(b) for a, b in zip([by_window[0], *by_window], [*by_window, by_window[-1]], strict=True)]


def probability_above(ball: arb) -> Rational:
    if not ball < 1:
        return fmpq(1)
    return fmpq(0) if ball <= 0 else _SMALLEST if ball < _SMALLEST else dyadic(ball.upper())


def probability_below(ball: arb) -> Rational:
    return min(dyadic(ball.lower()), fmpq(1)) if ball > _SMALLEST and ball < 2 else fmpq(0)


def tail_probability(alpha: Rational, rate: Rational, time: Rational) -> Rational:
    return above(arb(alpha) * arb(-rate * time).exp())


def above(ball: arb) -> Rational:
    """A rational that is at least every number in the ball."""
    require(ball < arb(_LARGEST), "a bound overflows")
    if ball <= 0:
        return fmpq(0)
    if ball < arb(_SMALLEST):
        return _SMALLEST
    return dyadic(ball.upper())


def dyadic(exact: arb) -> Rational:
    require(abs(exact.man_exp()[1]) < 100_000, "a number is out of range")
    return exact_value(exact)
