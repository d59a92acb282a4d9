"""The engine that hands smaller problems back to the search."""

from sdeverify.core.model import features
from sdeverify.core.model.problem import Problem
from sdeverify.engines.interface import Assessment, Context, Fit, Steps
from sdeverify.engines.simplify.plans import Leaf, Planner

SUPPORTS = features.JUMP_DIFFUSIONS


def assess(problem: Problem) -> Assessment:
    if isinstance(problem, Leaf) or Planner(allows_loss=True).plan("upper", problem).step is None:
        return Assessment(Fit.NONE)
    return Assessment(Fit.BEST)


def steps(context: Context) -> Steps:
    from sdeverify.engines.simplify.bounding import bounding_steps

    return bounding_steps(context)
