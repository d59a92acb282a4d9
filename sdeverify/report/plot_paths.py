"""The picture of a problem: its sets, sample paths, and the barrier's level sets."""

import math
import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from sdeverify.core.model.problem import Problem
from sdeverify.core.verdict import elided
from sdeverify.numeric.evaluation import Floats
from sdeverify.numeric.paths.steering import Steering
from sdeverify.report.plot_plane import Plane, axis_names, states_in_sets
from sdeverify.report.plot_samples import draw_samples
from sdeverify.report.plot_sets import draw_initial, draw_sets
from sdeverify.report.plot_style import BARRIER, RISK, SOFT, legend_below
from sdeverify.simulation.samples import Samples

GRID = 201


def draw_paths(
    axes: Axes,
    problem: Problem,
    plane: Plane,
    samples: Samples,
    count: int | None,
    barrier: Steering | None,
    bound: float,
) -> None:
    names = [elided(name, 40) for name in axis_names(problem)]
    across, up = plane.axes
    keys = draw_initial(axes, problem, plane, samples.initial) + draw_sets(axes, problem, plane)
    keys += draw_samples(axes, plane, samples, count)
    if barrier:
        _draw_barrier(axes, plane, barrier, bound, samples.duration)
    axes.set(xlim=(plane.low[across], plane.high[across]), ylim=(plane.low[up], plane.high[up]))
    axes.set(xlabel=names[across], ylabel=names[up])
    width, height = (plane.high - plane.low)[[across, up]]
    if not plane.has_time and 0.85 < width / height < 1.6:
        axes.set_aspect("equal")  # so that circles are round

    hidden = [index for index in range(len(names) - 1) if index not in plane.axes]
    cut = hidden if barrier else [index for index in hidden if index in states_in_sets(problem)]
    if cut:
        place = ", ".join(f"{names[index]}={plane.anchor[index]:.3g}" for index in cut[:6])
        caption = f"Paths are projected; the {'barrier and ' if barrier else ''}sets are cut at {place}"
        caption += ", ..." if len(cut) > 6 else ""
        caption += ", the goal at an arrival" if problem.has_goal else ""
        axes.set_title(textwrap.fill(caption, 80), loc="left", fontsize="small", color=SOFT)
    legend_below(axes, keys)


def _draw_barrier(axes: Axes, plane: Plane, barrier: Steering, bound: float, duration: float) -> None:
    xs, ys, points = plane.grid(GRID)
    values = barrier(points[-1], points[:-1].T).reshape(GRID, GRID)
    if not np.isfinite(values).any():
        return
    levels = _levels(bound, values)
    logs = np.ma.masked_invalid(np.log10(np.clip(values, levels[0] / 1e3, 1e3)))
    colours = LinearSegmentedColormap.from_list("risk", RISK)(np.linspace(0.0, 1.0, len(levels) + 1))
    marks = np.log10(levels)
    bands = axes.contourf(xs, ys, logs, marks, colors=colours, extend="both", zorder=BARRIER)
    axes.contour(xs, ys, logs, marks, colors="#9a9486", linewidths=0.35, linestyles="solid", zorder=BARRIER)

    some = points[:, :: GRID + 6]
    early, late = (barrier(some[-1] + time, some[:-1].T) for time in (0, duration / 2))
    moves = not np.allclose(early, late, atol=0, equal_nan=True)
    when = " at time 0" if moves and not plane.has_time else ""
    bar = axes.figure.colorbar(bands, ax=axes, ticks=marks, fraction=0.05, pad=0.02, aspect=28)
    bar.set_ticklabels([f"{level:g}" for level in levels])
    bar.set_label(f"barrier{when}: bounds the risk from each state")


def _levels(bound: float, values: Floats) -> list[float]:
    """Round values up to 1. Below the bound their exponents double, as far down as the barrier goes."""
    if bound >= 0.3:
        levels = [1.0, 0.9, 0.8, 0.6, 0.4, 0.2, 0.1]
    elif bound >= 0.005:
        levels = [1.0, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005]
    else:
        decades = min(math.ceil(-math.log10(bound)), 280) if bound > 0 else 4
        stride = math.ceil(decades / 5)
        levels = [10.0**-power for power in range(0, decades + stride, stride)]
    useful = values[(values > 0) & (values < 1)]
    lowest = max(float(np.quantile(useful, 0.15)), 1e-280) if len(useful) else 1.0
    while len(levels) < 11 and levels[-1] ** 2 > lowest:
        levels.append(levels[-1] ** 2)
    return levels[::-1]
