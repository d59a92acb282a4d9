"""The steps of the barriers for many states: the pilot, and then the upper bound."""

import numpy as np

from sdeverify.core.model.polynomial import variables_of
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.terms import reached
from sdeverify.core.proof.shared.question import Question
from sdeverify.core.proof.shared.work import Meter
from sdeverify.core.proof.sparse.conditions import upper_question
from sdeverify.engines.interface import Context, Finding
from sdeverify.engines.sos import tuning
from sdeverify.engines.sos.jobs import DEAD_ENDS
from sdeverify.engines.sos.sparse.ansatz import Setup
from sdeverify.engines.sos.sparse.refinement import Working
from sdeverify.engines.sos.sparse.spread import Spread
from sdeverify.engines.sos.sparse.symmetry import problem_parities
from sdeverify.engines.sos.sparse.template import within
from sdeverify.engines.sos.sparse.upper import Upper
from sdeverify.numeric.pilot import Pilot, run_pilot

_PILOT_SHARE = 0.05
_GRID_SHARE = 0.5  # of the budget, which a grid needs in four or five states
# Coordinates in which the cloud is round couple every state with every other. That is affordable with few
# states, and needed with a few more if the cloud is skew.
_FEW, _A_FEW_MORE, _SKEW = 5, 8, 2.0
_OBSTACLE = (
    "With {} states that do not reduce, barriers have a low degree and bound the risk only from above. "
    "`sdeverify simulate` shows how much room is left."
)


def all_steps(context: Context) -> Working[bool]:
    """Says whether a grid has nothing to add: with many states, or after most of the budget."""
    problem, budget = context.problem, context.seconds_left
    try:
        with Meter(tuning.SETS_SHARE * budget + tuning.FREE_STATING) as meter:
            question = upper_question(problem)
        pilot = run_pilot(problem, question.start, max(_PILOT_SHARE * budget, tuning.FREE_STATING))
        with np.errstate(all="ignore"):
            setup = setup_for(problem, question, pilot)
    except DEAD_ENDS as failure:
        yield Finding(reason=str(failure))
        return False
    yield Finding(spent=meter.spent + pilot.seconds)
    upper = Upper(context, setup, pilot.risk)
    yield from upper.steps()
    if reason := upper.barrier.reason or upper.guard.reason:
        yield Finding(reason=reason)
    is_late = context.seconds_left < _GRID_SHARE * budget
    is_done = context.bounds[1] < 1 and (is_late or problem.system.dimension > tuning.FEW_STATES)
    if is_done:
        yield Finding(obstacle=_OBSTACLE.format(len(setup.nearest)))
    return is_done


def setup_for(problem: Problem, question: Question, pilot: Pilot) -> Setup:
    parities = problem_parities(problem)
    spread = Spread(problem, question.start, pilot.plain, parities)
    n = len(spread.pivots)
    is_aligned = n > _A_FEW_MORE or (n > _FEW and spread.skew < _SKEW)
    return Setup(question, spread, parities, _nearest_first(problem, spread.pivots), is_aligned)


def _nearest_first(problem: Problem, pivots: list[int]) -> list[int]:
    """The coordinates, by how many steps their states take to act on the unsafe set."""
    system, n = problem.system, problem.system.dimension
    drivers = [
        reached(system, [drift, *row]) & set(range(n))
        for drift, row in zip(system.drift, system.covariance, strict=True)
    ]
    order = within(drivers, variables_of(c.poly for piece in problem.sets.unsafe for c in piece), n)
    return sorted(range(len(pivots)), key=lambda k: order.index(pivots[k]) if pivots[k] in order else n)
