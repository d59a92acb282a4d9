"""Which refinement takes its next step.

Two jobs run side by side on a clock of estimated work. Outcomes are taken in the order of that clock, so the
verdict depends neither on the machine's speed nor on how many cores there are.
"""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

from sdeverify.engines.interface import BUDGETS, LOWER, Context, Finding, Step, Steps
from sdeverify.engines.sos import exponential, jobs, reduction, tuning
from sdeverify.engines.sos.jobs import DEAD_ENDS, Job, Outcome
from sdeverify.engines.sos.obstacles import obstacle
from sdeverify.engines.sos.plan import Refinement, prepare, refinements
from sdeverify.engines.sos.programs.synthesis import TYPICAL_ITERATIONS, solver_named
from sdeverify.engines.sos.progress import Progress
from sdeverify.engines.sos.recurrence import prove_certain_failure
from sdeverify.engines.sos.runners import Runners


def all_steps(context: Context, only_tail: bool = False) -> Steps:
    problem, solver = context.problem, solver_named(context.problem.settings.solver)
    try:
        prepared = prepare(problem, solver, context.seconds_left, keeps_variables=only_tail)
        yield Finding(spent=prepared.work, owes_result=only_tail)
        if problem.system.draws and not only_tail:
            yield Step(
                "exponential barrier",
                0.1,
                partial(exponential.prove, prepared.setups[-1], prepared.pilot.starts, solver),
                may_overdraw=True,
            )
        progress = Progress(context, prepared.pilot.risk)
        if only_tail:
            planned = [Refinement("reduction", reduction.find_tail(prepared.setups[0], thorough=False))]
            progress.untried = {"reduction"}
        else:
            if certain := prove_certain_failure(problem, prepared.pilot, solver, progress.budget):
                yield Finding(lower=certain, method=LOWER)
            planned = refinements(prepared, solver, lambda: progress.hint)
    except DEAD_ENDS as failure:
        yield Finding(reason=str(failure))
        return
    if not context.upper and all(each.method == LOWER for each in planned):
        yield Finding(reason="no barrier of this template applies")
    schedule = _Schedule(planned, progress)
    yield from schedule.steps()
    yield Finding(obstacle=obstacle(context, prepared, schedule.has_refused))


@dataclass
class _Running:
    refinement: Refinement
    job: Job
    outcome: Callable[[], Outcome]
    began: float
    work: float


class _Schedule:
    def __init__(self, planned: list[Refinement], progress: Progress) -> None:
        self.waiting, self.progress, self.budget = planned, progress, progress.budget
        self.running: list[_Running] = []
        self.runners = Runners(progress.context)
        self.clock, self.has_refused = 0.0, False

    def steps(self) -> Steps:
        with closing(self.runners):
            while True:
                while len(self.running) < tuning.SIDE_BY_SIDE and (refinement := self._most_deserving()):
                    yield from self._launch(refinement)
                if not self.running:
                    return
                run = min(self.running, key=lambda run: run.began + run.work)
                # It was found to fit when it was launched.
                yield Step(
                    _label(run.refinement, run.job), run.work, partial(self._collect, run), may_overdraw=True
                )

    def _most_deserving(self) -> Refinement | None:
        """The refinement that has had the least work for its weight."""
        weighted = [(each, weight) for each in self.waiting if (weight := self._weight(each))]
        costs = {each: (each.spent + each.last_work + 0.05) / weight for each, weight in weighted}
        return min(costs, key=costs.__getitem__, default=None)

    def _weight(self, refinement: Refinement) -> float:
        if refinement.method != LOWER:
            return self.progress.upper_weight(refinement)
        others = [*self.waiting, *(run.refinement for run in self.running)]
        is_early = self.progress.upper_steps < tuning.UPPER_STEPS_FIRST and any(
            each.is_main for each in others
        )
        return 0.0 if is_early else self.progress.lower_weight(refinement)

    def _launch(self, refinement: Refinement) -> Steps:
        """Size the refinement's next job, and start it if it fits what is left of the budget."""
        job = refinement.job or self._advance(refinement, None)
        if job is None:
            return
        is_first = refinement.is_main and refinement.method in self.progress.untried
        overdraft = tuning.SMALL_OVERDRAFT if self.budget <= BUDGETS["quick"] else tuning.OVERDRAFT
        room = self.budget * (overdraft if is_first else 1) - self.clock
        sized = jobs.size(job, room, tuning.STATING_SHARE * self.budget + tuning.FREE_STATING)
        self.clock += sized.stating
        if sized.attempt:
            self.waiting.remove(refinement)
            outcome = self.runners.start(job, sized.attempt, sized.work)
            self.running.append(_Running(refinement, job, outcome, self.clock, sized.work))
            if sized.stating:
                yield Finding(spent=sized.stating, owes_result=self.progress.owes_result)
        else:
            self.has_refused |= sized.refusal.is_too_costly
            report = partial(self._report, refinement, job, sized.refusal, sized.stating)
            yield Step(_label(refinement, job), sized.stating, report, may_overdraw=True)

    def _collect(self, run: _Running) -> Finding:
        outcome = replace(run.outcome(), work=run.work)
        self.running.remove(run)
        self.waiting.append(run.refinement)
        used = run.work * (0.2 + 0.8 * (outcome.iterations or TYPICAL_ITERATIONS) / TYPICAL_ITERATIONS)
        before, self.clock = self.clock, max(self.clock, run.began + used)
        run.refinement.spent, run.refinement.last_work = run.refinement.spent + used, used
        return self._report(run.refinement, run.job, outcome, self.clock - before)

    def _report(self, refinement: Refinement, job: Job, outcome: Outcome, spent: float) -> Finding:
        self.progress.record(refinement, job, outcome)
        self._advance(refinement, replace(outcome, room=self.budget - self.clock))
        finding = Finding(
            reason=outcome.reason,
            method=refinement.method,
            spent=spent,
            owes_result=self.progress.owes_result,
        )
        if (checked := outcome.checked) is None:
            return finding
        if checked.tail and checked.score < refinement.tail_score:
            refinement.tail_score = checked.score
            return replace(finding, tail=checked.tail)
        return replace(finding, upper=checked.upper, lower=checked.lower)

    def _advance(self, refinement: Refinement, outcome: Outcome | None) -> Job | None:
        try:
            refinement.job = next(refinement.jobs) if outcome is None else refinement.jobs.send(outcome)
        except (StopIteration, *DEAD_ENDS):
            refinement.job = None
            self.waiting.remove(refinement)
            self.progress.finish(refinement)
        return refinement.job


def _label(refinement: Refinement, job: Job) -> str:
    return f"{refinement.method}, {job.ansatz}"
