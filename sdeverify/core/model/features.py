"""What a problem may have, and the one comparison with what a method supports.

A method that has never heard of a feature would answer for another model. So each checker, each engine and
the simulator lists what it supports, and anything else is refused. A new feature joins `features_of` and no
list below: it joins each method's own list once that method handles it.
"""

from typing import TypeAlias

from sdeverify.core.model.problem import Problem

Features: TypeAlias = frozenset[str]  # each reads as the end of "... does not support"

HORIZON = "a horizon"
ALL_TIME = "an infinite horizon"
GOAL = "a goal"
UNIFORM_START = "a uniform start"
DISTURBANCES = "disturbances"
JUMPS = "jumps"


def functions(*names: str) -> Features:
    return frozenset(f"the function {name}" for name in names)


def laws(*names: str) -> Features:
    return frozenset(f"the {name} law" for name in names)


ELEMENTARY = functions(
    *("sin", "cos", "exp", "tanh", "log", "sqrt", "reciprocal", "pi"),
    *("abs", "sign", "power", "asin", "acos", "atan", "erf"),
)
DENSITIES = laws("exponential", "normal", "uniform", "lognormal", "gamma")
DIFFUSIONS = ELEMENTARY | {HORIZON, ALL_TIME, UNIFORM_START, DISTURBANCES}
JUMP_DIFFUSIONS = DIFFUSIONS | DENSITIES | {JUMPS, GOAL}


def features_of(problem: Problem) -> Features:
    system, sets = problem.system, problem.geometry.sets
    regions = (sets.domain, sets.initial, sets.unsafe, sets.goal or ())
    relations = {constraint.relation for region in regions for piece in region for constraint in piece}
    present = {
        ALL_TIME if problem.horizon is None else HORIZON: True,
        GOAL: problem.has_goal,
        UNIFORM_START: problem.uniform_start,
        DISTURBANCES: bool(system.disturbances),
        JUMPS: bool(system.jumps),
        "a set that is not closed": bool(relations - {">=", "=="}),
    }
    return (
        frozenset(feature for feature, is_there in present.items() if is_there)
        | functions(*(term.function for term in (*system.terms, *problem.geometry.terms)))
        | laws(*(draw.law for draw in system.draws))
    )


def refusal(method: str, supported: Features, problem: Problem) -> str:
    """Why the method may not answer for this problem; empty if it may."""
    lacking = sorted(features_of(problem) - supported)
    return f"{method} does not support {' or '.join(lacking)}" if lacking else ""
