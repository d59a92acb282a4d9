"""The refinement of a lower bound: a barrier for the ways in which paths from the witness do not fail."""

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
from sdeverify.core.proof.shared.question import escape_question
from sdeverify.core.proof.sos.certificate import Barrier, Contact, Grid, LowerProof
from sdeverify.core.proof.sos.theorem import contact_speed
from sdeverify.engines.sos import grids, upper
from sdeverify.engines.sos.ansatz import Ansatz, Setup
from sdeverify.engines.sos.equilibria import at_equilibrium
from sdeverify.engines.sos.jobs import Checked, Job, Outcome
from sdeverify.engines.sos.programs.synthesis import Solver
from sdeverify.engines.sos.refiner import Candidate, Refiner
from sdeverify.engines.sos.setups import build_setup, coordinate_choices
from sdeverify.engines.sos.tuning import NOTHING
from sdeverify.engines.sos.witness import Hint, worst_disturbances, worst_start
from sdeverify.numeric.evaluation import Inputs, Membership, Polys
from sdeverify.numeric.pilot import Pilot
from sdeverify.numeric.samples import short


def jobs(
    problem: Problem, pilot: Pilot, solver: Solver, hint: Callable[[], Hint]
) -> Generator[Job, Outcome, None]:
    inputs = worst_disturbances(problem, pilot)

    def refiner_now() -> Refiner:
        witness = None if problem.uniform_start else worst_start(problem, pilot, hint())
        question = escape_question(problem, witness, inputs)
        setup = build_setup(problem, question, coordinate_choices(problem, question)[-1], pilot, solver)
        return Refiner(setup, partial(_check, setup, witness, inputs))

    refiner = refiner_now()
    setup, is_fixed = refiner.setup, problem.settings.degree is not None
    risk = min(hint().bound, max(setup.risk, hint().bound / 3), 0.5)
    candidates: list[Candidate] = []
    contact = _contact(setup) if problem.horizon is None and setup.question.escape else None
    for grid in _first_grids(setup, contact):
        ansatz = replace(upper.first_ansatz(setup, "polynomial", grid), risk=risk, margin=1e-3)
        candidates.append(
            (yield from refiner.attempt(replace(ansatz, contact=None if grid.end_time else contact)))
        )
    best = min(candidates, key=lambda candidate: (candidate.score, grids.is_open(candidate.ansatz.grid)))
    if is_fixed or best.score == 0:
        return

    def follow_hint(ansatz: Ansatz) -> Ansatz:
        """The worst start becomes clearer as the upper bound improves."""
        fresh = refiner_now()
        box = grids.hull(fresh.setup.question.system, fresh.setup.question.start)
        if all(map(is_within, box, ansatz.grid.box)):
            refiner.setup, refiner.check = fresh.setup, fresh.check
        return ansatz

    yield from refiner.refine(best, follow_hint)


def _first_grids(setup: Setup, contact: Contact | None) -> list[Grid]:
    """In unbounded time paths must be shown to end; failing that, a long finite time also gives a bound."""
    horizon = setup.problem.horizon
    if horizon is not None or not setup.question.escape:
        return upper.first_grids(setup, horizon)[-1:]
    equilibria = [
        a for a in setup.equilibria if contact is None or not at_equilibrium(contact.side, a).is_zero()
    ]
    choices = upper.first_grids(setup, None)
    if setup.question.entry or setup.equilibria:
        # With no walls a bound can only be 1, which needs that paths have no way out.
        choices = [grid for grid in choices if not grids.is_open(grid)]
    found = [cut for grid in choices if (cut := grids.without_equilibria(setup, grid, equilibria))]
    return found or [grids.first_grid(setup, short(min(setup.lifetime, 8 * setup.time_scale), 3))]


def _contact(setup: Setup) -> Contact | None:
    """An unsafe side that holds an equilibrium, as extinction does, with constants read off samples."""
    system, running = setup.question.system, setup.question.running
    if len(running) != 1 or system.jumps:
        return None
    sides = [constraint.poly for constraint in running[0] if constraint.relation == ">"]
    for side, equilibrium in product(sides, setup.equilibria):
        if (
            at_equilibrium(side, equilibrium).is_zero()
            and divmod(system.covariation(side, side), side)[1].is_zero()
        ):
            rng = np.random.default_rng(0)
            low, high = grids.float_box(grids.first_grid(setup, None).box[:-1])
            states = rng.uniform(low, high, (2000, len(low))).T
            for row, value in zip(states, equilibrium, strict=True):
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
    setup: Setup, witness: tuple[Rational, ...] | None, inputs: tuple[Rational, ...], barrier: Barrier
) -> Checked:
    proved = accept_lower(setup.problem, LowerProof(fmpq(0), setup.view, barrier, witness, inputs))
    return Checked(-math.log(proved.bound) if proved.bound > 1e-15 else NOTHING, lower=proved)
