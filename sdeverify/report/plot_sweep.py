"""The bounds against a swept value, as a band, and against two, as a map."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from sdeverify.core.verdict import Verdict, elided, lower_text, upper_text
from sdeverify.numeric.evaluation import Floats
from sdeverify.report.checked import Sweep
from sdeverify.report.margin import Margin
from sdeverify.report.plot_style import BLUE, GREEN, GREY, INK, RED, RISK, SOFT, legend_below, plain_numbers
from sdeverify.report.values import number_or_none

MOST_TICKS = 12
MOST_WRITTEN_CELLS = 7  # along each side of a map, for the bounds to fit into the cells
MARKS: dict[str, dict[str, Any]] = {
    "safe": {"marker": "o", "color": GREEN, "label": "proved safe"},
    "unsafe": {"marker": "X", "color": RED, "label": "proved unsafe"},
    "open": {"marker": "o", "color": SOFT, "markerfacecolor": "white", "label": "not decided"},
}


def draw_band(axes: Axes, sweep: Sweep, name: str) -> None:
    texts = [point[name] for point in sweep.points]
    numbers = [number_or_none(text) for text in texts]
    is_numeric = None not in numbers
    places = np.array(numbers if is_numeric else range(len(texts)), dtype=float)
    order = np.argsort(places)
    places, verdicts = places[order], [sweep[index] for index in order]
    lower, upper = _bounds(verdicts)
    thresholds = np.array([np.nan if each.threshold is None else each.threshold for each in verdicts])
    bottom = _set_risk_axis(axes, np.concatenate([lower, upper, thresholds]))
    lower, upper = np.maximum(lower, bottom), np.maximum(upper, bottom)

    if is_numeric:
        axes.fill_between(places, lower, upper, color=BLUE, alpha=0.22, linewidth=0)
        if places[0] > 0 and places[-1] > 30 * places[0] and np.median(places) < 0.3 * places[-1]:
            axes.set_xscale("log")
            plain_numbers(axes.xaxis)
    else:
        axes.vlines(places, lower, upper, color=BLUE, alpha=0.3, linewidth=8)
        _name_ticks(axes, "x", texts)
    line = "-" if is_numeric else ""
    size = 4 if len(places) <= 60 else 0
    axes.plot(
        places, upper, f"v{line}", color=BLUE, ms=size, linewidth=1.4, label="upper bound", clip_on=False
    )
    axes.plot(
        places, lower, f"^{line}", color="#6aa5d8", ms=size, linewidth=1, label="lower bound", zorder=1.9
    )
    if np.ptp(thresholds) == 0:
        axes.axhline(thresholds[0], color=INK, ls="--", linewidth=1, label=f"threshold {thresholds[0]:g}")
    elif np.isfinite(thresholds).any():
        axes.plot(places, thresholds, color=INK, ls="--", linewidth=1, label="threshold")
    axes.set(xlabel=elided(name, 40), ylabel="probability of failure")
    axes.grid(color="#e9e9e9", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.set_title(
        "Proved at the marked values only" if size else "", loc="left", fontsize="small", color=SOFT
    )
    legend_below(axes)


def draw_margin(axes: Axes, margin: Margin) -> None:
    draw_band(axes, margin.trials, margin.parameter)
    axes.axhline(margin.threshold, color=INK, ls="--", linewidth=1, label=f"threshold {margin.threshold:g}")
    values = (value for value in (margin.safe, margin.unsafe) if value is not None)
    for value, text, verdict in zip(values, margin.typed, margin.verdicts, strict=True):
        colour = GREEN if verdict.verdict == "safe" else RED
        axes.axvline(value, color=colour, linewidth=1.2, label=f"proved {verdict.verdict} at {text}")
    legend_below(axes)


def draw_map(axes: Axes, sweep: Sweep, across: str, up: str) -> None:
    """A cell for each pair of values, in the colour of its upper bound."""
    columns, rows = (_in_order(sweep.values[name]) for name in (across, up))
    cells = {
        (columns.index(point[across]), rows.index(point[up])): verdict
        for point, verdict in zip(sweep.points, sweep, strict=True)
    }
    upper = np.full((len(rows), len(columns)), np.nan)
    for (column, row), verdict in cells.items():
        upper[row, column] = verdict.upper_bound if verdict.upper_bound < 1 or verdict.lower_bound else np.nan
    positive = upper[upper > 0]
    low, high = (positive.min(), positive.max()) if len(positive) else (0.0, 1.0)
    if (threshold := sweep[0].threshold) and threshold < high:  # it gets the middle colour, if it can
        low = max(low, min(threshold**2 / high, threshold / 10))
    low = max(low, float(np.quantile(positive, 0.05, method="lower")) if len(positive) else 0.0)
    norm = LogNorm(low, high, clip=True) if high > 30 * low > 0 else Normalize(0.0, high)
    colours = LinearSegmentedColormap.from_list("risk", RISK).with_extremes(bad=GREY)
    edges = (np.arange(len(each) + 1) - 0.5 for each in (columns, rows))
    mesh = axes.pcolormesh(*edges, np.maximum(upper, low), cmap=colours, norm=norm, ec="white", lw=0.3)
    extend = "min" if (upper < low).any() else "neither"
    bar = axes.figure.colorbar(mesh, ax=axes, fraction=0.05, pad=0.02, aspect=28, extend=extend)
    bar.set_label("proved upper bound")
    plain_numbers(bar.ax.yaxis)

    is_written = max(len(columns), len(rows)) <= MOST_WRITTEN_CELLS
    for (column, row), verdict in cells.items() if is_written else ():
        bounds = f"≤ {upper_text(verdict.upper_bound)}\n≥ {lower_text(verdict.lower_bound)}"
        lift = 0.0 if verdict.threshold is None else 0.12
        axes.text(column, row - lift, bounds, ha="center", va="center", fontsize=8, color=INK)
    keys = []
    for side, style in MARKS.items():
        if chosen := [cell for cell, verdict in cells.items() if _side(verdict) == side]:
            xs, ys = np.array(chosen, dtype=float).T
            size = min(7.0, 95 / max(len(columns), len(rows)))
            axes.plot(xs, ys + (0.28 if is_written else 0.0), ls="", ms=size, **style)
            keys.append(Line2D([], [], ls="", **style))
    _name_ticks(axes, "x", columns)
    _name_ticks(axes, "y", rows)
    axes.set(xlabel=elided(across, 40), ylabel=elided(up, 40))
    if keys:
        legend_below(axes, keys)


def _bounds(verdicts: Sequence[Verdict]) -> tuple[Floats, Floats]:
    lower, upper = np.array([(each.lower_bound, each.upper_bound) for each in verdicts]).T
    return lower, upper


def _side(verdict: Verdict) -> str | None:
    if (threshold := verdict.threshold) is None:
        return None
    if verdict.verdict in ("safe", "unsafe"):
        return verdict.verdict
    return (
        "safe" if verdict.upper_bound < threshold else "unsafe" if verdict.lower_bound > threshold else "open"
    )


def _set_risk_axis(axes: Axes, risks: Floats) -> float:
    """Logarithmic where the risks span decades. Returns the bottom of the axis."""
    positive = risks[risks > 0]
    low, high = (float(positive.min()), float(positive.max())) if len(positive) else (1.0, 1.0)
    if high < 20 * low:
        axes.set_ylim(0.0, min(1.08 * high, 1.02))
        return 0.0
    room = (high / low) ** 0.04 if low > 1e-250 else 1e10
    axes.set_yscale("log")
    axes.set_ylim(bottom := max(low / room, 1e-300), min(high * room, 1.3))
    if high < 1e4 * low:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1e3 * low else (1,)))
    plain_numbers(axes.yaxis)
    return bottom


def _in_order(texts: list[str]) -> list[str]:
    is_numeric = all(number_or_none(text) is not None for text in texts)
    return sorted(texts, key=lambda text: number_or_none(text) or 0) if is_numeric else texts


def _name_ticks(axes: Axes, which: str, texts: Sequence[str]) -> None:
    stride = math.ceil(len(texts) / MOST_TICKS)
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_ticks(range(0, len(texts), stride), [elided(text, 14) for text in texts[::stride]])
