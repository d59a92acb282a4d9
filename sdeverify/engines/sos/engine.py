"""The paper's engine: barriers whose conditions are proved by sums of squares."""

from sdeverify.core.model import features
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.errors import Rejected
from sdeverify.core.proof.sos.draws import check_draws
from sdeverify.core.spec.errors import SpecError
from sdeverify.engines.interface import Assessment, Context, Fit, Steps
from sdeverify.engines.sos.tuning import FEWEST_FOR_SPARSE, NEAR_ENOUGH

SUPPORTS = features.JUMP_DIFFUSIONS - features.laws("lognormal")


def assess(problem: Problem) -> Assessment:
    _check_settings(problem)
    try:
        check_draws(problem.system)
    except Rejected as reason:
        return Assessment(Fit.NONE, str(reason))
    if problem.has_goal and problem.settings.method == "reduction":
        return Assessment(Fit.NONE, "the reduction method does not apply to a goal")
    if problem.has_goal and problem.settings.method == "static" and problem.horizon is not None:
        return Assessment(Fit.NONE, "a static barrier cannot show that a goal is reached by a horizon")
    return Assessment(Fit.FAIR)


def steps(context: Context) -> Steps:
    low, high = context.bounds
    if high < 1 and high <= NEAR_ENOUGH * low:
        return
    if _suits_sparse(context.problem):
        from sdeverify.engines.sos.sparse import schedule

        is_done = yield from schedule.all_steps(context)
        if context.seconds_left <= 0 or is_done:
            return
    from sdeverify.engines.sos.schedule import all_steps

    yield from all_steps(context)


def tail_steps(context: Context) -> Steps:
    from sdeverify.engines.sos.schedule import all_steps

    yield from all_steps(context, only_tail=True)


def _suits_sparse(problem: Problem) -> bool:
    system, settings = problem.system, problem.settings
    return (
        system.dimension >= FEWEST_FOR_SPARSE
        and problem.horizon is not None
        and not (problem.has_goal or system.jumps or system.is_deterministic)
        and settings.method in (None, "finite")
        and settings.template in (None, "log-polynomial")
        and (settings.degree, settings.solver) == (None, "cvxopt")
    )


def _check_settings(problem: Problem) -> None:
    settings = problem.settings
    if settings.rate:
        from sdeverify.engines.sos.reduction import perron_rate

        if perron_rate(settings.rate) <= 0:
            raise SpecError(
                "the rate must be positive; for a matrix, its largest eigenvalue", path=problem.path
            )
    if settings.solver != "cvxopt":
        from sdeverify.engines.sos.programs.synthesis import solver_named

        try:
            solver_named(settings.solver)
        except LookupError as missing:
            raise SpecError(str(missing), path=problem.path) from None
