"""The ladder for a lower bound: a witness, and a barrier for the ways in which its paths do not fail."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np
from flint import fmpq

from sdeverify.model.boxes import is_within
from sdeverify.model.polynomial import Rational, rational
from sdeverify.model.problem import Problem
from sdeverify.model.sets import Constraint
from sdeverify.proof.certificate import Barrier, Contact, Coordinates, Grid, LowerProof
from sdeverify.proof.question import escape_question, overlap
from sdeverify.proof.theorem import contact_speed
from sdeverify.report.judge import accept_lower
from sdeverify.search import grids, upper
from sdeverify.search.climbing import NOTHING, Climber, Rung
from sdeverify.search.equilibria import at_anchor
from sdeverify.search.jobs import Checked, Job, Outcome
from sdeverify.search.numeric import Inputs, Membership, Polys
from sdeverify.search.pilot import Pilot
from sdeverify.search.samples import exact_point_near, project, towards
from sdeverify.search.scenes import build_scene, coordinate_choices, in_coordinates
from sdeverify.search.shape import Scene, Shape
from sdeverify.sos.frames import short
from sdeverify.sos.program import Floats, NoProof
from sdeverify.sos.synthesis import Solver


@dataclass(frozen=True)
class Lead:
    """What the best upper bound so far suggests about the size of the risk and where to start."""

    bound: float = 1.0
    coordinates: Coordinates | None = None
    worst_start: tuple[float, ...] | None = None


def ladder(
    problem: Problem, pilot: Pilot, solver: Solver, lead: Callable[[], Lead]
) -> Generator[Job, Outcome, None]:
    inputs = _worst_disturbances(problem, pilot)

    def climber_now() -> Climber:
        witness = None if problem.uniform_start else _witness(problem, pilot, lead())
        question = escape_question(problem, witness, inputs)
        scene = build_scene(problem, question, coordinate_choices(problem, question)[-1], pilot, solver)
        return Climber(scene, partial(_check, scene, witness, inputs))

    climber = climber_now()
    scene, is_fixed = climber.scene, problem.settings.degree is not None
    if scene.question.system.dimension > upper.FEW_STATES and not is_fixed:
        return  # an affordable polynomial proves nothing here
    risk = min(lead().bound, max(scene.risk, lead().bound / 3), 0.5)
    rungs: list[Rung] = []
    contact = _contact(scene) if problem.horizon is None else None
    for grid in _first_grids(scene, contact):
        shape = replace(upper.first_shape(scene, "polynomial", grid), risk=risk, margin=1e-3)
        rungs.append((yield from climber.attempt(replace(shape, contact=None if grid.end_time else contact))))
    best = min(rungs, key=lambda rung: (rung.score, grids.is_open(rung.shape.grid)))
    if is_fixed or best.score == 0:
        return

    def follow_lead(shape: Shape) -> Shape:
        """The worst start becomes clearer as the upper bound improves."""
        fresh = climber_now()
        box = grids.hull(fresh.scene.question.system, fresh.scene.question.start)
        if all(map(is_within, box, shape.grid.box)):
            climber.scene, climber.check = fresh.scene, fresh.check
        return shape

    yield from climber.climb(best, follow_lead)


def _first_grids(scene: Scene, contact: Contact | None) -> list[Grid]:
    """In unbounded time paths must be shown to end; failing that, a long finite time also gives a bound."""
    horizon = scene.problem.horizon
    if horizon is not None:
        return upper.first_grids(scene, horizon)[-1:]
    anchors = [a for a in scene.anchors if contact is None or not at_anchor(contact.side, a).is_zero()]
    candidates = upper.first_grids(scene, None)
    if scene.question.entry or scene.anchors:
        # With no walls a bound can only be 1, which needs that paths have no way out.
        candidates = [grid for grid in candidates if not grids.is_open(grid)]
    found = [cut for grid in candidates if (cut := grids.without_anchors(scene, grid, anchors))]
    return found or [grids.first_grid(scene, short(min(scene.lifetime, 8 * scene.time_scale), 3))]


def _contact(scene: Scene) -> Contact | None:
    """An unsafe side that holds an equilibrium, as extinction does, with constants read off samples."""
    system, running = scene.question.system, scene.question.running
    sides = (
        [c.poly for c in running[0] if c.relation == ">"] if len(running) == 1 and not system.jumps else []
    )
    for side, anchor in product(sides, scene.anchors):
        if at_anchor(side, anchor).is_zero() and divmod(system.covariation(side, side), side)[1].is_zero():
            rng = np.random.default_rng(0)
            low, high = grids.float_box(grids.first_grid(scene, None).box[:-1])
            states = rng.uniform(low, high, (2000, len(low))).T
            for row, value in zip(states, anchor, strict=True):
                if value is not None:
                    row[:] = float(value) + (row - float(value)) * 10 ** np.minimum(
                        rng.uniform(-6, 6, len(row)), 0
                    )
            states = states[:, Membership(running)(states)]
            q, speed = Polys([side, contact_speed(system, side)])(Inputs(system)(states, 0.0))
            push = float(speed[q <= np.quantile(q, 0.05)].min()) / 4
            if push > 0:
                shortfall = float(((2 * push - speed) / q).max(initial=0))
                return Contact(side, short(push, 3), short(10 * (shortfall + push / float(q.max())), 3))
    return None


def _check(
    scene: Scene, witness: tuple[Rational, ...] | None, inputs: tuple[Rational, ...], barrier: Barrier
) -> Checked:
    proved = accept_lower(scene.problem, LowerProof(fmpq(0), scene.view, barrier, witness, inputs))
    return Checked(-math.log(proved.bound) if proved.bound > 1e-15 else NOTHING, lower=proved)


def _witness(problem: Problem, pilot: Pilot, lead: Lead) -> tuple[Rational, ...]:
    system, sets, starts = problem.system, problem.inner_sets, pilot.starts
    region = overlap(system, sets.initial, sets.domain)
    widths = np.ptp(starts, axis=1)
    failing = starts[:, pilot.boosted.hit] if pilot.boosted.hit.any() else starts
    goal, seen = failing.mean(axis=1), starts
    if lead.worst_start is not None:
        goal, seen = np.array(lead.worst_start), in_coordinates(lead.coordinates, starts)
    spreads = np.ptp(seen, axis=1)[:, None] + 1e-300
    forms = lead.coordinates if lead.worst_start is not None else None

    def nearest_first(states: Floats) -> Floats:
        distances = (((in_coordinates(forms, states) - goal[:, None]) / spreads) ** 2).sum(axis=0)
        return states[:, np.argsort(distances, kind="stable")[:8]]

    candidates = [nearest_first(starts)]
    for piece in region:
        if forms is None:
            candidates.append(project(piece, goal[:, None], widths))
        # The forms' worst values may be reached at one point only, which aiming past them finds sooner.
        for aim in (goal, 2 * goal - seen.mean(axis=1)) if forms else ():
            levels = zip(forms.forms if forms else (), aim.tolist(), strict=True)
            on_level = tuple(Constraint(form - rational(level), "==") for form, level in levels)
            candidates.append(project(piece, towards((*on_level, *piece), candidates[0], widths), widths))
    for point in nearest_first(np.hstack(candidates)).T:
        if (exact := exact_point_near(region, system.ring, point, starts)) is not None:
            return exact
    raise NoProof("no exact point of the initial set was found")


def _worst_disturbances(problem: Problem, pilot: Pilot) -> tuple[Rational, ...]:
    """For each disturbance, the end of its range under which more of the pilot's paths failed."""
    leanings = pilot.boosted.disturbances[:, pilot.boosted.hit].sum(axis=1) / max(pilot.boosted.hit.sum(), 1)
    pairs = zip(problem.system.disturbances, leanings.tolist(), strict=True)
    return tuple(d.high if mean > float(d.low + d.high) / 2 else d.low for d, mean in pairs)
