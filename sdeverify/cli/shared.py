"""What the commands have in common: options, reading one spec, printing JSON and reporting bad input.

`--help` imports every command's module, so those modules import the rest of the package late.
"""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from sdeverify.batch.sources import Entry
    from sdeverify.core.model.problem import Problem


def read_assignments(
    _context: click.Context, _option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, str]:
    assignments: dict[str, str] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise click.BadParameter(f"{text!r} needs a name and a value, as in sigma=0.2")
        if name in assignments:
            raise click.BadParameter(f"{name!r} is given twice")
        assignments[name] = value
    return assignments


# A missing spec is reported like any other bad input, so click only completes the path.
PATH = click.Path(allow_dash=True, readable=False)

spec_argument = click.argument("spec", type=PATH)
set_option = click.option(
    "--set",
    "parameters",
    metavar="NAME=VALUE",
    multiple=True,
    callback=read_assignments,
    help="Change a parameter. Repeatable.",
)
horizon_option = click.option("--horizon", metavar="TIME|inf", help="Replace the spec's horizon.")
threshold_option = click.option("--threshold", metavar="P", help="Decide the claim: probability <= P.")
quiet_option = click.option("--quiet", "-q", is_flag=True, help="Write only errors to standard error.")


def load_problem(
    spec: str,
    parameters: Mapping[str, str] | None = None,
    horizon: str | None = None,
    threshold: str | None = None,
) -> "Problem":
    """The one problem in a file, or on standard input for `-`."""
    return load_entry(spec, parameters or {}, horizon, threshold)[1]


def load_entry(
    spec: str, parameters: Mapping[str, str], horizon: str | None, threshold: str | None
) -> tuple["Entry", "Problem"]:
    from sdeverify.batch.sources import Entry, documents_in, is_lasting_file
    from sdeverify.core.spec import Overrides, SpecError, build_problem

    documents = documents_in(spec)
    if len(documents) > 1:
        raise SpecError(f"this command takes one spec, and here are {len(documents)}", path=documents[0].path)
    overrides = Overrides(parameters, horizon, threshold)
    entry = Entry(documents[0], overrides, has_own_file=is_lasting_file(spec))
    return entry, build_problem(documents[0], overrides)


def print_json(document: Mapping[str, Any], one_line: bool = False) -> None:
    """One JSON document: on one line for a program, indented for a terminal."""
    import json

    indent = 2 if sys.stdout.isatty() and not one_line else None
    try:
        click.echo(json.dumps(document, indent=indent, allow_nan=False))
    except OSError as error:
        from sdeverify.batch.files import WriteError

        # Python flushes standard output once more at exit, and would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            raise
        raise WriteError("standard output", error) from None


def print_text(text: str) -> None:
    """One line for a person, on standard error. Control characters are shown, never obeyed."""
    from sdeverify.report.terminal import printable

    click.echo(printable(text), err=True)


@contextmanager
def reporting_bad_input(spec: str) -> Iterator[None]:
    """Turn a SpecError into an `error` verdict, its `file:line:column: cause` line, and exit code 2."""
    from sdeverify.batch.failures import bad_input
    from sdeverify.batch.sources import name_of
    from sdeverify.core.spec import SpecError
    from sdeverify.report.terminal import error_text

    try:
        yield
    except SpecError as error:
        verdict = bad_input(error, name_of(spec), spec)
        print_json(verdict.to_json())
        click.echo(error_text(verdict), err=True)
        sys.exit(verdict.exit_code)
