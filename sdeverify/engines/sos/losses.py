"""Where a barrier loses tightness, read from the dual solution, and the knots that would win it back.

The bound exceeds the probability by the slack of the obligations, averaged over where paths go. The dual
measure says where that is. It sits just where the slack is zero, so it is smoothed to a Gaussian first.
"""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from sdeverify.core.proof.sos.certificate import Grid
from sdeverify.engines.sos.programs import bases
from sdeverify.engines.sos.programs.bounded import BoundedIdentity
from sdeverify.engines.sos.programs.program import Floats
from sdeverify.engines.sos.programs.unknowns import Linear

_SAMPLES = 96
_FACE_SHARE = 0.3  # of the slack on a face that counts against the axis across it


@dataclass(frozen=True)
class Loss:
    """The slack that varies along `axis` within one slab of the grid, and the place where it centres."""

    axis: int
    slab: int
    amount: float
    place: float


@dataclass(frozen=True)
class Diagnosis:
    """`walls` has the part of the objective owed to each side of the grid, by axis and side."""

    losses: tuple[Loss, ...] = ()
    walls: tuple[tuple[int, int, float], ...] = ()
    worst_start: tuple[float, ...] | None = None


def diagnose(
    duals: list[tuple[BoundedIdentity, Floats]], values: Floats, unit: float, grid: Grid
) -> Diagnosis:
    walls: dict[tuple[int, int], float] = defaultdict(float)
    starts = []
    for part, measure in duals:
        obligation = part.framed.demand.obligation
        if obligation.kind == "start":
            starts.append((part, measure))
        if obligation.kind == "wall":
            sides = [(axis, side) for axis in range(len(grid.knots) - 1) for side in (0, 1)]
            for axis, side in sides:
                if obligation.box[axis] == (grid.box[axis][side],) * 2:
                    walls[axis, side] += float(measure.sum())
    worst = _heaviest_state(*max(starts, key=lambda dual: dual[1].sum())) if starts else None
    return Diagnosis(
        tuple(_losses(duals, values, unit)), tuple((*key, mass) for key, mass in walls.items()), worst
    )


def _heaviest_state(part: BoundedIdentity, measure: Floats) -> tuple[float, ...]:
    """The measure's mean, moved by one deviation so that of two equal atoms it is one."""
    mean, sizes, directions = _moments(part, measure)
    along = (part.points - mean) @ directions[:, -1]
    skew = float(measure @ along**3 / measure.sum()) / max(sizes[-1], 1e-12) if sizes[-1] > 1e-3 else 0.0
    # Two atoms with variance v and skew s = m3 / v lie at (s +- sqrt(s^2 + 4 v)) / 2.
    nearer = (skew - math.copysign(math.sqrt(skew**2 + 4 * max(sizes[-1], 0)), skew)) / 2
    framed, state = part.framed, [float(origin) for origin in part.framed.origin]
    for axis, u in zip(framed.axes, np.clip(mean + nearer * directions[:, -1], -1, 1).tolist(), strict=False):
        state[axis] += float(framed.scale[axis]) * u
    return tuple(state[: framed.demand.states])


def _moments(part: BoundedIdentity, measure: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean, and the variances along the principal directions."""
    shares = measure / measure.sum()
    mean = np.clip(shares @ part.points, -1, 1)
    sizes, directions = np.linalg.eigh((part.points - mean).T @ ((part.points - mean) * shares[:, None]))
    return mean, sizes, directions


def _losses(duals: list[tuple[BoundedIdentity, Floats]], values: Floats, unit: float) -> list[Loss]:
    """`values` are the unknowns. `unit` is the size of a change in the objective that matters."""
    sums: dict[tuple[int, int], Floats] = defaultdict(lambda: np.zeros(2))
    rng = np.random.default_rng(0)
    for part, measure in duals:
        framed, mass = part.framed, float(measure.sum())
        cell = framed.demand.obligation.cell
        if mass * framed.demand.unit < 1e-7 * unit or not framed.axes:
            continue
        mean, sizes, directions = _moments(part, measure)
        shocks = np.clip(rng.standard_normal((_SAMPLES, len(mean))), -2, 2) * np.sqrt(np.clip(sizes, 1e-4, 1))
        points = np.clip(mean + shocks @ directions.T, -1, 1)
        # Each axis in turn is nudged, to see how much of the slack depends on it.
        nudged = np.repeat(points[None], len(mean) + 1, axis=0)
        for k in range(len(mean)):
            nudged[k + 1, :, k] = np.clip(
                points[:, k] + 0.5 * (np.roll(points[:, k], 1) - points[:, k]), -1, 1
            )
        flat = nudged.reshape(-1, len(mean))
        slack = np.clip(_slack(part, flat, values), 0, None).reshape(len(nudged), -1)
        total = mass * slack[0]
        total = np.minimum(total, np.quantile(total, 0.9))
        change = np.abs(slack[1:] - slack[0]) / (slack[1:] + slack[0] + 1e-300)
        shares = change / (change.sum(axis=0) + 1e-300)
        for k, axis in enumerate(framed.axes):
            if axis < len(cell):
                place = float(framed.origin[axis]) + float(framed.scale[axis]) * points[:, k]
                sums[axis, cell[axis]] += (total * shares[k]).mean(), (total * shares[k] * place).mean()
        for axis, index in enumerate(cell):
            if framed.scale[axis] == 0:
                sums[axis, index] += _FACE_SHARE * total.mean() * np.array([1, float(framed.origin[axis])])
    return [
        Loss(axis, slab, amount, moment / amount)
        for (axis, slab), (amount, moment) in sums.items()
        if amount > 0
    ]


def _slack(part: BoundedIdentity, points: Floats, values: Floats) -> Floats:
    """The obligation's value at the worst z, and zero off its set."""
    framed = part.framed

    def at(expression: Linear) -> Floats:
        matrix, offset = expression.sample(points, part.columns)
        return matrix @ values[part.columns] + offset

    slack = at(framed.poly)
    for k, linear in enumerate(framed.linear):
        slack -= at(linear) ** 2 / (4 * np.maximum(at(framed.quadratic[k][k]), 1e-300))
    polys = list(framed.constraints.values())
    for poly in polys:
        slack *= (bases.evaluate(poly, points) >= 0) | (-poly in polys)
    return slack
