"""A search for points at which a coefficient misbehaves. Each point that it gives is certain."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations, islice

from flint import arb, fmpq

from sdeverify.advice.allowance import Allowance, OutOfSteps
from sdeverify.advice.narrowing import size_in_steps
from sdeverify.advice.points import Finder, Point
from sdeverify.advice.set_slips import show_point
from sdeverify.core.model.intervals import finite, outwards, polynomial_ball, precise, term_ball
from sdeverify.core.model.polynomial import Poly, Rational, monomials, ring, variables_of
from sdeverify.core.model.sets import Constraint, Piece, Region, inequalities
from sdeverify.core.spec.limits import MAX_MAGNITUDE
from sdeverify.core.spec.reader import Reading

_SAMPLES = 24
_PIECES = 16  # past this many, a region is searched whole, and not only where paths are still running


def outside(region: Region) -> Iterator[Piece]:
    """The pieces of the complement."""
    if not region:
        yield ()
        return
    for constraint in inequalities(region[0]):
        for rest in outside(region[1:]):
            yield Constraint(-constraint.poly, ">"), *rest


class Probe:
    """Over all times, disturbances and draws, and a region: unless `whole`, less the unsafe set and goal."""

    def __init__(
        self, reading: Reading, region: Region, horizon: Rational | None, whole: bool = False
    ) -> None:
        problem, self._algebra = reading.problem, reading.scope.algebra
        self._size = len(self._algebra.names)
        self.ring = ring(self._size)
        self.finder = Finder(self._size)
        self._evaluations = Allowance(each=250_000)
        ends = problem.sets.unsafe + (problem.sets.goal or ())
        running = list(islice(outside(ends), _PIECES + 1)) if all(ends) else []
        if whole or not 0 < len(running) * len(region) <= _PIECES:
            running = [()]
        inputs = self._inputs(reading, horizon)
        self.pieces = [(*self.moved(piece + more), *inputs) for piece in region for more in running]

    def moved(self, piece: Piece) -> Piece:
        return tuple(Constraint(each.poly.project_to_context(self.ring), each.relation) for each in piece)

    def point_with(self, *constraints: Constraint) -> Point | None:
        return self.finder.find((*piece, *constraints) for piece in self.pieces).point

    def rules_out(self, *constraints: Constraint) -> bool:
        return bool(self.finder.find((*piece, *constraints) for piece in self.pieces).empty)

    def polynomial(self, poly: Poly) -> Poly | None:
        """`poly` in the probe's ring, if it has no atoms."""
        return (
            None if max(variables_of([poly]), default=0) >= self._size else poly.project_to_context(self.ring)
        )

    def _inputs(self, reading: Reading, horizon: Rational | None) -> list[Constraint]:
        dynamics, variables = reading.dynamics, iter(self.ring.gens()[len(reading.scope.states) :])
        ranges = [(0, horizon), *((each.low, each.high) for each in dynamics.disturbances)]
        inputs = []
        for (low, high), variable in zip(ranges, variables, strict=False):
            inputs += [Constraint(variable - low)] + ([] if high is None else [Constraint(high - variable)])
        for draw, variable in zip(dynamics.jumps.draws, variables, strict=True):
            if draw.law == "uniform":
                low, high = (self.close_polynomial(end) for end in draw.parameters)
                inputs += [Constraint(variable - low, ">"), Constraint(high - variable, ">")]
            elif draw.law != "normal":
                inputs.append(Constraint(variable, ">"))
        return inputs

    def show(self, point: Point, polys: Sequence[Poly]) -> str:
        shown = sorted(index for index in self._algebra.reached(polys) if index < self._size)
        names = [self._algebra.names[index] for index in shown]
        return " at " + show_point(names, [point[index] for index in shown]) if shown else ""

    def negative_point(self, poly: Poly, pieces: Sequence[int] | None = None) -> Point | None:
        close = self.close_polynomial(poly)
        for number in range(len(self.pieces)) if pieces is None else pieces:
            if self._evaluations.is_spent:
                break
            for point in self._candidates(close, number):
                if (value := self.value(poly, point)) is not None and value < 0:
                    return point
        return None

    def zero_point(self, poly: Poly) -> Point | None:
        if any(index >= self._size for index in variables_of([poly])):
            points = (point for samples in self.samples for point in samples)
            return next((point for point in points if self.value(poly, point) == 0), None)
        return self.point_with(Constraint(poly.project_to_context(self.ring), "=="))

    def sign_change(self, poly: Poly) -> tuple[Point, Point] | None:
        """Within one piece: a denominator may well differ in sign between the pieces of a union."""
        for number in range(len(self.pieces)):
            below = None if self.finder.allowance.is_spent else self.negative_point(poly, [number])
            if below is not None and (above := self.negative_point(-poly, [number])) is not None:
                return below, above
        return None

    def indefinite_point(self, matrix: Sequence[Sequence[Poly]]) -> Point | None:
        size = len(matrix)
        points = [point for samples in self.samples for point in samples]
        is_constant = all(entry.is_constant() for row in matrix for entry in row)
        for point in points[:1] if is_constant else points:
            if self._is_indefinite(matrix, point):
                return point
        # Samples miss a small patch, so also search where a variance or a minor of order two is negative.
        minors = [matrix[i][i] for i in range(size)]
        for i, j in combinations(range(size), 2):
            small = max(len(matrix[i][i]), len(matrix[j][j]), len(matrix[i][j])) <= 10
            if matrix[i][j] and small and len(minors) < 2 * size + 20:
                minors.append(matrix[i][i] * matrix[j][j] - matrix[i][j] ** 2)
        return next(filter(None, map(self.negative_point, minors)), None)

    @cached_property
    def samples(self) -> list[list[Point]]:
        return [self.finder.samples(piece, _SAMPLES) for piece in self.pieces]

    def close_polynomial(self, poly: Poly) -> Poly | None:
        """`poly` with its irrational constants rounded, if it has no other atoms."""
        atoms, constants = [i for i in variables_of([poly]) if i >= self._size], self._algebra.constants
        if any(index not in constants for index in atoms):
            return None
        rounded = {index: finite(outwards(constants[index]))[0] for index in atoms}
        return (poly.subs(rounded) if atoms else poly).project_to_context(self.ring)

    def _candidates(self, close: Poly | None, number: int) -> Iterator[Point]:
        if close is not None:
            finding = self.finder.find([(*self.pieces[number], Constraint(-close, ">"))])
            if finding.empty:
                return
            if finding.point is not None:
                yield finding.point
        yield from self.samples[number]

    def value(self, poly: Poly, point: Point) -> arb | None:
        """An enclosure, or None where it is undefined or the steps have run out."""
        if self._evaluations.is_spent:
            return None
        with precise():
            values = {index: arb(x) for index, x in enumerate(point)} | self._algebra.constants
        try:
            value = self._ball(poly, values)
        except OutOfSteps:
            return None
        return value if value.is_finite() else None

    def _ball(self, poly: Poly, values: dict[int, arb]) -> arb:
        self._evaluations.spend(20 + (15 + 2 * int(poly.total_degree())) * len(poly))
        terms = monomials(poly)
        for index in sorted({index for _, powers in terms for index, _ in powers} - values.keys()):
            atom = self._algebra.atoms[index]
            values[index] = term_ball(atom, self._ball(atom.argument, values))
        return polynomial_ball(terms, values)

    def _is_indefinite(self, matrix: Sequence[Sequence[Poly]], point: Point) -> bool:
        """Finds a bad direction v for the rounded matrix, then checks v^T A v < 0 for the true one."""
        values: dict[tuple[int, int], Rational | arb] = {}
        for i, row in enumerate(matrix):
            for j, entry in enumerate(row[: i + 1]):
                if entry.is_constant():
                    values[i, j] = entry.leading_coefficient() if entry else fmpq(0)
                elif (ball := self.value(entry, point)) is not None and abs(ball) < 10**MAX_MAGNITUDE:
                    values[i, j] = ball
                else:
                    return False
        rounded = {key: finite(outwards(x))[1] if isinstance(x, arb) else x for key, x in values.items()}
        indices = range(len(matrix))
        try:
            rows = [[rounded[max(i, j), min(i, j)] for j in indices] for i in indices]
            v = _negative_direction(rows, self._evaluations)
        except OutOfSteps:
            return False
        return v is not None and sum(x * (v[i] * v[j] * (1 + (i != j))) for (i, j), x in values.items()) < 0


def _negative_direction(matrix: list[list[Rational]], allowance: Allowance) -> list[Rational] | None:
    """A vector v with v^T A v < 0, by symmetric elimination; None if A is semidefinite."""
    if not matrix:
        return None
    (pivot, *edge), rest = matrix[0], [row[1:] for row in matrix[1:]]
    if pivot < 0:
        return [fmpq(1)] + [fmpq(0)] * len(edge)
    for j, entry in enumerate(edge):
        if entry == 0:
            continue
        if pivot == 0:  # (s, e_j) gives 2 s a_0j + a_jj, which is -1 for this s
            return [-(rest[j][j] + 1) / (2 * entry)] + [fmpq(int(k == j)) for k in range(len(edge))]
        allowance.spend(len(edge) * size_in_steps(entry))
        ratio = entry / pivot
        rest[j] = [value - ratio * other for value, other in zip(rest[j], edge, strict=True)]
    if (tail := _negative_direction(rest, allowance)) is None:
        return None
    return [-sum(a * b for a, b in zip(edge, tail, strict=True)) / pivot if pivot else fmpq(0), *tail]
