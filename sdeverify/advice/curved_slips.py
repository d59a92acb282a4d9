"""Slips, at time 0, in sets that move or are not rational polynomials, which rounding hides."""

from collections.abc import Iterator
from itertools import islice, product

from flint import fmpq

from sdeverify.advice.points import Point
from sdeverify.advice.probe import Probe, outside
from sdeverify.advice.set_slips import goal_meets_unsafe, leaves_domain, starts_unsafe
from sdeverify.core.model.sets import EVERYWHERE, Constraint, Region
from sdeverify.core.spec.reader import Reading

_PIECES = 32
_SAMPLES = 24


def check_curved_sets(reading: Reading, found: list[str]) -> Iterator[str]:
    """Notes beyond those in `found`. An irrational constant is taken to 16 digits, alike in every set."""
    problem, regions = reading.problem, reading.regions
    if problem.sets == problem.inner_sets:
        return
    probe = Probe(reading, EVERYWHERE, fmpq(0), whole=True)
    domain, initial, unsafe = (regions[key] for key in ("domain", "initial", "unsafe"))
    if problem.has_goal and (point := _shared_point(probe, regions["goal"], unsafe, domain)):
        raise goal_meets_unsafe(reading, point)
    beyond = tuple(islice(outside(domain), _PIECES))
    for word, note, others in (
        ("meets", starts_unsafe, (unsafe, domain)),
        ("leaves", leaves_domain, (beyond,)),
    ):
        is_new = not any(each.startswith(f"The initial set {word}") for each in found)
        if is_new and (point := _shared_point(probe, initial, *others)):
            yield note(problem, point)


def _shared_point(probe: Probe, *regions: Region) -> Point | None:
    """The polynomial constraints give candidates, and the others are evaluated at them."""
    for pieces in islice(product(*regions), _PIECES):
        known, others = list(probe.pieces[0]), []
        for each in (constraint for piece in pieces for constraint in piece):
            if (close := probe.close_polynomial(each.poly)) is None:
                others.append(each)
            else:
                known.append(Constraint(close, each.relation))
        for point in probe.finder.samples(tuple(known), _SAMPLES if others else 0):
            if all(_holds(probe, each, point) for each in others):
                return point
    return None


def _holds(probe: Probe, constraint: Constraint, point: Point) -> bool:
    value = probe.value(constraint.poly, point)
    return value is not None and bool(
        {">=": value >= 0, "==": value == 0, ">": value > 0}[constraint.relation]
    )
