"""When the Gaussian law applies, and the steps that use it: both bounds, on ever finer grids."""

from sdeverify.core.model import features
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.errors import Rejected
from sdeverify.core.proof.gaussian.linear import geometry_expander, system_expander
from sdeverify.core.proof.gaussian.question import unsafe_pieces
from sdeverify.engines.gaussian.parts import split
from sdeverify.engines.interface import BUDGETS, Assessment, Context, Fit, Steps

SUPPORTS = features.DIFFUSIONS - {features.ALL_TIME}
FEW_STATES = 2  # up to here a barrier can follow the exact risk, and does better
_PART_SECONDS = 3e-4  # times the square of the states, to guard one part's range on the coarsest grid


def assess(problem: Problem) -> Assessment:
    if problem.settings.method not in (None, "finite"):
        return Assessment(Fit.NONE, "the Gaussian law needs the method `finite`")
    system = problem.system
    try:
        expander = system_expander(system)
        for entry in (entry for row in system.covariance for entry in row if not entry.is_zero()):
            expander.constant(entry, "the noise")
        pieces = unsafe_pieces(problem)
    except Rejected as reason:
        return Assessment(Fit.NONE, str(reason))
    expander = geometry_expander(problem)
    if not pieces or not all(any(expander.try_expand(p) is not None for p in piece) for piece in pieces):
        return Assessment(Fit.NONE, "the Gaussian law needs a flat side on each piece of the unsafe set")
    parts = split(system)
    if parts is None or (parts and system.dimension <= FEW_STATES):
        return Assessment(Fit.NONE, "the drift is not linear")
    if _PART_SECONDS * len(parts) * system.dimension**2 > BUDGETS[problem.settings.effort]:
        return Assessment(Fit.NONE, f"{len(parts)} nonlinear parts are too many for this effort")
    return Assessment(Fit.GOOD)


def steps(context: Context) -> Steps:
    from sdeverify.engines.gaussian.rounds import rounds

    yield from rounds(context, context.problem.system.dimension <= FEW_STATES)
