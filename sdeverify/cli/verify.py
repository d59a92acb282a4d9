"""`sdeverify verify`. Without a timeout it loads nothing but `core` and the command line."""

import os
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, cast

import click

from sdeverify.cli import shared

if TYPE_CHECKING:
    from sdeverify.core.model.problem import Problem
    from sdeverify.core.spec import Document, Overrides, SpecError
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
    same --set and --horizon as when it was made. With such a folder SPEC may be a folder too, or hold several
    specs, and each gets a line.

    Exit codes: 0 safe or bounded, 2 bad input or out of time, 3 unknown, 4 unsafe or rejected.
    """
    from sdeverify.cli.inputs import is_lasting_file, read_stdin_once, reporting_bad_input
    from sdeverify.core.spec import Overrides
    from sdeverify.core.verdict import worst_exit_code

    read_stdin_once(spec, certificate)
    overrides = Overrides(parameters, horizon, threshold)
    if os.path.isdir(certificate) and os.path.isdir(spec):
        from sdeverify.cli.sources import Sources

        specs: Iterable[tuple[Document | SpecError, bool]] = (
            (cast("Document | SpecError", entry.source), entry.has_own_file)
            for entry in Sources([spec], overrides, {})
        )
    else:
        with reporting_bad_input(spec):
            documents = _read_specs(spec, certificate)
        specs = [(document, len(documents) == 1 and is_lasting_file(spec)) for document in documents]
    codes = set()
    for source, has_own_file in specs:
        verdict = _verified(source, has_own_file, certificate, overrides, exact, timeout)
        _show(verdict, quiet)
        codes.add(verdict.exit_code)
    sys.exit(worst_exit_code(codes))


def _verified(
    source: "Document | SpecError",
    has_own_file: bool,
    certificate: str,
    overrides: "Overrides",
    exact: bool,
    timeout: float | None,
) -> "Verdict":
    from dataclasses import replace
    from pathlib import Path

    from sdeverify.cli.certificates import find_certificate
    from sdeverify.core.spec import SpecError
    from sdeverify.core.verdict import bad_input

    if isinstance(source, SpecError):
        return bad_input(source, Path(source.path or "").stem, source.path)
    try:
        problem = _build(source, overrides)
    except SpecError as error:
        return bad_input(error, source.default_name, source.path)
    path = find_certificate(certificate, source, overrides, has_own_file)
    return replace(_verdict(problem, path, exact, timeout), certificate=path)


def _show(verdict: "Verdict", quiet: bool) -> None:
    from sdeverify.cli.terminal import summary_text
    from sdeverify.core.verdict import error_text

    shared.print_json(verdict.to_json())
    if verdict.error:
        click.echo(error_text(verdict, place=verdict.certificate), err=True)
    elif not quiet:
        click.echo(summary_text(verdict.name, verdict), err=True)


def _read_specs(spec: str, certificate: str) -> "list[Document]":
    import shlex

    from sdeverify.cli.inputs import IsCertificate, documents_in, only_document
    from sdeverify.core.spec import SpecError

    order = f"the spec comes first: sdeverify verify {shlex.join([certificate, spec])}"
    if os.path.isdir(spec) and not _is_certificate_file(certificate):
        raise SpecError(f"this is a folder, not a spec; {order}", path=spec)
    if os.path.isdir(spec):
        raise SpecError("a folder of specs needs the folder that `check --certificate` filled", path=spec)
    try:
        return documents_in(spec) if os.path.isdir(certificate) else [only_document(spec)]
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
