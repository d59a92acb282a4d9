"""A rational point of a set, or a proof that it is empty. Each answer is exact, and there may be none."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import count
from typing import TypeAlias

from flint import fmpq

from sdeverify.advice.allowance import Allowance, OutOfSteps
from sdeverify.advice.narrowing import (
    Box,
    Form,
    form_of,
    middle,
    narrowed,
    nearest,
    overlap,
    range_of,
    size_in_steps,
)
from sdeverify.advice.projection import Guess, project
from sdeverify.advice.simplex import feasible_values
from sdeverify.core.model.intervals import WHOLE_LINE, Interval, monomial_range
from sdeverify.core.model.polynomial import Poly, Powers, Rational, rational
from sdeverify.core.model.sets import Constraint, Piece

Point: TypeAlias = tuple[Rational, ...]

_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Finding:
    """`empty` is None if undecided. It can be False with no rational `point`, as for x^2 == 2."""

    empty: bool | None
    point: Point | None = None


EMPTY, UNDECIDED = Finding(True), Finding(None)


class Finder:
    """For constraints in the first `dimension` variables of their ring. All questions share one allowance."""

    def __init__(self, dimension: int) -> None:
        self.allowance = Allowance()
        self._dimension = dimension
        self._forms: dict[int, Form] = {}  # by identity, since polynomials have no hash

    def find(self, pieces: Iterable[Piece], effort: int = 1) -> Finding:
        """A point of the union of `pieces`. `effort` multiplies the steps that each may take."""
        findings: set[bool | None] = set()
        for piece in pieces:
            if self.allowance.is_spent:
                findings.add(None)
                break
            self.allowance.next_question(effort)
            try:
                finding = self._find(piece)
            except OutOfSteps:
                finding = UNDECIDED
            if finding.point is not None:
                return finding
            findings.add(finding.empty)
        return Finding(False if False in findings else None if None in findings else True)

    def bounds(self, piece: Piece) -> tuple[Box | None, list[Form]]:
        """The box of the constraints that bound one variable (None if it is empty), and the other ones."""
        box, others = [WHOLE_LINE] * self._dimension, []
        for form in map(self._form, piece):
            if form.bound is None:
                others.append(form)
            elif (side := overlap(box[form.variables[0]], form.bound)) is None:
                return None, others
            else:
                box[form.variables[0]] = side
        return box, others

    def samples(self, piece: Piece, tries: int) -> list[Point]:
        """Points spread over a piece, the same on every run: some at its box's corners, some far out."""
        first = self.find([piece]).point
        points = [] if first is None else [first]
        self.allowance.next_question(4)
        try:
            box, others = self.bounds(piece)
            box = box and narrowed(others, box, self.allowance)
            for number in range(1, tries if box else 0):
                self.allowance.spend(self._dimension)
                point = tuple(_spread(side, number, axis) for axis, side in enumerate(box or ()))
                if self._holds(others, point):
                    points.append(point)
        except OutOfSteps:
            pass
        return points

    def _form(self, constraint: Constraint) -> Form:
        if id(constraint) not in self._forms:
            self._forms[id(constraint)] = form_of(constraint)  # which keeps it, and so its identity, alive
        return self._forms[id(constraint)]

    def _find(self, piece: Piece) -> Finding:
        self.allowance.spend(5 + len(piece) // 2 + sum(len(each.poly) for each in piece) // 8)
        box, forms = self.bounds(piece)
        if box is None or (box := narrowed(forms, box, self.allowance)) is None:
            return EMPTY
        if self._holds(forms, centre := tuple(map(middle, box))):
            return Finding(False, centre)
        vertex = self._linear_relaxation(forms, box)
        if vertex is None:
            return EMPTY
        if self._holds(forms, vertex):
            return Finding(False, vertex)
        return self._branch(list(map(self._form, piece)), forms, box)

    def _branch(self, every_form: list[Form], forms: list[Form], whole: Box) -> Finding:
        """Halve boxes, breadth first, until each is proved empty or one gives a point."""
        axes = sorted({index for form in forms for index in form.variables})
        queue = deque([(whole, 0)])
        for number in count():
            if not queue:
                break
            part, depth = queue.popleft()
            if (box := narrowed(forms, part, self.allowance)) is None:
                continue
            if self._holds(forms, centre := tuple(map(middle, box))):
                return Finding(False, centre)
            if number & (number - 1) == 0:  # a guess costs as much as many boxes, so make ever fewer
                finding = self._guess(every_form, box, number)
                if finding.empty is False or (finding.empty and number == 0):
                    return finding
                if finding.empty:
                    continue
            wide = [axis for axis in axes if box[axis][0] is None or box[axis][0] != box[axis][1]]
            if wide:  # otherwise the box is one point, which has just failed
                axis = wide[depth % len(wide)]
                for side in ((box[axis][0], centre[axis]), (centre[axis], box[axis][1])):
                    queue.append(([*box[:axis], side, *box[axis + 1 :]], depth + 1))
        return EMPTY

    def _linear_relaxation(self, forms: Sequence[Form], box: Box) -> Point | None:
        """Take each monomial for an unknown of its own. None proves that even this has no solution."""
        columns: dict[Powers, int] = {((index, 1),): index for index in range(self._dimension)}
        rows = []
        for form in forms:
            self.allowance.spend(len(form.expanded))
            end = -sum((value for value, powers in form.expanded if not powers), fmpq(0))
            row = {
                columns.setdefault(powers, len(columns)): value for value, powers in form.expanded if powers
            }
            rows.append((row, (end, end if form.constraint.relation == "==" else None)))
        values = feasible_values([monomial_range(powers, box) for powers in columns], rows, self.allowance)
        return None if values is None else tuple(values[: self._dimension])

    def _guess(self, forms: Sequence[Form], box: Box, number: int) -> Finding:
        """A point near `box`, or a proof that `box` holds none, by way of floating point."""
        try:
            start = [float(middle(side)) for side in box]
            scales = [_scale(side, x) for side, x in zip(box, start, strict=True)]
        except OverflowError:
            return UNDECIDED
        if number:  # a centre of symmetry is a poor start, as every slope may vanish there
            start = [x + scales[i] * ((i + number) * _GOLDEN % 1 - 0.5) / 2 for i, x in enumerate(start)]
        guess = project(forms, start, scales, self.allowance)
        if guess is None:
            return UNDECIDED
        if self._contradiction(forms, guess.pushes, box):
            return EMPTY
        for point in _roundings(guess.point, scales, box):
            self.allowance.spend(2 * self._dimension)
            if self._holds(forms, point := self._onto_equalities(forms, point)):
                return Finding(False, point)
        return Finding(False) if self._crosses_equality(forms, guess, scales, box) else UNDECIDED

    def _onto_equalities(self, forms: Sequence[Form], start: Point) -> Point:
        """Solve each equality for a variable in which it is linear and which no earlier one uses."""
        point, settled = list(start), set[int]()
        equalities = [form for form in forms if form.constraint.relation == "=="]
        for form in sorted(equalities, key=lambda form: len(form.variables)):
            degrees = form.constraint.poly.degrees()
            for index in form.variables:
                if index not in settled and degrees[index] == 1:
                    value = self._value(form, point)
                    slope = self._value(form, [*point[:index], point[index] + 1, *point[index + 1 :]]) - value
                    if slope != 0:
                        point[index] -= value / slope
                        break
            settled.update(form.variables)
        return tuple(point)

    def _crosses_equality(self, forms: Sequence[Form], guess: Guess, scales: list[float], box: Box) -> bool:
        """Whether the only equality changes sign along a short segment on which all else holds."""
        curved = [form for form in forms if form.constraint.relation == "==" and form.bound is None]
        if len(curved) != 1:
            return False
        point = list(_within(map(rational, guess.point), box))
        for axis in curved[0].variables:
            reach = rational(scales[axis]) / 10**6 + abs(point[axis]) / 10**12
            ends = point[axis] - reach, point[axis] + reach
            low, high = (self._value(curved[0], [*point[:axis], end, *point[axis + 1 :]]) for end in ends)
            segment: Box = [ends if index == axis else (x, x) for index, x in enumerate(point)]
            if low * high < 0 and all(
                self._holds_on(form, segment) for form in forms if form is not curved[0]
            ):
                return True
        return False

    def _contradiction(self, forms: Sequence[Form], weights: Sequence[float], box: Box) -> bool:
        """Whether a weighted sum of the constraints, which they force to be >= 0, is negative on the box."""
        # Only an equality is ever pushed with a negative weight.
        parts = [form.constraint.poly * rational(w) for form, w in zip(forms, weights, strict=True) if w]
        if not parts:
            return False
        total = sum(parts[1:], parts[0])
        for bound in (total, self._without_squares(total)):
            high = range_of(form_of(Constraint(bound)), box, self.allowance)[1]
            if high is not None and high < 0:
                return True
        return False

    def _without_squares(self, poly: Poly) -> Poly:
        """An upper bound of a quadratic: c - a x^2 + b x <= c + b^2/(4a), for each variable with a > 0."""
        for index in range(self._dimension if poly.total_degree() == 2 else 0):
            slope = poly.derivative(index)
            curvature = slope.derivative(index)
            if curvature and curvature.leading_coefficient() < 0:
                self.allowance.spend(
                    1 + len(slope) ** 2 * size_in_steps(curvature.leading_coefficient()) // 8
                )
                poly = poly - slope * slope / (2 * curvature.leading_coefficient())
        return poly

    def _holds(self, forms: Sequence[Form], point: Point) -> bool:
        for form in forms:
            value, relation = self._value(form, point), form.constraint.relation
            if value < 0 or (relation == "==" and value != 0) or (relation == ">" and value == 0):
                return False
        return True

    def _holds_on(self, form: Form, box: Box) -> bool:
        low, high = range_of(form, box, self.allowance)
        if form.constraint.relation == "==":
            return bool(low == high == 0)
        return low is not None and (low > 0 or (low == 0 and form.constraint.relation == ">="))

    def _value(self, form: Form, point: Sequence[Rational]) -> Rational:
        total = fmpq(0)
        for value, powers in form.expanded:
            for index, power in powers:
                value = value * point[index] ** power
            total += value
            self.allowance.spend(size_in_steps(total))
        return total


def _scale(side: Interval, centre: float) -> float:
    low, high = side
    return max(1.0, abs(centre)) if low is None or high is None else float(high - low)


def _spread(side: Interval, number: int, axis: int) -> Rational:
    low, high = side
    share = fmpq(int(20 * ((number * math.sqrt(2 + 7 * axis + axis**2) * _GOLDEN) % 1) + 0.5), 20)
    if number % 4 == 0:
        share = fmpq(share.round())
    if low is not None and high is not None:
        return low + (high - low) * share
    reach = fmpq(10) ** (number % 5 - 1)
    if low is None and high is None:
        return (2 * share - 1) * reach
    return low + share * reach if low is not None else -share * reach + high


def _roundings(point: Sequence[float], scales: Sequence[float], box: Box) -> Iterator[Point]:
    """Ever finer decimals near a point, then nearby simple fractions."""
    for digits in (1, 3, 6, 12):
        places = [digits - math.floor(math.log10(scale or 1.0)) for scale in scales]
        yield _within((rational(round(Fraction(x), n)) for x, n in zip(point, places, strict=True)), box)
    for largest in (10, 100, 10_000):
        yield _within((rational(Fraction(x).limit_denominator(largest)) for x in point), box)


def _within(point: Iterable[Rational], box: Box) -> Point:
    return tuple(nearest(x, side) for x, side in zip(point, box, strict=True))
