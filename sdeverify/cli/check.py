"""The flags of `sdeverify check`."""

import sys
from typing import Any

import click

from sdeverify.cli import shared


@click.command("check", short_help="Prove bounds on the probability of failure.")
@click.argument("specs", metavar="SPEC...", nargs=-1, required=True, type=shared.PATH)
@shared.threshold_option
@shared.horizon_option
@shared.set_option
@shared.sweep_option
@shared.width_option
@shared.search_options
@shared.timeout_option("Stop each spec by then, with the best bounds proved.")
@shared.jobs_option
@click.option("--scheduler", metavar="ADDRESS", callback=shared.not_empty, help="Run on this Dask cluster.")
@shared.path_option(
    "--certificate", metavar="PATH", help="Save the proof to a file, or keep proofs in a folder."
)
@shared.path_option("--output", "-o", metavar="FILE", help="Write the verdicts here, not to standard output.")
@shared.path_option("--junit", metavar="FILE", help="Write JUnit XML for a CI service.")
@shared.path_option("--report", metavar="FILE.html", help="Write a page with the bounds and pictures.")
@shared.quiet_option
@shared.verbose_option
def check_command(**flags: Any) -> None:
    """Search for certificates, check them, and print one JSON verdict for each spec.

    A SPEC is a file, a folder, or - for standard input. A flag wins over the spec. On a terminal a batch
    shows a table in place of its JSON.

    Exit codes: 0 safe or bounded, 2 bad input, 3 unknown, 4 unsafe, 70 internal fault.
    """
    shared.refuse_conflicts(flags, flags["sweeps"], "--sweep")
    if flags["output"] == "-":
        flags["output"] = None
    from sdeverify.batch.process import started_early

    with started_early(0 if flags["scheduler"] else 1) as workers:
        from sdeverify.cli.checking import Request, run_checks

        sys.exit(run_checks(Request(search=shared.take_search(flags), **flags), workers))
