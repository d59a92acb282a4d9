"""Which ladders apply to a problem, given what the user has fixed."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.sos.question import failure_question
from sdeverify.core.spec.errors import SpecError
from sdeverify.engines.sos import lower, reduction, upper
from sdeverify.engines.sos.climbing import Climber
from sdeverify.engines.sos.jobs import DEAD_ENDS, Job, Ladder
from sdeverify.engines.sos.programs.synthesis import Solver, solver_named
from sdeverify.engines.sos.recurrence import prove_certain_failure
from sdeverify.engines.sos.scenes import build_scene, coordinate_choices
from sdeverify.engines.sos.shape import Scene
from sdeverify.numeric.pilot import run_pilot
from sdeverify.search.standings import Standings, methods_for


@dataclass(eq=False)
class Track:
    """A ladder and its record. `method` is None for the lower bound."""

    method: str | None
    ladder: Ladder
    weight: float = 1.0
    has_converged: Callable[[], bool] = lambda: False
    job: Job | None = None
    score: float = math.inf
    steps: int = 0
    spent: float = 0.0
    last_work: float = 0.0

    @property
    def is_main(self) -> bool:
        return self.weight == 1


def check_settings(problem: Problem) -> Solver:
    """The solver to use. Raises `SpecError` for settings that cannot apply to the problem."""
    settings = problem.settings
    tuned = [name for name in ("rate", "split_time", "tail") if getattr(settings, name) is not None]
    faults = {
        "the finite method needs a horizon; give one, or use reduction or static": (
            settings.method == "finite" and problem.horizon is None
        ),
        "the reduction method does not bound an average; use static, or give a horizon": (
            settings.method == "reduction" and problem.uniform_start
        ),
        "the power template does not allow jumps; use log-polynomial or polynomial": (
            settings.template == "power" and problem.system.jumps
        ),
        f"only the reduction method uses {', '.join(tuned)}; add --method reduction, or leave it on auto": (
            tuned and "reduction" not in methods_for(problem)
        ),
        "the rate must be positive; for a matrix, its largest eigenvalue": (
            settings.rate and reduction.perron_rate(settings.rate) <= 0
        ),
    }
    for message, is_faulty in faults.items():
        if is_faulty:
            raise SpecError(message, path=problem.path)
    try:
        return solver_named(settings.solver)
    except LookupError as missing:
        raise SpecError(str(missing), path=problem.path) from None


def plan(problem: Problem, solver: Solver, standings: Standings) -> list[Track]:
    try:
        question = failure_question(problem)
        pilot = run_pilot(problem, question.start)
        standings.pilot, standings.lower = pilot, prove_certain_failure(problem, pilot, solver)
        if standings.is_settled:
            return []
        scenes = [
            build_scene(problem, question, c, pilot, solver) for c in coordinate_choices(problem, question)
        ]
    except DEAD_ENDS as failure:
        standings.give_up(str(failure))
        return []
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
