"""A job is one attempt followed by the exact check. Its outcome is plain data, so it can run in a worker."""

import math
import time
from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace
from typing import TypeAlias, TypeVar

from numpy.linalg import LinAlgError

from sdeverify.core.judge import Proved
from sdeverify.core.proof.errors import MAX_CERTIFICATE_BYTES, Rejected
from sdeverify.core.proof.shared.work import Meter, TooMuchWork
from sdeverify.core.proof.sos.certificate import Barrier
from sdeverify.engines.interface import TailBarrier
from sdeverify.engines.sos import tuning
from sdeverify.engines.sos.ansatz import Ansatz, Setup
from sdeverify.engines.sos.attempt import Attempt
from sdeverify.engines.sos.losses import Diagnosis
from sdeverify.engines.sos.programs.program import NoProof, Program, Solution, Status
from sdeverify.engines.sos.programs.synthesis import Inaccurate, Solver

Answer = TypeVar("Answer")

# What stating a program can run into. Each ends an attempt or a refinement, and never the search.
DEAD_ENDS = (NoProof, Rejected, ArithmeticError, LinAlgError)

_MOST_WORK_ALONE = 3.0
MOST_TEXT = 0.49 * MAX_CERTIFICATE_BYTES  # a file holds two bounds


@dataclass(frozen=True)
class Checked:
    """`score` is what a refinement wants to be small: the logarithm of an upper bound, say, even above 1."""

    score: float
    upper: Proved | None = None
    lower: Proved | None = None
    tail: TailBarrier | None = None


@dataclass(frozen=True)
class Job:
    """`check` raises `Rejected`. `forecast` is the score that its refinement may reach in the end."""

    setup: Setup
    ansatz: Ansatz
    check: Callable[[Barrier], Checked]
    forecast: float = -math.inf


@dataclass(frozen=True)
class Outcome:
    """With no `checked`, `reason` says why; `excess` is set if larger margins might help."""

    checked: Checked | None = None
    diagnosis: Diagnosis = field(default_factory=Diagnosis)
    reason: str = ""
    excess: float | None = None
    is_too_costly: bool = False
    work: float = 0.0
    room: float = math.inf  # the work that the budget has left
    iterations: int = 0
    seconds: float = 0.0

    @property
    def score(self) -> float:
        return self.checked.score if self.checked else math.inf


Jobs: TypeAlias = Generator[Job, Outcome, object]


@dataclass(frozen=True)
class Sized:
    """A job's program and its work, or its `refusal`. `stating` is the work of finding that out."""

    attempt: Attempt | None
    work: float
    stating: float
    refusal: Outcome = Outcome()


@dataclass
class Budget:
    seconds: float


def size(job: Job, most_work: float, most_stating: float = 1.0) -> Sized:
    """State the program without building it, and give up as soon as even that costs too much."""
    meter, cause = Meter(min(most_stating, max(most_work, tuning.FREE_STATING))), "this effort"
    try:
        with meter:
            attempt = Attempt(job.setup, job.ansatz)
    except TooMuchWork:
        attempt = None
    except DEAD_ENDS as failure:
        return Sized(None, 0.0, 0.0, Outcome(reason=str(failure)))
    stating = max(meter.spent - tuning.FREE_STATING, 0.0)
    if attempt:
        settings = job.setup.problem.settings
        slowdown = 1.0 if settings.solver == "cvxopt" or settings.degree else tuning.PICOS_SLOWDOWN
        work = attempt.work * slowdown
        unforeseen = max(stating - tuning.STATING_IN_ESTIMATE * work, 0.0)
        if work + unforeseen <= most_work:
            return Sized(attempt, work + unforeseen, unforeseen)  # the check states it again
        cause = cause if work < math.inf else "the memory"
    return Sized(
        None, 0.0, stating, Outcome(reason=f"the next program is too large for {cause}", is_too_costly=True)
    )


def run(job: Job, attempt: Attempt, solver: Solver) -> Outcome:
    started, iterations = time.monotonic(), [0]

    def counting(program: Program) -> Solution:
        solution = solver(program)
        iterations[0] += solution.iterations
        return solution

    try:
        found = attempt.run(counting)
        checked = job.check(found.barrier)
        if any(proved and len(proved.text) > MOST_TEXT for proved in (checked.upper, checked.lower)):
            raise NoProof("the certificate would be too large to save")
        outcome = Outcome(checked, found.diagnosis)
    except Inaccurate as failure:
        outcome = Outcome(reason=str(failure), excess=failure.excess)
    except NoProof as failure:
        outcome = Outcome(reason=str(failure))
    except Rejected as failure:
        outcome = Outcome(reason=f"the exact check refused the solver's answer ({failure})", excess=1.0)
    except (ArithmeticError, LinAlgError, MemoryError):
        outcome = Outcome(reason=Status.BREAKDOWN.value)
    return replace(outcome, iterations=iterations[0], seconds=time.monotonic() - started)


def run_alone(jobs: Generator[Job, Outcome, Answer], solver: Solver, budget: Budget) -> Answer:
    """Run small jobs one after another, outside any schedule."""
    try:
        job = next(jobs)
        while True:
            sized = size(job, min(budget.seconds, _MOST_WORK_ALONE))
            budget.seconds -= sized.stating + (sized.work if sized.attempt else 0)
            job = jobs.send(run(job, sized.attempt, solver) if sized.attempt else sized.refusal)
    except StopIteration as finished:
        answer: Answer = finished.value
        return answer
