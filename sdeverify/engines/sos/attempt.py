"""One attempt: the theorem's obligations for a barrier of unknowns, solved and rounded to a barrier."""

import math
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq

from sdeverify.core.model.boxes import WHOLE_LINE, Box, shrink
from sdeverify.core.model.polynomial import Poly, Rational, variables_of
from sdeverify.core.model.sets import Constraint, closure
from sdeverify.core.model.system import System
from sdeverify.core.proof.shared.enclosure import Enclosure
from sdeverify.core.proof.shared.work import TooMuchWork, spend
from sdeverify.core.proof.sos.average import initial_box
from sdeverify.core.proof.sos.certificate import Barrier, Cell, Patch
from sdeverify.core.proof.sos.draws import draws_by_slot, moment
from sdeverify.core.proof.sos.levels import orientation
from sdeverify.core.proof.sos.positivity import Obligation
from sdeverify.core.proof.sos.theorem import obligations
from sdeverify.engines.sos.ansatz import Ansatz, Setup
from sdeverify.engines.sos.enclosures import Encloser, is_negligible
from sdeverify.engines.sos.equilibria import Equilibrium, is_cut_off, lies_in
from sdeverify.engines.sos.grids import float_box, is_open
from sdeverify.engines.sos.losses import Diagnosis, diagnose
from sdeverify.engines.sos.noise import factorise
from sdeverify.engines.sos.programs import bases
from sdeverify.engines.sos.programs.frames import Demand, probe_points
from sdeverify.engines.sos.programs.program import Floats
from sdeverify.engines.sos.programs.splines import spline_families
from sdeverify.engines.sos.programs.synthesis import Goal, Solver, Task
from sdeverify.engines.sos.programs.unknowns import Family, Linear
from sdeverify.engines.sos.tuning import MOST_UNKNOWNS
from sdeverify.numeric.evaluation import Inputs, Membership, Polys
from sdeverify.numeric.samples import short

_CORNER_INPUTS = 4  # each doubles the generator's obligations; further inputs stay variables
_VISITED_WEIGHT = 0.5
_FALLING_POWER_SIZE = 30.0  # q is 1 on the target and grows from there
_MOST_SAMPLED = 4_000_000  # values at a time, for the memory
_LOG_CAP = 200.0
_POLYNOMIAL_CAP = 100.0


@dataclass(frozen=True)
class Found:
    """A barrier that is yet to be checked."""

    barrier: Barrier
    diagnosis: Diagnosis


class Attempt:
    """Creating one states and sizes the program, and `run` solves it. Both may raise `NoProof`.

    The unknowns are the spline's coefficients, then the start level, then the floor.
    """

    def __init__(self, setup: Setup, ansatz: Ansatz) -> None:
        self.setup, self.ansatz, self.system = setup, ansatz, setup.question.system
        end = ansatz.grid.end_time
        if bases.count(ansatz.caps) + ansatz.grid.cell_count > MOST_UNKNOWNS:
            raise TooMuchWork("too many unknowns")
        spend(ansatz.grid.cell_count * (100 + bases.count(ansatz.caps) * len(ansatz.caps.axes) / 10))
        self.duration = (
            float(end) if end is not None else 1 / float(ansatz.rate) if ansatz.rate else setup.lifetime
        )
        scales = [*setup.scales, (fmpq(0), short(self.duration, 2))]
        self.knots = [_with_stand_ins(*each) for each in zip(ansatz.grid.knots, scales, strict=True)]
        smooth = [any(not entry.is_zero() for entry in row) for row in self.system.covariance]
        self.families, self.count = spline_families(self.knots, [*smooth, False], ansatz.caps)
        self.unit = ansatz.risk if ansatz.template == "polynomial" else 1.0

        falls_anyway = ansatz.rate and self.system.is_deterministic and ansatz.template == "polynomial"
        self.equilibria = () if end is not None or falls_anyway else setup.equilibria
        encloser = Encloser(self.system)
        self.enclosures = {cell: self._enclose(cell, encloser) for cell in self.families}
        self.negligible = frozenset() if self.equilibria or is_open(ansatz.grid) else self._negligible_terms()
        spend(bases.count(ansatz.caps) * self.system.dimension**2 / 20)  # its derivatives
        self.unknown = self._barrier_of_unknowns()
        demands = [self._demand(obligation) for obligation in obligations(setup.question, self.unknown)]
        self.task = Task(demands, self._goal())

    @property
    def work(self) -> float:
        """Estimated seconds. Extremely rare events take the solver more and costlier iterations."""
        return self.task.work * float(np.interp(-math.log10(self.ansatz.risk), (12, 24), (1, 2.5)))

    def run(self, solver: Solver) -> Found:
        found = self.task.solve(solver)
        values, unknown = found.values, self.unknown
        patches = {
            cell: replace(patch, poly=self.families[cell].poly(values, self.system.ring))
            for cell, patch in unknown.patches.items()
        }
        barrier = replace(
            unknown,
            patches=patches,
            start=values[self.count],
            floor=values[self.count + 1] if self.ansatz.shift else None,
            leak_level=values[self.count] + self._leak_offset() if self.ansatz.leak_rate else fmpq(0),
            proofs=found.proofs,
        )
        floats = np.array([float(values[column]) for column in range(len(values))])
        return Found(barrier, diagnose(found.duals, floats, self.unit, self.ansatz.grid))

    def _barrier_of_unknowns(self) -> Barrier:
        ansatz, system = self.ansatz, self.system
        directions, weights = (
            factorise(system, ansatz.noise_ceiling) if ansatz.template != "polynomial" else ((), ())
        )
        variances = [row[k] for k, row in enumerate(weights)]
        variances += [jump.rate for jump in system.jumps if ansatz.template != "polynomial"]
        is_plain = ansatz.noise_ceiling or all(
            entry.is_constant() for row in (*weights, variances) for entry in row
        )
        patches = {
            cell: Patch(
                Linear.of(family, system.ring),
                self.enclosures[cell],
                () if is_plain else self._extra_noise(cell, variances),
            )
            for cell, family in self.families.items()
        }
        start, floor = (Linear.of(Family.number(self.count + k), system.ring) for k in (0, 1))
        side_size = (
            float(Polys([ansatz.contact.side])(self.setup.visited.T).max(initial=1e-300))
            if ansatz.contact
            else 1.0
        )
        must_end = self.setup.question.escape and ansatz.grid.end_time is None and not ansatz.rate
        return Barrier(
            ansatz.template,
            ansatz.grid,
            patches,
            start=start,
            floor=floor if ansatz.shift else None,
            exponent=ansatz.exponent,
            rate=ansatz.rate,
            decay=short(1e-3 * ansatz.margin * self.unit / self.duration / side_size, 2)
            if must_end
            else fmpq(0),
            contact=ansatz.contact,
            leak_rate=ansatz.leak_rate,
            leak_level=start + self._leak_offset() if ansatz.leak_rate else fmpq(0),
            jump_rise=ansatz.jump_rise,
            noise_directions=directions,
            noise_weights=weights,
            tangent=ansatz.tangent,
            corner_inputs=self._corner_inputs(),
            noise_ceiling=ansatz.noise_ceiling,
        )

    def _leak_offset(self) -> Rational:
        """leak_level - start, such that the leak takes its share of the bound."""
        share = self.ansatz.leak_share
        return short(math.log(share / (1 - share) / float(self.ansatz.leak_rate) / self.duration), 12)

    def _enclose(self, cell: Cell, encloser: Encloser) -> tuple[Enclosure, ...]:
        box = self.ansatz.grid.cell_box(cell)
        padded = (*box, *[WHOLE_LINE] * (self.system.ring.nvars() - len(box)))
        used = self.system.terms and any(shrink(padded, piece) for piece in self.setup.question.running)
        return encloser(box) if used else ()

    def _negligible_terms(self) -> frozenset[int]:
        first = self.system.ring.nvars() - len(self.system.terms)
        by_term = zip(*filter(None, self.enclosures.values()), strict=True)
        return frozenset(slot for slot, found in enumerate(by_term, first) if all(map(is_negligible, found)))

    def _corner_inputs(self) -> tuple[int, ...]:
        coefficients = self.system.coefficients()
        sizes = variables_of(size for jump in self.system.jumps for size in jump.size)
        inputs = sorted(
            slot
            for slot in variables_of(coefficients) - self.negligible - sizes
            if slot > self.system.dimension
        )
        affine = [slot for slot in inputs if all(poly.degrees()[slot] <= 1 for poly in coefficients)]
        return tuple(affine[:_CORNER_INPUTS])

    def _extra_noise(self, cell: Cell, variances: list[Poly]) -> tuple[Rational, ...]:
        """Where a variance falls to zero the square of z has no margin, so a little noise is added."""
        box = self.ansatz.grid.cell_box(cell)
        if self._equilibrium(box) or any(None in ends for ends in box[:-1]):
            return ()
        ends = np.array([list(map(float, axis[i : i + 2])) for axis, i in zip(self.knots, cell, strict=True)])
        points = ends.mean(axis=1)[:, None] + np.diff(ends) / 2 * probe_points(len(ends), 200).T
        with np.errstate(all="ignore"):
            values = np.nan_to_num(Polys(variances)(Inputs(self.system)(points[:-1], points[-1])), posinf=0)
        return tuple(short(max(row.max(), 0) * self.ansatz.margin, 2) for row in values)

    def _equilibrium(self, box: Box) -> Equilibrium | None:
        return next((equilibrium for equilibrium in self.equilibria if lies_in(equilibrium, box)), None)

    def _demand(self, obligation: Obligation) -> Demand:
        ansatz, is_generator = self.ansatz, obligation.kind == "generator"
        parts = (obligation.poly, *obligation.linear, *sum(obligation.quadratic, ()))
        summands = sum(1 + len(Linear.lift(part).terms) for part in parts) + len(obligation.constraints)
        spend(500 + summands * (100 + 8 * len(obligation.box)))  # what `Task` takes to frame and size it
        must_vanish = obligation.kind == "floor" and (ansatz.rate or ansatz.tangent)
        equilibrium = self._equilibrium(obligation.box) if is_generator or must_vanish else None
        if equilibrium and is_cut_off(equilibrium, (tuple(map(Constraint, obligation.constraints)),)):
            equilibrium = None
        scales = [*self.setup.scales, *input_scales(self.system)]
        for axis, index in enumerate(obligation.cell):
            low, high = self.knots[axis][index : index + 2]
            scales[axis] = ((low + high) / 2, high - low)
        unit = self.unit / self.duration if is_generator else self.unit
        if is_generator and ansatz.exponent < 0:
            unit *= _FALLING_POWER_SIZE
        return Demand(
            obligation,
            self.system.dimension,
            tuple(scales),
            float(ansatz.contact.push) if ansatz.contact and obligation.kind == "contact" else unit,
            ansatz.margin,
            equilibrium,
            self.negligible,
            ansatz.order if equilibrium else 0,
        )

    def _goal(self) -> Goal:
        ansatz, sign = self.ansatz, orientation(self.unknown)
        spline = np.zeros(self.count)
        weights = {self.count: float(sign), self.count + 1: -sign * ansatz.shift}
        if self.setup.question.average:
            low, high = float_box((*initial_box(self.setup.problem), (fmpq(0), fmpq(0))))
            spline, weights = (
                self._mean_over(np.random.default_rng(0).uniform(low, high, (8000, len(low)))),
                {},
            )
        if ansatz.presses_visited:
            spline += _VISITED_WEIGHT * self._mean_over(self.setup.visited)
        weights |= {column: sign * weight for column, weight in enumerate(spline.tolist()) if weight}
        ones = np.ones(self.count + 2)
        if ansatz.template == "log-polynomial":
            return Goal(weights, ones * (_LOG_CAP - 4 * math.log(ansatz.risk)), 5 * ansatz.margin)
        if ansatz.template == "polynomial":
            # One polynomial of a fixed degree does best by growing large where no path goes.
            room = 10 if self.setup.problem.settings.degree else 1
            return Goal(weights, ones * _POLYNOMIAL_CAP * room, 5 * ansatz.margin * ansatz.risk)
        reach = max(1.0, ansatz.risk ** max(1 / float(ansatz.exponent), -4.0))
        return Goal(
            weights,
            ones * _POLYNOMIAL_CAP * reach * (1e3 if sign < 0 else 1),
            ansatz.margin / 100,
            10 * ansatz.margin / abs(float(ansatz.exponent)),
        )

    def _mean_over(self, places: Floats) -> Floats:
        """The mean of the barrier's polynomial over those states and times that count, as weights."""
        states = places[:, :-1].T
        counts = Membership(tuple(map(closure, self.setup.question.running)))(states)
        low, high = float_box(self.ansatz.grid.box)
        counts &= ((low <= places) & (places <= high)).all(axis=1)
        points = np.pad(places[counts], ((0, 0), (0, self.system.ring.nvars() - places.shape[1])))
        inner = [list(map(float, axis[1:-1])) for axis in self.knots]
        cells = np.column_stack([np.searchsorted(*each) for each in zip(inner, points.T, strict=False)])
        weights = np.zeros(self.count)
        for cell in np.unique(cells, axis=0):
            poly, inside = (
                self.unknown.patches[tuple(cell.tolist())].poly,
                points[(cells == cell).all(axis=1)],
            )
            spend(len(inside) * len(poly.columns) * len(cell) / 200)
            for part in np.array_split(inside, 1 + len(inside) * len(poly.columns) // _MOST_SAMPLED):
                weights[poly.columns] += poly.sample(part, poly.columns)[0].sum(axis=0)
        return weights / max(len(points), 1)


def input_scales(system: System) -> list[tuple[Rational, Rational]]:
    """A centre and a length for time and each later variable. Only those of unbounded draws matter."""
    scales = [(fmpq(0), fmpq(1))] * system.ring.nvars()
    for slot, draw in draws_by_slot(system).items():
        scales[slot] = (moment(draw, 1), short(math.sqrt(float(moment(draw, 2))) or 1.0, 2))
    return scales[system.dimension :]


def _with_stand_ins(knots: tuple[Rational | None, ...], scale: tuple[Rational, Rational]) -> list[Rational]:
    """The knots, with a finite one for each infinite end."""
    centre, length = scale
    finite = [knot for knot in knots if knot is not None]
    if not finite:
        return [centre - length, centre + length]
    before = max(length, finite[1] - finite[0]) if len(finite) > 1 else length
    after = max(length, finite[-1] - finite[-2]) if len(finite) > 1 else length
    return [finite[0] - before] * (knots[0] is None) + finite + [finite[-1] + after] * (knots[-1] is None)
