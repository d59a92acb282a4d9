"""With one state and no horizon: walls past which paths run off or die out, and are then seldom harmed."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from flint import fmpq

from sdeverify.core.model.polynomial import Rational, constant_term, variables_of
from sdeverify.core.proof.errors import Rejected
from sdeverify.core.proof.spline.edges import Refuge, refuge_cost
from sdeverify.core.proof.spline.question import Question
from sdeverify.engines.spline.mesh import Mesh, Spacing, knots_for
from sdeverify.engines.spline.starts import Starts
from sdeverify.numeric.evaluation import Table
from sdeverify.numeric.samples import short

_WALL_SHARE = 2e-4  # of the risk
_MOST_DECADES = 24


def find_refuges(question: Question, starts: Starts, mesh: Mesh) -> tuple[Refuge, ...]:
    (axis,), found = mesh.axes, []
    hull = [short(starts.hulls[:, 0, 0].min(), 30), short(starts.hulls[:, 0, 1].max(), 30)]
    levels = [float(level) for level in (*axis.limits, *axis.pinned[1:-1]) if level is not None]
    length = short(max((abs(level - float(end)) for level in levels for end in hull), default=1.0) or 1.0, 4)
    for side in (0, 1):
        for refuge in _candidates(question, side, hull[side], axis.limits[side], length):
            try:
                refuge_cost(question, refuge, _edge(refuge, 0.5))
            except Rejected:
                continue
            found.append(refuge)
            break
    return tuple(found)


def _candidates(
    question: Question, side: int, start: Rational, limit: Rational | None, length: Rational
) -> Iterator[Refuge]:
    """The steepest first, since their walls are nearest."""
    system, outwards = question.system, 2 * side - 1
    exponents = [fmpq(2) ** k for k in range(3, -5, -1)]
    lines = (factor for factor, _ in system.drift[0].gcd(system.covariance[0][0]).factor()[1])
    rests = [
        -constant_term(f) / f.leading_coefficient()
        for f in lines
        if f.total_degree() == 1 and variables_of([f]) == {0}
    ]
    ahead = [
        rest
        for rest in rests
        if outwards * (rest - start) > 0 and (limit is None or outwards * (limit - rest) >= 0)
    ]
    if ahead:
        centre = min(ahead, key=lambda rest: abs(rest - start))
        for nearness in (2, 32, 1024):
            yield from (Refuge(side, centre + (start - centre) / nearness, k, centre) for k in exponents)
    elif limit is None:
        for inner in (start + outwards * length * farness for farness in (fmpq(1, 4), 4, 64)):
            yield from (Refuge(side, inner, fmpq(2) ** k / length) for k in range(8, -5, -1))
            centre = fmpq(0) if outwards * inner > 0 else inner - outwards * length
            yield from (Refuge(side, inner, -k, centre) for k in exponents)


def _edge(refuge: Refuge, cost: float) -> Rational:
    """Where the refuge's function has fallen to this cost."""
    k = float(refuge.exponent)
    if refuge.centre is None:
        return refuge.inner + short((2 * refuge.side - 1) * -math.log(cost) / k, 8)
    most = _MOST_DECADES if refuge.centre == 0 or k < 0 else _MOST_DECADES / 3
    decades = max(min(math.log10(cost) / k, most), -most)
    return refuge.centre + (refuge.inner - refuge.centre) * short(10**decades, 8)


def walled(mesh: Mesh, refuges: tuple[Refuge, ...]) -> Mesh:
    """The mesh with each refuge's wall so far out that it costs a small share of the risk."""
    if not refuges:
        return mesh
    (axis,) = mesh.axes
    ends, limits, knots = [axis.pinned[0], axis.pinned[-1]], list(axis.limits), axis.doubles
    places, lengths = list((knots[1:] + knots[:-1]) / 2), list(knots[1:] - knots[:-1])
    for refuge in refuges:
        ends[refuge.side] = limits[refuge.side] = edge = _edge(refuge, _WALL_SHARE * mesh.risk)
        if refuge.exponent > 0 and refuge.centre is not None:
            places.append(float(edge))
            lengths.append(abs(float(edge - refuge.centre)) / 2)
    pinned = (ends[0], *(knot for knot in axis.pinned[1:-1] if ends[0] < knot < ends[1]), ends[1])
    axis = replace(
        axis,
        pinned=pinned,
        limits=(limits[0], limits[1]),
        knots=knots_for(pinned, Spacing.through(places, lengths)),
    )
    return replace(mesh, axes=(axis,), refuges=refuges)


def slowed(question: Question, mesh: Mesh) -> Mesh:
    """The discount must leave paths the time to run off to a refuge's wall, however slowly they do."""
    system, discount = question.system, float(mesh.discount)
    table = Table(system, [system.drift[0], system.covariance[0][0]])
    for refuge in mesh.refuges if not system.jumps else ():
        if refuge.centre is not None and refuge.exponent < 0:
            edge = mesh.axes[0].doubles[-refuge.side]
            way, (drift, variance) = abs(edge - float(refuge.centre)), abs(table(np.full((1, 1), edge))[:, 0])
            discount = min(discount, _WALL_SHARE * mesh.risk * (drift / way + variance / way**2) or discount)
    return replace(mesh, discount=short(discount, 4))
