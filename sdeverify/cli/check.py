"""The flags of `sdeverify check`."""

import math
import os
import re
import sys
from collections.abc import Callable
from typing import Any, TypeAlias

import click

from sdeverify.cli.shared import (
    PATH,
    horizon_option,
    quiet_option,
    read_assignments,
    set_option,
    threshold_option,
)

Command: TypeAlias = Callable[..., None]

SEARCH_KEYS = ("method", "template", "degree", "rate", "split_time", "tail", "effort", "solver", "width")
COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^\[]*\])")


def _read_sweeps(
    context: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, list[str]]:
    sweeps = {}
    for name, values in read_assignments(context, option, texts).items():
        sweeps[name] = [value.strip() for value in COMMA_OUTSIDE_BRACKETS.split(values)]
        if not all(sweeps[name]):
            raise click.BadParameter(f"{name!r} has an empty value in {values!r}")
    return sweeps


def _read_seconds(_context: click.Context, _option: click.Parameter, seconds: float | None) -> float | None:
    if seconds is not None and (math.isnan(seconds) or seconds <= 0):
        raise click.BadParameter("it must be a positive number of seconds")
    return seconds


def _not_empty(_context: click.Context, _option: click.Parameter, text: str | None) -> str | None:
    """An unset shell variable must not pass for a choice."""
    if text == "":
        raise click.BadParameter("it is empty")
    return text


def _choice(*names: str) -> click.Choice[str]:
    return click.Choice(names, case_sensitive=False)


def _path_option(*names: str, metavar: str, help: str) -> Callable[[Command], Command]:
    return click.option(*names, metavar=metavar, type=PATH, callback=_not_empty, help=help)


@click.command("check", short_help="Prove bounds on the probability of failure.")
@click.argument("specs", metavar="SPEC...", nargs=-1, required=True, type=PATH)
@threshold_option
@horizon_option
@set_option
@click.option(
    "--sweep",
    "sweeps",
    metavar="NAME=V1,V2,...",
    multiple=True,
    callback=_read_sweeps,
    help="Check at each value of a parameter. Repeat it for a grid.",
)
@click.option("--effort", type=_choice("quick", "normal", "thorough"), help="How long to search.")
@click.option("--width", metavar="W", help="With no threshold, stop once upper <= (1 + W) lower (0.02).")
@click.option("--method", type=_choice("auto", "reduction", "static", "finite"), help="Use only this method.")
@click.option(
    "--template",
    type=_choice("auto", "polynomial", "log-polynomial", "power", "spline"),
    help="Use only this form of barrier.",
)
@click.option("--degree", metavar="N", help="Fix the degree of every certificate.")
@click.option("--rate", metavar="RATE", help="Fix the tail's decay rate: a number or a matrix.")
@click.option("--split-time", metavar="T", help="Fix the time at which the tail begins.")
@click.option("--tail", metavar="P", help="Split where the tail is at most P.")
@click.option("--solver", metavar="NAME", help="cvxopt (the default), picos or picos:NAME.")
@click.option(
    "--timeout",
    metavar="SECONDS",
    type=float,
    callback=_read_seconds,
    help="Stop each spec by then, with the best bounds proved.",
)
@click.option("--jobs", "-j", metavar="N", type=click.IntRange(min=1), help="Cores to use; all by default.")
@click.option("--scheduler", metavar="ADDRESS", callback=_not_empty, help="Run on this Dask cluster.")
@_path_option("--certificate", metavar="PATH", help="Save the proof to a file, or keep proofs in a folder.")
@_path_option("--output", "-o", metavar="FILE", help="Write the verdicts here, not to standard output.")
@_path_option("--junit", metavar="FILE", help="Write JUnit XML for a CI service.")
@_path_option("--report", metavar="FILE.html", help="Write a page with the bounds and pictures.")
@quiet_option
@click.option("--verbose", "-v", is_flag=True, help="Log every attempt of the search.")
def check_command(**flags: Any) -> None:
    """Search for certificates, check them exactly, and print one JSON verdict for each spec.

    A SPEC is a file, a folder, or - for standard input. A flag wins over the spec.

    Exit codes: 0 safe or bounded, 2 bad input, 3 unknown, 4 unsafe, 70 internal fault.
    """
    _refuse_conflicts(flags)
    from sdeverify.batch.process import WorkerProcess

    # Started first, so that its imports run beside ours.
    started = [] if flags["scheduler"] else [WorkerProcess()]
    try:
        from sdeverify.cli.checking import Request, run_checks

        search = {key: value for key in SEARCH_KEYS if (value := flags.pop(key)) is not None}
        sys.exit(run_checks(Request(search=search, **flags), started))
    finally:
        for worker in started:
            worker.kill()


def _refuse_conflicts(flags: dict[str, Any]) -> None:
    if flags["quiet"] and flags["verbose"]:
        raise click.UsageError("--quiet and --verbose exclude each other")
    if flags["specs"].count("-") > 1:
        raise click.UsageError("standard input (-) can be read only once")
    for name in flags["parameters"].keys() & flags["sweeps"].keys():
        raise click.UsageError(f"{name!r} is in both --set and --sweep")
    if flags["output"] == "-":
        flags["output"] = None
    uses = {os.path.realpath(spec): "a spec" for spec in flags["specs"] if not os.path.isdir(spec)}
    for flag in ("certificate", "output", "junit", "report"):
        if (path := flags[flag]) is None or path == os.devnull:
            continue
        if path == "-":
            raise click.UsageError(f"--{flag} needs a path, since standard output carries only verdicts")
        if os.path.isfile(path) and path.lower().endswith((".yaml", ".yml")):
            uses[os.path.realpath(path)] = "a spec"
        if (use := uses.setdefault(os.path.realpath(path), f"--{flag}")) != f"--{flag}":
            raise click.UsageError(f"--{flag} would overwrite {path!r}, which is also {use}")
