"""Where to start, how to hold the disturbances, and when each piece is nearest, by the linearised system."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from sdeverify.core.model.polynomial import Rational
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.shared.starts import lower_starts
from sdeverify.core.proof.steering.certificate import Tangent
from sdeverify.core.proof.steering.law import half_steps
from sdeverify.core.proof.steering.reference import Reference
from sdeverify.core.proof.steering.targets import targets_of
from sdeverify.engines.steering.dynamics import Cloud, Dynamics
from sdeverify.engines.steering.routes import followed, unsteered
from sdeverify.engines.steering.tangents import tangents_for
from sdeverify.engines.steering.targets import usable_pieces
from sdeverify.numeric.evaluation import Floats
from sdeverify.numeric.samples import exact_point_near, project, spread_over

_FEWEST_SLABS = 24
_TURN, _DECAY = 0.25, 1.0  # the most that a mode may turn or grow, and decay, in one slab
_MOST_QUICKENING = 8  # of the modes along the path, over those at the start
_FAR = 1e15
_MOST_VARIED = 4  # disturbances whose two ends are both tried
_MOST_TANGENTS = 16
_SAMPLES = 200  # of the initial set


@dataclass(frozen=True)
class Outlook:
    """`costs[piece]` is about minus the logarithm of the chance to be in that piece, at each of the times."""

    dynamics: Dynamics
    held: tuple[Rational, ...]
    witness: tuple[Rational, ...] | None
    start: Floats
    times: Floats
    rows: Floats
    tangents: tuple[Tangent, ...]
    targets: dict[int, list[Floats]]
    costs: dict[int, Floats]

    @property
    def cost(self) -> float:
        return min(float(each.min()) for each in self.costs.values())


def best_outlook(problem: Problem, reference: Reference, most_slabs: int) -> tuple[Outlook, int]:
    """With the number that were tried."""
    system, region = problem.system, problem.inner_sets.initial
    points = spread_over(region, system.ring, system.dimension, _SAMPLES)
    witness = exact_point_near(region, system.ring, points[:, 0], points) if points.size else None
    held = tuple(each.high for each in system.disturbances)
    tried = [_outlook(problem, reference, held, witness, most_slabs)]

    def best() -> Outlook:
        return min(tried, key=lambda outlook: outlook.cost)

    for k, each in enumerate(system.disturbances[:_MOST_VARIED]):
        held = (*best().held[:k], each.low, *best().held[k + 1 :])
        tried.append(_outlook(problem, reference, held, witness, most_slabs))
    for _ in range(2 if witness and np.ptp(points, axis=1).any() else 0):
        direction, widths = _pull(best()), np.ptp(points, axis=1)
        corner = np.where(direction > 0, points.max(axis=1), points.min(axis=1))[:, None]
        found = np.hstack([points, *(project(piece, corner, widths) for piece in region[:8])])
        witness = exact_point_near(region, system.ring, found[:, (direction @ found).argmax()], points)
        if witness and all(witness != each.witness for each in tried):
            tried.append(_outlook(problem, reference, best().held, witness, most_slabs))
    return best(), len(tried)


def _outlook(
    problem: Problem,
    reference: Reference,
    held: tuple[Rational, ...],
    witness: tuple[Rational, ...] | None,
    most_slabs: int,
) -> Outlook:
    dynamics = Dynamics(reference, held)
    start = np.array([*map(float, lower_starts(problem, witness)[0].shapes[0].centre), 0, 1])
    horizon = np.inf if problem.horizon is None else float(problem.horizon)
    times, path, rows = _quiet_path(dynamics, start, horizon, most_slabs)
    cloud = Cloud(path.means, followed(dynamics, start, times, rows).covariances)[::2]
    pieces = usable_pieces(problem)
    tangents = [each for k, side in pieces.items() if side for each in tangents_for(k, side, cloud)][
        :_MOST_TANGENTS
    ]
    targets = {
        k: list(map(dynamics.form, sides))
        for k, sides in enumerate(targets_of(problem, tangents))
        if k >= len(problem.inner_sets.unsafe) or (k in pieces and pieces[k] is None)
    }
    if not targets:
        raise ArithmeticError("the noise does not move paths towards the unsafe set")
    costs = {k: _costs(cloud, forms) for k, forms in targets.items()}
    return Outlook(dynamics, held, witness, start, times, rows, tuple(tangents), targets, costs)


def _quiet_path(
    dynamics: Dynamics, start: Floats, end: float, most_slabs: int
) -> tuple[Floats, Cloud, Floats]:
    """Slabs that resolve the path with no noise, that path, and the drift's fit along it."""
    pace = _paces(dynamics, dynamics.fit(Cloud(start[None], 0 * dynamics.noise[None]), start[None]).rows)[0]
    for _ in range(2):
        pace = max(pace, _FEWEST_SLABS / end) or 1.0
        end = min(end, most_slabs / pace)
        times = np.linspace(0, end, int(np.ceil(end * pace - 1e-9)) + 1)
        path = unsteered(dynamics, start, times)
        path = Cloud(np.nan_to_num(path.means, nan=_FAR).clip(-_FAR, _FAR), path.covariances)
        rows = dynamics.fit(path.by_slab(), path.means[2::2]).rows
        # A path that runs off is followed only for as long as short slabs can keep up with it.
        paces = _paces(dynamics, rows)
        count = max(int(np.append(paces > _MOST_QUICKENING * pace, True).argmax()), 2)
        if (fastest := paces[:count].max()) < 1.4 * pace:
            break
        pace, end = fastest, times[count]
    return times[: count + 1], path[: 2 * count + 1], rows[:count]


def _paces(dynamics: Dynamics, rows: Floats) -> Floats:
    """How many slabs each fit needs in unit time. Some of the fits stand for those before them."""
    stride = len(rows) // 32 + 1
    drifts = np.nan_to_num(dynamics.drifts(rows[::-stride]), nan=_FAR).clip(-_FAR, _FAR)
    rates = np.linalg.eigvals(drifts[:, :-2, :-2])
    paces = np.maximum(np.maximum(abs(rates.imag), rates.real) / _TURN, abs(rates) / _DECAY).max(axis=1)
    return np.asarray(np.repeat(paces, stride)[: len(rows)][::-1])


def _costs(cloud: Cloud, forms: list[Floats]) -> Floats:
    costs = np.max([-log_ndtr(np.divide(*cloud.of(form)).clip(-1e6, 1e6)) for form in forms], axis=0)
    return np.concatenate([[np.inf], np.nan_to_num(costs[1:], nan=np.inf)])


def _pull(outlook: Outlook) -> Floats:
    """The direction in which a start comes nearer to the nearest piece."""
    piece = min(outlook.costs, key=lambda k: outlook.costs[k].min())
    count, direction = int(outlook.costs[piece].argmin()), np.sum(outlook.targets[piece], axis=0)
    drifts = outlook.dynamics.drifts(outlook.rows[:count]) * np.diff(outlook.times)[:count, None, None] / 2
    for move in half_steps(drifts, 0 * drifts)[0][::-1]:
        direction = direction @ move @ move
        direction /= abs(direction[:-2]).max() + 1e-300
    return np.asarray(direction[:-2])
