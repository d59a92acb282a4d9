"""A problem's exact sets, as they meet the plane of a picture."""

import math
from dataclasses import replace

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sdeverify.core.model.polynomial import Poly
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import Region
from sdeverify.core.model.terms import depends_on
from sdeverify.numeric.evaluation import Floats, Inputs, Polys, Table
from sdeverify.numeric.shape import Shape
from sdeverify.report import plot_style as style
from sdeverify.report.plot_plane import MOST_PIECES, Plane, centre_of

FINEST, COARSEST = 301, 41  # points along each side of the grid
WORK = 1e8  # array operations for one set
FAR = 50.0  # cells
THIN = 0.75  # cells by which a set that is thinner than the grid is widened, so that it shows


def draw_sets(axes: Axes, problem: Problem, plane: Plane) -> list[Artist]:
    sets = problem.geometry.sets
    size = min(_grid_size(problem, region) for region in (sets.domain, sets.unsafe, sets.goal or ()))
    xs, ys, _ = plane.grid(size)
    within = depth(problem, sets.domain, plane, size)
    keys: list[Artist] = []
    painted = [("unsafe set", sets.unsafe, plane, style.PALE_RED, style.RED)]
    painted += (
        [("goal", sets.goal, replace(plane, anchor=plane.goal_anchor), style.PALE_BLUE, style.BLUE)]
        if sets.goal
        else []
    )
    for label, region, cut, face, edge in painted:
        if region:
            inside = depth(problem, region, cut, size)
            _fill(axes, xs, ys, inside, face, style.SETS)
            _outline(axes, xs, ys, np.ma.masked_where(within < -2.5, inside), edge, 1.8)
            keys.append(Patch(facecolor=face, edgecolor=edge, label=label))
            keys += _draw_later(axes, problem, region, cut, size, edge, label)
    if within.min() < 0 < within.max():
        _fill(axes, xs, ys, -within, style.GREY, style.OUTSIDE)
        _outline(axes, xs, ys, within, "#8a8a8a", 0.8, layer=style.OUTSIDE)
        keys.append(Patch(facecolor=style.GREY, edgecolor="#8a8a8a", label="outside the domain"))
    return keys + _draw_later(axes, problem, sets.domain, plane, size, style.SOFT, "domain")


def draw_initial(axes: Axes, problem: Problem, plane: Plane, shapes: list[Shape]) -> list[Artist]:
    across, up = plane.axes
    region = problem.geometry.sets.initial
    size = max(min(121, _grid_size(problem, region) // math.isqrt(len(shapes))), 9)
    for shape in shapes:
        low, high = np.append(shape.low, 0.0), np.append(shape.high, 0.0)
        share = ((high - low) / (plane.high - plane.low))[[across, up]]
        if (share > 0.004).all() and len(shapes) <= MOST_PIECES:
            # A grid of its own, since the set may be small in the window.
            pad = 0.02 * (high - low)
            own = replace(plane, low=low - pad, high=high + pad, anchor=np.append(centre_of(shape), 0.0))
            if (inside := depth(problem, region, own, size)).max() > 2 * THIN:
                xs, ys, _ = own.grid(size)
                _fill(
                    axes, xs, ys, inside, style.PALE_GREEN, style.START if share.max() < 0.1 else style.EDGES
                )
                _outline(axes, xs, ys, inside, style.GREEN, 1.6, layer=style.START)
                continue
        count = max(600 // len(shapes), 30)
        points = np.vstack([shape.sample(count, np.random.default_rng(0)), np.zeros(count)])
        dot = 2 if len(shapes) > MOST_PIECES else 5 if share.max() > 0.004 else 8
        axes.plot(
            *points[[across, up]], "o", color=style.GREEN, ms=dot, mew=0, zorder=style.START, clip_on=False
        )
    return [Patch(facecolor=style.PALE_GREEN, edgecolor=style.GREEN, label="initial set")]


def depth(problem: Problem, region: Region, plane: Plane, size: int) -> Floats:
    """About how many cells deep in the region each point of the grid is. It is negative outside."""
    points = plane.grid(size)[2]
    values = Inputs(problem.geometry, polys_of(region))(points[:-1], points[-1])
    deepest = np.full((size, size), -FAR)
    for piece in region:
        inside = np.full((size, size), FAR)
        for constraint in piece:
            level = Polys([constraint.poly])(values)[0].reshape(size, size)
            slope = np.hypot(*np.gradient(level))
            cells = np.clip(np.nan_to_num(level / slope, nan=FAR), -FAR, FAR)
            cells = -np.abs(cells) if constraint.relation == "==" else cells
            if not slope.any() and _is_cut_on_edge(problem, constraint.poly, plane):
                cells = np.full_like(cells, FAR)
            inside = np.minimum(inside, np.where(np.isnan(level), -FAR, cells))
        deepest = np.maximum(deepest, inside + THIN if inside.max() < 1 else inside)
    return deepest


def _is_cut_on_edge(problem: Problem, poly: Poly, plane: Plane) -> bool:
    """A cut goes through the end of a path, which is on a set's edge only up to the error of a step."""
    shifts = 0.01 * np.diag(plane.high - plane.low)[:-1]
    nearby = plane.anchor[:-1, None] + np.hstack([shifts, -shifts])
    levels = Table(problem.geometry, [poly])(nearby, plane.anchor[-1])
    return bool(levels.min() <= 0 <= levels.max())


def polys_of(region: Region) -> list[Poly]:
    return [constraint.poly for piece in region for constraint in piece]


def moves(problem: Problem, region: Region) -> bool:
    return problem.system.dimension in depends_on(problem.geometry, polys_of(region))


def _grid_size(problem: Problem, region: Region) -> int:
    polys = polys_of(region)
    cost = Table(problem.geometry, polys).cost + 25 * len(polys) + 4 * len(problem.variables)
    return min(max(math.isqrt(int(WORK / cost)), COARSEST), FINEST)


def _draw_later(
    axes: Axes, problem: Problem, region: Region, plane: Plane, size: int, colour: str, label: str
) -> list[Artist]:
    """Where a moving set's edge is as time goes on, in a picture that has no axis of time."""
    if plane.has_time or not moves(problem, region):
        return []
    xs, ys, _ = plane.grid(size)
    keys: list[Artist] = []
    for share, dashes in ((0.5, "--"), (1.0, ":")):
        time = share * plane.high[-1]
        later = replace(plane, anchor=np.append(plane.anchor[:-1], time))
        _outline(axes, xs, ys, depth(problem, region, later, size), colour, 1.3, dashes)
        keys.append(Line2D([], [], color=colour, ls=dashes, label=f"{label} at time {time:.3g}"))
    return keys


def _fill(axes: Axes, xs: Floats, ys: Floats, inside: Floats, colour: str, layer: int) -> None:
    if inside.max() > 0:
        axes.contourf(xs, ys, inside, [0.0, 2 * FAR], colors=[colour], zorder=layer)


def _outline(
    axes: Axes,
    xs: Floats,
    ys: Floats,
    inside: Floats,
    colour: str,
    width: float,
    dashes: str = "-",
    layer: int = style.EDGES,
) -> None:
    if inside.min() < 0 < inside.max():
        axes.contour(xs, ys, inside, [0.0], colors=colour, linewidths=width, linestyles=dashes, zorder=layer)
