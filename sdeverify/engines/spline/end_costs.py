"""What an end adds to Galerkin's equations: a penalty for its cost, as in Nitsche's method, and fluxes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sdeverify.core.proof.spline.conditions import Boundary
from sdeverify.engines.spline.quadrature import on_face
from sdeverify.engines.spline.space import Space, assembled
from sdeverify.numeric.evaluation import Floats

PENALTY = 10.0  # times the degree squared, for a boundary value
CUT_PENALTY = 0.06  # the same on a face that cuts cells, which a spline can only follow roughly
SOFT = 0.005  # the same at a corner, whose cusp a lower bound has to pass beneath
TAPER = 3.0  # cells from the corner, over which that fades
CUT_TAPER = 10.0  # the same on a face that cuts cells
WALL_TAPER = 6.0  # cells from a face that cuts cells, within which a wall reflects more than it absorbs
_THIN_LAYER = 2.0  # a cell's Peclet number above which a wall reflects: its layer is too thin
_OUTFLOW = -2.0  # the same with slabs and several axes, where a source would ring in any layer
_FADING_LAYER = (2.0, 8.0)  # those between which an exit that cuts cells begins to


@dataclass(frozen=True)
class Imposed:
    """The equations gain force - matrix u. Of that matrix, `penalty` is what holds u to the cost."""

    matrix: sparse.csr_array
    penalty: sparse.csr_array
    force: Floats


def impose(space: Space, boundary: Boundary, is_varying: bool) -> Imposed | None:
    """`is_varying` says that time or a disturbance enters the coefficients. None if the face has no area."""
    points, normals, areas, widths = on_face(space, boundary)
    if not len(areas):
        return None
    lengths = abs(normals * widths).sum(axis=0)
    inside = points - np.sign(normals) * widths * abs(normals * widths) / lengths / 4
    cells = tuple(np.searchsorted(k[1:-1], x) for k, x in zip(space.knots, inside, strict=True))
    outflow = (space.motion(points)[0] * normals).sum(axis=0)
    covariance = space.motion(inside)[1]
    noise = abs(np.einsum("ip,ijp,jp->p", normals, covariance, normals))
    is_wall = space.is_wall(boundary)
    peclet = -2 * outflow * lengths / (noise + 1e-300)
    if is_wall:
        has_sources = len(space.cells) > 1 and space.conditions.proof.spline.times
        reflects = (peclet > (_OUTFLOW if has_sources else _THIN_LAYER)) * 1.0
    else:
        # A sudden change along a true face would be a singular point of its own.
        reflects = np.interp(peclet, _FADING_LAYER, [0, 1]) * space.is_cut(boundary)
    outflow = np.maximum(outflow, 0)
    if is_varying:
        # The flow may turn, so its mean size stands in for it.
        outflow += 0.3 * (space.drifts[:, *cells] * abs(normals)).sum(axis=0)
        for time in space.some_times:  # the penalty has to outweigh the noise at all of them
            then = np.einsum("ip,ijp,jp->p", normals, space.motion(inside, time)[1], normals)
            noise = np.maximum(noise, then)

    firmness = _firmness(space, boundary)[cells] * space.grid.degree**2
    has_flux = reflects
    if is_wall and (cut := [other for other in space.boundaries if space.is_cut(other)]):
        # A step in the cost at their corner would ring along the face.
        taper = (_cells_from(space, cut)[cells] / WALL_TAPER) ** 3
        firmness, has_flux = np.minimum(firmness, taper), np.maximum(reflects, noise > 0)
    index, values = space.at(points)
    rows = ((firmness * noise / lengths + outflow) * areas * (1 - reflects) ** 2)[:, None] * values
    force = np.bincount(index.ravel(), rows.ravel() * _signed_cost(space, boundary), space.size).astype(float)
    matrix = penalty = assembled(index, index, values[:, :, None] * rows[:, None], space.size)
    if has_flux.any():
        fluxes = areas * has_flux * np.einsum("ip,ijp->jp", normals, covariance) / 2
        orders = map(tuple, np.eye(len(points), dtype=int).tolist())
        rows = np.einsum("jp,jpk->pk", fluxes, [space.at(points, order)[1] for order in orders])
        matrix = penalty + assembled(index, index, values[:, :, None] * rows[:, None], space.size)
    return Imposed(matrix, penalty, force)


def _signed_cost(space: Space, boundary: Boundary) -> float:
    """The repair lifts the barrier at a wall. A jump to the worst cost there would spoil the solution."""
    is_lifted = space.is_wall(boundary) and boundary.end.cost in (0, 1)
    return space.conditions.sign * float(
        space.conditions.question.timeout if is_lifted else boundary.end.cost
    )


def _firmness(space: Space, boundary: Boundary) -> Floats:
    """On each cell. A lower bound's is soft near an end with another face."""
    face = boundary.end.face
    is_firm = len(space.cells) == 1 or space.conditions.sign > 0
    others = [
        other
        for other in space.boundaries
        if not (is_firm or other.end.face in (face, -face) or space.is_wall(other))
    ]
    apart = _cells_from(space, others)
    if space.is_cut(boundary):
        return np.asarray(CUT_PENALTY * np.minimum((0.5 + apart) / CUT_TAPER, 1) ** 3)
    return np.asarray(np.minimum(SOFT * (1 + (apart / TAPER) ** 3), PENALTY))


def _cells_from(space: Space, boundaries: Sequence[Boundary]) -> Floats:
    """For each cell, how many cells away the nearest of them is."""
    squares = np.full(space.cells, np.inf)
    for boundary in boundaries:
        squares[tuple(boundary.patches.cells)] = 0
    for axis, count in enumerate(space.cells) if boundaries else ():
        apart = np.subtract.outer(np.arange(count), np.arange(count)) ** 2
        squares = np.moveaxis((np.moveaxis(squares, axis, -1)[..., None] + apart).min(axis=-2), -1, axis)
    return np.asarray(np.sqrt(squares))
