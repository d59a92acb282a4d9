"""Proved barriers, as functions to steer by."""

from collections import deque
from dataclasses import replace

from sdeverify.core.model.problem import Problem, Settings
from sdeverify.numeric.paths.steering import Steering


def quick_barrier(problem: Problem) -> Steering | None:
    """The barrier of a quick search. A threshold would end the search at a barrier too loose to steer by."""
    from sdeverify.search.schedule import verdicts

    question = replace(
        problem, threshold=None, settings=Settings(effort="quick", solver=problem.settings.solver)
    )
    verdict = deque(verdicts(question), maxlen=1).pop()
    return certified_barrier(problem, verdict.proof) if verdict.upper_bound < 1 else None


def certified_barrier(problem: Problem, proof: str | None) -> Steering | None:
    """The barrier behind a certificate's upper bound, if it has one."""
    from sdeverify.report.barrier import barrier_function

    return barrier_function(problem, proof) if proof else None
