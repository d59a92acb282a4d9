"""The course of one bound: its meshes, from coarse to fine, and what each has shown."""

import math
from bisect import bisect_left
from dataclasses import replace

import numpy as np
from flint import fmpq

from sdeverify.core.model.polynomial import Rational
from sdeverify.core.proof.errors import Rejected
from sdeverify.core.proof.spline.generator import split
from sdeverify.core.proof.spline.patches import Grid
from sdeverify.core.proof.spline.question import Question
from sdeverify.engines.spline.attempt import Outcome, attempt
from sdeverify.engines.spline.cost import USUAL_ITERATIONS, Cost
from sdeverify.engines.spline.inputs import disturbance_values
from sdeverify.engines.spline.mesh import Mesh
from sdeverify.engines.spline.refinement import ORDER, refined
from sdeverify.engines.spline.refuges import walled
from sdeverify.engines.spline.starts import Starts

MOST_CELLS = {1: 1500, 2: 22_000, 3: 30_000}
MOST_SLABS = {1: 400, 2: 120, 3: 40}
MOST_BYTES = 7e8  # for each of the two bounds
SMALLEST_RISK = 1e-30
_LEAST_GROWTH = 0.3  # of the cells
_HOPELESS = 1e40  # a loss from which no next mesh can be worked out


class Side:
    """`sign` is 1 for the upper bound and -1 for the lower. `mesh` is the one to try next, or just tried."""

    def __init__(self, question: Question, starts: Starts, mesh: Mesh, sign: int) -> None:
        self.question, self.starts, self.mesh, self.sign = question, starts, mesh, sign
        self.tolerance, self.failure = 0.05, ""
        self.outcomes: list[Outcome] = []
        grid = Grid(question, [axis.pinned for axis in mesh.axes], 3, 1, None)
        cases = math.prod(map(len, disturbance_values(question.system, sign)))
        self.cost = Cost.of(question, mesh, len(split(grid, fmpq(0))), cases)

    @property
    def last(self) -> Outcome:
        return self.outcomes[-1]

    @property
    def loss(self) -> float:
        """How far the last bound is thought to be from the truth."""
        return self.last.losses.total

    @property
    def is_resolved(self) -> bool:
        """Whether the last estimate can be believed."""
        return bool(self.outcomes) and self.loss < self.last.estimate / 2

    @property
    def is_stalled(self) -> bool:
        """Whether the last three meshes have neither lost less nor bounded better than those before."""
        before, lately = self.outcomes[:-3], self.outcomes[-3:]
        if not before:
            return False
        least, latest = (min(each.losses.total for each in part) for part in (before, lately))
        best, newest = (min(self.sign * each.bound for each in part) for part in (before, lately))
        return latest > 0.85 * least and newest > best - 0.15 * least

    @property
    def seconds(self) -> float:
        return self.cost.seconds(self.mesh.cells, len(self.mesh.times), self.mesh.bins)

    @property
    def bytes(self) -> float:
        return self.cost.bytes(self.mesh.cells, len(self.mesh.times), self.mesh.bins)

    def run(self) -> Outcome | None:
        try:
            self.outcomes.append(attempt(self.question, self.starts, self.mesh, self.sign, self.tolerance))
        except (Rejected, ArithmeticError, MemoryError, np.linalg.LinAlgError) as failure:
            self.failure = str(failure) or "the memory ran out"
            return None
        if not self.loss < _HOPELESS:
            self.failure = "the backward equation is unstable on the grid"
        self.cost = replace(self.cost, iterations=max(self.last.iterations, USUAL_ITERATIONS))
        return self.last

    def seconds_for(self, allowed: float) -> float:
        """Roughly what an attempt that loses only so much would take."""
        return self._seconds_at(max(self.loss / allowed, 1.0) ** (len(self.mesh.axes) / ORDER))

    def refine(self, risk: float, allowed: float, seconds: float) -> None:
        """Go on to a mesh that should lose `allowed`, or the best that takes so many seconds."""
        mesh, axes = self.mesh, len(self.mesh.axes)
        most = MOST_CELLS[axes] / mesh.cells

        def excess(growth: float) -> float:
            size = mesh.cells * growth, self._slabs(growth), self._bins(growth)
            return max(self._seconds_at(growth) / seconds, self.cost.bytes(*size) / MOST_BYTES) - 1

        choices = np.geomspace(_LEAST_GROWTH, max(most, _LEAST_GROWTH), 1000).tolist()
        growth = choices[max(bisect_left(choices, 0.0, key=excess) - 1, 0)]
        self.tolerance, middle = allowed / risk, self.starts.points.mean(axis=1)
        middle = np.r_[middle, 0][:axes]
        finer = refined(
            replace(mesh, risk=max(risk, SMALLEST_RISK)),
            self.last.losses,
            allowed,
            mesh.cells * growth,
            self._slabs(growth),
            middle,
        )
        self.mesh = replace(walled(finer, mesh.refuges), bins=self._bins(finer.cells / mesh.cells))

    def _seconds_at(self, growth: float) -> float:
        return self.cost.seconds(self.mesh.cells * growth, self._slabs(growth), self._bins(growth))

    def _slabs(self, growth: float) -> float:
        axes = len(self.mesh.axes)
        return min(
            MOST_SLABS[axes] if not self.question.system.jumps else 36,
            max(24, 1.1 * (self.mesh.cells * growth) ** (1 / axes)),
        ) * bool(self.mesh.times)

    def _bins(self, growth: float) -> int:
        return round(self.mesh.bins * math.pow(growth, 1 / len(self.mesh.axes)))


def moved_end(mesh: Mesh, end: Rational) -> Mesh:
    """The same mesh, stretched in time."""
    if not mesh.times:
        clock, factor = mesh.axes[-1], end / mesh.axes[-1].knots[-1]
        clock = replace(
            clock,
            knots=tuple(knot * factor for knot in clock.knots),
            pinned=(fmpq(0), end),
            limits=(fmpq(0), end),
        )
        return replace(mesh, axes=(*mesh.axes[:-1], clock))
    factor = end / mesh.times[-1]
    return replace(
        mesh,
        times=tuple(time * factor for time in mesh.times),
        ramp=mesh.ramp * float(factor),
        decay=mesh.decay / float(factor),
    )
