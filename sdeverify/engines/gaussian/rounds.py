"""Rounds of proposals, each allowed several times the checking of the one before."""

from collections.abc import Callable, Generator
from fractions import Fraction
from functools import partial
from typing import TypeVar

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

_SECONDS = (0.4, 2.0, 8.0)  # to check one bound, in each round
_GAIN = 0.99  # of the last upper bound, below which a finer proof is worth checking
_FINAL_WIDTH = 2  # within which barriers in three states or more do no better
_PLANNING = 0.8  # of the checks' work, to foresee the bounds of a nonlinear drift; the next engine has less
_NO_RISK = 1e-290  # too small for any engine to bound from below
_OBSTACLE = "Bounds by the Gaussian law do not meet. A higher effort may narrow them a little."


def rounds(context: Context, has_few_states: bool) -> Steps:
    problem, horizon = context.problem, context.problem.horizon
    assert horizon is not None
    parts = split(problem.system) or ()
    if parts and not (parts := (yield from _planned(partial(fit, problem, parts, horizon), "finite")) or ()):
        return
    upper = yield from _planned(partial(UpperPlan, problem, parts, horizon), "finite")
    lower = yield from _planned(partial(LowerPlan, problem, parts, horizon), LOWER)
    effort = problem.settings.effort
    proposer = _Proposer(context, upper, lower)
    gap, budget = Fraction(0), context.seconds_left
    for count, seconds in enumerate(_SECONDS[: 1 if has_few_states or effort == "quick" else None]):
        before, (low, high) = gap, context.bounds
        gap = low / (high or 1)
        # The last round is long. It is for a gap that is still wide, and has not stopped closing.
        is_wide = context.threshold is not None or high > _FINAL_WIDTH * low
        if count == 2 and effort != "thorough" and (parts or not is_wide or 0 < gap < 1.1 * before):
            break
        yield from proposer.upper_steps(seconds)
        yield from proposer.lower_steps(seconds)
    if parts:
        yield Finding(spent=_PLANNING * (budget - context.seconds_left))
    low, high = context.bounds
    if not has_few_states and effort != "thorough" and context.threshold is None:
        if high < _NO_RISK:
            yield Finding(is_final=True)
        elif high <= _FINAL_WIDTH * low:
            yield Finding(obstacle=_OBSTACLE, is_final=True)


class _Proposer:
    """Remembers what the last round gave, so as not to repeat it."""

    def __init__(self, context: Context, upper: UpperPlan | None, lower: LowerPlan | None) -> None:
        self._context, self._problem, self._upper = context, context.problem, upper
        self._setup = 0.05 + 3e-6 * context.problem.system.dimension**3  # seconds, on any grid
        self._likely = 2.0  # an estimate a little above 1 may still prove a bound below it
        self._ways = [lower.comparison, lower.moments] if lower else []

    def upper_steps(self, seconds: float) -> Steps:
        """A comparison may fail its check where the estimates were too coarse, and upcrossings cannot."""
        for compares in (True, False):
            if self._upper is None:
                return
            proposal = yield from _planned(partial(self._upper.propose, seconds, compares), "finite")
            if proposal is None:
                return
            if not proposal[1] < _GAIN * self._likely:
                yield Finding(reason="the Gaussian law gives no bound below 1", method="finite")
                return
            proof, likely, cost = proposal
            check = partial(_check_upper, self._problem, proof)
            finding = yield Step("upper bound", self._setup + cost, check, may_overdraw=self._likely > 1)
            if finding.upper or finding.is_refused:
                self._likely = likely
                return

    def lower_steps(self, seconds: float) -> Steps:
        """Each way that has not fallen well behind the other."""
        found = {}
        for way in self._ways:
            proposal = yield from _planned(partial(way, seconds), LOWER)
            if proposal is not None:
                proof, cost = proposal
                finding = yield Step(
                    "lower bound", self._setup + cost, partial(_check_lower, self._problem, proof)
                )
                found[way] = finding.lower.bound if finding.lower else Fraction(0)
                # The second moment of a rough form gives under half of the risk.
                if not proof.events and (
                    2 * found[way] > self._context.bounds[1] or (proof.parts and found[way])
                ):
                    self._ways = [way]
                    return
        self._ways = [way for way in self._ways if 2 * found.get(way, 1) >= max(found.values(), default=0)]


def _check_upper(problem: Problem, proof: UpperProof) -> Finding:
    return Finding(upper=accept_upper(problem, proof), method="finite")


def _check_lower(problem: Problem, proof: LowerProof) -> Finding:
    try:
        lower = accept_lower(problem, proof)
    except Rejected as reason:
        return Finding(reason=str(reason), method=LOWER)
    return Finding(lower=lower if lower.bound > 0 else None, method=LOWER)


def _planned(plan: Callable[[], Plan], method: str) -> Generator[Finding, Finding, Plan | None]:
    """What the planning gives, or None once the search has been told why not."""
    try:
        with np.errstate(all="ignore"):  # chances underflow, and a plan reads that as it is
            return plan()
    except Rejected as reason:
        yield Finding(reason=str(reason), method=method)
    except (ArithmeticError, np.linalg.LinAlgError):
        yield Finding(reason="the Gaussian law is past the range of floating point", method=method)
    return None
