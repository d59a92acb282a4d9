"""The setups in which to search: a question, its view, and what the pilot says about its scale."""

import numpy as np

from sdeverify.core.model.polynomial import Poly
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import EVERYWHERE
from sdeverify.core.proof.shared.question import Question, failure_question
from sdeverify.core.proof.sos.certificate import Coordinates, View
from sdeverify.core.proof.sos.checker import check_view
from sdeverify.core.proof.sos.view import seen_through
from sdeverify.engines.sos.ansatz import Setup
from sdeverify.engines.sos.equilibria import find_equilibria
from sdeverify.engines.sos.forms import closed_coordinates
from sdeverify.engines.sos.grids import float_box, hull
from sdeverify.engines.sos.programs.program import Floats
from sdeverify.engines.sos.programs.synthesis import Solver
from sdeverify.engines.sos.views import build_view
from sdeverify.numeric.evaluation import Polys
from sdeverify.numeric.pilot import Paths, Pilot
from sdeverify.numeric.samples import short

_FARTHEST = 100  # lengths from the start to a first wall, where paths grow without bound
_PADDING = 0.22


def coordinate_choices(problem: Problem, question: Question) -> list[Coordinates | None]:
    """Reduced coordinates where there are any. The last choice loses nothing of the domain."""
    sets = problem.inner_sets if question.is_lower else problem.sets
    whole = closed_coordinates(question, (sets.unsafe, sets.domain, sets.goal or ()))
    may_drop_domain = not (question.is_lower or question.escape or sets.domain == EVERYWHERE)
    fewer = closed_coordinates(question, (sets.unsafe,)) if may_drop_domain else None
    size = len(whole.forms) if whole else question.system.dimension
    return [fewer, whole] if fewer and len(fewer.forms) < size else [whole]


def build_setup(
    problem: Problem,
    question: Question,
    coordinates: Coordinates | None,
    pilot: Pilot,
    solver: Solver,
    inner_goal: Poly | None = None,
) -> Setup:
    view = build_view(question, coordinates, inner_goal, pilot.starts, solver)
    seen = check_view(question, view)
    states = np.stack([in_coordinates(coordinates, snapshot) for snapshot in pilot.boosted.states])
    # Boosted paths may leave the domain before they get to where the plain ones go.
    plain = np.stack([in_coordinates(coordinates, snapshot) for snapshot in pilot.plain.states])
    usual = tuple(_usual_range(states[:, k], pilot.boosted.hit, plain[:, k]) for k in range(states.shape[1]))
    centres = states[0].mean(axis=1).tolist()
    lengths = [short((high - low) / 2, 2) for low, high in usual]
    failing = seen_through(failure_question(problem), View(coordinates)) if question.is_lower else seen
    nearest = np.clip(states[0].mean(axis=1), *float_box(hull(seen.system, failing.entry)))
    if problem.horizon is None:
        # Far-flung paths say little about the scale on which the barrier changes.
        spans = np.ptp(np.column_stack([states[0], nearest]), axis=1)
        early = states[pilot.boosted.times <= max(pilot.time_scale, pilot.boosted.times[1])]
        near = np.maximum(spans, early.std(axis=2).max(axis=0)).tolist()
        lengths = [min(size, short(span, 2) or size) for size, span in zip(lengths, near, strict=True)]
        usual = tuple(
            (max(low, centre - _FARTHEST * float(size)), min(high, centre + _FARTHEST * float(size)))
            for (low, high), centre, size in zip(usual, centres, lengths, strict=True)
        )
    scales = tuple(
        (round(c / float(size) * 16) * size / 16, size) for c, size in zip(centres, lengths, strict=True)
    )
    equilibria = (
        tuple(find_equilibria(seen.system)) if problem.horizon is None or problem.settings.method else ()
    )
    visited = _visited(
        pilot.boosted if question.is_lower else pilot.plain, coordinates, failing=question.is_lower
    )
    if not len(visited):
        straight = nearest + np.geomspace(1e-3, 1, 40)[:, None] * (states[0].mean(axis=1) - nearest)
        visited = np.pad(straight, ((0, 0), (0, 1)))
    return Setup(
        problem, view, seen, equilibria, scales, usual, visited, pilot.lifetime, pilot.time_scale, pilot.risk
    )


def _visited(paths: Paths, coordinates: Coordinates | None, failing: bool) -> Floats:
    """Places along the paths that fail, or along those that do not."""
    chosen = np.nonzero(paths.hit == failing)[0][:60]
    rows = []
    for time, snapshot in zip(paths.times, paths.states, strict=True):
        running = chosen[paths.ended_at[chosen] > time]
        rows.append(
            np.vstack([in_coordinates(coordinates, snapshot[:, running]), np.full(len(running), time)]).T
        )
    return np.vstack(rows)


def in_coordinates(coordinates: Coordinates | None, states: Floats) -> Floats:
    return states if coordinates is None else Polys(coordinates.forms)(states)


def _usual_range(values: Floats, hit: np.ndarray, plain: Floats) -> tuple[float, float]:
    """Where nearly all paths stay, failing ones too. `values` has a row for each time."""
    ends = []
    for sign in (-1, 1):
        reach = (sign * values).max(axis=0)
        failing = np.quantile(reach[hit], 0.95) if hit.any() else -np.inf
        calm = np.quantile((sign * plain).max(axis=0), 0.995)
        ends.append(sign * float(max(np.quantile(reach, 0.995), failing, calm, (sign * values[0]).max())))
    low, high = ends
    pad = _PADDING * (high - low) or 0.01 * abs(low) or 0.01
    return low - pad, high + pad
