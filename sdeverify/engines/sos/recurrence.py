"""The search for a proof that failure is certain: a Lyapunov function, and a point inside the unsafe set."""

import math
from dataclasses import replace

import numpy as np
from flint import fmpq

from sdeverify.core.judge import Proved, accept_lower
from sdeverify.core.model.polynomial import Rational
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import Constraint
from sdeverify.core.proof.errors import Rejected
from sdeverify.core.proof.sos.certificate import LowerProof, Recurrence, View
from sdeverify.core.proof.sos.recurrence import is_controllable, recurrence_obligations
from sdeverify.engines.sos.programs.frames import Demand
from sdeverify.engines.sos.programs.program import NoProof
from sdeverify.engines.sos.programs.splines import spline_families
from sdeverify.engines.sos.programs.synthesis import Goal, Solver, Task
from sdeverify.engines.sos.programs.unknowns import Family, Linear
from sdeverify.engines.sos.refiner import uniform_caps
from sdeverify.engines.sos.tuning import MOST_UNKNOWNS
from sdeverify.numeric.evaluation import Polys
from sdeverify.numeric.pilot import Pilot
from sdeverify.numeric.samples import exact_point_near, project, short

_MOST_WORK = 3.0


def prove_certain_failure(problem: Problem, pilot: Pilot, solver: Solver, most_work: float) -> Proved | None:
    system, sets, n = problem.system, problem.inner_sets, problem.system.dimension
    if (
        problem.horizon is not None
        or problem.has_goal
        or () not in sets.domain
        or not is_controllable(system)
    ):
        return None
    visited = np.hstack(list(pilot.plain.states))
    lengths = [short(spread or 1.0, 2) for spread in visited.std(axis=1).tolist()]
    centre = tuple(
        round(c / float(size)) * size
        for c, size in zip(np.median(visited, axis=1).tolist(), lengths, strict=True)
    )
    witness = exact_point_near(sets.initial, system.ring, pilot.starts[:, 0], pilot.starts)
    inside = _inner_point(problem, pilot, np.array(list(map(float, lengths))))
    if inside is None or witness is None:
        return None

    # V is about 1 at one length from the centre, and falls at a small part of the natural rate.
    scale = short(min(1.0, 1 / pilot.time_scale) / 1000, 1)
    weights = tuple(scale / length**2 for length in lengths)
    scales = (*zip(centre, lengths, strict=True), *[(fmpq(0), fmpq(1))] * (system.ring.nvars() - n))
    for degree in (2, 4, 6):
        if math.comb(n + degree, degree) > MOST_UNKNOWNS:
            break
        knots = [(c - size, c + size) for c, size in scales[: n + 1]]
        families, count = spline_families(knots, [True] * (n + 1), uniform_caps(n, degree, False))
        (family,) = families.values()
        pace = short(1 / pilot.time_scale, 1)
        level = Linear.of(Family.number(count), system.ring) * pace
        unknown = Recurrence(Linear.of(family, system.ring), level, centre, weights, inside)
        demands = [
            Demand(o, n, scales, float(pace), margin=1e-3) for o in recurrence_obligations(system, unknown)
        ]
        task = Task(demands, Goal({}, np.full(count + 1, 1e3), np.inf))
        if task.work > min(most_work, _MOST_WORK):
            break
        try:
            found = task.solve(solver)
            lyapunov, level = family.poly(found.values, system.ring), found.values[count] * pace
            proof = replace(unknown, lyapunov=lyapunov, level=level, proofs=found.proofs)
            held = tuple(disturbance.low for disturbance in system.disturbances)
            start = None if problem.uniform_start else witness
            return accept_lower(problem, LowerProof(fmpq(1), View(), None, start, held, proof))
        except (NoProof, Rejected, ArithmeticError):
            continue
    return None


def _inner_point(problem: Problem, pilot: Pilot, widths: np.ndarray) -> tuple[Rational, ...] | None:
    for piece in problem.inner_sets.unsafe:
        sizes = np.abs(Polys([c.poly for c in piece])(pilot.starts)).mean(axis=1).tolist()
        for depth in (1e-2, 1e-5):
            deeper = tuple(
                Constraint(c.poly - short(depth * size, 2)) for c, size in zip(piece, sizes, strict=True)
            )
            for point in project(deeper, pilot.starts[:, :4] + widths[:, None] / 7, widths).T:
                exact = tuple(short(value, 40) for value in point.tolist())
                if all(Constraint(c.poly, ">").holds_at(exact) for c in piece):
                    return exact
    return None
