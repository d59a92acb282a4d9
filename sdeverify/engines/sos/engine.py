"""The paper's engine: barriers whose conditions are proved by sums of squares."""

from sdeverify.core.model.problem import Problem
from sdeverify.core.spec.errors import SpecError
from sdeverify.engines.interface import Assessment, Context, Fit, Steps
from sdeverify.engines.sos.tuning import NEAR_ENOUGH


def assess(problem: Problem) -> Assessment:
    _check_settings(problem)
    if problem.has_goal:
        return Assessment(Fit.NONE, "sums of squares do not apply to a goal")
    if problem.system.draws:
        return Assessment(Fit.NONE, "sums of squares do not apply to jumps of random size")
    return Assessment(Fit.FAIR)


def steps(context: Context) -> Steps:
    low, high = context.bounds
    if high < 1 and high <= NEAR_ENOUGH * low:
        return
    from sdeverify.engines.sos.schedule import all_steps

    yield from all_steps(context)


def tail_steps(context: Context) -> Steps:
    from sdeverify.engines.sos.schedule import all_steps

    yield from all_steps(context, only_tail=True)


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
