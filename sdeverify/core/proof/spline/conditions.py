"""The conditions on a spline (docs/internals/method-spline.md), for the checker and the search.

Everything is signed as for an upper bound: for a lower one, the barrier and the costs are negated.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, product
from math import prod

import numpy as np
from flint import fmpq

from sdeverify.core.model.polynomial import Rational
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.terms import reached
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.shared.taylor import Array, double, lifted, padded, slip, to_bernstein
from sdeverify.core.proof.spline.certificate import SplineProof
from sdeverify.core.proof.spline.edges import in_strip, refuge_cost, time_in_strip
from sdeverify.core.proof.spline.fading import late_totals
from sdeverify.core.proof.spline.generator import MAX_CASES, Factors, Generator, Inputs, generator_on, split
from sdeverify.core.proof.spline.jumps import Landing
from sdeverify.core.proof.spline.operators import OPERATIONS, Basis, Operator, values_on
from sdeverify.core.proof.spline.patches import MAX_PATCHES, Grid, Patches
from sdeverify.core.proof.spline.question import End, Question

MAX_ENDS = 200


@dataclass(frozen=True)
class Boundary:
    """On these patches the barrier, less a multiple of the end's face, must be at least the end's cost."""

    end: End
    patches: Patches
    operator: Operator


class Conditions:
    """All that follows from a proof's grid and settings, before its coefficients are known."""

    def __init__(self, question: Question, proof: SplineProof, sign: int, exact: bool = False) -> None:
        problem, spline = question.problem, proof.spline
        self.question, self.proof, self.sign, self.worst = question, proof, sign, fmpq(sign > 0)
        self.has_clock = len(spline.knots) == problem.system.dimension + 1
        self.end_time = _end_time(problem, proof, self.has_clock)
        require(proof.order <= spline.degree, "the order of the models is above the spline's degree")
        self.grid = Grid(question, spline.knots, spline.degree, proof.order, self.end_time, exact)

        is_whole = self.end_time is not None and self.end_time == problem.horizon
        self.timeout = question.timeout if is_whole or proof.tail or proof.fades else self.worst
        self.wall_costs = dict.fromkeys(question.beyond(self.grid.box), self.worst)
        if self.has_clock:
            self.wall_costs[problem.system.dimension, 1] = self.timeout
        require(sign > 0 or not (proof.refuges or proof.tail), "a lower bound has no refuge and no tail")
        require(not (proof.refuges and proof.tail), "a tail does not go with a refuge")
        for refuge in proof.refuges:
            self.wall_costs[0, refuge.side] = refuge_cost(question, refuge, self.grid.box[0][refuge.side])

        self.coefficients = split(self.grid, proof.discount)
        self.factors = Factors(self.grid, list(self.coefficients), spline.times, self._inputs())
        self.late_totals = []
        if proof.fades:
            require(sign > 0 and spline.times and not proof.tail, "only an upper bound with slabs can fade")
            self.late_totals = late_totals(question, self.coefficients, spline.times[-1])

    @property
    def lifetime(self) -> Rational:
        """A bound on the mean time that a path runs."""
        return 1 / self.proof.discount if self.end_time is None else self.end_time

    def generators(self) -> Iterator[Generator]:
        landing, count = Landing(self.sign, self.wall_costs, self.proof.bins), 0
        for piece in self.question.running:
            found = generator_on(
                self.grid, piece, self.proof.depth, list(self.coefficients.values()), landing
            )
            if found is not None:
                count += len(found.patches)
                require(count <= MAX_PATCHES, f"the running set takes over {MAX_PATCHES} patches")
                yield found

    def stays(self, patches: Patches) -> tuple[Array, list[Rational]]:
        """Bounds on the mean time spent in parts of the running set, and the part that each patch is in."""
        part, times = np.zeros(len(patches), int), [self.lifetime]
        for wall in self.wall_costs:
            time = time_in_strip(self.grid, wall, patches)
            if time is not None and time < self.lifetime:
                part[in_strip(self.grid, wall, patches)] = len(times)
                times.append(time)
        return part, times

    def boundaries(self) -> Iterator[Boundary]:
        ends = {str(end): end for end in self.question.ends(self.grid.box, self.wall_costs)}
        require(len(ends) <= MAX_ENDS, f"paths can end in over {MAX_ENDS} ways")
        count, system = 0, self.question.system
        for end in ends.values():
            is_timed = system.dimension in reached(system, [constraint.poly for constraint in end.piece])
            require(not (is_timed and self.proof.fades), "a barrier that fades needs ends that stay put")
            patches = self.grid.cover(end.piece, self.proof.depth + 1)
            if len(patches):
                count += len(patches)
                require(count <= MAX_PATCHES, f"the boundary takes over {MAX_PATCHES} patches")
                yield Boundary(end, patches, self._less_face(end, patches))

    def _less_face(self, end: End, patches: Patches) -> Operator:
        """V - m face, which is V on the face for any m. It is flattest if m is V's slope across the face."""
        grid, plain = self.grid, values_on(self.grid, patches)
        if end.face not in grid.curved(end.piece):
            return plain
        models = grid.on(patches)
        face, degrees = models(end.face), Basis(grid, patches).degrees([{(0,) * len(grid.shape): models.one}])
        rows = np.broadcast_to(face.coefficients, (*face.shape, len(patches)))
        for length, degree in zip(face.shape, degrees, strict=True):
            rows = np.tensordot(rows, to_bernstein(degree, grid.exact)[:, :length], (0, 1))
        rows = rows.reshape(len(patches), -1)
        swing = double(rows) - double(rows).mean(axis=1, keepdims=True)
        slope = (swing[:, None] @ double(plain.matrix)) / (swing**2).sum(axis=1)[:, None, None]
        is_usable = np.isfinite(slope).all(axis=(1, 2)) & ~models.is_undefined([end.face])
        slope = lifted(np.where(is_usable[:, None, None], slope, 0.0), grid.exact)
        doubt = plain.doubt + slip((face.size + face.error) * abs(slope).sum(axis=(1, 2)), OPERATIONS)
        errors = (slope * np.broadcast_to(face.error, len(patches))[:, None, None],)
        return Operator(plain.index, plain.matrix - rows[:, :, None] * slope, padded(doubt), errors)

    def _inputs(self) -> Inputs:
        """Boxes that fill the disturbances' ranges for an upper bound, and points in them for a lower one."""
        disturbances, listed = self.question.system.disturbances, self.proof.inputs
        require(len(listed) == len(disturbances), "each disturbance needs its values")
        require(prod(map(len, listed)) <= 16 * MAX_CASES, f"the disturbances take over {MAX_CASES} cases")
        for d, values in zip(disturbances, listed, strict=True):
            require(
                values and all(d.low <= value <= d.high for value in values), f"{d.name} is out of its range"
            )
        if self.sign < 0:
            return tuple(product(*([(value, value) for value in values] for values in listed)))
        cuts = (sorted({d.low, d.high, *values}) for d, values in zip(disturbances, listed, strict=True))
        return tuple(product(*(list(pairwise(each)) or [(each[0], each[0])] for each in cuts)))


def _end_time(problem: Problem, proof: SplineProof, has_clock: bool) -> Rational | None:
    spline, draws = proof.spline, problem.system.draws
    require(
        has_clock or len(spline.knots) == problem.system.dimension, "the grid has the wrong number of axes"
    )
    require(not (has_clock and spline.times), "time is given twice")
    require(len(proof.bins) == len(draws), "each draw needs its bins")
    times = spline.knots[-1] if has_clock else spline.times
    for axis in (*spline.knots, *proof.bins, *[times] * bool(times)):
        require(len(axis) >= 2 and all(a < b for a, b in pairwise(axis)), "the knots do not increase")
    if not times:
        require(problem.horizon is None, "the barrier does not know the horizon")
        require(proof.discount > 0 and not proof.tail, "with no end of time, paths must be discounted")
        return None
    require(times[0] == 0 and proof.discount == 0, "time does not begin at 0, or is discounted")
    require(
        problem.horizon is None or times[-1] <= problem.horizon, "the certificate goes on past the horizon"
    )
    return times[-1]
