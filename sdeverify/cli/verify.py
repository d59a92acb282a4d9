"""`sdeverify verify`. Without a timeout it loads nothing but `core` and the command line."""

import os
import sys
from typing import TYPE_CHECKING

import click

from sdeverify.cli import shared

if TYPE_CHECKING:
    from sdeverify.core.model.problem import Problem
    from sdeverify.core.spec import Document, Overrides
    from sdeverify.core.verdict import Verdict


@click.command("verify", short_help="Check a saved certificate, with no solver.")
@shared.spec_argument
@click.argument("certificate", type=shared.PATH)
@shared.threshold_option
@shared.horizon_option
@shared.set_option
@click.option("--exact", is_flag=True, help="Use rational arithmetic throughout, however long it takes.")
@shared.timeout_option("Stop by then, with the verdict error.")
@shared.quiet_option
def verify_command(
    spec: str,
    certificate: str,
    parameters: dict[str, str],
    horizon: str | None,
    threshold: str | None,
    exact: bool,
    timeout: float | None,
    quiet: bool,
) -> None:
    """Check CERTIFICATE against SPEC, and print the verdict that it proves.

    CERTIFICATE is a file, a folder that `check --certificate` filled, or - for standard input. Give the
    same --set and --horizon as when it was made.

    Exit codes: 0 safe or bounded, 2 bad input or out of time, 3 unknown, 4 unsafe or rejected.
    """
    from dataclasses import replace

    from sdeverify.cli.certificates import find_certificate
    from sdeverify.cli.inputs import is_lasting_file, read_stdin_once, reporting_bad_input
    from sdeverify.cli.terminal import summary_text
    from sdeverify.core.spec import Overrides
    from sdeverify.core.verdict import error_text

    read_stdin_once(spec, certificate)
    overrides = Overrides(parameters, horizon, threshold)
    with reporting_bad_input(spec):
        document = _read_spec(spec, certificate)
        problem = _build(document, overrides)
    path = find_certificate(certificate, document, overrides, is_lasting_file(spec))
    verdict = replace(_verdict(problem, path, exact, timeout), certificate=path)
    shared.print_json(verdict.to_json())
    if verdict.error:
        click.echo(error_text(verdict, place=path), err=True)
    elif not quiet:
        click.echo(summary_text(verdict.name, verdict), err=True)
    sys.exit(verdict.exit_code)


def _read_spec(spec: str, certificate: str) -> "Document":
    import shlex

    from sdeverify.cli.inputs import IsCertificate, only_document
    from sdeverify.core.spec import SpecError

    order = f"the spec comes first: sdeverify verify {shlex.join([certificate, spec])}"
    if os.path.isdir(spec) and not os.path.isdir(certificate) and not _is_certificate_file(certificate):
        raise SpecError(f"this is a folder, not a spec; {order}", path=spec)
    try:
        return only_document(spec)
    except IsCertificate as error:
        if _is_certificate_file(certificate) or os.path.isdir(certificate):
            order = "give the spec first, and then its certificate"
        raise SpecError(f"{error.message}; {order}", path=error.path) from None


def _build(document: "Document", overrides: "Overrides") -> "Problem":
    from sdeverify.core.spec import SpecError, build_problem

    try:
        return build_problem(document, overrides)
    except SpecError:
        from sdeverify.advice import reading

        reading.build_problem(document, overrides)  # raises the same error, with a hint
        raise


def _is_certificate_file(path: str) -> bool:
    from sdeverify.cli.inputs import is_certificate
    from sdeverify.core.recheck import read_start

    return os.path.isfile(path) and is_certificate(read_start(path, 100))


def _verdict(problem: "Problem", path: str, exact: bool, timeout: float | None) -> "Verdict":
    from sdeverify.core.recheck import read_certificate_file, recheck, unchecked
    from sdeverify.core.spec import SpecError

    try:
        text = read_certificate_file(path)
    except SpecError as error:
        return unchecked(problem, error.message)
    if timeout is None:
        return recheck(problem, text, exact)

    from sdeverify.batch.supervisor import run_alone
    from sdeverify.batch.task import Recheck

    return run_alone(Recheck(problem, text, exact, timeout))
