"""Modelling slips in the dynamics. Each is raised only at a point of the domain where it is certain."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import combinations

from flint import arb, fmpq

from sdeverify.advice.narrowing import size_in_steps
from sdeverify.advice.points import Finder, Point
from sdeverify.advice.set_slips import show_point
from sdeverify.core.model.polynomial import Poly, Rational, ring
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import Constraint, Piece
from sdeverify.core.spec.balls import function_ball, monomials, polynomial_ball, precise, rational_bounds
from sdeverify.core.spec.dynamics import Dynamics
from sdeverify.core.spec.errors import quoted
from sdeverify.core.spec.limits import MAX_MAGNITUDE, Allowance, OutOfSteps
from sdeverify.core.spec.nodes import Node
from sdeverify.core.spec.scope import Scope

_SAMPLES = 24


def check_coefficients(problem: Problem, scope: Scope, dynamics: Dynamics, spec: Mapping[str, Node]) -> None:
    algebra = scope.algebra
    atoms = {index: atom for index, atom in algebra.atoms.items() if index not in algebra.constants}
    if not (atoms or dynamics.jumps or "covariance" in spec):
        return
    probe = _Probe(problem, scope)
    for jump, node in dynamics.jumps:
        if (point := probe.negative_point(jump.rate)) is not None:
            where = probe.show(point, [jump.rate])
            raise node.error(f"the rate of this jump is negative{where}; a rate must be >= 0 on the domain")
    for index, atom in atoms.items():
        slip = _slip(probe, atom.function, atom.argument, quoted(algebra.show(atom.argument)))
        if slip:
            raise scope.error_at(index, slip)
    if "covariance" in spec and (point := probe.indefinite_point(dynamics.covariance)) is not None:
        where = probe.show(point, [entry for row in dynamics.covariance for entry in row])
        raise spec["covariance"].error(
            f"the covariance is not positive semidefinite{where}; no variance may be negative and no "
            "correlation above 1, so correct it or narrow the domain"
        )


def _slip(probe: "_Probe", function: str, argument: Poly, shown: str) -> str | None:
    if function in ("sqrt", "log") and (point := probe.negative_point(argument)) is not None:
        kind, relation = ("square root", ">=") if function == "sqrt" else ("logarithm", ">")
        return (
            f"the {kind} of something negative: {shown} is below 0{probe.show(point, [argument])}, which is "
            f"in the domain; narrow the domain so that {shown} {relation} 0"
        )
    if function in ("log", "reciprocal"):
        kind = "the argument of the logarithm" if function == "log" else "the denominator"
        if (point := probe.zero_point(argument)) is not None:
            where = probe.show(point, [argument])
            return f"{kind} {shown} is zero{where}; narrow the domain to keep clear of that"
        if function == "reciprocal" and (points := probe.sign_change(argument)):
            below, above = (probe.show(point, [argument]) for point in points)
            return (
                f"{kind} {shown} changes sign on the domain: it is negative{below} and positive{above}; "
                "narrow the domain to one side"
            )
    return None


class _Probe:
    """Looks for points of the domain, with a time up to the horizon and disturbances within their ranges."""

    def __init__(self, problem: Problem, scope: Scope) -> None:
        self._algebra = scope.algebra
        self._size = len(scope.algebra.names)
        self._ring = ring(self._size)
        self._finder = Finder(self._size)
        self._evaluations = Allowance(each=250_000)
        system = problem.system
        ranges = [(0, problem.horizon), *((each.low, each.high) for each in system.disturbances)]
        inputs = []
        for variable, (low, high) in zip(self._ring.gens()[system.dimension :], ranges, strict=True):
            inputs += [Constraint(variable - low)] + ([] if high is None else [Constraint(high - variable)])
        self._pieces: list[Piece] = [
            (
                *(Constraint(each.poly.project_to_context(self._ring), each.relation) for each in piece),
                *inputs,
            )
            for piece in problem.inner_sets.domain
        ]

    def show(self, point: Point, polys: Sequence[Poly]) -> str:
        shown = sorted(index for index in self._algebra.reached(polys) if index < self._size)
        names = [self._algebra.names[index] for index in shown]
        return " at " + show_point(names, [point[index] for index in shown]) if shown else ""

    def negative_point(self, poly: Poly, pieces: Sequence[int] | None = None) -> Point | None:
        close = self._close_polynomial(poly)
        for number in range(len(self._pieces)) if pieces is None else pieces:
            if self._evaluations.is_spent:
                break
            for point in self._candidates(close, number):
                if (value := self._value(poly, point)) is not None and value < 0:
                    return point
        return None

    def zero_point(self, poly: Poly) -> Point | None:
        if any(index >= self._size for index in self._algebra.used(poly)):
            points = (point for samples in self._samples for point in samples)
            return next((point for point in points if self._value(poly, point) == 0), None)
        zero = Constraint(poly.project_to_context(self._ring), "==")
        return self._finder.find((*piece, zero) for piece in self._pieces).point

    def sign_change(self, poly: Poly) -> tuple[Point, Point] | None:
        """Within one piece: a denominator may well differ in sign between the pieces of a union."""
        for number in range(len(self._pieces)):
            below = None if self._finder.allowance.is_spent else self.negative_point(poly, [number])
            if below is not None and (above := self.negative_point(-poly, [number])) is not None:
                return below, above
        return None

    def indefinite_point(self, matrix: Sequence[Sequence[Poly]]) -> Point | None:
        size = len(matrix)
        points = [point for samples in self._samples for point in samples]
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
    def _samples(self) -> list[list[Point]]:
        return [self._finder.samples(piece, _SAMPLES) for piece in self._pieces]

    def _close_polynomial(self, poly: Poly) -> Poly | None:
        """`poly` with its irrational constants rounded, if it has no other atoms."""
        atoms, constants = [i for i in self._algebra.used(poly) if i >= self._size], self._algebra.constants
        if any(index not in constants for index in atoms):
            return None
        rounded = {index: rational_bounds(constants[index])[0] for index in atoms}
        return (poly.subs(rounded) if atoms else poly).project_to_context(self._ring)

    def _candidates(self, close: Poly | None, number: int) -> Iterator[Point]:
        if close is not None:
            finding = self._finder.find([(*self._pieces[number], Constraint(-close, ">"))])
            if finding.empty:
                return
            if finding.point is not None:
                yield finding.point
        yield from self._samples[number]

    def _value(self, poly: Poly, point: Point) -> arb | None:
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
            values[index] = function_ball(atom.function, self._ball(atom.argument, values))
        return polynomial_ball(terms, values)

    def _is_indefinite(self, matrix: Sequence[Sequence[Poly]], point: Point) -> bool:
        """Finds a bad direction v for the rounded matrix, then checks v^T A v < 0 for the true one."""
        values: dict[tuple[int, int], Rational | arb] = {}
        for i, row in enumerate(matrix):
            for j, entry in enumerate(row[: i + 1]):
                if entry.is_constant():
                    values[i, j] = entry.leading_coefficient() if entry else fmpq(0)
                elif (ball := self._value(entry, point)) is not None and abs(ball) < 10**MAX_MAGNITUDE:
                    values[i, j] = ball
                else:
                    return False
        rounded = {key: rational_bounds(x)[1] if isinstance(x, arb) else x for key, x in values.items()}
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
