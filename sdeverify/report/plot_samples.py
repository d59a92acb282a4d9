"""Sample paths: a few drawn whole, over a band that shows where many more go."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sdeverify.numeric.paths.swarm import Fate
from sdeverify.report import plot_style as style
from sdeverify.report.plot_plane import Plane
from sdeverify.simulation.samples import Path, Samples

SAMPLED = 300
MOST_DRAWN = 25
FEWEST_AGAINST_TIME = 9  # such lines never turn back, so a rough one is long without tangling
INK_BUDGET = 22.0  # the length of all lines together, in widths of the window, beyond which they tangle
BAND_TIMES = 60
BAND_SHARE = 0.9


def draw_samples(axes: Axes, plane: Plane, samples: Samples, count: int | None) -> list[Artist]:
    """The first `count` paths. Without a count, as many of each kind as can be told apart."""
    plain = [path for path in samples.paths if not path.steered]
    steered = [path for path in samples.paths if path.steered]
    passing, failing = ([path for path in plain[:count] if path.failed == failed] for failed in (False, True))
    keys, label = _draw_band(axes, plane, plain, samples.duration), "paths that fail"
    if count is None:
        label += f" ({len(failing)} of {len(plain)})"
        share = min(max(len(failing) / max(len(plain), 1), 0.3), 0.7)
        failing, steered = (_untangled(plane, paths, share) for paths in (failing, steered))
        passing = _untangled(plane, passing, (1 - share) * (0.6 if keys else 1))
    keys += _draw_lines(axes, plane, passing, color=style.INK, alpha=0.55, lw=0.7, label="sample paths")
    keys += _draw_lines(axes, plane, failing, color=style.RED, alpha=0.9, lw=1.0, label=label)
    return keys + _draw_lines(axes, plane, steered, color=style.PURPLE, lw=1.0, label="paths steered to fail")


def is_tangled(plane: Plane, samples: Samples) -> bool:
    """Whether even a few paths would fill the window."""
    return len(_untangled(plane, samples.paths, 1.0)) < min(6, len(samples.paths))


def _untangled(plane: Plane, paths: Sequence[Path], share: float) -> list[Path]:
    window = (plane.high - plane.low)[list(plane.axes), None]
    paths = paths[: round(share * MOST_DRAWN)]
    steps = (np.diff(path.points[list(plane.axes)] / window) for path in paths)
    lengths = np.cumsum([np.nansum(np.hypot(*each)) for each in steps])
    fewest = math.ceil(share * FEWEST_AGAINST_TIME) if plane.has_time else 1
    return list(paths[: max(int(np.searchsorted(lengths, share * INK_BUDGET)), fewest)])


def _draw_lines(axes: Axes, plane: Plane, paths: Sequence[Path], **line: Any) -> list[Artist]:
    for path in paths:
        xs, ys = path.points[list(plane.axes)]
        axes.plot(xs, ys, zorder=style.PATHS, **line)
        if path.failed or path.fate is Fate.ARRIVED:
            dot: dict[str, Any] = {
                "ms": 6,
                "mec": "white",
                "mew": 0.7,
                "zorder": style.START,
                "clip_on": not plane.holds(path),
            }
            axes.plot(xs[-1], ys[-1], "o", color=line["color"], **dot)
    return [Line2D([], [], color=line["color"], linewidth=1.2, label=line["label"])] if paths else []


def _draw_band(axes: Axes, plane: Plane, paths: Sequence[Path], duration: float) -> list[Artist]:
    """Against time, for as long as nearly all paths are still running."""
    if plane.axes[0] != len(plane.low) - 1 or len(paths) < SAMPLED:
        return []
    end = float(np.quantile([path.points[-1, -1] for path in paths], 0.25))
    if end < duration / 2:
        return []
    times = end * np.linspace(0.0, 1.0, BAND_TIMES) ** 1.5
    values = np.array([np.interp(times, path.points[-1], path.points[plane.axes[1]]) for path in paths])
    low, high = np.nanquantile(values, [(1 - BAND_SHARE) / 2, (1 + BAND_SHARE) / 2], axis=0)
    for edge in (low, high):  # the quantiles of a few hundred paths are rough
        edge[1:-1] = (edge[:-2] + 2 * edge[1:-1] + edge[2:]) / 4
    paint: dict[str, Any] = {"facecolor": style.INK, "alpha": 0.14, "linewidth": 0}
    axes.fill_between(times, low, high, zorder=style.SPREAD, **paint)
    return [Patch(label=f"{BAND_SHARE:.0%} of paths", **paint)]
