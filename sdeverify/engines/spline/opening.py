"""How each bound begins: its first mesh and, with no horizon, what covers the rest of time."""

import math
from dataclasses import replace
from functools import cached_property

from flint import fmpq

from sdeverify.core.model.intervals import meet
from sdeverify.core.model.polynomial import Rational
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.terms import reached
from sdeverify.core.proof.errors import Rejected
from sdeverify.core.proof.sos.certificate import UpperProof
from sdeverify.core.proof.spline.edges import Refuge
from sdeverify.core.proof.spline.fading import late_totals
from sdeverify.core.proof.spline.generator import split
from sdeverify.core.proof.spline.patches import Grid
from sdeverify.core.proof.spline.question import Question
from sdeverify.engines.interface import TailBarrier
from sdeverify.engines.spline.first_mesh import first_mesh, needs_clock, usual_box
from sdeverify.engines.spline.mesh import Mesh, Spacing, knots_for
from sdeverify.engines.spline.refuges import find_refuges, slowed, walled
from sdeverify.engines.spline.side import Side
from sdeverify.engines.spline.starts import Starts
from sdeverify.numeric.pilot import Pilot, run_pilot
from sdeverify.numeric.samples import short

PILOT_SECONDS = 0.5
_REMOTE = 1e-14  # a risk that no mesh of several axes resolves
# The share of all motion that may be left when a barrier stops. A lower one needs some to smooth its end.
_FADED = {1: 1e-7, -1: 5e-4}


class Opening:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.question = problem, Question(problem)
        self.starts, system = Starts(self.question), self.question.system
        self._refuges: tuple[Refuge, ...] | None = None
        constraints = [constraint.poly for piece in self.question.running for constraint in piece]
        self.is_timed = system.dimension in reached(system, [*system.coefficients(), *constraints])
        if system.dimension + needs_clock(self.question) > 3:
            raise ArithmeticError("a spline has at most 3 axes, and here time must be one")

    @cached_property
    def pilot(self) -> Pilot:
        return run_pilot(self.problem, self.problem.sets.initial, PILOT_SECONDS)

    def mesh(self, end: Rational | None, sign: int = 1) -> Mesh:
        if self.question.system.dimension == 1:
            usual = usual_box(self.pilot, 1, False) if self.question.system.jumps else None
            mesh = first_mesh(self.question, self.starts, end, usual, 0.01, sign)
            if end is None and self._refuges is None:
                self._refuges = find_refuges(self.question, self.starts, mesh)
            return mesh if end else slowed(self.question, walled(mesh, self._refuges or ()))
        return first_mesh(
            self.question,
            self.starts,
            end,
            usual_box(self.pilot, sign, self.is_timed),
            min(max(self.pilot.risk, 1e-6), 0.1),
            sign,
        )

    @property
    def is_out_of_reach(self) -> bool:
        """With several states: no trial path fails, or only with far more noise."""
        if self.question.system.dimension == 1:
            return False
        return not self.pilot.boosted.hit.any() or self.pilot.risk < _REMOTE

    def lower(self) -> Side:
        """What fails by some time is a lower bound for all time."""
        end = self.problem.horizon
        if end is None and self.is_timed:
            end = self._faded_by(-1) or short(min(self.pilot.lifetime * 4, 8 * self.pilot.time_scale), 4)
        return Side(self.question, self.starts, self.mesh(end, -1), -1)

    def upper(self) -> Side | None:
        """None if it takes a tail."""
        if self.problem.settings.method == "reduction":
            return None
        if self.problem.horizon is None and self.is_timed:
            if self.problem.has_goal:
                return Side(self.question, self.starts, self.mesh(short(20 * self.pilot.time_scale, 4)), 1)
            end = self._faded_by(1)
            return Side(self.question, self.starts, replace(self.mesh(end), fades=True), 1) if end else None
        return Side(self.question, self.starts, self.mesh(self.problem.horizon), 1)

    def head(self, tail: TailBarrier, allowed: float, like: Mesh | None) -> Side:
        """The upper bound up to the time from which the tail is at most `allowed`, within the tail's box.

        It begins with the spacing of the mesh `like`, which has already found the way to failure.
        """
        rate = float(tail.barrier.rate)
        mesh = self.mesh(short(max(math.log(max(float(tail.alpha), 1e-300) / allowed), 1.0) / rate, 6))
        axes = list(mesh.axes)
        model = like if like and len(like.axes) == len(axes) else mesh
        for k, (axis, outer) in enumerate(zip(mesh.axes, tail.barrier.grid.box[:-1], strict=False)):
            low, high = meet((axis.pinned[0], axis.pinned[-1]), outer)
            pinned, knots = (
                (low, *(knot for knot in axis.pinned if low < knot < high), high),
                model.axes[k].doubles,
            )
            spacing = Spacing((knots[1:] + knots[:-1]) / 2, knots[1:] - knots[:-1])
            axes[k] = replace(
                axis, pinned=pinned, limits=meet(axis.limits, outer), knots=knots_for(pinned, spacing)
            )
        mesh = replace(
            mesh, axes=tuple(axes), risk=model.risk, tail=UpperProof(fmpq(1), tail.view, tail.barrier)
        )
        return Side(self.question, self.starts, mesh, 1)

    @cached_property
    def fades(self) -> bool:
        return self.is_timed and self._faded_by(1) is not None

    def _faded_by(self, sign: int) -> Rational | None:
        """A time after which next to no motion is left, if there is one."""
        grid = Grid(self.question, [(fmpq(0), fmpq(1))] * self.question.system.dimension, 3, 1, None)
        ends = [fmpq(2) ** k for k in range(-30, 60)]
        try:
            parts = split(grid, fmpq(0))
            totals = [sum(late_totals(self.question, parts, end)) for end in ends]
        except Rejected:
            return None
        # A power of time has no finite total from 0, so the total counts from the paths' own time scale.
        early = next(
            (
                total
                for end, total in zip(ends, totals, strict=True)
                if 4 * float(end) >= self.pilot.time_scale
            ),
            totals[0],
        )
        most = _FADED[sign] * float(min(totals[0], 1000 * early))
        return next((end for end, total in zip(ends, totals, strict=True) if float(total) <= most), None)
