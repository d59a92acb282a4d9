"""The ladder for a lower bound: a barrier for the ways in which paths from the witness do not fail."""

import math
from collections.abc import Callable, Generator
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from flint import fmpq

from sdeverify.core.judge import accept_lower
from sdeverify.core.model.boxes import is_within
from sdeverify.core.model.polynomial import Rational
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.sos.certificate import Barrier, Contact, Grid, LowerProof
from sdeverify.core.proof.sos.question import escape_question
from sdeverify.core.proof.sos.theorem import contact_speed
from sdeverify.engines.sos import grids, upper
from sdeverify.engines.sos.climbing import NOTHING, Climber, Rung
from sdeverify.engines.sos.equilibria import at_anchor
from sdeverify.engines.sos.jobs import Checked, Job, Outcome
from sdeverify.engines.sos.programs.frames import short
from sdeverify.engines.sos.programs.synthesis import Solver
from sdeverify.engines.sos.scenes import build_scene, coordinate_choices
from sdeverify.engines.sos.shape import Scene, Shape
from sdeverify.engines.sos.witness import Lead, worst_disturbances, worst_start
from sdeverify.numeric.evaluation import Inputs, Membership, Polys
from sdeverify.numeric.pilot import Pilot


def ladder(
    problem: Problem, pilot: Pilot, solver: Solver, lead: Callable[[], Lead]
) -> Generator[Job, Outcome, None]:
    inputs = worst_disturbances(problem, pilot)

    def climber_now() -> Climber:
        witness = None if problem.uniform_start else worst_start(problem, pilot, lead())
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
    if len(running) != 1 or system.jumps:
        return None
    sides = [constraint.poly for constraint in running[0] if constraint.relation == ">"]
    for side, anchor in product(sides, scene.anchors):
        if at_anchor(side, anchor).is_zero() and divmod(system.covariation(side, side), side)[1].is_zero():
            rng = np.random.default_rng(0)
            low, high = grids.float_box(grids.first_grid(scene, None).box[:-1])
            states = rng.uniform(low, high, (2000, len(low))).T
            for row, value in zip(states, anchor, strict=True):
                if value is not None:
                    # Half of the samples crowd towards the equilibrium.
                    nearness = 10 ** np.minimum(rng.uniform(-6, 6, len(row)), 0)
                    row[:] = float(value) + (row - float(value)) * nearness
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
