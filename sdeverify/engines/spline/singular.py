"""The points of a plane at which the risk is not smooth, found before anything is solved.

They lie where two faces meet, and where a face is tangent to the only direction of the noise or, if no noise
crosses it, to the drift.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from sdeverify.core.model.polynomial import Poly
from sdeverify.core.model.terms import reached
from sdeverify.core.proof.spline.question import Question
from sdeverify.numeric.evaluation import Flags, Floats, Indices, Table

CORNER, ALONG_NOISE, ALONG_DRIFT = "corner", "tangent to the noise", "tangent to the drift"
AT_THE_END = "corner in time"
_SEEDS, _ROUNDS = 7, 14  # of Newton's method: along each axis, and for each
_NUDGE, _MET = 1e-5, 1e-6  # in units of the box
_MOST_FACES = 16


@dataclass(frozen=True)
class SingularPoint:
    """With the sizes there of the drift, of its Jacobian and of the variances."""

    kind: str
    place: Floats
    drift: Floats
    shear: Floats
    variances: Floats

    def reach(self, time: float) -> Floats:
        """How far paths move along each axis in a short time. Cells that resolve the point are like it."""
        direct = self.drift * time + np.sqrt(self.variances * time)
        return np.asarray(direct + self.shear @ direct * time / 2)

    def time_across(self, lengths: Floats) -> float:
        """The time in which paths cross a cell along its slower axis."""
        times = np.geomspace(1e-80, 1e80, 1300)
        moving = self.reach(1.0) > 0
        enough = np.array([(self.reach(time) >= lengths)[moving].all() for time in times[::20]])
        fine = times[max(20 * (int(enough.argmax()) - 1), 0) :][:21]
        return float(next((time for time in fine if (self.reach(time) >= lengths)[moving].all()), fine[-1]))


def singular_points(question: Question, box: Floats, time: float) -> tuple[SingularPoint, ...]:
    """Within the `box` (axis, side), with the coefficients at this time."""
    system, faces = question.system, _faces(question)
    if system.dimension != 2 or not faces:
        return ()
    low, size, count = box[:, :1], np.diff(box), len(faces)
    table = Table(system, [*faces, *system.drift, *(entry for row in system.covariance for entry in row)])

    def evaluated(at: Floats) -> Floats:
        return table(low + size * at, time)

    def equations(at: Floats) -> Floats:
        """For each face: its value, its noise along either column of the covariance, and its speed."""
        values, slopes = _with_slopes(evaluated, at)
        normals = slopes[:, :count] / size[..., None]
        flows = (values[count + 2 : count + 4], values[count + 4 :], values[count : count + 2])
        return np.vstack([values[:count], *((normals * flow[:, None]).sum(axis=0) for flow in flows)])

    pairs = [*combinations(range(count), 2), *((k, k + j * count) for k in range(count) for j in (1, 2, 3))]
    places, rows = _roots(equations, np.array(pairs).T)
    values, slopes = _with_slopes(evaluated, places)
    normals, covariance = slopes[:, rows[0], np.arange(places.shape[1])] / size, values[count + 2 :]
    noise = np.einsum("ip,ijp,jp->p", normals, covariance.reshape(2, 2, -1), normals)
    whole = (covariance[::3] / size**2).sum(axis=0) * ((normals * size) ** 2).sum(axis=0)
    is_singular = (rows[1] < count) | (noise <= _MET * whole)

    found: dict[tuple[float, ...], SingularPoint] = {}
    for k in np.flatnonzero(is_singular & _borders_running(question, low, size, places, time)):
        kind = CORNER if rows[1, k] < count else ALONG_NOISE if rows[1, k] < 3 * count else ALONG_DRIFT
        drift, shear = values[count : count + 2, k], slopes[:, count : count + 2, k].T / size.T
        place = (low + size * places)[:, k]
        point = SingularPoint(kind, place, abs(drift), abs(shear) * (1 - np.eye(2)), abs(covariance[::3, k]))
        if np.isfinite(point.reach(1.0)).all() and point.reach(1.0).any():
            found.setdefault(tuple(places[:, k].round(4) + 0.0), point)
    return tuple(found.values())


def corners_at_the_end(question: Question, knots: Floats, end: float) -> tuple[SingularPoint, ...]:
    """With one state and a clock: where a face meets the last time. Its cells keep their shape."""
    found, nothing = [], np.zeros(2)
    for poly in _faces(question):
        table, x = Table(question.system, [poly]), knots
        signs = np.sign(table(x[None], end)[0])
        for k in np.flatnonzero(signs[1:] * signs[:-1] <= 0)[:_MOST_FACES]:
            x = knots[k : k + 2]
            for _ in range(5):
                fine = np.linspace(x[0], x[1], 200)
                nearest = int(abs(table(fine[None], end)[0]).argmin())
                x = fine[[max(nearest - 1, 0), min(nearest + 1, 199)]]
            found.append(
                SingularPoint(AT_THE_END, np.array([x.mean(), end]), nothing, np.zeros((2, 2)), nothing)
            )
    return tuple(found[:_MOST_FACES])


def _faces(question: Question) -> list[Poly]:
    system = question.system
    polys = {str(c.poly * c.poly.leading_coefficient() ** -1): c.poly for p in question.running for c in p}
    states = set(range(system.dimension))
    return [poly for poly in polys.values() if reached(system, [poly]) & states][:_MOST_FACES]


def _with_slopes(function: Callable[[Floats], Floats], at: Floats) -> tuple[Floats, Floats]:
    """Values (row, point) and derivatives (axis, row, point)."""
    nudges = _NUDGE * np.array([[0, 1, 0, -1, 0], [0, 0, 1, 0, -1]])
    values = function((at[:, None] + nudges[..., None]).reshape(2, -1))
    values = values.reshape(len(values), 5, -1).swapaxes(0, 1)
    return values[0], (values[1:3] - values[3:]) / (2 * _NUDGE)


def _roots(equations: Callable[[Floats], Floats], pairs: Indices) -> tuple[Floats, Indices]:
    """The simple roots (axis, root) in the unit square of pairs of the equations, and the pair of each."""
    seeds = (np.indices((_SEEDS, _SEEDS)).reshape(2, -1) + [[0.4], [0.55]]) / _SEEDS
    at, rows = np.tile(seeds, pairs.shape[1]), pairs.repeat(seeds.shape[1], axis=1)
    for _ in range(_ROUNDS):
        values, slopes = _with_slopes(equations, at)
        own = np.arange(at.shape[1])
        (f, g), ((fx, gx), (fy, gy)) = values[rows, own], slopes[:, rows, own]
        determinant = fx * gy - fy * gx
        step = np.array([f * gy - g * fy, g * fx - f * gx]) / determinant
        at = at - step / np.maximum(3 * abs(step).max(axis=0), 1)
        keep = (abs(determinant) > 1e-4 * np.hypot(fx, fy) * np.hypot(gx, gy)) & (abs(at - 0.5) < 1).all(
            axis=0
        )
        at, rows, step = at[:, keep], rows[:, keep], step[:, keep]
        if not keep.any() or abs(step).max() < _MET:
            break
    keep = (abs(step).max(axis=0, initial=0) < _MET) & (abs(at - 0.5) < 0.5 + _MET).all(axis=0)
    # On a side of the box, a coefficient that vanishes there must come out as zero.
    at = np.where(abs(at - 0.5) > 0.5 - _MET, at.round(), at)
    return at[:, keep], rows[:, keep]


def _borders_running(question: Question, low: Floats, size: Floats, places: Floats, time: float) -> Flags:
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False) + 0.1
    ring = places[..., None] + 100 * _MET * np.array([np.cos(angles), np.sin(angles)])[:, None]
    points = low + size * ring.reshape(2, -1)
    runs = np.zeros(points.shape[1], bool)
    for piece in question.running if points.size else ():
        runs |= (Table(question.system, [c.poly for c in piece])(points, time) > 0).all(axis=0)
    runs = runs.reshape(-1, len(angles))
    return np.asarray(runs.any(axis=1) & ~runs.all(axis=1))
