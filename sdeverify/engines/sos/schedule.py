"""Spends the effort: which ladder takes its next step, and when to stop.

Two lanes run side by side on a clock of estimated work. Outcomes are taken in the order of that clock, so
the verdict depends neither on the machine's speed nor on how many cores there are.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

from sdeverify.core.proof.sos.question import failure_question
from sdeverify.engines.interface import LOWER, Context, Finding, Step, Steps
from sdeverify.engines.sos import jobs, lanes
from sdeverify.engines.sos.attempt import Attempt
from sdeverify.engines.sos.jobs import DEAD_ENDS, Job, Outcome
from sdeverify.engines.sos.plan import Track, plan
from sdeverify.engines.sos.programs.synthesis import TYPICAL_ITERATIONS, Solver, solver_named
from sdeverify.engines.sos.recurrence import prove_certain_failure, seems_certain
from sdeverify.engines.sos.reduction import tail_barrier
from sdeverify.engines.sos.standings import Standings
from sdeverify.numeric.pilot import run_pilot

_LANES = 2
_TRIAL_SHARE = 0.02  # of the budget, which a ladder gets before it is compared with the others
_BLIND_STEPS = 5  # without a bound below 1, after which a ladder gives way to one that has a good bound
_FIRST_OVERDRAFT = 4  # budgets that a method may take for its first bound
_FORK_WORTHY = 0.12  # seconds
_PICOS_SLOWDOWN = 10.0

_SEEMS_CERTAIN = (
    "Simulated paths neither leave the domain nor settle, so over an infinite horizon failure is probably "
    "certain, though this is not proved. Give a horizon, or cut a target region out of the domain so "
    "that paths end there."
)


@dataclass
class _Running:
    track: Track
    job: Job
    handle: lanes.Deferred | lanes.Forked
    began: float
    work: float


def all_steps(context: Context, only_tail: bool = False) -> Steps:
    problem, solver = context.problem, solver_named(context.problem.settings.solver)
    try:
        pilot = run_pilot(problem, failure_question(problem).start)
        if not only_tail and (certain := prove_certain_failure(problem, pilot, solver)):
            yield Finding(lower=certain, method=LOWER)
        standings = Standings(context, pilot)
        tracks = plan(problem, solver, standings, only_tail)
    except DEAD_ENDS as failure:
        yield Finding(reason=str(failure))
        return
    yield from _Schedule(tracks, standings, solver, context).steps()
    low, high = context.bounds
    if low < 0.99 < high and seems_certain(problem, pilot):
        yield Finding(obstacle=_SEEMS_CERTAIN)


class _Schedule:
    def __init__(self, tracks: list[Track], standings: Standings, solver: Solver, context: Context) -> None:
        self.waiting, self.standings, self.solver, self.cores = tracks, standings, solver, context.cores
        settings, self.budget = context.problem.settings, context.seconds_left
        self.slowdown = 1.0 if settings.solver == "cvxopt" or settings.degree else _PICOS_SLOWDOWN
        self.clock = 0.0
        self.running: list[_Running] = []

    def steps(self) -> Steps:
        try:
            while True:
                while len(self.running) < _LANES and (track := self._most_deserving()):
                    if step := self._launch(track):
                        yield step
                if not self.running:
                    return
                run = min(self.running, key=lambda run: run.began + run.work)
                yield Step(
                    _label(run.track, run.job), run.work, partial(self._collect, run), may_overdraw=True
                )
        finally:
            for run in self.running:
                run.handle.cancel()

    def _most_deserving(self) -> Track | None:
        """The track that has had the least work for its weight."""
        weights = [(self._weight(track), track) for track in self.waiting]
        ranked = [
            ((track.spent + track.last_work + 0.05) / weight, track) for weight, track in weights if weight
        ]
        return min(ranked, key=lambda entry: entry[0])[1] if ranked else None

    def _weight(self, track: Track) -> float:
        """Full for the leader and for a trial, less for one that may yet catch up, and none otherwise."""
        standings = self.standings
        if track.method is None:
            # The lower bound takes its witness from an upper bound, so it lets a few of those go first.
            others = [*self.waiting, *(run.track for run in self.running)]
            if standings.upper_steps < 3 and any(other.method and other.is_main for other in others):
                return 0.0
            return standings.lower_weight((track.spent + 2 * track.last_work) / self.budget)
        if not standings.has_tried(track.method):
            return track.weight
        if standings.is_upper_done:
            return 0.0
        if track.score <= standings.upper_score + 1e-9 and track.score < math.inf:
            return 1.0
        if track.score > -0.01 and track.steps >= _BLIND_STEPS and standings.upper_score < math.log(0.5):
            return 0.0
        if track.spent < _TRIAL_SHARE * self.budget:
            return track.weight
        hope = track.job.hope if track.job else -math.inf
        if hope == -math.inf and standings.upper_score < 0 and track.spent > 5 * _TRIAL_SHARE * self.budget:
            return 0.0
        return track.weight / 3 if hope < standings.upper_score else 0.0

    def _launch(self, track: Track) -> Step | None:
        """Size the track's next job, and start it if it fits what is left of the budget."""
        job = track.job or self._advance(track, None)
        if job is None:
            return None
        try:
            attempt = Attempt(job.scene, job.shape)
        except DEAD_ENDS as failure:
            return Step(
                _label(track, job), 0.0, partial(self._report, track, job, Outcome(reason=str(failure)))
            )
        work = attempt.work * self.slowdown
        is_first = track.is_main and track.method is not None and not self.standings.has_tried(track.method)
        if self.clock + work > self.budget * (_FIRST_OVERDRAFT if is_first else 1):
            reason = f"the next program is too large for {'this effort' if work < math.inf else 'the memory'}"
            room = self.budget - self.clock
            outcome = Outcome(reason=reason, is_too_costly=True, room=room)
            return Step(_label(track, job), 0.0, partial(self._report, track, job, outcome))
        self.waiting.remove(track)
        in_parallel = self.cores > 1 and work > _FORK_WORTHY
        handle = lanes.start(partial(jobs.run, job, attempt, self.solver), in_parallel)
        self.running.append(_Running(track, job, handle, self.clock, work))
        return None

    def _collect(self, run: _Running) -> Finding:
        outcome = run.handle.outcome()
        self.running.remove(run)
        self.waiting.append(run.track)
        used = run.work * (0.2 + 0.8 * (outcome.iterations or TYPICAL_ITERATIONS) / TYPICAL_ITERATIONS)
        before, self.clock = self.clock, max(self.clock, run.began + used)
        run.track.spent, run.track.last_work = run.track.spent + used, used
        outcome = replace(outcome, work=run.work, room=self.budget - self.clock)
        return replace(self._report(run.track, run.job, outcome), spent=self.clock - before)

    def _report(self, track: Track, job: Job, outcome: Outcome) -> Finding:
        self.standings.record(track.method, job, outcome)
        checked = outcome.checked
        track.steps += 1
        proved = checked and (checked.upper or checked.lower)
        if proved:
            track.score = min(track.score, outcome.score)
        is_best_tail = checked is not None and checked.tail is not None and outcome.score < track.tail_score
        if is_best_tail:
            track.tail_score = outcome.score
        self._advance(track, outcome)
        return Finding(
            upper=checked.upper if checked else None,
            lower=checked.lower if checked else None,
            tail=tail_barrier(checked.tail) if checked and checked.tail and is_best_tail else None,
            reason=outcome.reason,
            method=track.method or LOWER,
            owes_result=self.standings.owes_result,
        )

    def _advance(self, track: Track, outcome: Outcome | None) -> Job | None:
        try:
            track.job = next(track.ladder) if outcome is None else track.ladder.send(outcome)
        except (StopIteration, *DEAD_ENDS):
            track.job = None
            self.waiting.remove(track)
            self.standings.finish(track.method, track.has_converged(), track.score)
        return track.job


def _label(track: Track, job: Job) -> str:
    return f"{track.method or LOWER}, {job.shape}"
