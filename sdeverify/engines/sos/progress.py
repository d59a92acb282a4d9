"""How far the refinements have come, and so how much each deserves its next step."""

import math

from sdeverify.engines.interface import LOWER, Context, methods_for
from sdeverify.engines.sos import tuning
from sdeverify.engines.sos.jobs import Job, Outcome
from sdeverify.engines.sos.plan import Refinement
from sdeverify.engines.sos.witness import Hint


class Progress:
    """`estimate` is the pilot's guess at the risk. Another engine's upper bound counts as the one to beat."""

    def __init__(self, context: Context, estimate: float) -> None:
        self.context, self.estimate, self.budget = context, estimate, max(context.seconds_left, 1e-3)
        self.untried = set() if context.upper else set(methods_for(context.problem))
        self.hint = Hint(float(context.bounds[1]))
        self.upper_score = math.log(max(self.hint.bound, 1e-300)) if context.upper else math.inf
        self.upper_steps, self.has_converged = 0, False
        self.came_with_lower = context.bounds[0] > 0 and context.problem.system.dimension <= 2

    @property
    def owes_result(self) -> bool:
        """With no threshold to decide, each method gets its turn."""
        return bool(self.untried) and self.context.threshold is None and self.context.bounds[0] < 1

    @property
    def _is_sure_enough(self) -> bool:
        """Whether a goal is all but sure to be reached, so that no lower bound will meet the upper one."""
        problem = self.context.problem
        is_rare = self.context.bounds[1] < tuning.RAREST_LOWER
        return problem.has_goal and is_rare and problem.settings.effort != "thorough"

    def record(self, refinement: Refinement, job: Job, outcome: Outcome) -> None:
        checked = outcome.checked
        refinement.steps += 1
        self.upper_steps += refinement.method != LOWER
        if checked and (checked.upper or checked.lower):
            refinement.score = min(refinement.score, checked.score)
        if checked and checked.upper:
            self.untried.discard(refinement.method)
            if checked.score < self.upper_score:
                self.upper_score = checked.score
                start = outcome.diagnosis.worst_start if checked.upper.bound < 1 else None
                self.hint = Hint(float(checked.upper.bound), job.setup.view.coordinates, start)

    def finish(self, refinement: Refinement) -> None:
        self.untried.discard(refinement.method)
        self.has_converged |= refinement.has_converged() and refinement.score < self.upper_score + 0.01

    def upper_weight(self, refinement: Refinement) -> float:
        """Full for the best and for a trial, less for one that may yet catch up, and none otherwise."""
        context, best, share = self.context, self.upper_score, refinement.spent / self.budget
        if refinement.method in self.untried:
            return refinement.weight
        if self.has_converged or (context.threshold is None and (context.is_close or self._is_sure_enough)):
            return 0.0
        if refinement.score <= best + 1e-9 and refinement.score < math.inf:
            return 1.0
        if refinement.score > -0.01 and refinement.steps >= tuning.TRIVIAL_STEPS and best < math.log(0.5):
            return 0.0
        if share < tuning.TRIAL_SHARE:
            return refinement.weight
        forecast = refinement.job.forecast if refinement.job else -math.inf
        if forecast == -math.inf and best < 0 and share > 5 * tuning.TRIAL_SHARE:
            return 0.0
        return refinement.weight / 3 if forecast < best else 0.0

    def lower_weight(self, refinement: Refinement) -> float:
        """None after another engine's. Little once it has long stayed at zero, or cannot decide."""
        if self.came_with_lower:
            return 0.0
        (low, high), threshold = map(float, self.context.bounds), self.context.threshold
        share = (refinement.spent + 2 * refinement.last_work) / self.budget
        if high < tuning.RAREST_LOWER or (low == 0 and share > (0.35 if high > 1e-2 else 0.12)):
            return 0.0
        if threshold is None:
            return 0.0 if self.context.is_close or (high < 1.1 * low and share > 0.2) else 0.5
        return 1.0 if self.estimate > threshold else 0.15
