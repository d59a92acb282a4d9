"""Modelling slips in the sets. An error needs an exact point or an exact proof; a doubt is a note."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from sdeverify.advice.points import Finder, Point
from sdeverify.core.model.polynomial import Rational
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import EVERYWHERE, Constraint, Piece, Region
from sdeverify.core.spec.nodes import Node

_EFFORT = 5  # a missed empty set is worse than any other missed slip


def check_sets(problem: Problem, spec: Mapping[str, Node]) -> Problem:
    """`problem` with its notes, and with an initial state that is already unsafe if one is found."""
    finder, sets, inner = Finder(problem.system.dimension), problem.sets, problem.inner_sets
    if problem.uniform_start:
        _check_uniform_box(problem, finder, spec)
    notes = []
    for key, region in (("initial", sets.initial), ("unsafe", sets.unsafe)):
        empty = finder.find(_overlap(region, sets.domain), _EFFORT).empty
        if empty:
            if finder.find(sets.domain, _EFFORT).empty:
                raise spec["domain"].error("the domain is empty: no state meets all of its conditions")
            if sets.domain == EVERYWHERE or finder.find(region, _EFFORT).empty:
                raise spec[key].error(
                    f"the {key} set is empty: no state meets all of its conditions; "
                    "the entries of a list must all hold, so write a union with `or`"
                )
            raise spec[key].error(
                f"the {key} set lies wholly outside the domain, so it is empty where it counts; "
                "widen the domain until it reaches the set"
            )
        if empty is None:
            notes.append(
                f"No point of the {key} set was found within the domain, and it may be empty. "
                "Check it: a bound for an empty set says nothing."
            )
    unsafe_start = finder.find(_overlap(inner.initial, inner.unsafe, inner.domain), _EFFORT).point
    if unsafe_start is not None:
        notes.append(
            f"The initial set meets the unsafe set at {show_point(problem.variables, unsafe_start)}: "
            "a path that starts there has already failed."
        )
    if (outside := _point_outside(finder, inner.initial, sets.domain)) is not None:
        notes.append(
            f"The initial set leaves the domain, as at {show_point(problem.variables, outside)}: "
            "a path that starts outside the domain counts as safe."
        )
    return replace(problem, notes=tuple(notes), unsafe_start=unsafe_start)


def show_point(names: Sequence[str], point: Sequence[Rational]) -> str:
    return ", ".join(f"{name} = {_show_number(value)}" for name, value in zip(names, point, strict=True))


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


def _check_uniform_box(problem: Problem, finder: Finder, spec: Mapping[str, Node]) -> None:
    if problem.ranged_parameters:
        raise spec["initial_distribution"].error(
            "`initial_distribution: uniform` cannot go with a parameter range: the bound would average over "
            f"`{problem.ranged_parameters[0]}` too, and not cover its worst value; fix it, sweep it with "
            "--sweep, or make it a disturbance"
        )
    initial = problem.sets.initial
    if initial != problem.inner_sets.initial:
        raise spec["initial"].error("a uniform initial distribution needs rational ends; round them yourself")
    for piece in initial:
        box, others = finder.bounds(piece)
        if others or len(initial) > 1:
            raise spec["initial"].error(
                "a uniform initial distribution needs one box, such as `{x: [-1, 1], y: 0}`; "
                "for any other set, leave it out to bound the worst case"
            )
        for name, (low, high) in zip(problem.variables, box or (), strict=False):
            if low is None or high is None:
                raise spec["initial"].error(
                    f"a uniform initial distribution needs a bounded box; give `{name}` both ends, or a value"
                )
