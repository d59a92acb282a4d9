"""A job is one attempt followed by the exact check. Its outcome is plain data, so it can run in a child."""

import math
import time
from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace
from typing import TypeAlias, TypeVar

from numpy.linalg import LinAlgError

from sdeverify.core.judge import Proved
from sdeverify.core.proof.errors import MAX_CERTIFICATE_BYTES, Rejected
from sdeverify.core.proof.sos.certificate import Barrier
from sdeverify.engines.sos.attempt import Attempt
from sdeverify.engines.sos.losses import Diagnosis
from sdeverify.engines.sos.programs.program import NoProof, Program, Solution, Status
from sdeverify.engines.sos.programs.synthesis import Inaccurate, Solver
from sdeverify.engines.sos.shape import Scene, Shape

Answer = TypeVar("Answer")

# What stating a program can run into. Each ends an attempt or a ladder, and never the search.
DEAD_ENDS = (NoProof, Rejected, ArithmeticError, LinAlgError)

_MOST_WORK_ALONE = 3.0
_MOST_TEXT = 0.49 * MAX_CERTIFICATE_BYTES  # a file holds two bounds


@dataclass(frozen=True)
class Checked:
    """`score` is what a ladder wants to be small: the logarithm of an upper bound, say, even above 1."""

    score: float
    upper: Proved | None = None
    lower: Proved | None = None
    tail: str | None = None


@dataclass(frozen=True)
class Job:
    """`check` raises `Rejected`. `hope` is the score that the ladder thinks it may reach in the end."""

    scene: Scene
    shape: Shape
    check: Callable[[Barrier], Checked]
    hope: float = -math.inf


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


Ladder: TypeAlias = Generator[Job, Outcome, object]


def run(job: Job, attempt: Attempt, solver: Solver) -> Outcome:
    started, iterations = time.monotonic(), [0]

    def counting(program: Program) -> Solution:
        solution = solver(program)
        iterations[0] += solution.iterations
        return solution

    try:
        found = attempt.run(counting)
        checked = job.check(found.barrier)
        if any(proved and len(proved.text) > _MOST_TEXT for proved in (checked.upper, checked.lower)):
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


def run_alone(ladder: Generator[Job, Outcome, Answer], solver: Solver) -> Answer:
    """Run a ladder of small jobs to its end, outside any schedule."""
    try:
        job = next(ladder)
        while True:
            try:
                attempt = Attempt(job.scene, job.shape)
                is_affordable = attempt.work <= _MOST_WORK_ALONE
                outcome = run(job, attempt, solver) if is_affordable else Outcome(is_too_costly=True)
            except DEAD_ENDS:
                outcome = Outcome()
            job = ladder.send(outcome)
    except StopIteration as finished:
        answer: Answer = finished.value
        return answer
