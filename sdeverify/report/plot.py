"""Whole pictures, as the bytes of a file."""

import io
import textwrap
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sdeverify.core.model.problem import Problem
from sdeverify.core.verdict import Verdict
from sdeverify.report.plot_paths import draw_paths
from sdeverify.report.plot_plane import choose_axes, frame
from sdeverify.report.plot_trade_off import draw_trade_off
from sdeverify.report.terminal import claim_text, elided, printable
from sdeverify.simulation.guide import certified_barrier
from sdeverify.simulation.samples import sample_paths

if TYPE_CHECKING:
    from sdeverify.engines.sos.reduction import TradeOff

Panel: TypeAlias = Callable[[Axes], None]

PANEL_INCHES = (7.2, 5.9)
STYLE = {
    "text.parse_math": False,  # a `$` in a spec is a dollar sign
    "svg.fonttype": "none",
    "svg.hashsalt": "sdeverify",
    "pdf.fonttype": 42,
    "axes.formatter.useoffset": False,
    "axes.edgecolor": "#666666",
    "legend.fontsize": 9,
    "savefig.dpi": 150,
}
# Without the date, the same picture is the same file.
METADATA: dict[str, dict[str, Any]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def paths_panel(
    problem: Problem,
    verdict: Verdict | None,
    names: Sequence[str] | None = None,
    paths: int = 25,
    seed: int = 0,
) -> Panel:
    """The sets and sample paths, over the barrier of the verdict's upper bound if it has one."""
    barrier = certified_barrier(problem, verdict.proof) if verdict and verdict.upper_bound < 1 else None
    samples = sample_paths(problem, paths, seed, barrier)
    with np.errstate(all="ignore"):
        plane = frame(problem, choose_axes(problem, names), samples)
    return lambda axes: draw_paths(
        axes, problem, plane, samples, barrier, verdict.upper_bound if verdict else 1
    )


def trade_off_panel(chart: "TradeOff") -> Panel:
    return lambda axes: draw_trade_off(axes, chart)


def title_of(problem: Problem, verdict: Verdict | None) -> str:
    name = elided(printable(problem.name), 60)
    return f"{name}: {claim_text(verdict).replace('<=', '≤')}" if verdict else name


def render(panels: Sequence[Panel], file_format: str, title: str | None = None) -> bytes:
    """The panels side by side, as "png", "svg" or "pdf". The user's Matplotlib settings play no part."""
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(PANEL_INCHES[0] * len(panels), PANEL_INCHES[1]))
        figure.set_layout_engine("constrained", wspace=0.06, w_pad=0.1, h_pad=0.08)
        for panel, axes in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True):
            panel(axes)
        if title:
            figure.suptitle(textwrap.fill(title, 80 * len(panels)), fontsize=11)
        file = io.BytesIO()
        figure.savefig(file, format=file_format, metadata=METADATA[file_format])
    return file.getvalue()
