"""Reading the specs that a command line names. `verify` uses this, so it imports nothing but `core`."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from sdeverify.cli.shared import print_json
from sdeverify.core.recheck import STANDARD_INPUT, read_start
from sdeverify.core.spec import Document, SpecError, read_documents
from sdeverify.core.spec.limits import MAX_FILE_BYTES
from sdeverify.core.verdict import bad_input, error_text

CERTIFICATE_MARK = re.compile(rb'"kind"\s*:\s*"sdeverify certificate"')


class IsCertificate(SpecError):
    """A certificate stands where a spec should."""


def documents_in(spec: str) -> list[Document]:
    """The specs in one file, or on standard input for `-`; at least one."""
    path = "<stdin>" if spec == STANDARD_INPUT else spec
    data = read_start(spec, MAX_FILE_BYTES + 1)
    if is_certificate(data):
        raise IsCertificate("this is a certificate, not a spec", path=path)
    return read_documents(data, path)


def only_document(spec: str) -> Document:
    first, *others = documents_in(spec)
    if others:
        raise SpecError(f"this command takes one spec, and here are {len(others) + 1}", path=first.path)
    return first


def is_certificate(data: bytes) -> bool:
    return CERTIFICATE_MARK.search(data[:100]) is not None


def is_lasting_file(path: str) -> bool:
    return path != STANDARD_INPUT and os.path.isfile(path) and not path.startswith(("/dev/stdin", "/dev/fd/"))


def read_stdin_once(*paths: str | None) -> None:
    if paths.count(STANDARD_INPUT) > 1:
        raise click.UsageError("standard input (-) can be read only once")


@contextmanager
def reporting_bad_input(spec: str) -> Iterator[None]:
    """Turn a SpecError into an `error` verdict, its `file:line:column: cause` line, and exit code 2."""
    try:
        yield
    except SpecError as error:
        verdict = bad_input(error, "stdin" if spec == STANDARD_INPUT else Path(spec).stem or spec, spec)
        print_json(verdict.to_json())
        click.echo(error_text(verdict), err=True)
        raise SystemExit(verdict.exit_code) from None
