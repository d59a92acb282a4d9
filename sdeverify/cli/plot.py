"""`sdeverify plot`."""

import math
import os
from contextlib import closing
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from sdeverify.cli import shared

if TYPE_CHECKING:
    from sdeverify.batch.process import WorkerProcess

FORMATS = ("png", "svg", "pdf")


def _check_ending(_context: click.Context, _option: click.Parameter, path: str) -> str:
    if _format_of(path) not in FORMATS:
        raise click.BadParameter(f"{path!r} must end in .png, .svg or .pdf")
    return path


def _format_of(path: str) -> str:
    return os.path.splitext(path)[1][1:].lower()


@click.command("plot", short_help="Draw the sets, sample paths and barrier, or the bounds over a sweep.")
@shared.spec_argument
@click.option(
    "--output",
    "-o",
    type=shared.PATH,
    required=True,
    callback=_check_ending,
    help="A .png, .svg or .pdf file.",
)
@shared.sweep_option
@click.option(
    "--kind",
    type=click.Choice(["all", "paths", "trade-off"]),
    default="all",
    help="all adds the trade-off chart where there is one: for an infinite horizon.",
)
@click.option("--axes", metavar="X,Y", help="The two variables to draw; t is time.")
@click.option(
    "--paths",
    type=click.IntRange(0, 2000),
    metavar="N",
    help="Sample paths; by default as many as stay clear.",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, metavar="N", help="Of the sample paths (0).")
@click.option(
    "--certificate", type=shared.PATH, help="Draw this certificate's barrier, in place of a search."
)
@click.option(
    "--effort",
    type=click.Choice(["none", "quick", "normal", "thorough"]),
    default="quick",
    show_default=True,
    help="Of each search; none draws only sets and paths.",
)
@click.option("--width", metavar="W", help="End each search once upper <= (1 + W) lower (0.02).")
@click.option("--threshold", metavar="P", help="Show this threshold beside the bounds.")
@shared.horizon_option
@shared.set_option
@shared.jobs_option
@shared.quiet_option
@click.pass_context
def plot_command(context: click.Context, /, **flags: Any) -> None:
    """Draw SPEC: its sets and sample paths over the level sets of a proved barrier.

    With --sweep, draw the proved bounds against one swept value as a band, or against two as a map.

    Exit codes: 0 the picture was written, 2 bad input.
    """
    shared.refuse_conflicts(flags, flags["sweeps"], "--sweep")
    if flags["effort"] == "none" and (flags["sweeps"] or flags["kind"] == "trade-off"):
        what = "a sweep" if flags["sweeps"] else "the trade-off chart"
        raise click.UsageError(f"{what} needs a search, so it cannot go with --effort none")
    for name in ("kind", "axes", "paths", "seed", "certificate") if flags["sweeps"] else ():
        if context.get_parameter_source(name) is not ParameterSource.DEFAULT:
            raise click.UsageError(f"--{name} is for a picture of paths, so it cannot go with --sweep")
    from sdeverify.batch.process import started_early

    with started_early(0 if flags["effort"] == "none" or flags["certificate"] else 1) as workers:
        notes = _write_picture(flags, workers)
    for line in (
        () if flags["quiet"] else (f"Wrote {flags['output']}", *(f"  note: {note}" for note in notes))
    ):
        shared.print_text(line)


def _write_picture(flags: dict[str, Any], workers: "list[WorkerProcess]") -> list[str]:
    from sdeverify.batch.drawing import Drawing, draw_problem, draw_sweep
    from sdeverify.batch.entry import Entry
    from sdeverify.batch.files import write_atomically
    from sdeverify.batch.process import available_cores
    from sdeverify.batch.runner import Runner, share_cores
    from sdeverify.batch.supervisor import Supervisor
    from sdeverify.cli.certificates import proved_by
    from sdeverify.cli.destinations import require_harmless
    from sdeverify.cli.display import start_progress
    from sdeverify.cli.inputs import is_lasting_file, only_document, read_stdin_once, reporting_bad_input
    from sdeverify.core.spec import Overrides

    spec, sweeps, searches = flags["spec"], flags["sweeps"], flags["effort"] != "none"
    read_stdin_once(spec, flags["certificate"])
    require_harmless({"--output": flags["output"]}, [spec])
    search = shared.take_search(flags) if searches else {}
    overrides = Overrides(flags["parameters"], flags["horizon"], flags["threshold"], search)
    count = math.prod(map(len, sweeps.values()))
    with (
        reporting_bad_input(spec),
        closing(Supervisor(workers)) as supervisor,
        closing(start_progress(flags["quiet"], expected=(lambda: count) if sweeps else None)) as progress,
    ):
        entry = Entry(only_document(spec), overrides, has_own_file=is_lasting_file(spec))
        runner = Runner(
            supervisor, *share_cores(flags["jobs"] or available_cores(), count), observer=progress
        )
        if sweeps:
            progress.stage(f"Checking {count:,} points")
            figure, notes = draw_sweep(entry, sweeps, runner)
        else:
            axes = None if flags["axes"] is None else [name.strip() for name in flags["axes"].split(",")]
            drawing = Drawing(flags["kind"], axes, flags["paths"], flags["seed"], searches)
            verdict = proved_by(flags["certificate"], entry) if flags["certificate"] else None
            figure, notes = draw_problem(entry, verdict, drawing, runner, progress.stage)
        from sdeverify.report.plot import file_of

        write_atomically(flags["output"], file_of(figure, _format_of(flags["output"])))
    return notes
