"""`sdeverify margin`."""

import sys
from collections.abc import Callable
from contextlib import closing
from typing import TYPE_CHECKING, Any

import click

from sdeverify.cli import shared

if TYPE_CHECKING:
    from sdeverify.batch.margin import Span
    from sdeverify.batch.process import WorkerProcess
    from sdeverify.report.margin import Margin

EXAMPLE = "as in --vary sigma=0.1,0.5"


def _read_range(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> tuple[str, ...]:
    if len(texts) > 1:
        raise click.BadParameter("a margin varies one name; `check --sweep` takes several")
    name, _, ends = texts[0].partition("=")
    parts = tuple(part.strip() for part in (name, *ends.strip().strip("[]").split(",")))
    if len(parts) != 3 or not all(parts):
        raise click.BadParameter(f"it needs a name and the two ends of a range, {EXAMPLE}")
    return parts


@click.command("margin", short_help="Find the value of a parameter at which the threshold is crossed.")
@shared.spec_argument
@click.option(
    "--vary",
    metavar="NAME=LOW,HIGH",
    required=True,
    multiple=True,
    callback=_read_range,
    help="A parameter, or horizon, and the range to look in.",
)
@shared.threshold_option
@click.option(
    "--tolerance",
    metavar="R",
    type=float,
    default=0.02,
    help="How close the two values are to be, relative to their size (0.02).",
)
@shared.horizon_option
@shared.set_option
@shared.search_options
@shared.timeout_option("Stop the search at each value by then.")
@shared.jobs_option
@shared.path_option("--certificate", metavar="FOLDER", help="Keep the proofs in this folder.")
@shared.quiet_option
@shared.verbose_option
def margin_command(**flags: Any) -> None:
    """Find two close values of NAME, one at which SPEC is proved safe and one at which it is proved unsafe.

    It claims nothing about other values. A pipe or a file gets one JSON object.

    Exit codes: 0 a safe value was found, 2 bad input, 3 neither kind was found, 4 only an unsafe one.
    """
    shared.refuse_conflicts(flags, {flags["vary"][0]: None}, "--vary")
    from sdeverify.batch.process import available_cores, started_early
    from sdeverify.cli.stopping import StopRequest

    jobs, stop = flags["jobs"] or available_cores(), StopRequest(watch_stdout=False)
    with started_early(min(jobs, 2)) as workers, stop.listening():
        margin = _find(flags, jobs, workers, stop.is_made)
    is_watched = sys.stdout.isatty()
    if not is_watched:
        shared.print_json(margin.to_json())
    if is_watched or not flags["quiet"]:
        click.echo(_summary(margin), err=not is_watched)
    sys.exit(margin.exit_code if stop.signal is None else 128 + stop.signal)


def _find(
    flags: dict[str, Any], jobs: int, workers: "list[WorkerProcess]", should_stop: Callable[[], bool]
) -> "Margin":
    from sdeverify.batch.entry import Entry
    from sdeverify.batch.margin import find_margin
    from sdeverify.batch.runner import Runner
    from sdeverify.batch.supervisor import Supervisor
    from sdeverify.cli.certificates import CertificateStore
    from sdeverify.cli.display import start_progress
    from sdeverify.cli.inputs import is_lasting_file, only_document, reporting_bad_input
    from sdeverify.core.spec import Overrides

    span, spec, folder = _span(flags["vary"]), flags["spec"], flags["certificate"]
    if folder == "-":
        raise click.UsageError("--certificate needs a folder, since standard output carries only the answer")
    overrides = Overrides(
        flags["parameters"], flags["horizon"], flags["threshold"], shared.take_search(flags)
    )
    with (
        reporting_bad_input(spec),
        closing(Supervisor(workers)) as supervisor,
        closing(start_progress(flags["quiet"], flags["verbose"])) as progress,
    ):
        entry = Entry(only_document(spec), overrides, has_own_file=is_lasting_file(spec))
        store = CertificateStore.prepare(folder, is_batch=True) if folder else None
        runner = Runner(
            supervisor, min(jobs, 2), max(jobs // 2, 1), flags["timeout"], store, 0, progress, should_stop
        )
        return find_margin(entry, span, runner, flags["tolerance"])


def _span(parts: tuple[str, ...]) -> "Span":
    from sdeverify.batch.margin import Span
    from sdeverify.core.spec import SpecError

    try:
        return Span(*parts)
    except SpecError as error:
        raise click.BadParameter(error.message, param_hint="--vary") from None


def _summary(margin: "Margin") -> str:
    from sdeverify.cli.terminal import note_text, outcome_text
    from sdeverify.core.verdict import claim_text, printable

    lines = [printable(f"{margin.name}: {margin.headline} ({margin.seconds:.1f} s)")]
    for verdict, value in margin.proved:
        lines.append(f"  {printable(margin.parameter)} = {value}: {outcome_text(verdict.verdict)}")
        lines.append(f"    {claim_text(verdict)}")
        if verdict.certificate:
            lines.append(f"    certificate: {printable(verdict.certificate)}")
    notes = [*(note for verdict in margin.verdicts for note in verdict.notes), *margin.notes]
    return "\n".join([*lines, *map(note_text, dict.fromkeys(notes))])
