"""Exact bounds on a polynomial over a box, or over a piece of a set."""

from collections.abc import Iterable, Sequence

from flint import fmpq

from sdeverify.core.model import intervals
from sdeverify.core.model.boxes import shrink
from sdeverify.core.model.intervals import WHOLE_LINE, Box, Interval, monomial_range, raised, scaled, total
from sdeverify.core.model.polynomial import Poly, Rational, constant_term, monomials, variables_of
from sdeverify.core.model.sets import Piece, Region, inequalities
from sdeverify.core.model.system import System
from sdeverify.core.proof.errors import require

_MAX_BITS = 4_000  # of a term's range, which nested powers could make of any length
_NOT_NEGATIVE: Interval = (fmpq(0), None)
_TERM_RANGES: dict[str, Interval] = {
    **dict.fromkeys(("exp", "sqrt", "abs", "power", "acos", "pi"), _NOT_NEGATIVE),
    **dict.fromkeys(("sin", "cos", "tanh", "sign", "erf"), (fmpq(-1), fmpq(1))),
}


def anywhere(system: System) -> Box:
    """A range for each variable of the system's ring, which holds whatever the state."""
    return (
        *(WHOLE_LINE,) * system.dimension,
        _NOT_NEGATIVE,
        *((disturbance.low, disturbance.high) for disturbance in system.disturbances),
        *(WHOLE_LINE,) * len(system.draws),
        *(_TERM_RANGES.get(term.function, WHOLE_LINE) for term in system.terms),
    )


def boxes_of(system: System, region: Region) -> list[Box]:
    """A box around each piece that may have a point, with the range of each term there."""
    boxes = (shrink(anywhere(system), piece) for piece in region)
    return [_with_terms(system, box) for box in boxes if box is not None]


def _with_terms(system: System, box: Box) -> Box:
    sides = list(box)
    for slot, term in enumerate(system.terms, len(box) - len(system.terms)):
        values = intervals.term_range(term, interval(term.argument, tuple(sides)))
        if values is not None and all(end is None or end.height_bits() <= _MAX_BITS for end in values):
            sides[slot] = intervals.meet(sides[slot], values)
    return tuple(sides)


def hull(system: System, region: Region) -> Box:
    boxes = boxes_of(system, region)
    require(boxes, "a set is empty")
    return tuple(map(intervals.hull, zip(*boxes, strict=True)))


def pinned(box: Box) -> dict[int, Rational]:
    """The variables that have just one value."""
    return {axis: low for axis, (low, high) in enumerate(box) if low is not None and low == high}


def fixing(poly: Poly, values: dict[int, Rational]) -> Poly:
    if not values or poly.is_constant():
        return poly
    used = {axis: values[axis] for axis in variables_of([poly]) & values.keys()}
    return poly.subs(used) if used else poly


def interval(poly: Poly, box: Box) -> Interval:
    """Holds every value on the box. It is exact for a sum of parabolas, each in its own variable."""
    listed = {powers: c for c, powers in monomials(fixing(poly, pinned(box)))}
    ranges: list[Interval] = []
    for axis in variables_of([poly]):
        if ((axis, 2),) in listed and ((axis, 1),) in listed:
            a, b = listed.pop(((axis, 2),)), listed.pop(((axis, 1),))
            shift = b / (2 * a)
            ranges += [scaled(raised(total([box[axis], (shift, shift)]), 2), a), (-a * shift**2,) * 2]
    return total([*ranges, *(scaled(monomial_range(powers, box), c) for powers, c in listed.items())])


def is_nonnegative(poly: Poly, boxes: Iterable[Box]) -> bool:
    return all((low := interval(poly, box)[0]) is not None and low >= 0 for box in boxes)


def floor_on(poly: Poly, piece: Piece, box: Box, multipliers: Sequence[Rational]) -> Rational | None:
    """A lower bound on the piece, within its box: there poly >= poly - sum of multiplier * constraint."""
    constraints = inequalities(piece)
    require(len(multipliers) <= len(constraints), "a fact has too many multipliers")
    require(all(multiplier >= 0 for multiplier in multipliers), "a multiplier is negative")
    rest = poly - sum(m * c.poly for m, c in zip(multipliers, constraints, strict=False) if m)
    floors = (interval(poly, box)[0], interval(rest, box)[0], least_value(fixing(rest, pinned(box))))
    return max((floor for floor in floors if floor is not None), default=None)


def least_value(poly: Poly) -> Rational | None:
    """The minimum of a quadratic, by completing squares. None if there is none, or it is no quadratic."""
    if poly.total_degree() > 2:
        return None
    for axis in sorted(variables_of([poly])):
        slope = poly.derivative(axis)
        bend = constant_term(slope.derivative(axis))
        if bend > 0 and bend.height_bits() < 20_000:
            poly -= slope * slope / (2 * bend)
        elif not slope.is_zero():
            return None
    return constant_term(poly)
