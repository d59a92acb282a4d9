"""A cheap look at one mesh: the solution, where paths go, and what a proof from it would lose."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from flint import fmpq

from sdeverify.core.proof.spline.certificate import Spline, SplineProof
from sdeverify.core.proof.spline.conditions import Conditions
from sdeverify.core.proof.spline.patches import Patches
from sdeverify.core.proof.spline.question import Question
from sdeverify.engines.spline import inputs, residuals
from sdeverify.engines.spline.factorisation import half_band
from sdeverify.engines.spline.galerkin import SQUARES, Galerkin
from sdeverify.engines.spline.losses import Ledger
from sdeverify.engines.spline.mesh import Mesh
from sdeverify.engines.spline.space import Space
from sdeverify.engines.spline.starts import Starts
from sdeverify.engines.spline.stepping import AtRest, Backwards
from sdeverify.engines.spline.visits import Visits
from sdeverify.numeric.evaluation import Flags, Floats

# By the number of axes: the spline's degree, the order of Taylor models, and how often cut cells are halved.
FINENESS = {1: (4, 4, 3), 2: (4, 3, 1), 3: (3, 2, 0)}
# What a residual costs, over its size times the time that paths spend on it: if repaired, and if covered.
REPAIRED, COVERED = 0.8, 1.6
_UNCOVERED = 0.5  # the same for a peak that no source can meet, times all the time spent in its cell
_LEFT = 0.06  # of a peak that sources meet: what their own residual leaves, where coefficients vary
_STRONGEST = 0.05  # by which a source may raise the barrier, while it lasts or while paths cross its cell
_STEEP = 2.5  # e-folds of the risk over the horizon, past which a problem is not steady
# The repair's level of excess: a quantile along the paths, and at most a multiple of the median.
_USUAL, _STEADY = 0.6, 1.5
_STILL_DECAY, _STEEPEST = 0.2, 40  # of the repair's course, in e-folds over the horizon
_OTHER_STARTS = 0.2  # their weight beside the worst, since a poor mesh would make one of them the worst
_WILD = 1e3  # a coefficient of a probability that no ringing explains


class Unstable(ArithmeticError):
    pass


class Survey:
    """`estimate` is the solution's own value at the start, and `flux` how fast it grows with the horizon."""

    def __init__(self, question: Question, starts: Starts, mesh: Mesh, sign: int) -> None:
        self.mesh, self.sign, proof = mesh, sign, _blank_proof(question, mesh, sign)
        self.space = space = Space(Conditions(question, proof, sign))
        galerkin = Galerkin(space, 0.0 if mesh.is_plain else SQUARES)
        self.band = half_band(galerkin.matrix)
        self.solver = Backwards(galerkin, mesh.ramp) if mesh.times else AtRest(galerkin)
        self.solution = solution = self.solver.solution
        wildest = np.inf if mesh.is_plain else _WILD
        if not (np.isfinite(solution).all() and abs(solution[space.is_whole]).max(initial=0) < wildest):
            raise Unstable("the backward equation is unstable on the grid")
        witness, self.start = starts.choose(space, solution[:, 0])
        self.proof = replace(proof, witness=witness.point, reach=witness.reach) if witness else proof
        self.estimate = sign * self.value(solution)

        worst, mean = (replace(self.start, is_mean=flag) for flag in (self.start.is_mean, True))
        law = (1 - _OTHER_STARTS) * worst.law(solution[:, 0], space.size)
        law += _OTHER_STARTS * mean.law(solution[:, 0], space.size)
        worths, late = self.solver.adjoint(law)
        self.visits = Visits.of(space, galerkin.mass.T @ worths)
        self.flux = late / self.solver.ramp.delay if isinstance(self.solver, Backwards) else 0.0
        found = residuals.measure(space, solution)
        self.excess, self.shortfalls = found.by_slab, found.ends
        self.ledger = Ledger(space, mesh, solution, late)
        self.level, near = self._level(), _with_strips(space, self.visits.near, mesh.lengths)
        self.pace, self.lost = 0.0, REPAIRED * near * np.minimum(self.excess, self.level)
        if isinstance(self.solver, Backwards):
            self.pace, lingers = self._course(self.solver, law)
            self.lingers = np.maximum(lingers, near.sum(axis=-1))
            passing = (self.excess - self.level).clip(0)
            if len(space.conditions.coefficients) > 1:
                more = (self.lingers - near.sum(axis=-1))[..., None] * mesh.lengths / mesh.lengths.sum()
                self.lost += REPAIRED * more * np.minimum(self.excess, self.level)
                self.lost += _LEFT * self.lingers[..., None] * _peaks(passing)
            self.strongest = _strongest(space, passing, mesh.lengths)
            left = _peaks((passing - self.strongest).clip(0))
            self.lost += COVERED * near * passing + _UNCOVERED * self.lingers[..., None] * left
        # Hardly a path comes to a wall, so the adjoint shows only its own ringing there.
        losses = self.ledger.losses(self.visits, self.lost, self.shortfalls)
        self.losses = (
            losses if question.system.jumps else replace(losses, walls=dict.fromkeys(losses.walls, 0.0))
        )

    def _course(self, solver: Backwards, law: Floats) -> tuple[float, Floats]:
        """The rate of the repair's course, and how long its paths stay in each cell.

        A risk that grows quickly needs a repair that does too, unless it grows only for a moment, as under
        forcing. With no time in the repair, its paths outlast the horizon.
        """
        space, times = self.space, np.cumsum(self.mesh.lengths)
        # Where nothing moves, only a fall in time can make up for an excess.
        least = max(self.mesh.decay, _STILL_DECAY / times[-1] * space.has_still_side)
        paces = [float(max((0.8 * min(self.growth * times[-1], _STEEPEST) - 1.5) / times[-1], least))]
        while len(space.conditions.coefficients) > 1 and (paces[-1] - least) * times[-1] > 1:
            paces.append(least + (paces[-1] - least) / 4)
        options = []
        for pace in paces:
            worths = solver.lingering(law, pace + 1 / times[-1])
            stays = Visits.of(space, solver.galerkin.mass.T @ worths[:, None]).near[..., 0]
            options.append(((stays * (self.excess * np.exp(pace * times)).max(axis=-1)).sum(), pace, stays))
        return min(options, key=lambda option: option[0])[1:]

    def _level(self) -> Floats:
        """In each cell, the excess that is there most of the time that paths are. It is the repair's."""
        mesh = self.mesh
        if not mesh.times:
            return self.excess
        order = np.argsort(self.excess, axis=-1)
        shares = np.take_along_axis(self.visits.near + 1e-300, order, axis=-1).cumsum(axis=-1)
        usual = (shares < _USUAL * shares[..., -1:]).sum(axis=-1, keepdims=True)
        level = np.take_along_axis(self.excess, np.take_along_axis(order, usual, axis=-1), axis=-1)
        # It must be there for most of the horizon too, or the repair would pay for it at other times.
        evenly = np.searchsorted(np.cumsum(mesh.lengths), (np.arange(9) + 0.5) / 9 * mesh.lengths.sum())
        level = np.minimum(level, _STEADY * np.median(self.excess[..., evenly], axis=-1, keepdims=True))
        # The repair has to hold whichever way time turns the coefficients, which is dear.
        return np.asarray(level if self.is_steady else level * self.is_rough[..., None])

    @cached_property
    def is_rough(self) -> Flags:
        """The cells that a face cuts, and those around a singular point."""
        found = self.space.is_cut_cell.copy()
        for point in self.mesh.singular:
            found[self.mesh.around(point.place, 2)] = True
        return found

    @property
    def growth(self) -> float:
        """The rate at which the risk, or what it leaves of 1, changes with the horizon."""
        if self.mesh.fades:
            return 0.0
        return self.flux / max(min(abs(self.estimate), 1 - self.estimate), abs(self.estimate) / 10, 1e-300)

    @property
    def is_steady(self) -> bool:
        """Whether a repair with no time in it sees about the same paths as the problem has."""
        return (
            len(self.space.conditions.coefficients) == 1
            and max(self.growth, self.mesh.decay) * self.mesh.lengths.sum() < _STEEP
        )

    def value(self, frames: Floats) -> float:
        """The signed value at the start."""
        return float(self.start.values(frames[:, 0]).max())


def _blank_proof(question: Question, mesh: Mesh, sign: int) -> SplineProof:
    degree, order, depth = FINENESS[len(mesh.axes)]
    return SplineProof(
        fmpq(sign > 0),
        Spline(degree, tuple(axis.knots for axis in mesh.axes), "", mesh.times),
        order,
        depth,
        mesh.discount,
        inputs.disturbance_values(question.system, sign),
        inputs.bins(question.system, mesh),
        refuges=mesh.refuges * (sign > 0),
        tail=mesh.tail,
        fades=mesh.fades,
    )


def _with_strips(space: Space, stays: Floats, lengths: Floats) -> Floats:
    """In a strip, the checker charges for as long as any path can stay."""
    patches = Patches.joined([generator.patches for generator in space.generators])
    part, times = space.conditions.stays(patches)
    charged = np.array([0, *map(float, times[1:])])[part] / np.bincount(part)[part]
    least = space.on_cells(patches, charged, np.add)[..., None] * lengths / lengths.sum()
    return np.asarray(np.maximum(stays, least))


def _peaks(values: Floats) -> Floats:
    """The largest value in each cell, shared out among the slabs."""
    largest, total = values.max(axis=-1, keepdims=True), values.sum(axis=-1, keepdims=True)
    return np.asarray(values * largest / (total + 1e-300))


def _strongest(space: Space, passing: Floats, lengths: Floats) -> Floats:
    """Of a source in each cell. One that raised the barrier more would not be resolved itself."""
    briefness = passing.max(axis=-1) / (passing @ lengths + 1e-300)
    return np.asarray(_STRONGEST * (space.rates.min(axis=0) + briefness))[..., None]
