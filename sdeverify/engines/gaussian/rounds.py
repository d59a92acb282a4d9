"""Rounds of proposals, each allowed several times the checking of the one before."""

from collections.abc import Callable, Generator
from functools import partial
from typing import Any, TypeVar

import numpy as np

from sdeverify.core.judge import accept_lower, accept_upper
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.errors import Rejected
from sdeverify.core.proof.gaussian.certificate import LowerProof, UpperProof
from sdeverify.engines.gaussian.lower import LowerPlan
from sdeverify.engines.gaussian.parts import split
from sdeverify.engines.gaussian.ranges import fit
from sdeverify.engines.gaussian.upper import UpperPlan
from sdeverify.engines.interface import LOWER, Context, Finding, Step, Steps

Plan = TypeVar("Plan")

_SECONDS = {"quick": (0.5,), "normal": (0.5, 3.0), "thorough": (0.5, 3.0, 15.0)}  # to check one bound
_GAIN = 0.99  # of the upper bound, below which a finer proof is worth checking
_FINAL_WIDTH = 2  # within which no barrier in three states or more has done better
_OBSTACLE = "The Gaussian law's own bounds do not come closer than this, however fine their grid."


def rounds(context: Context, is_brief: bool) -> Steps:
    problem, horizon = context.problem, context.problem.horizon
    assert horizon is not None
    parts = split(problem.system) or ()
    if parts:
        parts = (yield from _planned(partial(fit, problem, parts, horizon), "finite")) or ()
        if not parts:
            return
    upper = yield from _planned(partial(UpperPlan, problem, parts, horizon), "finite")
    lower = yield from _planned(partial(LowerPlan, problem, parts, horizon), LOWER)
    # Setting up the flow costs about the same on every grid, so the coarsest is not worth it for many states.
    setup = 0.05 + 4e-6 * problem.system.dimension**3
    allowances = _SECONDS["quick" if is_brief else problem.settings.effort]
    ways = [lower.comparison, lower.moments] if lower else []
    for seconds in allowances:
        for compares in (True, False) if upper else ():
            proof, likely, cost = _quietly(partial(upper.propose, seconds, compares))  # type: ignore[union-attr]
            if not likely < _GAIN * context.bounds[1] and (context.upper or not likely < 2):
                break
            finding = yield Step("upper bound", setup + cost, partial(_check, problem, proof), may_overdraw=not context.upper)
            if finding.upper or all(face.crossing.block is None for face in proof.faces):
                break
        found = {}
        for way in ways:
            proposal = yield from _planned(partial(way, seconds), LOWER)
            if proposal:
                finding = yield Step("lower bound", setup + proposal[1], partial(_check, problem, proposal[0]))
                found[way] = finding.lower.bound if finding.lower else 0
                if way == ways[0] and 2 * found[way] > context.bounds[1]:
                    break
        ways = [way for way in ways if found.get(way, 0) >= max(found.values(), default=0) / 2]


def _check(problem: Problem, proof: UpperProof | LowerProof) -> Finding:
    if isinstance(proof, UpperProof):
        return Finding(upper=accept_upper(problem, proof), method="finite")
    try:
        lower = accept_lower(problem, proof)
    except Rejected as reason:
        return Finding(reason=str(reason), method=LOWER)
    return Finding(lower=lower if lower.bound > 0 else None, method=LOWER)


def _planned(plan: Callable[[], Plan], method: str) -> Generator[Any, Finding, Plan | None]:
    """What the planning gives, or None once the search has been told why not."""
    try:
        return _quietly(plan)
    except (Rejected, ArithmeticError, np.linalg.LinAlgError) as reason:
        yield Finding(reason=str(reason), method=method)
        return None


def _quietly(plan: Callable[[], Plan]) -> Plan:
    """Chances underflow and unstable systems overflow; a plan reads both as they are."""
    with np.errstate(all="ignore"):
        return plan()
