"""A box around a piece of a set, or the knowledge that the piece is empty."""

from dataclasses import dataclass
from functools import lru_cache
from math import isqrt

from flint import fmpq

from sdeverify.core.model.intervals import WHOLE_LINE, Box, Interval, finite, is_within, meet
from sdeverify.core.model.polynomial import Poly, Rational, constant_term, terms
from sdeverify.core.model.sets import Constraint, Piece, inequalities

__all__ = [
    "WHOLE_LINE", "Box", "Interval", "box_constraints", "finite", "holds_throughout", "is_within", "meet",
    "shrink",
]  # fmt: skip

_ROUNDS = 2


def box_constraints(box: Box, variables: tuple[Poly, ...]) -> Piece:
    lows = [Constraint(x - low) for x, (low, _) in zip(variables, box, strict=False) if low is not None]
    highs = [Constraint(high - x) for x, (_, high) in zip(variables, box, strict=False) if high is not None]
    return (*lows, *highs)


def shrink(box: Box, piece: Piece) -> Box | None:
    """A box that holds every point of `piece` in `box`. None proves that there is no such point."""
    piece = inequalities(piece)
    if _has_opposed_pair(piece):
        return None
    separated = [(form, c.relation == ">") for c in piece if (form := _separate(_Keyed(c.poly)))]
    intervals = list(box)
    for (constant, parabolas), strict in separated * _ROUNDS:
        peaks = {axis: _peak(a, b, intervals[axis]) for axis, a, b in parabolas}
        unbounded = {axis for axis, peak in peaks.items() if peak is None}
        total = constant + sum(peak for peak in peaks.values() if peak is not None)
        if not unbounded and (total < 0 or (strict and total == 0)):
            return None
        for axis, a, b in parabolas:
            if unbounded <= {axis}:
                intervals[axis] = meet(intervals[axis], _solve(a, b, total - (peaks[axis] or 0)))
    return tuple(intervals)


def holds_throughout(poly: Poly, box: Box) -> bool:
    """True proves poly >= 0 on the box; False proves nothing."""
    return shrink(box, (Constraint(-poly, ">"),)) is None


def _has_opposed_pair(piece: Piece) -> bool:
    """Whether two constraints read f >= a and f <= b, with no room between them."""
    floors: dict[str, list[tuple[Rational, bool]]] = {}
    ceilings: dict[str, list[tuple[Rational, bool]]] = {}
    for constraint in piece:
        if constraint.poly.total_degree() > 0:
            lead, constant = constraint.poly.leading_coefficient(), constant_term(constraint.poly)
            side = floors if lead > 0 else ceilings
            level = (-constant / lead, constraint.relation == ">")
            side.setdefault(str((constraint.poly - constant) / lead), []).append(level)
    return any(
        low > high or (low == high and (low_strict or high_strict))
        for form, levels in floors.items()
        for low, low_strict in levels
        for high, high_strict in ceilings.get(form, [])
    )


@dataclass(frozen=True)
class _Keyed:
    """Makes a polynomial fit for a cache."""

    poly: Poly

    def __hash__(self) -> int:
        return hash(str(self.poly))


@lru_cache(maxsize=4096)
def _separate(keyed: _Keyed) -> tuple[Rational, list[tuple[int, Rational, Rational]]] | None:
    """The polynomial as c + sum of (a x_i^2 + b x_i), if it has that form."""
    coefficients: dict[int, dict[int, Rational]] = {}
    for powers, value in terms(keyed.poly):
        used = [axis for axis, power in enumerate(powers) if power]
        if len(used) > 1 or sum(powers) > 2:
            return None
        if used:
            coefficients.setdefault(used[0], {})[sum(powers)] = value
    parabolas = [(axis, c.get(2, fmpq(0)), c.get(1, fmpq(0))) for axis, c in coefficients.items()]
    return constant_term(keyed.poly), parabolas


def _peak(a: Rational, b: Rational, interval: Interval) -> Rational | None:
    """The supremum of a x^2 + b x on the interval; None if infinite."""
    low, high = interval
    if a < 0:
        x = -b / (2 * a)
        candidates = [low if low is not None and x < low else high if high is not None and x > high else x]
    else:
        candidates = [low, high] if a > 0 else [high if b > 0 else low]
    return None if any(x is None for x in candidates) else max((a * x + b) * x for x in candidates)


def _solve(a: Rational, b: Rational, c: Rational) -> Interval:
    """An interval that holds every x with a x^2 + b x + c >= 0, given that there is one."""
    if a > 0:
        return WHOLE_LINE
    if a == 0:
        return (-c / b, None) if b > 0 else (None, -c / b)
    centre = -b / (2 * a)
    radius = _square_root_above(centre * centre - c / a)
    return centre - radius, centre + radius


def _square_root_above(value: Rational) -> Rational:
    scaled = int(value.p * value.q) << 40
    root = isqrt(scaled)
    return fmpq(root + (root * root < scaled), int(value.q) << 20)
