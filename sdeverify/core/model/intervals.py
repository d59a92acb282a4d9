"""The one interval arithmetic: exact rational ends, which may be infinite, and Arb's balls for functions."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from threading import RLock
from typing import TypeAlias

from flint import arb, ctx, fmpq

from sdeverify.core.model.polynomial import Monomials, Poly, Powers, Rational, monomials
from sdeverify.core.model.system import Term

Interval: TypeAlias = tuple[Rational | None, Rational | None]  # None is an infinite end
Box: TypeAlias = tuple[Interval, ...]

WHOLE_LINE: Interval = (None, None)
_ZERO, _ONE = fmpq(0), fmpq(1)
_GLOBAL_STATE = RLock()  # flint's settings are shared by all threads
_BITS = 256
_SERIES_TERMS = 32
_DIGITS = 16
_MAGNITUDE = 300

# The limits of each monotone function at the two infinities, rounded outwards.
_LIMITS: Mapping[str, Interval] = {
    "exp": (_ZERO, None),
    "atan": (fmpq(-11, 7), fmpq(11, 7)),
    **dict.fromkeys(("tanh", "erf"), (-_ONE, _ONE)),
}


def finite(interval: Interval) -> tuple[Rational, Rational]:
    """The ends of an interval that is known to be bounded."""
    low, high = interval
    if low is None or high is None:
        raise ValueError("the interval is unbounded")
    return low, high


def is_within(inner: Interval, outer: Interval) -> bool:
    low_fits = outer[0] is None or (inner[0] is not None and inner[0] >= outer[0])
    return bool(low_fits and (outer[1] is None or (inner[1] is not None and inner[1] <= outer[1])))


def meet(first: Interval, second: Interval) -> Interval:
    """The intersection. If it is empty, its ends are the wrong way round."""
    low = first[0] if second[0] is None or (first[0] is not None and first[0] > second[0]) else second[0]
    high = first[1] if second[1] is None or (first[1] is not None and first[1] < second[1]) else second[1]
    return low, high


def hull(intervals: Sequence[Interval]) -> Interval:
    return _joined(min, intervals, 0), _joined(max, intervals, 1)


def total(intervals: Sequence[Interval]) -> Interval:
    return _joined(_sum, intervals, 0), _joined(_sum, intervals, 1)


def _joined(
    join: Callable[[list[Rational]], Rational], intervals: Sequence[Interval], side: int
) -> Rational | None:
    ends = [end for each in intervals if (end := each[side]) is not None]
    return join(ends) if len(ends) == len(intervals) else None


def _sum(ends: list[Rational]) -> Rational:
    return sum(ends, _ZERO)


def scaled(interval: Interval, factor: Rational) -> Interval:
    if factor == 0:
        return _ZERO, _ZERO
    low, high = interval if factor > 0 else interval[::-1]
    return None if low is None else low * factor, None if high is None else high * factor


def times(first: Interval, second: Interval) -> Interval:
    corners, infinite_signs = [], set()
    for a, a_side in zip(first, (-1, 1), strict=True):
        for b, b_side in zip(second, (-1, 1), strict=True):
            product = (a_side if a is None else a) * (b_side if b is None else b)
            if (a is None or b is None) and product != 0:
                infinite_signs.add(1 if product > 0 else -1)
            else:
                corners.append(fmpq(product))
    return None if -1 in infinite_signs else min(corners), None if 1 in infinite_signs else max(corners)


def raised(interval: Interval, power: int) -> Interval:
    low, high = interval
    ends = None if low is None else low**power, None if high is None else high**power
    if power % 2 or (low is not None and low >= 0):
        return ends
    if high is not None and high <= 0:
        return ends[1], ends[0]
    return _ZERO, None if ends[0] is None or ends[1] is None else max(ends[0], ends[1])


def monomial_range(powers: Powers, box: Sequence[Interval]) -> Interval:
    product = raised(box[powers[0][0]], powers[0][1]) if powers else (_ONE, _ONE)
    for index, power in powers[1:]:
        product = times(product, raised(box[index], power))
    return product


def polynomial_range(poly: Poly, box: Sequence[Interval]) -> Interval:
    return total([scaled(monomial_range(powers, box), value) for value, powers in monomials(poly)])


def term_range(term: Term, argument: Interval) -> Interval | None:
    """Holds the term's values for every argument in the interval. None if it may be undefined at some."""
    low, high = argument
    if term.function in ("sin", "cos", "sign"):
        return -_ONE, _ONE
    if term.function == "abs":
        return meet(hull([argument, scaled(argument, -_ONE)]), (_ZERO, None))
    if term.function == "reciprocal":
        if (low is None or low <= 0) and (high is None or high >= 0):
            return None
        return _ZERO if high is None else 1 / high, _ZERO if low is None else 1 / low
    if low is None and term.function not in _LIMITS or high is None and term.function in ("asin", "acos"):
        return None
    falls = term.function == "acos" or (term.exponent is not None and term.exponent < 0)
    ends: list[Interval] = []
    for end, limit in zip(
        argument, _LIMITS.get(term.function, (None, _ZERO if falls else None)), strict=True
    ):
        with precise():
            ball = None if end is None else term_ball(term, arb(end))
        if ball is not None and not ball.is_finite() and term.function not in _LIMITS:
            return None
        ends.append((limit, limit) if ball is None else outwards(ball))
    return (ends[1][0], ends[0][1]) if falls else (ends[0][0], ends[1][1])


@contextmanager
def precise(bits: int = _BITS) -> Iterator[None]:
    """Sets all of flint's global state that an enclosure depends on."""
    with _GLOBAL_STATE:
        before, (ctx.prec, ctx.cap) = (ctx.prec, ctx.cap), (bits, _SERIES_TERMS)
        try:
            yield
        finally:
            ctx.prec, ctx.cap = before


def polynomial_ball(poly: Monomials, values: Mapping[int, arb]) -> arb:
    with precise():
        result = arb(0)
        for value, powers in poly:
            product = arb(value)
            for index, power in powers:
                for _ in range(power):  # python-flint's ** gives nan for a ball around zero
                    product *= values[index]
            result += product
        return result


def term_ball(term: Term, argument: arb) -> arb:
    """Not finite where the function is undefined on part of the ball."""
    with precise():
        match term.function:
            case "pi":
                return arb.pi()
            case "reciprocal":
                return 1 / argument
            case "abs":
                return abs(argument)
            case "sign":
                return arb(0, 1) if argument.contains(0) else argument.sgn()
            case "power":
                vanishes = argument.is_zero() and term.exponent is not None and term.exponent > 0
                return argument if vanishes else (argument.log() * term.exponent).exp()
        return getattr(argument, term.function)()


def outwards(ball: arb) -> Interval:
    """Decimals of about 16 digits below and above a ball; the whole line if it is huge."""
    with precise():
        if not abs(ball) < 10**_MAGNITUDE:
            return WHOLE_LINE
        size = max(float(abs(ball).upper()), 10.0**-_MAGNITUDE)
        step = fmpq(10) ** (int(f"{size:e}".partition("e")[2]) + 1 - _DIGITS)
        steps = ball / arb(step)
        if abs(steps) < 1:  # spares writing out a number such as exp(-1e100)
            return _ZERO if steps >= 0 else -step, _ZERO if steps <= 0 else step
        return exact_value(steps.lower()).floor() * step, exact_value(steps.upper()).ceil() * step


def exact_value(point: arb) -> Rational:
    mantissa, exponent = point.man_exp()
    return mantissa * fmpq(2) ** int(exponent)
