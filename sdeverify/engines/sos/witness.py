"""The initial state and the disturbances for which a lower bound is proved: the worst that can be found."""

from dataclasses import dataclass

import numpy as np

from sdeverify.core.model.polynomial import Rational, rational
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import Constraint, Region, contains
from sdeverify.core.model.system import System
from sdeverify.core.proof.shared.question import overlap
from sdeverify.core.proof.sos.certificate import Coordinates
from sdeverify.engines.sos.grids import hull
from sdeverify.engines.sos.programs.program import Floats, NoProof
from sdeverify.engines.sos.setups import in_coordinates
from sdeverify.numeric.pilot import Pilot
from sdeverify.numeric.samples import exact_point_near, project, towards


@dataclass(frozen=True)
class Hint:
    """What the best upper bound so far suggests about the size of the risk and where to start."""

    bound: float = 1.0
    coordinates: Coordinates | None = None
    worst_start: tuple[float, ...] | None = None


def worst_start(problem: Problem, pilot: Pilot, hint: Hint) -> tuple[Rational, ...]:
    system, sets, starts = problem.system, problem.inner_sets, pilot.starts
    region = overlap(system, sets.initial, sets.domain)
    widths = np.ptp(starts, axis=1)
    failing = starts[:, pilot.boosted.hit] if pilot.boosted.hit.any() else starts
    goal, seen = failing.mean(axis=1), starts
    if hint.worst_start is not None:
        goal, seen = np.array(hint.worst_start), in_coordinates(hint.coordinates, starts)
    spreads = np.where(np.ptp(seen, axis=1) > 0, np.ptp(seen, axis=1), np.inf)[:, None]
    forms = hint.coordinates if hint.worst_start is not None else None

    def nearest_first(states: Floats) -> Floats:
        distances = (((in_coordinates(forms, states) - goal[:, None]) / spreads) ** 2).sum(axis=0)
        return states[:, np.argsort(distances, kind="stable")[:8]]

    candidates = [nearest_first(starts)]
    for piece in region:
        if forms is None:
            candidates.append(project(piece, goal[:, None], widths))
        # The forms' worst values may be reached at one point only, which aiming past them finds sooner.
        for aim in (goal, 2 * goal - seen.mean(axis=1)) if forms else ():
            levels = zip(forms.forms if forms else (), aim.tolist(), strict=True)
            on_level = tuple(Constraint(form - rational(level), "==") for form, level in levels)
            candidates.append(project(piece, towards((*on_level, *piece), candidates[0], widths), widths))
    for point in nearest_first(np.hstack(candidates)).T:
        if (exact := exact_point_near(region, system.ring, point, starts)) is not None:
            return _snapped(system, region, exact)
    raise NoProof("no exact point of the initial set was found")


def _snapped(system: System, region: Region, point: tuple[Rational, ...]) -> tuple[Rational, ...]:
    """A worst start that is read off a dual solution falls just short of the side that it lies on."""
    moved = list(point)
    for axis, (low, high) in enumerate(hull(system, region)):
        if low is not None and high is not None:
            nearest = low if point[axis] - low < high - point[axis] else high
            moved[axis] = nearest if abs(point[axis] - nearest) < (high - low) / 50 else point[axis]
    return tuple(moved) if contains(region, moved) else point


def worst_disturbances(problem: Problem, pilot: Pilot) -> tuple[Rational, ...]:
    """For each disturbance, the end of its range under which more of the pilot's paths failed."""
    leanings = pilot.boosted.disturbances[:, pilot.boosted.hit].sum(axis=1) / max(pilot.boosted.hit.sum(), 1)
    pairs = zip(problem.system.disturbances, leanings.tolist(), strict=True)
    return tuple(d.high if mean > float(d.low + d.high) / 2 else d.low for d, mean in pairs)
