"""Where the conditions of a slab are asked, stated once for the checker and the search."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from flint import fmpq

from sdeverify.core.model.polynomial import Rational
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import closure
from sdeverify.core.proof.errors import MAX_PIECES, require
from sdeverify.core.proof.shared.question import Question, failure_question, overlap
from sdeverify.core.proof.sparse.chart import Chart
from sdeverify.core.proof.sparse.places import Place

Level: TypeAlias = Literal["start", "success"]


@dataclass(frozen=True)
class Comparison:
    """On the place, side * (control - level) >= 0 for each of these controls."""

    level: Level
    place: Place
    controls: range

    @property
    def side(self) -> int:
        return -1 if self.level == "start" else 1


def upper_question(problem: Problem) -> Question:
    """With only those pieces of the running set that a continuous path can get to, and each closed."""
    system = problem.system
    question = failure_question(problem)
    require(len(question.running) ** 2 <= MAX_PIECES, "the sets have too many pieces")
    rest, found = list(map(closure, question.running)), list(question.start)
    for piece in found:
        touching = [other for other in rest if overlap(system, (piece,), (other,))]
        rest = [other for other in rest if other not in touching]
        found += touching
    running = tuple(found[len(question.start) :])
    entry = tuple(piece for piece in question.entry if overlap(system, (piece,), running))
    return replace(question, running=running, entry=entry)


def comparisons(chart: Chart, is_guard: bool, is_first: bool, controls: int) -> Iterator[Comparison]:
    """A success is failing within the ellipsoid or, for the guard, leaving it before that."""
    question, every = chart.question, range(controls)
    if is_guard:
        ends = chart.places("wall", question.running, -chart.inside)
    else:
        ends = chart.places("entry", question.entry)
    yield from (Comparison("success", place, every) for place in ends)
    if is_first:
        yield from (Comparison("start", place, every[:1]) for place in chart.starts("start", question.start))
    if is_first and not is_guard:
        unsafe = overlap(question.system, question.start, question.target)
        yield from (Comparison("success", place, every[:1]) for place in chart.starts("unsafe start", unsafe))


def slope_weights(index: int, controls: int, duration: Rational) -> dict[int, Rational]:
    """A Bernstein coefficient of dp/dt, raised to the degree of p, as weights of the controls."""
    before, after = index, controls - 1 - index
    weights = {index - 1: -before, index: before - after, index + 1: after}
    return {k: fmpq(weight) / duration for k, weight in weights.items() if weight}
