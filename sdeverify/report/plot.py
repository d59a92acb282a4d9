"""Whole pictures: panels, a figure of them, and the bytes of its file."""

import io
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sdeverify.core.model.problem import Problem
from sdeverify.core.spec.errors import SpecError
from sdeverify.core.verdict import Verdict, claim_text, elided
from sdeverify.report.barrier import barrier_function
from sdeverify.report.checked import Sweep
from sdeverify.report.margin import Margin
from sdeverify.report.plot_paths import draw_paths
from sdeverify.report.plot_plane import choose_axes, frame, watched_states
from sdeverify.report.plot_samples import SAMPLED, is_tangled
from sdeverify.report.plot_style import STYLE
from sdeverify.report.plot_sweep import draw_band, draw_map, draw_margin
from sdeverify.report.plot_trade_off import draw_trade_off
from sdeverify.simulation.samples import sample_paths

if TYPE_CHECKING:
    from sdeverify.engines.sos.trade_off import TradeOff

Panel: TypeAlias = Callable[[Axes], None]

# By the number of panels. Two fill a slide.
INCHES = {1: (8.4, 5.9), 2: (13.0, 6.2), 3: (19.5, 6.2)}
# Without the date, the same picture is the same file.
METADATA: dict[str, dict[str, Any]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


class Picture(Figure):
    def _repr_png_(self) -> bytes:
        """So that a notebook shows it, although it was not made through pyplot."""
        return file_of(self, "png")


def path_panels(
    problem: Problem,
    verdict: Verdict | None,
    names: Sequence[str] | None = None,
    paths: int | None = None,
    seed: int = 0,
) -> tuple[list[Panel], tuple[str, ...]]:
    """The sets and sample paths, over the barrier of the verdict's upper bound if it has one.

    Paths that tangle in a plane of two states are drawn against time instead, beside the barrier. The second
    result has notes on the paths.
    """
    bound = verdict.upper_bound if verdict else 1.0
    barrier = barrier_function(problem, verdict.proof) if verdict and verdict.proof and bound < 1 else None
    samples = sample_paths(problem, SAMPLED if paths is None else paths, seed, barrier)
    notes = samples.notes
    with np.errstate(all="ignore"):
        plane = frame(problem, choose_axes(problem, names), samples)
        draw = partial(draw_paths, problem=problem, samples=samples, count=paths, bound=bound)
        panel = partial(draw, plane=plane, barrier=barrier)
        watched = watched_states(problem)
        if names or plane.has_time or len(watched) != 1 or not is_tangled(plane, samples):
            return [panel], notes
        timeline = partial(
            draw, plane=frame(problem, (len(problem.variables), watched[0]), samples), barrier=None
        )
    return [timeline, partial(panel, count=0)] if barrier else [timeline], notes


def trade_off_panel(chart: "TradeOff") -> Panel:
    return partial(draw_trade_off, chart=chart)


def swept_axes(values: dict[str, list[str]]) -> list[str]:
    """The one or two names that take several values."""
    names = [name for name, each in values.items() if len(set(each)) > 1] or list(values)[:1]
    if not 1 <= len(names) <= 2:
        raise SpecError(f"a picture shows a sweep of one or two names, and this has {len(names)}")
    return names


def sweep_panel(sweep: Sweep) -> Panel:
    match swept_axes(sweep.values):
        case [across, up]:
            return partial(draw_map, sweep=sweep, across=across, up=up)
        case names:
            return partial(draw_band, sweep=sweep, name=names[0])


def margin_panel(margin: Margin) -> Panel:
    return partial(draw_margin, margin=margin)


def title_of(problem: Problem, verdict: Verdict | None) -> str:
    name = elided(problem.name, 60)
    return f"{name}: {claim_text(verdict).replace('<=', '≤')}" if verdict else name


def sweep_title(sweep: Sweep) -> str:
    first = sweep[0]
    event = "failure" if first.question == "safety" else "not reaching the goal safely"
    if all(verdict.horizon == first.horizon for verdict in sweep):
        event += " over all time" if first.horizon is None else f" by time {first.horizon:g}"
    return f"{elided(first.name, 60)}: proved bounds on the probability of {event}"


def figure_of(panels: Sequence[Panel], title: str | None = None) -> Figure:
    """The panels side by side. The user's Matplotlib settings play no part."""
    with _our_style():
        figure = Picture(figsize=INCHES[len(panels)])
        figure.set_layout_engine("constrained", wspace=0.05, w_pad=0.12, h_pad=0.1)
        for panel, axes in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True):
            panel(axes)
        if title:
            size = 12 if len(panels) == 1 else 15
            figure.suptitle(textwrap.fill(title, int(116 * figure.get_figwidth() / size)), fontsize=size)
    return figure


def file_of(figure: Figure, file_format: str) -> bytes:
    """As "png", "svg" or "pdf"."""
    file = io.BytesIO()
    with _our_style():
        figure.savefig(file, format=file_format, metadata=METADATA[file_format])
    return file.getvalue()


@contextmanager
def _our_style() -> Iterator[None]:
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield
