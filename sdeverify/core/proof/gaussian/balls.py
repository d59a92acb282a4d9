"""Helpers for Arb's balls, and the limit on a check's work.

A comparison of balls is true only if it holds for all their points, so it is false for nan. Python's `max`
and `min` would drop a nan or an overlapping ball, and are never used on balls.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import mul

from flint import arb, arb_mat, fmpq

from sdeverify.core.model.polynomial import Rational
from sdeverify.core.proof.errors import require

BITS = 128
SHORT_BITS = 53  # for loops over pairs of times, where it makes erfc three times as fast
UNIT = arb(0, 1)
MAX_WORK = 1_000_000_000  # multiplications within a product of matrices, each about 50 ns
PAIR_WORK = 400  # for a value of the normal law, with the few operations around it
_SMALLEST = fmpq(1, 10**300)


class Budget:
    """Counts steps before they are taken, so that a proof is accepted or rejected alike on every machine."""

    def __init__(self) -> None:
        self._left = MAX_WORK

    def spend(self, work: int) -> None:
        self._left -= work
        require(self._left >= 0, "checking it would take more work than the limit allows")

    def product(self, left: arb_mat, right: arb_mat) -> arb_mat:
        self.spend(left.nrows() * (left.ncols() + 4) * (right.ncols() + 4))
        return left * right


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
    return fmpq(0) if ball <= 0 else _SMALLEST if ball < _SMALLEST else _exact(ball.upper())


def probability_below(ball: arb) -> Rational:
    return min(_exact(ball.lower()), fmpq(1)) if ball > _SMALLEST and ball < 2 else fmpq(0)


def _exact(point: arb) -> Rational:
    mantissa, exponent = point.man_exp()
    return fmpq(mantissa) * fmpq(2) ** int(exponent)
