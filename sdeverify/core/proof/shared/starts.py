"""The starting states, as boxes and ellipsoids on which a linear form has a known maximum."""

from collections.abc import Sequence
from dataclasses import dataclass

from flint import arb, fmpq

from sdeverify.core.model.boxes import WHOLE_LINE, Box, finite, holds_throughout, shrink
from sdeverify.core.model.polynomial import (
    Poly,
    Rational,
    constant_term,
    terms,
    variables_of,
)
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import contains, inequalities
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.shared.balls import dot, root

_MAX_ELLIPSOIDS = 4


@dataclass(frozen=True)
class Shape:
    """The centre, plus a box with these `radii`, plus an ellipsoid with these squared semi-axes."""

    centre: tuple[Rational, ...]
    radii: dict[int, Rational]
    squares: dict[int, Rational]

    def highest(self, rows: Sequence[Sequence[arb]], signals: Sequence[arb]) -> list[arb]:
        """The maximum of each row's form, where the signals follow the states."""
        centre = [*map(arb, self.centre), *signals]
        radii, squares = ([(i, arb(size)) for i, size in each.items()] for each in (self.radii, self.squares))
        return [
            dot(row, centre)
            + sum(abs(row[i]) * radius for i, radius in radii)
            + root(sum((row[i] * row[i] * square for i, square in squares), arb(0)))
            for row in rows
        ]


@dataclass(frozen=True)
class Start:
    """One piece of the initial set. It lies in `box`, and in each of `shapes`, of which the box is first."""

    box: Box
    shapes: tuple[Shape, ...]


def point_start(point: Sequence[Rational]) -> Start:
    return Start(tuple((x, x) for x in point), (Shape(tuple(point), {}, {}),))


def initial_starts(problem: Problem) -> list[Start]:
    starts = []
    for piece in problem.sets.initial:
        box = shrink((WHOLE_LINE,) * problem.system.dimension, piece)
        if box is None:
            continue
        require(all(None not in side for side in box), "the initial set is not shown to be bounded")
        hull = box_shape(box)
        curved = (c.poly for c in inequalities(piece) if c.poly.total_degree() == 2)
        ellipsoids = [shape for poly in curved if (shape := _ellipsoid(poly, hull))]
        starts.append(Start(box, (hull, *ellipsoids[:_MAX_ELLIPSOIDS])))
    require(starts, "the initial set is empty")
    return starts


def lower_starts(problem: Problem, witness: Sequence[Rational] | None) -> list[Start]:
    """A bound from every start holds for their average too."""
    if witness is None:
        require(problem.uniform_start or _is_point(problem), "it has no witness")
        return initial_starts(problem)
    require(not problem.uniform_start, "one witness says nothing about an average over starts")
    fits = len(witness) == problem.system.dimension
    require(fits and contains(problem.inner_sets.initial, witness), "the witness is not an initial state")
    return [point_start(witness)]


def _is_point(problem: Problem) -> bool:
    """Whether the initial set fixes each state by an equation of its own, perhaps at an irrational value."""
    initial, states = problem.geometry.sets.initial, range(problem.system.dimension)
    if len(initial) != 1 or any(c.relation != "==" for c in initial[0]):
        return False
    solved = [[i for i in states if c.poly.derivative(i) != 0] for c in initial[0]]
    is_linear = all(c.poly.derivative(i).is_constant() for c in initial[0] for i in states)
    has_constant_terms = not variables_of(term.argument for term in problem.geometry.terms) & set(states)
    return is_linear and has_constant_terms and sorted(solved) == [[i] for i in states]


def box_shape(box: Box) -> Shape:
    ends = [finite(side) for side in box]
    radii = {i: (high - low) / 2 for i, (low, high) in enumerate(ends) if low < high}
    return Shape(tuple((low + high) / 2 for low, high in ends), radii, {})


def _ellipsoid(poly: Poly, hull: Shape) -> Shape | None:
    """poly >= 0 on its own axes, if it is c + sum of (b x - a x^2) with each a > 0; the hull on the rest."""
    a: dict[int, Rational] = {}
    b: dict[int, Rational] = {}
    for powers, value in terms(poly):
        if 2 in powers:
            a[powers.index(2)] = -value
        elif sum(powers) == 1:
            b[powers.index(1)] = value
        elif any(powers):
            return None
    if not set(b) <= set(a) or any(value <= 0 for value in a.values()):
        return None
    middles = {i: b.get(i, fmpq(0)) / (2 * a[i]) for i in a}
    peak = max(constant_term(poly) + sum(a[i] * middles[i] ** 2 for i in a), fmpq(0))
    return Shape(
        tuple(middles.get(i, x) for i, x in enumerate(hull.centre)),
        {i: radius for i, radius in hull.radii.items() if i not in a},
        {i: peak / a[i] for i in a},
    )


def always_holds(problem: Problem, poly: Poly, starts: Sequence[Start]) -> bool:
    """True proves that the polynomial never moves, and is not negative at any start."""
    system, used = problem.system, variables_of([poly])
    if any(i >= system.dimension or system.drift[i] != 0 or system.covariance[i][i] != 0 for i in used):
        return False
    return all(holds_throughout(poly, start.box) for start in starts)
