"""What the commands have in common: their options, and printing.

`--help` imports every command's module, so those modules import the rest of the package late.
"""

import errno
import math
import os
import sys
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import click

Command: TypeAlias = Callable[..., None]

SEARCH_KEYS = ("effort", "width", "method", "template", "degree", "rate", "split_time", "tail", "solver")
CLOSED_PIPE = 13  # SIGPIPE, which Windows lacks; the exit code is the same there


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


def _read_sweeps(
    context: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, list[str]]:
    if not texts:
        return {}
    from sdeverify.core.spec.errors import SpecError
    from sdeverify.report.values import expanded, listed

    try:
        return {
            name: expanded(listed(text)) for name, text in read_assignments(context, option, texts).items()
        }
    except SpecError as error:
        raise click.BadParameter(error.message) from None


def _read_seconds(_context: click.Context, _option: click.Parameter, seconds: float | None) -> float | None:
    if seconds is not None and (math.isnan(seconds) or seconds <= 0):
        raise click.BadParameter("it must be a positive number of seconds")
    return seconds


def not_empty(_context: click.Context, _option: click.Parameter, text: str | None) -> str | None:
    """An unset shell variable must not pass for a choice."""
    if text == "":
        raise click.BadParameter("it is empty")
    return text


def path_option(*names: str, metavar: str, help: str) -> Callable[[Command], Command]:
    return click.option(*names, metavar=metavar, type=PATH, callback=not_empty, help=help)


def timeout_option(help: str) -> Callable[[Command], Command]:
    return click.option("--timeout", metavar="SECONDS", type=float, callback=_read_seconds, help=help)


def _choice(*names: str) -> click.Choice[str]:
    return click.Choice(names, case_sensitive=False)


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
sweep_option = click.option(
    "--sweep",
    "sweeps",
    metavar="NAME=V1,V2,...",
    multiple=True,
    callback=_read_sweeps,
    help="Each value of a parameter, the horizon or the threshold; 0.1,0.15,...,0.5 is a range. "
    "Repeat it for a grid.",
)
horizon_option = click.option("--horizon", metavar="TIME|inf", help="Replace the spec's horizon.")
threshold_option = click.option("--threshold", metavar="P", help="Decide the claim: probability <= P.")
width_option = click.option(
    "--width", metavar="W", help="With no threshold, stop once upper <= (1 + W) lower (0.02)."
)
jobs_option = click.option(
    "--jobs", "-j", metavar="N", type=click.IntRange(min=1), help="Cores to use; all by default."
)
quiet_option = click.option("--quiet", "-q", is_flag=True, help="Write only errors to standard error.")
verbose_option = click.option("--verbose", "-v", is_flag=True, help="Log every attempt of the search.")


def search_options(command: Command) -> Command:
    """The keys of a spec's `search` section, but for `width`."""
    templates = _choice("auto", "polynomial", "log-polynomial", "power", "spline")
    options = [
        click.option("--effort", type=_choice("quick", "normal", "thorough"), help="How long to search."),
        click.option(
            "--method", type=_choice("auto", "reduction", "static", "finite"), help="Use only this method."
        ),
        click.option("--template", type=templates, help="Use only this form of barrier."),
        click.option("--degree", metavar="N", help="Fix the degree of every certificate."),
        click.option("--rate", metavar="RATE", help="Fix the tail's decay rate: a number or a matrix."),
        click.option("--split-time", metavar="T", help="Fix the time at which the tail begins."),
        click.option("--tail", metavar="P", help="Split where the tail is at most P."),
        click.option("--solver", metavar="NAME", help="cvxopt (the default), picos or picos:NAME."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def take_search(flags: dict[str, Any]) -> dict[str, object]:
    """Move the search's settings out of the flags."""
    return {key: value for key in SEARCH_KEYS if (value := flags.pop(key, None)) is not None}


def refuse_conflicts(flags: Mapping[str, Any], varied: Mapping[str, object], flag: str) -> None:
    if flags["quiet"] and flags.get("verbose"):
        raise click.UsageError("--quiet and --verbose exclude each other")
    for name in flags["parameters"].keys() & varied.keys():
        raise click.UsageError(f"{name!r} is in both --set and {flag}")


def print_json(document: Mapping[str, Any]) -> None:
    """One JSON document: on one line for a program, indented for a terminal."""
    import json

    try:
        click.echo(json.dumps(document, indent=2 if sys.stdout.isatty() else None, allow_nan=False))
    except OSError as error:
        from sdeverify.batch.files import WriteError

        # Python flushes standard output once more at exit, and would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if error.errno in (errno.EPIPE, errno.EINVAL):  # the second is how Windows reports a closed pipe
            raise BrokenPipeError from None
        raise WriteError("standard output", error) from None


def print_text(text: str) -> None:
    """One line for a person, on standard error. Control characters are shown, never obeyed."""
    from sdeverify.core.verdict import printable

    click.echo(printable(text), err=True)
