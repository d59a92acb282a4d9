"""What is prepared before any program is solved, and which refinements apply to a problem."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from sdeverify.core.model.polynomial import Poly
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.shared.question import Question, failure_question
from sdeverify.core.proof.shared.work import Meter, TooMuchWork
from sdeverify.engines.interface import LOWER, methods_for
from sdeverify.engines.sos import lower, reduction, tuning, upper
from sdeverify.engines.sos.ansatz import Setup
from sdeverify.engines.sos.jobs import Job, Jobs
from sdeverify.engines.sos.programs.program import NoProof
from sdeverify.engines.sos.programs.synthesis import Solver
from sdeverify.engines.sos.refiner import Refiner
from sdeverify.engines.sos.setups import build_setup, coordinate_choices
from sdeverify.engines.sos.views import ball_in_goal
from sdeverify.engines.sos.witness import Hint
from sdeverify.numeric.pilot import Pilot, run_pilot


@dataclass(frozen=True)
class Prepared:
    """The last setup loses nothing of the domain. `work` is what a large problem has cost so far."""

    pilot: Pilot
    setups: list[Setup]
    work: float


@dataclass(eq=False)
class Refinement:
    """A series of jobs for one method and template, or for the lower bound, and its record."""

    method: str
    jobs: Jobs
    weight: float = 1.0
    has_converged: Callable[[], bool] = lambda: False
    job: Job | None = None
    score: float = math.inf
    tail_score: float = math.inf
    steps: int = 0
    spent: float = 0.0
    last_work: float = 0.0

    @property
    def is_main(self) -> bool:
        return self.weight == 1 and self.method != LOWER


def prepare(problem: Problem, solver: Solver, budget: float, keeps_variables: bool = False) -> Prepared:
    with Meter(tuning.SETS_SHARE * budget + tuning.FREE_STATING) as meter:
        questions = _questions(problem)
    pilot = run_pilot(problem, questions[0][0].start, max(tuning.PILOT_SHARE * budget, tuning.FREE_STATING))
    setups = []
    for question, inner_goal in questions:
        choices = (
            [None] if keeps_variables or inner_goal is not None else coordinate_choices(problem, question)
        )
        setups += [build_setup(problem, question, choice, pilot, solver, inner_goal) for choice in choices]
    return Prepared(pilot, setups, max(meter.spent + pilot.seconds - tuning.FREE_PREPARING, 0.0))


def _questions(problem: Problem) -> list[tuple[Question, Poly | None]]:
    """A goal's every side splits the running set, so a ball within it comes first."""
    ball, questions = ball_in_goal(problem), []
    try:
        if ball is not None:
            questions.append((failure_question(problem, ball), ball))
        if ball is None or problem.system.dimension <= 2:
            questions.append((failure_question(problem), None))
    except TooMuchWork:
        sets = problem.sets
        count = sum(bool(piece) for piece in (*sets.domain, *sets.unsafe, *(sets.goal or ())))
        raise NoProof(f"the sets have {count} pieces, too many for sums of squares at this effort") from None
    return questions


def refinements(prepared: Prepared, solver: Solver, hint: Callable[[], Hint]) -> list[Refinement]:
    setups = prepared.setups
    found = [each for setup in setups for each in _upper_refinements(setup, setup is setups[-1])]
    if setups[-1].question.system.dimension > tuning.FEW_STATES and setups[0].problem.settings.degree is None:
        return found  # an affordable polynomial proves no lower bound here
    return [*found, Refinement(LOWER, lower.jobs(setups[0].problem, prepared.pilot, solver, hint))]


def _upper_refinements(setup: Setup, is_lossless: bool) -> Iterator[Refinement]:
    problem, methods = setup.problem, methods_for(setup.problem)

    def settles(refiner: Refiner) -> bool:
        return refiner.has_converged and is_lossless

    for method in methods:
        if method != "reduction":
            found = upper.refinements(setup, problem.horizon if method == "finite" else None)
            for rank, (refiner, jobs) in enumerate(found):
                weight = tuning.OTHER_TEMPLATE_WEIGHT if rank else 1.0
                yield Refinement(method, jobs, weight, partial(settles, refiner))
        elif is_lossless and upper.templates(setup):
            is_alone = len(methods) == 1
            jobs = reduction.jobs(Refiner(setup, partial(upper.check, setup, None)), is_alone)
            yield Refinement(method, jobs, 1.0 if is_alone else tuning.SECOND_METHOD_WEIGHT)
