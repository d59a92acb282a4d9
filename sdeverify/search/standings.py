"""The best that has been proved so far, and what follows for the search."""

import math
from collections import defaultdict
from dataclasses import replace
from fractions import Fraction

from flint import fmpq

from sdeverify.core.judge import Proved, accept_lower, judge
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.sos.certificate import LowerProof, View
from sdeverify.core.verdict import Result, Verdict
from sdeverify.engines.sos.jobs import Job, Outcome
from sdeverify.engines.sos.witness import Lead
from sdeverify.numeric.pilot import Pilot
from sdeverify.search.advice import advice

_CLOSE_ENOUGH = Fraction(102, 100)
_RAREST_LOWER = 1e-7  # a polynomial cannot resolve less, next to values of 1


def methods_for(problem: Problem) -> list[str]:
    if problem.settings.method:
        return [problem.settings.method]
    if problem.horizon is not None:
        return ["finite"]
    return ["static"] if problem.uniform_start else ["static", "reduction"]


class Standings:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.methods = problem, methods_for(problem)
        self.best: dict[str, Proved] = {}
        self.reasons: dict[str, str] = {}
        self.seconds: dict[str, float] = defaultdict(float)
        self.finished: set[str | None] = set()
        self.lower: Proved | None = None
        self.pilot: Pilot | None = None
        self.lead = Lead()
        self.upper_score, self.upper_steps, self.has_converged = math.inf, 0, False
        if problem.unsafe_start is not None and not problem.uniform_start:
            held = tuple(disturbance.low for disturbance in problem.system.disturbances)
            self.lower = accept_lower(problem, LowerProof(fmpq(1), View(), None, problem.unsafe_start, held))

    @property
    def upper(self) -> Proved | None:
        best = min(self.best.values(), key=lambda proved: proved.bound, default=None)
        return best if best and best.bound < 1 else None

    @property
    def bounds(self) -> tuple[Fraction, Fraction]:
        return self.lower.bound if self.lower else Fraction(0), self.upper.bound if self.upper else Fraction(
            1
        )

    @property
    def is_close(self) -> bool:
        low, high = self.bounds
        return high <= low * _CLOSE_ENOUGH and (high < 1 or low > Fraction(995, 1000))

    @property
    def is_settled(self) -> bool:
        """A threshold is decided, or the bounds are close and each method has had its turn."""
        low, high = self.bounds
        if self.problem.threshold is not None:
            threshold = Fraction(int(self.problem.threshold.p), int(self.problem.threshold.q))
            return high <= threshold or low > threshold
        return low == 1 or (self.is_close and all(map(self.has_tried, self.methods)))

    @property
    def is_upper_done(self) -> bool:
        return self.has_converged or (self.is_close and self.problem.threshold is None)

    def has_tried(self, method: str) -> bool:
        return method in self.best or method in self.finished

    def lower_weight(self, share: float) -> float:
        """How much the lower bound deserves a step that would take it to this share of the budget."""
        low, high = map(float, self.bounds)
        if high < _RAREST_LOWER or (low == 0 and share > (0.35 if high > 1e-2 else 0.12)):
            return 0.0
        if self.problem.threshold is None and (self.is_close or (high < 1.1 * low and share > 0.2)):
            return 0.0
        threshold = self.problem.threshold
        looks_unsafe = threshold is not None and self.pilot is not None and self.pilot.risk > float(threshold)
        return 1.0 if looks_unsafe else 0.5 if threshold is None else 0.15

    def record(self, method: str | None, job: Job, outcome: Outcome) -> None:
        checked = outcome.checked
        if method is None:
            if checked and checked.lower and checked.lower.bound > self.bounds[0]:
                self.lower = checked.lower
            return
        self.seconds[method] += outcome.seconds
        self.upper_steps += 1
        if checked is None:
            self.reasons[method] = outcome.reason
        elif checked.upper:
            if method not in self.best or checked.upper.bound < self.best[method].bound:
                self.best[method] = checked.upper
            if checked.score < self.upper_score:
                self.upper_score = checked.score
                start = outcome.diagnosis.worst_start if checked.upper.bound < 1 else None
                self.lead = Lead(float(checked.upper.bound), job.scene.view.coordinates, start)

    def finish(self, method: str | None, has_converged: bool, score: float) -> None:
        self.finished.add(method)
        self.has_converged |= has_converged and score < self.upper_score + 0.01

    def give_up(self, reason: str) -> None:
        self.reasons = dict.fromkeys(self.methods, reason)

    def verdict(self, seconds: float) -> Verdict:
        verdict = judge(self.problem, self.upper, self.lower)
        return replace(verdict, results=tuple(map(self._result, self.methods)), seconds=seconds)

    def final_verdict(self, seconds: float) -> Verdict:
        verdict = self.verdict(seconds)
        return replace(verdict, notes=(*verdict.notes, *advice(self.problem, verdict, self.pilot)))

    def _result(self, method: str) -> Result:
        proved, seconds = self.best.get(method), round(self.seconds[method], 3)
        if proved and proved.result:
            reason = "no certificate that was tried gives a bound below 1" if proved.bound >= 1 else None
            return replace(proved.result, reason=reason, seconds=seconds)
        reason = self.reasons.get(method, "the search ended before its turn")
        if self.is_settled and method not in self.finished:
            reason = "not needed, since the question was already decided"
        return Result(method, reason=reason, seconds=seconds)
