"""The initial set, in floats: where a function is least on it, and an exact point of it near there."""

from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from functools import partial
from math import floor, log10

import numpy as np
from flint import fmpq, fmpq_mat

from sdeverify.core.model.boxes import Box, shrink
from sdeverify.core.model.polynomial import Rational, constant_term, rational, value_at, variables_of
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import Constraint, Piece, contains, inequalities
from sdeverify.core.proof.simplified.ranges import anywhere, fixing, pinned
from sdeverify.core.proof.simplified.starts import only_start
from sdeverify.engines.simplify.parts import FloatPoly, Floats

Point = tuple[Rational, ...]

_MOST_PIECES = 8
_SNAP = 1e-7  # of an axis's width


class StartPiece:
    """One piece of the initial set, in coordinates in which its box is about [-1, 1] on each axis."""

    def __init__(self, piece: Piece, box: Box) -> None:
        box = _settled(piece, box)
        self.piece, self.box = piece, box
        ends = np.array([_finite_ends(*side) for side in box])
        self.centre: Floats = ends.mean(axis=1)
        self.radius: Floats = (ends[:, 1] - ends[:, 0]) / 2
        self.free = [axis for axis in range(len(box)) if axis not in pinned(box)]
        self.constraints = [FloatPoly(fixing(c.poly, pinned(box))) for c in inequalities(piece)]
        # Those that say more than the box does.
        self.joint = [
            (FloatPoly(poly), "eq" if constraint.relation == "==" else "ineq")
            for constraint in piece
            if (poly := fixing(constraint.poly, pinned(box))).total_degree() > 1
            or len(variables_of([poly])) > 1
        ]

    def place(self, u: Floats) -> Floats:
        x: Floats = self.centre.copy()
        x[self.free] += self.radius[self.free] * u
        return x

    def slope(self, function: Callable[[Floats], float], x: Floats) -> Floats:
        """The gradient in the piece's own coordinates, by central differences."""
        steps = 1e-5 * np.diag(self.radius)[self.free]
        return np.array([(function(x + step) - function(x - step)) / 2e-5 for step in steps])

    def minimise(self, cost: Callable[[Floats], float], margin: float = 0.0) -> Floats:
        """The best of a few local minima. `cost` should vary by about 1 over the piece."""
        corners = [self.place(np.cos(np.arange(len(self.free)) + turn)) for turn in (1.0, 3.0)]
        if not self.free or not (self.joint or any(cost(x) != cost(self.centre) for x in corners)):
            return self.centre
        from scipy.optimize import minimize

        def slack(poly: FloatPoly, unit: float, kind: str, u: Floats) -> float:
            return float(poly(self.place(u)) / unit - margin * (kind == "ineq"))

        slacks = [(kind, partial(slack, poly, self._unit(poly), kind)) for poly, kind in self.joint]
        bounds = [
            tuple(None if end is None else edge for end, edge in zip(self.box[i], (-1, 1), strict=True))
            for i in self.free
        ]
        # Starting along an axis keeps a symmetric problem's answer there, where it is likely to be rational.
        along, across = np.eye(len(self.free))[0] / 2, np.cos(np.arange(len(self.free)) + 1.0) / 2
        found: list[tuple[bool, float, int, Floats]] = []
        for start in (along, -along, across):
            with np.errstate(all="ignore"):
                u = minimize(
                    lambda u: cost(self.place(u)),
                    start,
                    method="SLSQP",
                    jac="3-point",
                    bounds=bounds,
                    constraints=[{"type": kind, "fun": each} for kind, each in slacks],
                    options={"ftol": 1e-18, "maxiter": 40},
                ).x
            if np.isfinite(u).all():
                is_out = any((abs(f(u)) if kind == "eq" else -f(u)) > 1e-6 for kind, f in slacks)
                found.append((is_out, round(cost(self.place(u)), 9), len(found), u))
        return self.place(min(found)[-1]) if found else self.centre

    def roundings(self, x: Floats) -> Iterator[Point]:
        """Exact points near x, the simplest first. They may lie outside the piece."""
        for digits in (1, 2, 3, 4, 6, 9):
            for as_decimal in (True, False):
                yield self._on_planes(
                    [self._rounded(axis, x[axis], digits, as_decimal) for axis in range(len(x))]
                )

    def _rounded(self, axis: int, value: float, digits: int, as_decimal: bool) -> Rational:
        radius = self.radius[axis]
        for end in self.box[axis]:
            if end is not None and (radius == 0 or abs(float(end) - value) <= _SNAP * radius):
                return end
        unit = Fraction(10) ** floor(log10(radius))
        share = Fraction(value) / unit
        return rational(unit * (round(share, digits) if as_decimal else share.limit_denominator(10**digits)))

    def _on_planes(self, point: list[Rational]) -> Point:
        """Rounding breaks equalities, so the linear ones are solved for as many states as they fix."""
        planes = [c.poly for c in self.piece if c.relation == "==" and c.poly.total_degree() == 1]
        rows = [[*(constant_term(p.derivative(i)) for i in self.free), value_at(p, point)] for p in planes]
        for *slopes, excess in fmpq_mat(rows).rref()[0].tolist() if any(row[-1] for row in rows) else ():
            if any(slopes):
                point[self.free[slopes.index(1)]] -= excess
        return tuple(point)

    def _unit(self, constraint: FloatPoly) -> float:
        edges = (self.place(side * u) for u in np.eye(len(self.free)) for side in (-1, 1))
        return max(abs(constraint(x) - constraint(self.centre)) for x in edges) or 1.0


def start_pieces(problem: Problem, inner: bool = False) -> Iterator[tuple[int, StartPiece]]:
    system = problem.system
    for index, piece in enumerate((problem.inner_sets if inner else problem.sets).initial[:_MOST_PIECES]):
        if box := shrink(anywhere(system), piece):
            yield index, StartPiece(piece, box[: system.dimension])


def start_near(
    problem: Problem,
    offsets: Callable[[Floats], Floats] = lambda x: np.zeros(1),
    held: Mapping[int, Rational] | None = None,
) -> Point | None:
    """An exact initial state at which the offsets are about least, with the `held` states at their values."""
    if (point := only_start(problem)) is not None:
        return point
    found: list[tuple[float, int, Point]] = []
    for _, piece in start_pieces(problem, inner=True):
        box = tuple((held[i], held[i]) if held and i in held else side for i, side in enumerate(piece.box))
        found += _near(problem, StartPiece(piece.piece, box), offsets, len(found))
    return min(found)[-1] if found else None


def _near(
    problem: Problem, piece: StartPiece, offsets: Callable[[Floats], Floats], first: int
) -> list[tuple[float, int, Point]]:
    with np.errstate(all="ignore"):
        probes = [piece.place(side * u) for u in np.eye(len(piece.free)) for side in (-1, 1)]
        spread = np.nan_to_num(np.ptp([offsets(x) for x in (piece.centre, *probes)], axis=0), posinf=0)
    units = np.where(spread > 0, spread, np.inf)

    def cost(x: Floats) -> float:
        return float(((offsets(x) / units) ** 2).sum())

    found: list[tuple[float, int, Point]] = []
    for margin in (0.0, 1e-6, 1e-3):
        best = piece.minimise(cost, margin)
        for point in piece.roundings(best):
            if contains(problem.inner_sets.initial, point):
                found.append((round(cost(np.array(list(map(float, point)))), 26), first + len(found), point))
        if found and min(found)[0] <= 1.01 * cost(best) + 1e-8:
            break
    return found


def simplest(value: float) -> Iterator[Rational]:
    """Rationals near a positive number: short ones, in case it is one, and then some a little above it."""
    unit = Fraction(10) ** floor(log10(value))
    yield from (rational((Fraction(value) / unit).limit_denominator(most) * unit) for most in (100, 100_000))
    yield from (
        fmpq(round(value / unit * (1 + excess) * 10**9), 10**9) * rational(unit) for excess in (1e-6, 1e-3)
    )


def _settled(piece: Piece, box: Box) -> Box:
    """The box, shrunk until no constraint that is left with one free state says more."""
    while True:
        values = pinned(box)
        box = shrink(box, tuple(Constraint(fixing(c.poly, values), c.relation) for c in piece)) or box
        if len(pinned(box)) == len(values):
            return box


def _finite_ends(low: Rational | None, high: Rational | None) -> tuple[float, float]:
    known = [float(end) for end in (low, high) if end is not None] or [0.0]
    reach = max(abs(known[0]), 1.0)
    return known[0] - reach * (low is None), known[-1] + reach * (high is None)
