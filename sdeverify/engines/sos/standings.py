"""How far the ladders have come, and what follows for the schedule."""

import math

from sdeverify.engines.interface import Context, methods_for
from sdeverify.engines.sos.jobs import Job, Outcome
from sdeverify.engines.sos.witness import Lead
from sdeverify.numeric.pilot import Pilot

_RAREST_LOWER = 1e-7  # a polynomial cannot resolve less, next to values of 1


class Standings:
    def __init__(self, context: Context, pilot: Pilot) -> None:
        self.context, self.problem, self.pilot = context, context.problem, pilot
        self.tried: set[str | None] = set(methods_for(self.problem)) if context.upper else set()
        self.lead = Lead(float(context.bounds[1]))
        self.upper_score = math.log(max(self.lead.bound, 1e-300)) if context.upper else math.inf
        self.upper_steps, self.has_converged = 0, False

    @property
    def owes_result(self) -> bool:
        is_open = self.problem.threshold is None and self.context.bounds[0] < 1
        return is_open and not all(map(self.has_tried, methods_for(self.problem)))

    @property
    def is_upper_done(self) -> bool:
        return self.has_converged or (self.context.is_close and self.problem.threshold is None)

    def has_tried(self, method: str) -> bool:
        return method in self.tried

    def lower_weight(self, share: float) -> float:
        """How much the lower bound deserves a step that would take it to this share of the budget."""
        low, high = map(float, self.context.bounds)
        if high < _RAREST_LOWER or (low == 0 and share > (0.35 if high > 1e-2 else 0.12)):
            return 0.0
        if self.problem.threshold is None and (self.context.is_close or (high < 1.1 * low and share > 0.2)):
            return 0.0
        threshold = self.problem.threshold
        looks_unsafe = threshold is not None and self.pilot.risk > float(threshold)
        return 1.0 if looks_unsafe else 0.5 if threshold is None else 0.15

    def record(self, method: str | None, job: Job, outcome: Outcome) -> None:
        checked = outcome.checked
        if method is None:
            return
        self.upper_steps += 1
        if checked and checked.upper:
            self.tried.add(method)
            if checked.score < self.upper_score:
                self.upper_score = checked.score
                start = outcome.diagnosis.worst_start if checked.upper.bound < 1 else None
                self.lead = Lead(float(checked.upper.bound), job.scene.view.coordinates, start)

    def finish(self, method: str | None, has_converged: bool, score: float) -> None:
        self.tried.add(method)
        self.has_converged |= has_converged and score < self.upper_score + 0.01
