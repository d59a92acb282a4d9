"""Modelling slips in the sets. An error needs an exact point or an exact proof; a doubt is a note."""

from collections.abc import Iterator, Mapping, Sequence

from sdeverify.advice.points import Finder, Point
from sdeverify.core.model.polynomial import Rational
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import EVERYWHERE, Constraint, Piece, Region
from sdeverify.core.spec.errors import SpecError
from sdeverify.core.spec.nodes import Node
from sdeverify.core.spec.reader import Reading

_EFFORT = 5  # a missed empty set is worse than any other missed slip


def check_sets(reading: Reading) -> tuple[list[str], Point | None]:
    """Notes, and an initial state that is already unsafe if one is found."""
    problem, spec = reading.problem, reading.spec
    finder, sets, inner = Finder(problem.system.dimension), problem.sets, problem.inner_sets
    notes = []
    for key in ("initial", "unsafe", "goal"):
        if key in spec and _is_empty(finder, spec, key, getattr(sets, key), sets.domain) is None:
            notes.append(
                f"No point of the {key} set was found within the domain, and it may be empty. "
                "Check it: a bound for an empty set says nothing."
            )
    if inner.goal and (
        shared := finder.find(_overlap(inner.goal, inner.unsafe, inner.domain), _EFFORT).point
    ):
        raise goal_meets_unsafe(reading, shared)
    unsafe_start = finder.find(_overlap(inner.initial, inner.unsafe, inner.domain), _EFFORT).point
    if unsafe_start is not None:
        notes.append(starts_unsafe(problem, unsafe_start))
    if (outside := _point_outside(finder, inner.initial, sets.domain)) is not None:
        notes.append(leaves_domain(problem, outside))
    return notes, unsafe_start


def goal_meets_unsafe(reading: Reading, point: Point) -> SpecError:
    return reading.spec["goal"].error(
        f"the goal meets the unsafe set at {show_point(reading.problem.variables, point)}, where a path "
        "would both succeed and fail; sets include their boundaries, so leave a gap between the two"
    )


def starts_unsafe(problem: Problem, point: Point) -> str:
    return (
        f"The initial set meets the unsafe set at {show_point(problem.variables, point)}: "
        "a path that starts there has already failed."
    )


def leaves_domain(problem: Problem, point: Point) -> str:
    return (
        f"The initial set leaves the domain, as at {show_point(problem.variables, point)}: a path that "
        f"starts outside the domain counts as {'failed' if problem.has_goal else 'safe'}."
    )


def _is_empty(
    finder: Finder, spec: Mapping[str, Node], key: str, region: Region, domain: Region
) -> bool | None:
    """False, or None if undecided. Raises if the set has no point in the domain."""
    if not (empty := finder.find(_overlap(region, domain), _EFFORT).empty):
        return empty
    if finder.find(domain, _EFFORT).empty:
        raise spec["domain"].error("the domain is empty: no state meets all of its conditions")
    if domain == EVERYWHERE or finder.find(region, _EFFORT).empty:
        raise spec[key].error(
            f"the {key} set is empty: no state meets all of its conditions; "
            "the entries of a list must all hold, so write a union with `or`"
        )
    raise spec[key].error(
        f"the {key} set lies wholly outside the domain, so it is empty where it counts; "
        "widen the domain until it reaches the set"
    )


def show_point(names: Sequence[str], point: Sequence[Rational]) -> str:
    return ", ".join(f"{name} = {_show_number(value)}" for name, value in zip(names, point, strict=False))


def _show_number(value: Rational) -> str:
    """Exact: a decimal if a short one exists, or else a fraction."""
    for places in range(21):
        if (scaled := value * 10**places).q == 1:
            digits = str(abs(scaled.p)).rjust(places + 1, "0")
            whole, rest = digits[: len(digits) - places], digits[len(digits) - places :]
            return ("-" if value < 0 else "") + whole + (f".{rest}" if rest else "")
    return str(value)


def _overlap(first: Region, *others: Region) -> Iterator[Piece]:
    for piece in first:
        for rest in _overlap(*others) if others else EVERYWHERE:
            yield piece + rest


def _point_outside(finder: Finder, inside: Region, region: Region) -> Point | None:
    """A point of `inside` that breaks some constraint of every piece of `region`."""
    pending = [(piece, 0) for piece in reversed(inside)]
    while pending and not finder.allowance.is_spent:
        piece, broken = pending.pop()
        point = finder.find([piece]).point
        if point is not None and broken == len(region):
            return point
        for constraint in reversed(region[broken]) if point is not None else ():
            if constraint not in piece:
                signs = (1, -1) if constraint.relation == "==" else (-1,)
                pending += [((*piece, Constraint(sign * constraint.poly, ">")), broken + 1) for sign in signs]
    return None
