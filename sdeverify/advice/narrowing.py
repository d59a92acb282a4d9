"""The narrowing of a box by polynomial constraints."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from flint import arb, fmpq

from sdeverify.advice.allowance import Allowance
from sdeverify.core.model.intervals import Interval, meet, monomial_range, outwards, precise, scaled, total
from sdeverify.core.model.polynomial import Monomials, Rational, monomials
from sdeverify.core.model.sets import Constraint

Box: TypeAlias = list[Interval]

_ZERO = fmpq(0)
_ROUNDS = 4


@dataclass(frozen=True)
class Form:
    """A constraint, ready for intervals.

    `terms` is the polynomial with squares completed: a variable in `centres` stands for its distance from
    there. That makes the range of a ball over a box exact. `bound` is set if the constraint only bounds one
    variable.
    """

    constraint: Constraint
    expanded: Monomials
    terms: Monomials
    centres: dict[int, Rational]
    variables: tuple[int, ...]
    bound: Interval | None


def form_of(constraint: Constraint) -> Form:
    expanded = monomials(constraint.poly)
    values = {powers: value for value, powers in expanded}
    uses = Counter(index for powers in values for index, _ in powers)
    centres = {}
    for index, count in uses.items():
        linear, square = ((index, 1),), ((index, 2),)
        if count == 2 and linear in values and square in values:
            centres[index] = -values.pop(linear) / (2 * values[square])
            values[()] = values.get((), _ZERO) - values[square] * centres[index] ** 2
    bound = None
    if len(uses) == 1 and constraint.poly.total_degree() == 1 and constraint.relation != ">":
        slope = constraint.poly.leading_coefficient()
        end = -values.get((), _ZERO) / slope
        bound = (end, end) if constraint.relation == "==" else (end, None) if slope > 0 else (None, end)
    terms = [(value, powers) for powers, value in values.items()]
    return Form(constraint, expanded, terms, centres, tuple(sorted(uses)), bound)


def narrowed(forms: Sequence[Form], box: Box, allowance: Allowance) -> Box | None:
    """A part of `box` that holds all of its points that meet the constraints. None proves there are none."""
    box = list(box)
    for _ in range(_ROUNDS):
        before = list(box)
        if not all(_narrow(form, box, allowance) for form in forms):
            return None
        if box == before:
            break
    return box


def range_of(form: Form, box: Box, allowance: Allowance) -> Interval:
    return total(_term_ranges(form, box, allowance))


def overlap(first: Interval, second: Interval) -> Interval | None:
    low, high = meet(first, second)
    return None if low is not None and high is not None and low > high else (low, high)


def nearest(value: Rational, interval: Interval) -> Rational:
    low, high = interval
    return low if low is not None and value < low else high if high is not None and value > high else value


def middle(side: Interval) -> Rational:
    """A short number well inside an interval."""
    low, high = side
    if low is None:
        return _ZERO if high is None else -middle((-high, None))
    if high is None:
        return _ZERO if low < 0 else middle((low, 3 * low + 2))
    if low == high:
        return low
    width = high - low
    step = fmpq(10) ** math.floor((width.p.bit_length() - width.q.bit_length() - 3) * math.log10(2))
    return ((low + high) / (2 * step)).round() * step


def size_in_steps(value: Rational | None) -> int:
    """What arithmetic on this number costs; that grows faster than its length."""
    return 1 if value is None else 1 + (int(value.height_bits()) // 500) ** 2


def _narrow(form: Form, box: Box, allowance: Allowance) -> bool:
    ranges = _term_ranges(form, box, allowance)
    low, high = total(ranges)
    relation = form.constraint.relation
    if high is not None and (high < 0 or (high == 0 and relation == ">")):
        return False
    if relation == "==" and low is not None and low > 0:
        return False
    others_high = _all_but_one([end for _, end in ranges])
    others_low = _all_but_one([end for end, _ in ranges]) if relation == "==" else [None] * len(ranges)
    for (value, powers), least, most in zip(form.terms, others_low, others_high, strict=True):
        if len(powers) != 1 or (least is None and most is None):
            continue
        (index, power), centre = powers[0], form.centres.get(powers[0][0], _ZERO)
        allowance.spend(3 * size_in_steps(most) + 3 * size_in_steps(least))
        # value * x^power + others >= 0, or == 0
        inside = _preimage(scaled((least, most), -1 / value), power, _shifted(box[index], -centre))
        if inside is None:
            return False
        box[index] = _shifted(inside, centre)
    return True


def _term_ranges(form: Form, box: Box, allowance: Allowance) -> list[Interval]:
    box = list(box)
    for index, centre in form.centres.items():
        box[index] = _shifted(box[index], -centre)
    ranges = []
    for value, powers in form.terms:
        ranges.append(scaled(monomial_range(powers, box), value))
        allowance.spend((1 + len(powers)) * (size_in_steps(ranges[-1][0]) + size_in_steps(ranges[-1][1])))
    return ranges


def _all_but_one(ends: Sequence[Rational | None]) -> list[Rational | None]:
    """For each end, the sum of the others."""
    finite = [end for end in ends if end is not None]
    whole, infinite = sum(finite, _ZERO), len(ends) - len(finite)
    if infinite == 0:
        return [whole - end for end in finite]
    return [whole if end is None and infinite == 1 else None for end in ends]


def _shifted(interval: Interval, by: Rational) -> Interval:
    low, high = interval
    return None if low is None else low + by, None if high is None else high + by


def _preimage(target: Interval, power: int, within: Interval) -> Interval | None:
    """An interval around the x in `within` whose power lies in `target`."""
    low, high = target
    if power % 2:
        least = None if low is None else _root(low, power)[0]
        return overlap((least, None if high is None else _root(high, power)[1]), within)
    if high is not None and high < 0:
        return None
    least = _ZERO if low is None or low <= 0 else _root(low, power)[0] or _ZERO
    most = None if high is None else _root(high, power)[1]
    left, right = overlap(scaled((least, most), fmpq(-1)), within), overlap((least, most), within)
    return (left[0], right[1]) if left and right else left or right


def _root(value: Rational, power: int) -> Interval:
    """Bounds on a real root, which are equal if it is rational."""
    if power == 1:
        return value, value
    if value < 0:
        return scaled(_root(-value, power), fmpq(-1))
    if (guess := fmpq(value.p.root(power), value.q.root(power))) ** power == value:
        return guess, guess
    with precise():
        return outwards(arb(value).root(power))
