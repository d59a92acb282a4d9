"""`sdeverify plot`."""

import os
from typing import TYPE_CHECKING

import click

from sdeverify.cli.shared import (
    PATH,
    horizon_option,
    print_text,
    quiet_option,
    reporting_bad_input,
    set_option,
    spec_argument,
)
from sdeverify.cli.simulate import load_with_certificate

if TYPE_CHECKING:
    from sdeverify.core.model.problem import Problem
    from sdeverify.core.verdict import Verdict

FORMATS = ("png", "svg", "pdf")


def _check_ending(_context: click.Context, _option: click.Parameter, path: str) -> str:
    if _format_of(path) not in FORMATS:
        raise click.BadParameter(f"{path!r} must end in .png, .svg or .pdf")
    return path


def _format_of(path: str) -> str:
    return os.path.splitext(path)[1][1:].lower()


@click.command("plot", short_help="Draw the sets, sample paths, the barrier and the trade-off chart.")
@spec_argument
@click.option(
    "--output", "-o", type=PATH, required=True, callback=_check_ending, help="A .png, .svg or .pdf file."
)
@click.option(
    "--kind",
    type=click.Choice(["all", "paths", "trade-off"]),
    default="all",
    help="all adds the trade-off chart where there is one: for an infinite horizon.",
)
@click.option("--axes", metavar="X,Y", help="The two variables to draw; t is time.")
@click.option(
    "--paths", type=click.IntRange(0, 2000), default=25, metavar="N", help="Sample paths to draw (25)."
)
@click.option("--seed", type=click.IntRange(min=0), default=0, metavar="N", help="Of the sample paths (0).")
@click.option("--certificate", type=PATH, help="Draw this certificate's barrier, in place of a search.")
@click.option(
    "--effort",
    type=click.Choice(["none", "quick", "normal", "thorough"]),
    default="quick",
    show_default=True,
    help="Of the search for the barrier; none draws only sets and paths.",
)
@horizon_option
@set_option
@quiet_option
def plot_command(
    spec: str,
    output: str,
    kind: str,
    axes: str | None,
    paths: int,
    seed: int,
    certificate: str | None,
    effort: str,
    horizon: str | None,
    parameters: dict[str, str],
    quiet: bool,
) -> None:
    """Draw SPEC: its sets and sample paths over the level sets of a proved barrier.

    Exit codes: 0 the picture was written, 2 bad input.
    """
    if kind == "trade-off" and effort == "none":
        raise click.UsageError("the trade-off chart needs a search, so it cannot go with --effort none")
    from sdeverify.batch.files import require_writable, write_atomically
    from sdeverify.core.spec import SpecError, with_search

    require_writable(output)
    with reporting_bad_input(spec):
        problem, verdict = load_with_certificate(spec, certificate, parameters, horizon)
        from sdeverify.report import plot
        from sdeverify.report.plot_plane import choose_axes

        names = None if axes is None else [name.strip() for name in axes.split(",")]
        choose_axes(problem, names)  # a misspelt name should not cost a search
        if kind == "trade-off" and problem.horizon is not None:
            raise SpecError(
                "the trade-off chart splits an infinite horizon; add --horizon inf", path=problem.path
            )
        if effort != "none":
            problem = with_search(problem, {"effort": effort})

        panels, remarks = [], []
        if kind != "trade-off":
            verdict = verdict or (None if effort == "none" else _search(problem))
            panels.append(plot.paths_panel(problem, verdict, names, paths, seed))
            if verdict and verdict.upper_bound >= 1:
                remarks.append("No upper bound was proved, so there is no barrier to draw.")
        if kind != "paths" and effort != "none" and problem.horizon is None:
            from sdeverify.engines.sos.reduction import trade_off

            missing = "no tail certificate was found, so there is no trade-off chart"
            if chart := trade_off(problem):
                panels.append(plot.trade_off_panel(chart))
            elif kind == "trade-off":
                raise SpecError(missing, path=problem.path)
            else:
                remarks.append(f"{missing.capitalize()}.")
    write_atomically(output, plot.render(panels, _format_of(output), plot.title_of(problem, verdict)))
    for line in () if quiet else (f"Wrote {output}", *(f"  note: {remark}" for remark in remarks)):
        print_text(line)


def _search(problem: "Problem") -> "Verdict":
    """The whole search, which a threshold would end at the first barrier that decides it."""
    from dataclasses import replace

    from sdeverify.api import check

    return check(replace(problem, threshold=None))
