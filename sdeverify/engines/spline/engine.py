"""The engine for one to three states: fine splines, refined until the two bounds are close."""

from sdeverify.core.model import features
from sdeverify.core.model.polynomial import constant_term
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.errors import Rejected
from sdeverify.core.proof.sos.recurrence import is_controllable
from sdeverify.engines.interface import Assessment, Context, Fit, Steps

SUPPORTS = features.JUMP_DIFFUSIONS
MOST_AXES = 3


def assess(problem: Problem) -> Assessment:
    system, method = problem.system, problem.settings.method
    if system.dimension > MOST_AXES:
        return Assessment(Fit.NONE, f"a spline has at most {MOST_AXES} states")
    if problem.horizon is not None and method in ("static", "reduction"):
        return Assessment(Fit.NONE, "with a horizon, a spline is a barrier of the finite method")
    if _axes(problem) >= MOST_AXES or _may_be_recurrent(problem):
        return Assessment(Fit.POOR if problem.settings.effort != "thorough" else Fit.FAIR)
    return Assessment(Fit.BEST)


def steps(context: Context) -> Steps:
    from sdeverify.engines.spline.schedule import all_steps

    yield from all_steps(context)


def _axes(problem: Problem) -> int:
    """Time may have to be one."""
    if problem.system.dimension != MOST_AXES - 1:
        return problem.system.dimension
    from sdeverify.core.proof.spline.question import Question
    from sdeverify.engines.spline.first_mesh import needs_clock

    try:
        return problem.system.dimension + needs_clock(Question(problem))
    except Rejected:
        return MOST_AXES


def _may_be_recurrent(problem: Problem) -> bool:
    """Then failure is certain, which a Lyapunov function proves exactly and a spline only nearly."""
    system = problem.system
    if problem.horizon is not None or problem.has_goal or () not in problem.inner_sets.domain:
        return False
    if not is_controllable(system) or all(drift == constant_term(drift) for drift in system.drift):
        return False
    drift = system.drift[0]
    return system.dimension > 1 or bool(drift.total_degree() % 2 and drift.leading_coefficient() < 0)
