"""The best that the engines have proved of one problem, and why they proved no more."""

from collections import defaultdict
from dataclasses import replace

from sdeverify.core.judge import Proved, judge
from sdeverify.core.verdict import Result, Verdict
from sdeverify.engines.interface import LOWER, Answer, Context, Finding, methods_for


class Record:
    """Keeps the bounds of `context` up to date."""

    def __init__(self, context: Context) -> None:
        self.context, self.methods = context, methods_for(context.problem)
        self.best: dict[str, Proved] = {}
        self.reasons: dict[str | None, str] = {}  # None has the last that was given for all methods
        self.seconds: dict[str, float] = defaultdict(float)
        self.notes: list[str] = []
        self.obstacles: list[str] = []
        self.is_final = self.is_stuck = False

    def add(self, finding: Finding, seconds: float = 0.0) -> None:
        context, upper, lower = self.context, finding.upper, finding.lower
        method = upper.result.method if upper and upper.result else finding.method
        if method != LOWER:
            self.seconds[method or self.methods[0]] += seconds
        if finding.reason:
            self.reasons[method] = finding.reason
        if upper and method and context.problem.settings.method in (None, method):
            if method not in self.best or upper.bound < self.best[method].bound:
                self.best[method] = upper
            if upper.bound < context.bounds[1]:
                context.upper = upper
        if lower and lower.bound > context.bounds[0]:
            context.lower = lower
        context.tail = finding.tail or context.tail
        self.is_final |= finding.is_final
        self.is_stuck |= finding.is_stuck
        self.notes += finding.notes
        self.obstacles += [finding.obstacle] if finding.obstacle else []

    def adopt(self, other: "Record") -> None:
        """What another search of the same problem has proved."""
        for proved in other.best.values():
            self.add(Finding(upper=proved))
        self.add(Finding(lower=other.context.lower, method=LOWER))
        self.seconds, self.notes = other.seconds.copy(), other.notes.copy()

    def verdict(self, seconds: float) -> Verdict:
        context = self.context
        verdict = judge(context.problem, context.upper, context.lower)
        if verdict.error:
            return replace(verdict, seconds=seconds)
        results = tuple(map(self._result, dict.fromkeys([*self.methods, *self.best])))
        notes = tuple(dict.fromkeys([*verdict.notes, *self.notes]))
        return replace(verdict, results=results, notes=notes, seconds=seconds)

    def answer(self) -> Answer:
        context = self.context
        reason = "" if context.upper else self._result(self.methods[0]).reason or ""
        return Answer(context.upper, context.lower, reason, tuple(self.obstacles), self.is_stuck)

    def _result(self, method: str) -> Result:
        proved, seconds = self.best.get(method), round(self.seconds[method], 3)
        if proved and proved.result:
            reason = "no certificate that was tried gives a bound below 1" if proved.bound >= 1 else None
            return replace(proved.result, reason=reason, seconds=seconds)
        reason = self.reasons.get(None, "the search ended before its turn")
        if self.context.is_met:
            reason = "not needed, since the question was already decided"
        return Result(method, reason=self.reasons.get(method, reason), seconds=seconds)
