"""Spends the effort: which ladder takes its next step, and when to stop.

Two lanes run side by side on a clock of estimated work. Outcomes are taken in the order of that clock, so
the verdict depends neither on the machine's speed nor on how many cores there are.
"""

import logging
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from threadpoolctl import threadpool_limits

from sdeverify.core.model.problem import Problem
from sdeverify.core.verdict import Verdict
from sdeverify.engines.sos import jobs
from sdeverify.engines.sos.attempt import Attempt
from sdeverify.engines.sos.jobs import DEAD_ENDS, Job, Outcome
from sdeverify.engines.sos.programs.synthesis import TYPICAL_ITERATIONS, Solver
from sdeverify.search import lanes
from sdeverify.search.plan import Track, check_settings, plan
from sdeverify.search.standings import Standings

BUDGETS = {"quick": 3.0, "normal": 33.0, "thorough": 420.0}  # estimated seconds for each lane

_LANES = 2
_TRIAL_SHARE = 0.02  # of the budget, which a ladder gets before it is compared with the others
_BLIND_STEPS = 5  # without a bound below 1, after which a ladder gives way to one that has a good bound
_FIRST_OVERDRAFT = 4  # budgets that a method may take for its first bound
_FORK_WORTHY = 0.12  # seconds
_PICOS_SLOWDOWN = 10.0

_log = logging.getLogger("sdeverify")


@dataclass
class _Running:
    track: Track
    job: Job
    handle: lanes.Deferred | lanes.Forked
    began: float
    work: float


def verdicts(problem: Problem, cores: int = 1) -> Iterator[Verdict]:
    """The best verdict so far, at the start and after every attempt. The last one is final."""
    started = time.monotonic()
    solver = check_settings(problem)
    standings = Standings(problem)
    yield standings.verdict(0.0)
    with threadpool_limits(1):
        if not standings.is_settled:
            for _ in _Schedule(plan(problem, solver, standings), standings, solver, cores).steps():
                yield standings.verdict(time.monotonic() - started)
    yield standings.final_verdict(time.monotonic() - started)


class _Schedule:
    def __init__(self, tracks: list[Track], standings: Standings, solver: Solver, cores: int) -> None:
        self.waiting, self.standings, self.solver, self.cores = tracks, standings, solver, cores
        settings = standings.problem.settings
        # A degree that the user fixes is tried whatever it costs.
        self.budget = BUDGETS[settings.effort] if settings.degree is None else BUDGETS["thorough"]
        self.slowdown = 1.0 if settings.solver == "cvxopt" or settings.degree else _PICOS_SLOWDOWN
        self.clock = 0.0
        self.running: list[_Running] = []

    def steps(self) -> Iterator[None]:
        try:
            while not self.standings.is_settled:
                while len(self.running) < _LANES and (track := self._most_deserving()):
                    self._launch(track)
                if not self.running:
                    return
                self._collect(min(self.running, key=lambda run: run.began + run.work))
                yield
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

    def _launch(self, track: Track) -> None:
        """Size the track's next job, and start it if it fits what is left of the budget."""
        job = track.job or self._advance(track, None)
        if job is None:
            return
        try:
            attempt = Attempt(job.scene, job.shape)
        except DEAD_ENDS as failure:
            self._report(track, job, Outcome(reason=str(failure)))
            return
        work = attempt.work * self.slowdown
        is_first = track.is_main and track.method is not None and not self.standings.has_tried(track.method)
        if self.clock + work > self.budget * (_FIRST_OVERDRAFT if is_first else 1):
            reason = f"the next program is too large for {'this effort' if work < math.inf else 'the memory'}"
            room = self.budget - self.clock
            self._report(track, job, Outcome(reason=reason, is_too_costly=True, room=room))
            return
        self.waiting.remove(track)
        in_parallel = self.cores > 1 and work > _FORK_WORTHY
        handle = lanes.start(partial(jobs.run, job, attempt, self.solver), in_parallel)
        self.running.append(_Running(track, job, handle, self.clock, work))

    def _collect(self, run: _Running) -> None:
        outcome = run.handle.outcome()
        self.running.remove(run)
        self.waiting.append(run.track)
        used = run.work * (0.2 + 0.8 * (outcome.iterations or TYPICAL_ITERATIONS) / TYPICAL_ITERATIONS)
        self.clock = max(self.clock, run.began + used)
        run.track.spent, run.track.last_work = run.track.spent + used, used
        self._report(run.track, run.job, replace(outcome, work=run.work, room=self.budget - self.clock))

    def _report(self, track: Track, job: Job, outcome: Outcome) -> None:
        self.standings.record(track.method, job, outcome)
        checked = outcome.checked
        track.steps += 1
        proved = checked and (checked.upper or checked.lower)
        if proved:
            track.score = min(track.score, outcome.score)
        result = f"{float(proved.bound):.6g}" if proved else "a tail" if checked else outcome.reason
        cost = f"{outcome.seconds:.2f} s, estimated {outcome.work:.2f} s"
        _log.info("%s, %s: %s (%s)", track.method or "lower bound", job.shape, result, cost)
        self._advance(track, outcome)

    def _advance(self, track: Track, outcome: Outcome | None) -> Job | None:
        try:
            track.job = next(track.ladder) if outcome is None else track.ladder.send(outcome)
        except (StopIteration, *DEAD_ENDS):
            track.job = None
            self.waiting.remove(track)
            self.standings.finish(track.method, track.has_converged(), track.score)
        return track.job
