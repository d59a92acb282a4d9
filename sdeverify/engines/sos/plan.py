"""Which ladders apply to a problem, given what the user has fixed."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.sos.question import failure_question
from sdeverify.engines.interface import methods_for
from sdeverify.engines.sos import lower, reduction, upper
from sdeverify.engines.sos.climbing import Climber
from sdeverify.engines.sos.jobs import Job, Ladder
from sdeverify.engines.sos.programs.synthesis import Solver
from sdeverify.engines.sos.scenes import build_scene, coordinate_choices
from sdeverify.engines.sos.shape import Scene
from sdeverify.engines.sos.standings import Standings


@dataclass(eq=False)
class Track:
    """A ladder and its record. `method` is None for the lower bound."""

    method: str | None
    ladder: Ladder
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
        return self.weight == 1


def plan(problem: Problem, solver: Solver, standings: Standings, only_tail: bool) -> list[Track]:
    question, pilot = failure_question(problem), standings.pilot
    if only_tail:
        return [
            Track(
                "reduction", reduction.find_tail(build_scene(problem, question, None, pilot, solver), False)
            )
        ]
    scenes = [build_scene(problem, question, c, pilot, solver) for c in coordinate_choices(problem, question)]
    tracks = [track for scene in scenes for track in _upper_tracks(scene, scene is scenes[-1])]
    return [*tracks, Track(None, lower.ladder(problem, pilot, solver, lambda: standings.lead))]


def _upper_tracks(scene: Scene, is_lossless: bool) -> Iterator[Track]:
    problem = scene.problem
    methods = methods_for(problem)

    def settles(climber: Climber) -> bool:
        return climber.has_converged and is_lossless

    for method in methods:
        if method == "reduction":
            is_alone = len(methods) == 1
            climber = Climber(scene, partial(upper.check, scene, None))
            if is_lossless:
                yield Track(method, reduction.ladder(climber, is_alone), 1.0 if is_alone else 0.2)
        else:
            ladders = upper.ladders(scene, problem.horizon if method == "finite" else None)
            for rank, (climber, ladder) in enumerate(ladders):
                yield Track(method, ladder, 0.6 if rank else 1.0, partial(settles, climber))
