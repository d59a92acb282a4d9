"""Why the bounds stayed apart, in words for the verdict's notes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sdeverify.engines.spline import singular
from sdeverify.engines.spline.losses import Losses
from sdeverify.engines.spline.space import Space, window_around
from sdeverify.engines.spline.survey import Survey

_AT_POINTS = {
    singular.CORNER: "at a corner of the sets",
    singular.ALONG_NOISE: "where the edge of a set is tangent to the noise",
    singular.ALONG_DRIFT: "where the edge of a set is tangent to the drift",
    singular.AT_THE_END: "where the edge of a set meets the horizon",
}
_RARE = 1e-6  # a risk that spans more orders of magnitude than most meshes resolve
_FRONT = 4.0  # a cell's Peclet number above which drift outruns noise
_FAINT = 1e-2  # of the usual variance
_NEAR = 2  # cells


@dataclass(frozen=True)
class Difficulty:
    """`kind` continues "it loses most ...". `place` has a value for each axis, unless the loss is nowhere."""

    kind: str
    place: tuple[float, ...] = ()


def difficulty(survey: Survey, losses: Losses) -> Difficulty:
    space, mesh, walls = survey.space, survey.mesh, sum(losses.walls.values())
    if losses.discount > max(losses.inside, losses.ramp, walls):
        return Difficulty("on paths that linger for very long")
    if losses.ramp > max(losses.inside, walls):
        return Difficulty("on paths that fail just at the horizon")
    if walls > losses.inside:
        return Difficulty("on paths that spread beyond the mesh")
    cell = tuple(map(int, np.unravel_index(np.nan_to_num(losses.cells).argmax(), space.cells)))
    for point in mesh.singular:
        if all(
            each.start <= k < each.stop for k, each in zip(cell, mesh.around(point.place, _NEAR), strict=True)
        ):
            return Difficulty(_AT_POINTS[point.kind], _rounded(space, point.place.tolist()))
    middle = [float(knots[k : k + 2].mean()) for knots, k in zip(space.knots, cell, strict=True)]
    return Difficulty(_kind_in(space, cell, abs(survey.estimate)), _rounded(space, middle))


def sentence(found: Difficulty, sign: int, names: tuple[str, ...], may_gain: bool) -> str:
    place = ", ".join(f"{name} = {x:.3g}" for name, x in zip((*names, "t"), found.place, strict=False))
    outlook = "More effort should narrow the bounds" if may_gain else "More effort is unlikely to help"
    where = f"{found.kind}, near {place}" if place else found.kind
    return f"The {'upper' if sign > 0 else 'lower'} bound loses most {where}. {outlook}."


def _kind_in(space: Space, cell: tuple[int, ...], risk: float) -> str:
    n, noisy = space.conditions.question.system.dimension, space.variances.max(axis=0) > 0
    own: Any = (slice(None), *cell)
    variances, widths = space.variances[:n][own], space.cell_widths(np.array(cell))[:n]
    if window_around(space.is_cut_cell.astype(float), _NEAR)[cell] and n > 1:
        return "along a curved or slanted edge of a set, which the mesh cannot follow"
    if space.conditions.question.system.jumps:
        return "on the jumps, which land across many cells"
    if noisy.any() and (variances < _FAINT * np.median(space.variances[:n, noisy], axis=1)).any():
        return "where the noise dies out"
    if risk < _RARE:
        return "on the way to a rare failure, where the risk changes by orders of magnitude"
    if (2 * space.drifts[:n][own] * widths > _FRONT * variances).any():
        return "on a steep front that the drift carries, with little noise to smooth it"
    return "where the risk changes too quickly for the mesh"


def _rounded(space: Space, place: list[float]) -> tuple[float, ...]:
    """What is zero but for rounding is shown as zero."""
    return tuple(
        x if abs(x) > 1e-6 * np.ptp(knots) else 0.0 for x, knots in zip(place, space.knots, strict=True)
    )
