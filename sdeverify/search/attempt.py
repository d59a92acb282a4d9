"""One attempt: the theorem's obligations for a barrier of unknowns, solved and rounded to a barrier."""

import math
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq

from sdeverify.model.boxes import shrink
from sdeverify.model.polynomial import Poly, Rational, substitute, variables_of
from sdeverify.proof.average import initial_box
from sdeverify.proof.certificate import Barrier, Cell, Enclosure, Patch
from sdeverify.proof.errors import MAX_CORNER_INPUTS
from sdeverify.proof.levels import orientation
from sdeverify.proof.positivity import Obligation
from sdeverify.proof.theorem import obligations
from sdeverify.search.enclosures import NEGLIGIBLE, enclose
from sdeverify.search.equilibria import lies_in
from sdeverify.search.noise import factorise
from sdeverify.search.numeric import Inputs, Polys
from sdeverify.search.shape import Scene, Shape
from sdeverify.sos.frames import Demand, probe_points, short
from sdeverify.sos.splines import spline_families
from sdeverify.sos.synthesis import Goal, Solver, Task
from sdeverify.sos.unknowns import Family, Linear


@dataclass(frozen=True)
class Found:
    """A barrier that is yet to be checked, with the dual mass on each obligation."""

    barrier: Barrier
    masses: list[tuple[Obligation, float]]
    iterations: int


class Attempt:
    def __init__(self, scene: Scene, shape: Shape) -> None:
        self.scene, self.shape, self.system = scene, shape, scene.question.system
        system, end = self.system, shape.grid.end_time
        self.duration = float(end) if end is not None else 1 / float(shape.rate) if shape.rate else scene.lifetime
        self.rulers = [*scene.rulers, (fmpq(0), short(self.duration, 2))]
        self.knots = [_with_stand_ins(*each) for each in zip(shape.grid.knots, self.rulers, strict=True)]
        smooth = [any(not entry.is_zero() for entry in row) for row in system.covariance]
        self.families, self.count = spline_families(self.knots, [*smooth, False], shape.caps)
        self.unit = shape.risk if shape.template == "polynomial" else 1.0
        self.unknown = self._barrier_of_unknowns()
        self.asked = list(obligations(scene.question, self.unknown))
        self.task = Task([self._demand(o) for o in self.asked], self._goal(), shape.extra_degree)

    def run(self, solver: Solver) -> Found:
        """Raises `NoProof`."""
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
            floor=values[self.count + 1] if self.shape.shift else None,
            leak_level=values[self.count] + self._leak_offset() if self.shape.leak_rate else fmpq(0),
            proofs=found.proofs,
        )
        masses = [(o, found.masses[o.name]) for o in self.asked if o.name in found.masses]
        return Found(barrier, masses, found.iterations)

    def _barrier_of_unknowns(self) -> Barrier:
        shape, system = self.shape, self.system
        directions, weights = factorise(system) if shape.template != "polynomial" else ((), ())
        channels = [weights[k][k] for k in range(len(weights))]
        channels += [jump.rate for jump in system.jumps if shape.template != "polynomial"]
        patches = {
            cell: Patch(Linear.of(family, system.ring), self._enclosures(cell), self._extra_noise(cell, channels))
            for cell, family in self.families.items()
        }
        start, floor = (Linear.of(Family.number(self.count + k), system.ring) for k in (0, 1))
        must_end = self.scene.question.escape and shape.grid.end_time is None
        return Barrier(
            shape.template,
            shape.grid,
            patches,
            start=start,
            floor=floor if shape.shift else None,
            exponent=shape.exponent,
            rate=shape.rate,
            decay=short(1e-3 * shape.margin * self.unit / self.duration, 2) if must_end else fmpq(0),
            leak_rate=shape.leak_rate,
            leak_level=start + self._leak_offset() if shape.leak_rate else fmpq(0),
            jump_rise=shape.jump_rise,
            noise_directions=directions,
            noise_weights=weights,
            tangent=shape.tangent,
            corner_inputs=self._corner_inputs(list(patches.values())),
        )

    def _leak_offset(self) -> Rational:
        """leak_level - start, such that the leak takes its share of the bound."""
        share = self.shape.leak_share
        return short(math.log(share / (1 - share) / float(self.shape.leak_rate) / self.duration), 12)

    def _enclosures(self, cell: Cell) -> tuple[Enclosure, ...]:
        box = self.shape.grid.cell_box(cell)
        padded = (*box, *[(None, None)] * (self.system.ring.nvars() - len(box)))
        used = self.system.terms and any(shrink(padded, piece) for piece in self.scene.question.running)
        return enclose(self.system, box, self.shape.term_degree) if used else ()

    def _extra_noise(self, cell: Cell, weights: list[Poly]) -> tuple[Rational, ...]:
        """Where a weight falls to zero the square of z has no margin, so a little noise is added."""
        box = self.shape.grid.cell_box(cell)
        plain = not self.unknown_has_cross_noise and all(weight.is_constant() for weight in weights)
        if plain or self._anchor(box) or any(None in ends for ends in box[:-1]):
            return ()
        ends = np.array([[float(axis[i]), float(axis[i + 1])] for axis, i in zip(self.knots, cell, strict=True)])
        points = ends.mean(axis=1)[:, None] + np.diff(ends) / 2 * probe_points(len(ends), 200).T
        with np.errstate(all="ignore"):
            values = np.nan_to_num(Polys(weights)(Inputs(self.system)(points[:-1], points[-1])))
        return tuple(short(max(row.max(), 0) * self.shape.margin * 2, 2) for row in values)

    @property
    def unknown_has_cross_noise(self) -> bool:
        return False

    def _corner_inputs(self, patches: list[Patch]) -> tuple[int, ...]:
        system = self.system
        coefficients, first_term = system.coefficients(), system.ring.nvars() - len(system.terms)
        used = variables_of(coefficients)
        self.negligible = frozenset(
            first_term + k
            for k in range(len(system.terms))
            if all(not p.enclosures or p.enclosures[k].error < NEGLIGIBLE * (1 + abs(p.enclosures[k].poly.leading_coefficient())) for p in patches)
            and not (self.scene.anchors and self.shape.grid.end_time is None)
        )
        affine = [
            slot
            for slot in range(system.dimension + 1, system.ring.nvars())
            if slot in used and slot not in self.negligible and all(p.degrees()[slot] <= 1 for p in coefficients)
        ]
        return tuple(affine[: min(MAX_CORNER_INPUTS, 4)])

    def _anchor(self, box: tuple[tuple[Rational | None, Rational | None], ...]) -> tuple[Rational | None, ...] | None:
        shape = self.shape
        falls_anyway = shape.rate and self.system.is_deterministic and shape.template == "polynomial"
        if shape.grid.end_time is not None or falls_anyway:
            return None
        return next((anchor for anchor in self.scene.anchors if lies_in(anchor, box)), None)

    def _demand(self, obligation: Obligation) -> Demand:
        unit, anchor = self.unit, None
        if obligation.kind == "generator" or (obligation.kind == "floor" and self.shape.rate):
            anchor = self._anchor(obligation.box)
            if anchor and not _may_hold(obligation, anchor):
                anchor = None
        if obligation.kind == "generator":
            unit /= self.duration
        rulers = list(self.rulers)
        for axis, index in enumerate(obligation.cell):
            low, high = self.knots[axis][index : index + 2]
            rulers[axis] = ((low + high) / 2, high - low)
        rulers += [(fmpq(0), fmpq(1))] * (len(obligation.box) - len(rulers))
        return Demand(obligation, self.system.dimension, tuple(rulers), unit, self.shape.margin, anchor, self.negligible)

    def _goal(self) -> Goal:
        shape, sign = self.shape, orientation(self.unknown)
        weights = {self.count: float(sign), self.count + 1: -sign * shape.shift}
        if self.scene.question.average:
            weights = {column: sign * weight for column, weight in self._mean_at_start().items()}
        if shape.template == "log-polynomial":
            return Goal(weights, np.full(self.count + 2, CAP[0] - 4 * math.log(shape.risk)), absolute_gap=10 * shape.margin)
        if shape.template == "polynomial":
            cap = CAP[1]
            return Goal(weights, np.full(self.count + 2, cap), absolute_gap=10 * shape.margin * shape.risk)
        cap = 100 * max(1.0, shape.risk ** max(1 / float(shape.exponent), -4.0))
        return Goal(weights, np.full(self.count + 2, cap), shape.margin / 10, 5 * shape.margin)

    def _mean_at_start(self) -> dict[int, float]:
        """The average of the barrier's polynomial over the initial box, as weights on the unknowns."""
        weights = np.zeros(self.count)
        box = np.array([[float(end) for end in ends] for ends in initial_box(self.scene.problem)])
        shares = np.random.default_rng(0).random((4000, len(box)))
        points = np.column_stack([box[:, 0] + shares * (box[:, 1] - box[:, 0]), np.zeros(len(shares))])
        inner = [np.array([float(knot) for knot in axis[1:-1]]) for axis in self.knots]
        cells = np.column_stack([np.searchsorted(knots, column) for knots, column in zip(inner, points.T, strict=True)])
        padded = np.pad(points, ((0, 0), (0, self.system.ring.nvars() - points.shape[1])))
        for cell in np.unique(cells, axis=0):
            poly = self.unknown.patches[tuple(cell.tolist())].poly
            weights[poly.columns] += poly.sample(padded[(cells == cell).all(axis=1)], poly.columns)[0].sum(axis=0)
        return dict(enumerate((weights / len(points)).tolist()))


CAP = [200.0, 100.0]


def _may_hold(obligation: Obligation, anchor: tuple[Rational | None, ...]) -> bool:
    """Whether the anchor is not plainly cut off by a constraint, as by a hole in the domain."""
    variables = obligation.constraints[0].context().gens() if obligation.constraints else ()
    images = [x if value is None else x * 0 + value for x, value in zip(variables, anchor, strict=False)]
    values = (substitute(poly, [*images, *variables[len(images) :]]) for poly in obligation.constraints)
    return not any(value.is_constant() and value.leading_coefficient() < 0 for value in values)


def _with_stand_ins(knots: tuple[Rational | None, ...], ruler: tuple[Rational, Rational]) -> list[Rational]:
    centre, length = ruler
    finite = [knot for knot in knots if knot is not None]
    if not finite:
        return [centre - length, centre + length]
    before = max(length, finite[1] - finite[0]) if len(finite) > 1 else length
    after = max(length, finite[-1] - finite[-2]) if len(finite) > 1 else length
    return [finite[0] - before] * (knots[0] is None) + finite + [finite[-1] + after] * (knots[-1] is None)
