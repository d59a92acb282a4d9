"""Counts work before it is done, in estimated seconds, so that a limit on it is the same on every machine."""

from collections.abc import Iterable
from contextvars import ContextVar
from math import lcm

from sdeverify.core.model.polynomial import Rational
from sdeverify.core.proof.errors import Rejected


class TooMuchWork(Rejected):
    """The work would pass a meter's limit."""


class Meter:
    """Within `with Meter(seconds)`, `spend` raises once they are used up. The innermost meter counts."""

    def __init__(self, seconds: float) -> None:
        self.seconds, self.spent = seconds, 0.0

    def __enter__(self) -> "Meter":
        self._token = _meter.set(self)
        return self

    def __exit__(self, *exception: object) -> None:
        _meter.reset(self._token)


_meter: ContextVar[Meter | None] = ContextVar("meter", default=None)


def spend(microseconds: float) -> None:
    if meter := _meter.get():
        if meter.spent + microseconds / 1e6 > meter.seconds:
            raise TooMuchWork("checking it would take far more work than a proof of its size needs")
        meter.spent += microseconds / 1e6


def spend_on_terms(count: int, longest: float, passes: int = 1) -> None:
    """For flint to pass over this many terms of `longest` words each. It also bounds their memory."""
    spend(10 + min(count, 10**12) * (1 + longest + longest**2 / 100) * (1 + passes) / 50)


def words(numbers: Iterable[Rational]) -> float:
    """The machine words of the longest over their common denominator, which is how flint holds them."""
    common, longest = 1, 0
    for number in numbers:
        longest = max(longest, number.p.bit_length())
        if (bits := common.bit_length()) > 1000:
            spend(bits * (64 + number.q.bit_length()) / 2e5)
        common = lcm(common, int(number.q))
    return (longest + common.bit_length()) / 64
