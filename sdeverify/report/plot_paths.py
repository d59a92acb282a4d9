"""The picture of a problem: its sets, sample paths, and the barrier's level sets."""

import math
import textwrap
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import Region
from sdeverify.report.plot_plane import Plane, axis_names, centre_of
from sdeverify.report.terminal import elided, printable
from sdeverify.simulation.model import Margin
from sdeverify.simulation.samples import Samples
from sdeverify.simulation.steering import Steering
from sdeverify.simulation.table import Flags, Floats

GRID = 301
RED, PALE_RED, GREEN, PALE_GREEN = "#c62828", "#f3b9b4", "#1b8a4b", "#a9dfbd"
GREY, INK, PURPLE = "#e3e3e3", "#33475b", "#7b2fb5"
RISK = ("#bcd7ec", "#e6f1f7", "#fffbe0", "#fde7b0", "#f9cd94")  # from low to high
BARRIER, UNSAFE, OUTSIDE, EDGES, PATHS, START = range(1, 7)  # layers, from the back


def draw_paths(
    axes: Axes, problem: Problem, plane: Plane, samples: Samples, barrier: Steering | None, bound: float
) -> None:
    names = [elided(printable(name), 40) for name in axis_names(problem)]
    across, up = plane.axes
    keys = _draw_initial(axes, problem, plane, samples) + _draw_sets(axes, problem, plane)
    keys += _draw_samples(axes, plane, samples)
    if barrier:
        _draw_barrier(axes, plane, barrier, bound, samples.duration)
    axes.set(xlim=(plane.low[across], plane.high[across]), ylim=(plane.low[up], plane.high[up]))
    axes.set(xlabel=names[across], ylabel=names[up])
    width, height = (plane.high - plane.low)[[across, up]]
    if len(names) - 1 not in plane.axes and 0.85 < width / height < 1.6:
        axes.set_aspect("equal")  # so that circles are round

    hidden = [f"{names[i]}={plane.anchor[i]:.3g}" for i in range(len(names) - 1) if i not in plane.axes]
    if hidden:
        cut = ", ".join(hidden[:6]) + (", ..." if len(hidden) > 6 else "")
        caption = (
            f"Paths are projected; the {'barrier, ' if barrier else ''}domain and unsafe set are cut at {cut}"
        )
        axes.set_title(textwrap.fill(caption, 80), loc="left", fontsize="small", color="#555555")
    axes.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, -0.11), ncols=3, frameon=False)


def _draw_initial(axes: Axes, problem: Problem, plane: Plane, samples: Samples) -> list[Artist]:
    for shape in samples.initial:
        low, high = np.append(shape.low, 0.0), np.append(shape.high, 0.0)
        across, up = plane.axes
        wide = (high - low) > 0.004 * (plane.high - plane.low)
        if wide[across] and wide[up]:
            # A grid of its own, since the set may be small in the window.
            pad = 0.02 * (high - low)
            own = replace(plane, low=low - pad, high=high + pad, anchor=np.append(centre_of(shape), 0.0))
            xs, ys, points = own.grid(121)
            margin = Margin(problem.system, problem.sets.initial)
            values = margin(points[:-1], margin.units(points[:-1])).reshape(len(ys), -1)
            if (values > 0).any():
                small = ((high - low) < 0.1 * (plane.high - plane.low))[[across, up]].all()
                _fill(axes, xs, ys, values, color=PALE_GREEN, zorder=START if small else EDGES)
                axes.contour(xs, ys, values, [0.0], colors=GREEN, linewidths=1.6, zorder=START)
                continue
        points = np.vstack([shape.sample(600, np.random.default_rng(0)), np.zeros(600)])
        size = 4 if wide[across] or wide[up] else 8
        axes.plot(points[across], points[up], "o", color=GREEN, ms=size, mew=0, zorder=START, clip_on=False)
    return [Patch(facecolor=PALE_GREEN, edgecolor=GREEN, label="initial set")]


def _draw_sets(axes: Axes, problem: Problem, plane: Plane) -> list[Artist]:
    xs, ys, points = plane.grid(GRID)
    states = points[:-1]
    domain, unsafe = (Margin(problem.system, region) for region in (problem.sets.domain, problem.sets.unsafe))
    _fill(
        axes, xs, ys, unsafe(states, unsafe.units(states)).reshape(GRID, GRID), color=PALE_RED, zorder=UNSAFE
    )
    keys: list[Artist] = [Patch(facecolor=PALE_RED, edgecolor=RED, label="unsafe set")]

    within = np.clip(domain(states, domain.units(states)), -1e6, 1e6).reshape(GRID, GRID)
    if (within < 0).any() and (within > 0).any():
        _fill(axes, xs, ys, -within, color=GREY, zorder=OUTSIDE)
        axes.contour(xs, ys, within, [0.0], colors="#8a8a8a", linewidths=0.8, zorder=OUTSIDE)
        keys.append(Patch(facecolor=GREY, edgecolor="#8a8a8a", label="outside the domain"))
    _draw_edges(axes, problem, problem.sets.unsafe, plane, _almost_holds(within))
    return keys


def _draw_edges(axes: Axes, problem: Problem, region: Region, plane: Plane, allowed: Flags) -> None:
    """Each constraint's own zero line, so that a set thinner than the grid still shows."""
    xs, ys, points = plane.grid(GRID)
    margin = Margin(problem.system, region)
    values = margin.table(points[:-1]).reshape(-1, GRID, GRID)
    holds = np.array([_almost_holds(each) for each in values]).reshape(values.shape)
    for index in np.flatnonzero(margin.equalities):
        holds[index] &= _almost_holds(-values[index])
    depth = np.clip(margin(points[:-1], margin.units(points[:-1])), -1e6, 1e6).reshape(GRID, GRID)
    allowed = allowed & _almost_holds(-depth)  # not where one piece runs on inside another
    for piece in margin.pieces:
        near = allowed & holds[piece].all(axis=0)
        for level in values[piece]:
            if near.any() and level[near].min() < 0 < level[near].max():
                masked = np.ma.masked_where(~near, level)
                axes.contour(xs, ys, masked, [0.0], colors=RED, linewidths=1.8, zorder=EDGES)


def _almost_holds(values: Floats) -> Flags:
    """Where `values` is at least 0, or within about a cell of that."""
    down, right = np.gradient(values)
    return np.asarray(values >= -1.2 * (np.abs(down) + np.abs(right)))


def _fill(axes: Axes, xs: Floats, ys: Floats, values: Floats, color: str, zorder: int) -> None:
    if (values > 0).any():
        axes.contourf(xs, ys, np.clip(values, -1e6, 1e6), [0.0, 2e6], colors=[color], zorder=zorder)


def _draw_samples(axes: Axes, plane: Plane, samples: Samples) -> list[Artist]:
    styles: dict[tuple[bool, bool], dict[str, Any]] = {
        (False, False): {"color": INK, "alpha": 0.35, "linewidth": 0.6, "label": "sample paths"},
        (True, False): {"color": RED, "alpha": 0.85, "linewidth": 0.8, "label": "paths that fail"},
        (True, True): {"color": PURPLE, "alpha": 0.9, "linewidth": 0.9, "label": "paths steered to fail"},
    }
    keys: list[Artist] = []
    for kind, style in styles.items():
        paths = [path.points[list(plane.axes)] for path in samples.paths if (path.hit, path.steered) == kind]
        for xs, ys in paths:
            axes.plot(xs, ys, zorder=PATHS, **style)
            if kind[0]:
                axes.plot(xs[-1], ys[-1], "o", color=style["color"], ms=4, mec="white", mew=0.5, zorder=START)
        if paths:
            keys.append(Line2D([], [], color=style["color"], linewidth=1.2, label=style["label"]))
    return keys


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
    when = " at time 0" if moves and len(points) - 1 not in plane.axes else ""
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
    useful = values[values < 1]
    lowest = max(float(np.quantile(useful, 0.15)), 1e-280) if len(useful) else 1.0
    while len(levels) < 11 and levels[-1] ** 2 > lowest:
        levels.append(levels[-1] ** 2)
    return levels[::-1]
