"""The searches behind a picture, and the picture itself. The command and Python share them."""

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from importlib import import_module
from typing import TYPE_CHECKING

from sdeverify.batch.entry import Entry
from sdeverify.batch.runner import Runner
from sdeverify.core.model.problem import Problem
from sdeverify.core.spec import SpecError
from sdeverify.core.verdict import Verdict
from sdeverify.report.checked import Sweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KINDS = ("all", "paths", "trade-off")
MOST_PATHS = 2000
MOST_POINTS = 2500


@dataclass(frozen=True)
class Drawing:
    """What to draw. Without `searches`, only the sets, the paths and a given certificate's barrier."""

    kind: str = "all"
    axes: Sequence[str] | None = None
    paths: int | None = None
    seed: int = 0
    searches: bool = True

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise SpecError(f"the kind must be one of {', '.join(KINDS)}, not {self.kind!r}")
        if self.paths is not None and not 0 <= self.paths <= MOST_PATHS:
            raise SpecError(f"the number of paths must be from 0 to {MOST_PATHS}")
        if self.kind == "trade-off" and not self.searches:
            raise SpecError("the trade-off chart needs a search, so it cannot go with the effort `none`")


def draw_problem(
    entry: Entry, verdict: Verdict | None, drawing: Drawing, runner: Runner, stage: Callable[[str], None]
) -> tuple["Figure", list[str]]:
    """The figure, and notes on what it lacks."""
    from sdeverify.report.barrier import has_barrier
    from sdeverify.report.plot_plane import choose_axes

    problem = entry.problem()
    choose_axes(problem, drawing.axes)  # a misspelt name should not cost a search
    if drawing.kind == "trade-off" and problem.horizon is not None:
        raise SpecError(
            "the trade-off chart splits an infinite horizon; add --horizon inf", path=problem.path
        )
    if drawing.kind != "trade-off" and drawing.searches and verdict is None:
        stage("Searching for a barrier")
        (verdict,) = _search(runner, [entry])
    from sdeverify.report import plot

    panels: list[plot.Panel] = []
    notes: list[str] = []
    if drawing.kind != "trade-off":
        stage("Simulating paths")
        panels, remarks = plot.path_panels(problem, verdict, drawing.axes, drawing.paths, drawing.seed)
        notes += remarks
        if verdict and verdict.error:
            notes.append(f"The search failed: {verdict.error.message}.")
        if verdict and verdict.upper_bound >= 1:
            notes.append("No upper bound was proved, so there is no barrier to draw.")
        elif verdict and not has_barrier(verdict.proof):
            notes.append("The bound is proved without a barrier, so there is none to draw.")
    if drawing.kind != "paths" and drawing.searches and problem.horizon is None:
        from sdeverify.engines.sos.trade_off import trade_off

        stage("Proving the trade-off chart, which --kind paths leaves out")
        missing = "no tail certificate was found, so there is no trade-off chart"
        if chart := trade_off(problem):
            panels.append(plot.trade_off_panel(chart))
        elif drawing.kind == "trade-off":
            raise SpecError(missing, path=problem.path)
        else:
            notes.append(f"{missing.capitalize()}.")
    stage("Drawing")
    shown = verdict and _with_threshold(verdict, problem)
    return plot.figure_of(panels, plot.title_of(problem, shown)), notes


def draw_sweep(
    entry: Entry, sweeps: Mapping[str, Sequence[str]], runner: Runner
) -> tuple["Figure", list[str]]:
    if (count := math.prod(map(len, sweeps.values()))) > MOST_POINTS:
        raise SpecError(f"the sweep has {count:,} points, and a picture takes at most {MOST_POINTS:,}")
    if len(varied := [name for name, values in sweeps.items() if len(set(values)) > 1]) > 2:
        raise SpecError(f"a picture shows a sweep of one or two names, and this has {len(varied)}")
    entries = list(entry.grid(sweeps))
    problems = [each.problem() for each in entries]  # a bad value should not cost a search
    verdicts = tuple(map(_with_threshold, _search(replace(runner, proofs_kept=0), entries), problems))
    sweep = Sweep(tuple(each.swept for each in entries), verdicts)
    from sdeverify.report import plot

    blank = sum(verdict.upper_bound - verdict.lower_bound == 1 for verdict in sweep)
    notes = [f"Nothing was proved at {blank} of the {count} points; try a higher --effort."] if blank else []
    return plot.figure_of([plot.sweep_panel(sweep)], plot.sweep_title(sweep)), notes


def _search(runner: Runner, entries: Sequence[Entry]) -> list[Verdict]:
    """Whole searches, which a threshold would end at the first bound that decides it."""
    with ThreadPoolExecutor(1) as thread:
        thread.submit(import_module, "sdeverify.report.plot")  # Matplotlib loads while the workers search
        return runner.verdicts(replace(entry, decides=False) for entry in entries)


def _with_threshold(verdict: Verdict, problem: Problem) -> Verdict:
    """For the picture alone, which shows the threshold beside the bounds."""
    return replace(verdict, threshold=None if problem.threshold is None else float(problem.threshold))
