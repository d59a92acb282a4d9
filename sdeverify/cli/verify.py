"""`sdeverify verify`."""

import os
import sys

import click

from sdeverify.cli.shared import (
    PATH,
    horizon_option,
    load_entry,
    print_json,
    quiet_option,
    reporting_bad_input,
    set_option,
    spec_argument,
    threshold_option,
)


@click.command("verify", short_help="Check a saved certificate exactly, with no solver.")
@spec_argument
@click.argument("certificate", type=PATH)
@threshold_option
@horizon_option
@set_option
@quiet_option
def verify_command(
    spec: str,
    certificate: str,
    parameters: dict[str, str],
    horizon: str | None,
    threshold: str | None,
    quiet: bool,
) -> None:
    """Check CERTIFICATE against SPEC in exact arithmetic, and print the verdict that it proves.

    CERTIFICATE is a file, a folder that `check --certificate` filled, or - for standard input. Give the
    same --set and --horizon as when it was made.

    Exit codes: 0 safe or bounded, 2 bad input, 3 unknown, 4 unsafe or rejected.
    """
    if spec == certificate == "-":
        raise click.UsageError("standard input (-) can be read only once")
    from sdeverify.api import verify_file
    from sdeverify.batch.certificates import CertificateStore
    from sdeverify.report.terminal import error_text, summary_text

    with reporting_bad_input(spec):
        entry, problem = load_entry(spec, parameters, horizon, threshold)
    if os.path.isdir(certificate):
        certificate = CertificateStore(certificate, is_folder=True).path_for(entry)
    verdict = verify_file(problem, certificate)
    print_json(verdict.to_json())
    if verdict.error:
        click.echo(error_text(verdict, place=certificate), err=True)
    elif not quiet:
        click.echo(summary_text(verdict.name, verdict), err=True)
    sys.exit(verdict.exit_code)
