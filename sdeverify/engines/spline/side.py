"""The course of one bound: its meshes, from coarse to fine, and what each has shown."""

import logging
import math
from dataclasses import replace

import numpy as np
from flint import fmpq

from sdeverify.core.model.polynomial import Rational
from sdeverify.core.proof.errors import Rejected
from sdeverify.core.proof.spline.generator import split
from sdeverify.core.proof.spline.jumps import MAX_PAIRS
from sdeverify.core.proof.spline.patches import Grid
from sdeverify.core.proof.spline.question import Question
from sdeverify.engines.interface import MAX_BYTES
from sdeverify.engines.spline.attempt import SMALLEST_RISK, Outcome, attempt
from sdeverify.engines.spline.cost import Cost
from sdeverify.engines.spline.inputs import disturbance_values
from sdeverify.engines.spline.losses import Losses
from sdeverify.engines.spline.mesh import Mesh
from sdeverify.engines.spline.refinement import JUMP_ORDER, ORDER, refined
from sdeverify.engines.spline.refuges import walled
from sdeverify.engines.spline.starts import Starts
from sdeverify.engines.spline.survey import Survey, Unstable

MOST_CELLS = {1: 1500, 2: 22_000, 3: 30_000}
MOST_SLABS = {1: 800, 2: 240, 3: 40}
MOST_CELLS_AND_SLABS = 1.25e6  # so that the proofs of both bounds fit in one certificate
_MOST_GROWTH = {1: 4.0, 2: 3.2, 3: 2.5}  # of the cells in one survey: a coarse mesh misplaces its losses
_GAIN = 0.7  # what two more surveys must leave of the loss, or refinement has stalled
_FULL = 0.75  # of a limit on size
_STRIDE = 1.3  # of the cost: a mesh that falls short of the aim must be so much larger, to be worth a survey
_AIM, _SLACK = 0.88, 1.05  # of the tolerance: what a mesh is made for, and what its survey may show
_DEAR = 2.0  # seconds of a survey, for each of which that slack is granted again
_NEXT = 0.8  # of the losses that a survey foresaw: the least that guides the mesh after a proof
_HOPELESS = 1e40  # a loss from which no next mesh can be worked out

_log = logging.getLogger("sdeverify")


class Side:
    """`sign` is 1 for the upper bound and -1 for the lower. `mesh` is the one to try next, or just tried."""

    def __init__(self, question: Question, starts: Starts, mesh: Mesh, sign: int) -> None:
        self.question, self.starts, self.mesh, self.sign = question, starts, mesh, sign
        self.tolerance, self.failure = 0.05, ""
        self.order = JUMP_ORDER if question.system.jumps else ORDER
        self.allowance = self.spent = 0.0  # estimated seconds, for a run and by it
        self.room = MAX_BYTES / 2  # bytes for a run
        self.outcomes: list[Outcome] = []
        self._guide: Losses  # to the next mesh, once there is an outcome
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
    def may_gain(self) -> bool:
        """Whether a finer mesh is possible and promises anything."""
        axes = len(self.mesh.axes)
        is_full = self.bytes > _FULL * MAX_BYTES or (axes > 1 and self.mesh.cells > _FULL * MOST_CELLS[axes])
        return not (is_full or self.failure or self.is_stalled)

    @property
    def is_cramped(self) -> bool:
        """Whether half of the memory allows no mesh that is much finer."""
        return self.bytes > _FULL * MAX_BYTES / 2

    @property
    def seconds(self) -> float:
        """The least that the next run takes."""
        return self.cost.whole(self.mesh)

    @property
    def bytes(self) -> float:
        return self.cost.bytes(self.mesh)

    def run(self) -> Outcome | None:
        """Surveys ever better meshes, until one is good enough or time is up, and proves on the last."""
        try:
            with np.errstate(all="ignore"):
                self.spent, survey = 0.0, self._survey()
                losses = [np.inf, np.inf, survey.losses.total / (abs(survey.estimate) + 1e-300)]
                while losses[-1] < _GAIN * losses[-3] and (finer := self._worth_a_survey(survey)):
                    del survey
                    self.mesh = finer
                    survey = self._survey()
                    losses.append(survey.losses.total / (abs(survey.estimate) + 1e-300))
                outcome = attempt(survey, self.tolerance)
                self._guide = self._guide_from(survey, outcome)
                self.outcomes.append(outcome)
        except (Rejected, ArithmeticError, MemoryError, np.linalg.LinAlgError) as failure:
            self.failure = str(failure) or "the memory ran out"
            return None
        if not self.loss < _HOPELESS:
            self.failure = "the backward equation is unstable on the grid"
        self.spent += self.cost.proof(self.mesh, self.last.iterations)
        return self.last

    def seconds_for(self, allowed: float) -> float:
        """Roughly what a proof that loses only so much would take."""
        finer = max(self.loss / allowed, 1.0) ** (
            (len(self.mesh.axes) + 0.5 * bool(self.mesh.times)) / self.order
        )
        return float(self.cost.whole(self.mesh) * finer)

    def refine(self, risk: float, allowed: float, seconds: float, room: float) -> None:
        """Aim at a loss of `allowed`, or at the least that so many seconds and bytes can give."""
        self.tolerance, self.allowance, self.room = allowed / risk, seconds, room
        if self.outcomes:
            self.mesh = self._finer(self._guide, risk, seconds)[0]

    def _guide_from(self, survey: Survey, outcome: Outcome) -> Losses:
        if not self.mesh.times:
            return outcome.losses
        if not self.outcomes:
            # On the first mesh the repair is a poor guide, but it alone sees the walls.
            return replace(survey.losses, walls=outcome.losses.walls)
        # The repair shows what it pays for most, and the survey what it would pay for next.
        return outcome.losses.at_least(survey.losses.scaled(_NEXT))

    def _survey(self) -> Survey:
        try:
            survey = Survey(self.question, self.starts, self.mesh, self.sign)
        except Unstable:
            if self.mesh.is_plain:
                raise
            self.spent += self.cost.survey(self.mesh)
            self.mesh = replace(self.mesh, is_plain=True)
            return self._survey()
        self.cost = self.cost.like(survey)
        self.spent += self.cost.survey(self.mesh)
        losses = survey.losses.described(survey.estimate)
        _log.debug("  %+d on %s: %.5g, losing %s", self.sign, self.mesh, survey.estimate, losses)
        return survey

    def _worth_a_survey(self, survey: Survey) -> Mesh | None:
        losses, left = survey.losses, self.allowance - self.spent
        risk = abs(survey.estimate) if losses.total < 30 * abs(survey.estimate) else self.mesh.risk
        slack = _SLACK ** (1 + min(self.cost.survey(self.mesh) / _DEAR, 3))
        if not self.tolerance * risk * slack < losses.total < _HOPELESS:
            return None
        if left < self.cost.whole(self.mesh) * 1.1:
            return None
        finer, is_capped = self._finer(losses, risk, left)
        return None if is_capped and self.cost.whole(finer) < _STRIDE * self.cost.whole(self.mesh) else finer

    def _finer(self, losses: Losses, risk: float, seconds: float) -> tuple[Mesh, bool]:
        """The mesh for the tolerance, or the best on the way to it; and whether it is only the latter."""
        mesh, axes = replace(self.mesh, risk=max(risk, SMALLEST_RISK)), len(self.mesh.axes)
        middle = np.r_[self.starts.points.mean(axis=1), 0][:axes]
        most_cells = min(MOST_CELLS[axes], _MOST_GROWTH[axes] * mesh.cells)

        def mesh_for(allowed: float) -> Mesh:
            finer = walled(refined(mesh, losses, allowed, middle, self.order), mesh.refuges)
            return replace(finer, bins=round(mesh.bins * math.pow(finer.cells / mesh.cells, 1 / axes)))

        def fits(finer: Mesh) -> bool:
            is_small = finer.cells <= most_cells and len(finer.times) <= MOST_SLABS[axes]
            is_small &= finer.cells * finer.bins <= MAX_PAIRS / 2
            is_small &= finer.cells * len(finer.times) <= MOST_CELLS_AND_SLABS
            return is_small and self.cost.whole(finer) <= seconds and self.cost.bytes(finer) <= self.room

        low = _AIM * self.tolerance * mesh.risk
        if fits(best := mesh_for(low)):
            return best, False
        best = mesh_for(high := 30 * max(losses.total, low))
        while high > 1.2 * low:
            if fits(trial := mesh_for(middle_loss := math.sqrt(low) * math.sqrt(high))):
                best, high = trial, middle_loss
            else:
                low = middle_loss
        return best, True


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
