"""When steering applies: a lower bound for three states or more, where no other engine has a good one."""

from sdeverify.core.model import features
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.errors import Rejected
from sdeverify.engines.interface import Assessment, Context, Fit, Steps

SUPPORTS = features.DIFFUSIONS - {features.UNIFORM_START}
FEWEST_STATES = 3  # with fewer, a spline follows the exact risk
_GOOD_ENOUGH = 4  # a ratio of the bounds that steering would not improve
_HOPELESS = 1e-30  # an upper bound under which a lower one is of no use


def assess(problem: Problem) -> Assessment:
    if problem.system.dimension < FEWEST_STATES:
        return Assessment(Fit.NONE)
    from sdeverify.core.proof.steering.reference import Reference
    from sdeverify.engines.steering.targets import usable_pieces

    try:
        Reference(problem)
    except Rejected:
        return Assessment(Fit.NONE)
    return Assessment(Fit.GOOD if usable_pieces(problem) else Fit.NONE)


def steps(context: Context) -> Steps:
    low, high = context.bounds
    if high > max(_GOOD_ENOUGH * float(low), _HOPELESS) or (high == 1 and low < 0.5):
        from sdeverify.engines.steering.schedule import all_steps

        yield from all_steps(context)
