"""With one state and little noise: a shear that moves with the front which the horizon sends back in time."""

from collections.abc import Iterator

import numpy as np

from sdeverify.core.model.polynomial import Rational, constant_term, variables_of
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.simplified.certificate import Shear
from sdeverify.numeric.evaluation import Floats, Table
from sdeverify.numeric.samples import short

_FAR = 20.0  # of its own widths. A front that travels less is cheaper to follow with slabs
_STEPS, _DEGREE = 64, 4


def following_shears(problem: Problem) -> Iterator[Shear]:
    """The front is the noiseless path that arrives on a face just at the horizon."""
    system, sets, horizon = problem.system, problem.geometry.sets, problem.horizon
    if horizon is None or system.jumps or system.is_deterministic or problem.uniform_start:
        return
    faces = [c.poly for piece in (*sets.unsafe, *(sets.goal or ())) for c in piece]
    if any(face.total_degree() != 1 or variables_of([face]) != {0} for face in faces):
        return
    for face in faces:
        level = -constant_term(face) / face.leading_coefficient()
        with np.errstate(all="ignore"):
            path, width = _front(problem, float(level), float(horizon))
        arrives = (path[0] - path[1]) * float(face.leading_coefficient()) > 0
        if not (arrives and np.isfinite(path).all() and np.ptp(path) > _FAR * width > 0):
            continue
        shares = np.linspace(0, 1, _STEPS + 1)
        powers = shares[:, None] ** np.arange(1, _DEGREE + 1)
        # The front is the thinner the nearer the horizon, so the fit has to be closer there.
        weights = 1 / (shares + 1 / _STEPS) ** 1.5
        fit = np.linalg.lstsq(powers * weights[:, None], (path - path[0]) * weights, rcond=None)[0]
        if abs(powers @ fit - path + path[0]).max() < np.ptp(path) / _FAR:
            yield _shear(problem, level, horizon, fit)


def _front(problem: Problem, level: float, horizon: float) -> tuple[Floats, float]:
    """Its places from the horizon back, by the midpoint rule, and its last width."""
    system, step = problem.system, horizon / _STEPS
    table = Table(system, [system.drift[0], system.covariance[0][0]])
    path, variance = [level], 0.0
    for time in horizon - step * np.arange(_STEPS):
        middle = path[-1] - step / 2 * table(np.array([path[-1:]]), time)[0, 0]
        nudge = 1e-6 * (abs(middle) + abs(middle - path[-1]))
        (drift, nudged), (noise, _) = table(np.array([[middle, middle + nudge]]), time - step / 2)
        variance = variance * np.exp(-2 * step * (nudged - drift) / nudge) + step * noise
        path.append(path[-1] - step * drift)
    return np.array(path), float(np.sqrt(variance))


def _shear(problem: Problem, level: Rational, horizon: Rational, fit: Floats) -> Shear:
    x, t = problem.system.ring.gens()[:2]
    kept = np.where(abs(fit) > 1e-9 * abs(fit).max(), fit, 0)
    front = sum(short(c, 24) * (1 - t / horizon) ** k for k, c in enumerate(kept.tolist(), 1))
    return Shear(x - level - front, 0)
