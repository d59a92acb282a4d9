"""The colours and settings that all pictures share."""

from collections.abc import Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, NullFormatter

RED, PALE_RED, GREEN, PALE_GREEN = "#c62828", "#f3b9b4", "#1b8a4b", "#a9dfbd"
BLUE, PALE_BLUE, PURPLE = "#1f6fb5", "#b5d3f2", "#7b2fb5"
GREY, SOFT, INK = "#e3e3e3", "#666666", "#22344a"
RISK = ("#bcd7ec", "#e6f1f7", "#fffbe0", "#fde7b0", "#f9cd94")  # from low to high
BARRIER, SETS, OUTSIDE, SPREAD, EDGES, PATHS, START = range(1, 8)  # layers, from the back

STYLE = {
    "text.parse_math": False,  # a `$` in a spec is a dollar sign
    "svg.fonttype": "none",
    "svg.hashsalt": "sdeverify",
    "pdf.fonttype": 42,
    "font.size": 11,
    "axes.labelsize": 12,
    "axes.formatter.useoffset": False,
    "axes.edgecolor": SOFT,
    "legend.fontsize": 10,
    "savefig.dpi": 150,
}


def legend_below(axes: Axes, keys: Sequence[Artist] | None = None) -> None:
    """Each label once."""
    unique = {key.get_label(): key for key in keys or axes.get_legend_handles_labels()[0]}
    axes.legend(
        handles=list(unique.values()),
        loc="upper center",
        bbox_to_anchor=(0.5, -0.12),
        ncols=3 if sum(map(len, sorted(map(str, unique), key=len)[-3:])) < 62 else 2,
        frameon=False,
        columnspacing=1.4,
    )


def plain_numbers(axis: Axis) -> None:
    """A logarithmic axis would write its labels as mathematics, which is turned off."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
