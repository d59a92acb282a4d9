"""The command `python -m soak`."""

import os
import statistics
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing import get_context
from pathlib import Path

import click

# Before NumPy loads: the cases run side by side, one to a core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from soak.catalogue import FAMILIES  # noqa: E402
from soak.trial import Options, Report, case_named, run_trial, spec_text  # noqa: E402


@click.command(epilog=f"Families: {', '.join(FAMILIES)}.")
@click.argument("cases", nargs=-1)
@click.option(
    "--count", type=click.IntRange(1), default=300, show_default=True, help="How many specs to draw."
)
@click.option("--seed", type=click.IntRange(0), default=0, help="The first seed of each family.")
@click.option(
    "--family",
    "families",
    multiple=True,
    type=click.Choice(list(FAMILIES)),
    metavar="NAME",
    help="Only these.",
)
@click.option(
    "--jobs", type=click.IntRange(1), default=min(os.cpu_count() or 1, 8), help="Cases run at once."
)
@click.option(
    "--timeout", type=click.FloatRange(0), default=3.0, show_default=True, help="Of each check; 0 for none."
)
@click.option(
    "--search", multiple=True, metavar="KEY=VALUE", help="A setting of the search, as template=spline."
)
@click.option(
    "--mutants", type=click.IntRange(0), default=4, show_default=True, help="Of each spec and certificate."
)
@click.option("--simulate", is_flag=True, help="Judge the interval of `simulate` in place of the bounds.")
@click.option(
    "--keep", type=click.Path(file_okay=False, path_type=Path), help="Save each fault's files here."
)
@click.option("--show", is_flag=True, help="Print the specs and their truths, and run nothing.")
def main(
    cases: tuple[str, ...],
    count: int,
    seed: int,
    families: tuple[str, ...],
    jobs: int,
    timeout: float,
    search: tuple[str, ...],
    mutants: int,
    simulate: bool,
    keep: Path | None,
    show: bool,
) -> None:
    """Check random specs against answers that are known or simulated, and exit 1 on any fault.

    CASES, such as jumps:7, are run in place of a draw.
    """
    for name in cases:
        if name.partition(":")[0] not in FAMILIES:
            raise click.UsageError(f"a case is FAMILY:SEED, and {name!r} names no family; see --help")
    if not all("=" in setting for setting in search):
        raise click.UsageError("--search takes KEY=VALUE")
    chosen = families or tuple(FAMILIES)
    names = list(cases) or [f"{chosen[k % len(chosen)]}:{seed + k // len(chosen)}" for k in range(count)]
    if show:
        for name in names:
            case, _ = case_named(name)
            click.echo(f"--- # {name}, truth {case.truth}\n{spec_text(case)}", nl=False)
        return

    options = Options(dict(each.split("=", 1) for each in search), timeout or None, mutants, simulate, keep)
    started, reports = time.monotonic(), []
    click.echo(f"{'case':17} states {'truth':25} {'bounds':25} {'width':>7} seconds")
    for report in _reports(names, options, jobs):
        reports.append(report)
        bounds = f"[{report.lower:.5g}, {report.upper:.5g}]"
        answers = f"{report.truth!s:25} {bounds:25} {report.width:7.3g}"
        click.echo(f"{report.name:21} {report.states:2} {answers} {report.seconds:7.1f}")
        for fault in report.faults:
            click.echo(f"  FAULT {fault}")
    faulty = [report.name for report in reports if report.faults]
    widths = [report.width for report in reports]
    click.echo(
        f"{len(reports)} specs in {time.monotonic() - started:.0f} s; {len(faulty)} with faults; "
        f"{sum(report.is_refused for report in reports)} refused; "
        f"{sum(report.upper < 0.5 or report.lower > 0 for report in reports)} with an upper bound under 0.5 "
        "or a lower bound over 0; "
        f"{sum(width <= 1.1 for width in widths)} within 10%, median width {statistics.median(widths):.3g}"
    )
    if faulty:
        click.echo(f"To run those again: python -m soak --keep soak-faults {' '.join(faulty)}")
        sys.exit(1)


def _reports(names: list[str], options: Options, jobs: int) -> Iterator[Report]:
    """In order. When a process dies, the first unfinished case runs alone, to see if it was the cause."""
    done, alone = 0, False
    while done < len(names):
        batch = names[done : done + 1] if alone else names[done:]
        pool = ProcessPoolExecutor(jobs, get_context("spawn"))
        try:
            for report in pool.map(run_trial, batch, [options] * len(batch)):
                done += 1
                yield report
            alone = False
        except BrokenProcessPool:
            if alone:
                yield Report(names[done], faults=["its process died"])
                done += 1
            alone = not alone
        finally:
            pool.shutdown(cancel_futures=True)


if __name__ == "__main__":
    main()
