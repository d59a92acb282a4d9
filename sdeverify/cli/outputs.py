"""Everything that `sdeverify check` writes: verdicts, summary, JUnit, report and exit code."""

import json
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import BinaryIO

import click

from sdeverify.batch.files import replacing, write_atomically
from sdeverify.batch.runner import Outcome
from sdeverify.cli.progress import Progress
from sdeverify.cli.shared import CLOSED_PIPE, print_json, print_text
from sdeverify.cli.terminal import SummaryTable, summary_text
from sdeverify.core.spec import Document
from sdeverify.core.verdict import (
    EXIT_CODES,
    claim_text,
    error_text,
    printable,
    worst_exit_code,
)
from sdeverify.report.checked import Checked


@dataclass(frozen=True)
class Destinations:
    verdicts: str | None
    junit: str | None
    report: str | None


class _NoVerdicts(Exception):
    """Leaves an earlier run's output in place."""


class Outputs:
    """Takes outcomes one by one. Only `--report` makes it hold on to them."""

    def __init__(self, destinations: Destinations, is_batch: bool, quiet: bool) -> None:
        self.finished = 0
        self._destinations = destinations
        self._is_batch = is_batch
        self._quiet = quiet
        self._table_replaces_json = is_batch and destinations.verdicts is None and sys.stdout.isatty()
        self._started = time.monotonic()
        self._codes: set[int] = set()
        self._table = SummaryTable()
        self._reported: list[Checked] = []
        self._file: BinaryIO | None = None
        self._junit = None
        if destinations.junit:
            from sdeverify.report.junit import JUnitReport

            self._junit = JUnitReport()

    @property
    def exit_code(self) -> int:
        return worst_exit_code(self._codes)

    @contextmanager
    def writing_verdicts(self) -> Iterator[None]:
        path = self._destinations.verdicts
        with suppress(_NoVerdicts), replacing(path) if path else nullcontext() as self._file:
            yield
            if not self.finished:
                raise _NoVerdicts

    def add(self, outcome: Outcome, progress: Progress) -> None:
        label = outcome.entry.label(outcome.verdict.name)
        if outcome.finished:
            self._record(label, outcome)
        remarks = list(self._remarks(label, outcome))
        reaches_terminal = remarks or not self._is_batch
        with progress.paused() if reaches_terminal else nullcontext():
            if outcome.finished:
                self._print_verdict(outcome)
                self.finished += 1
            for remark in remarks:
                click.echo(remark, err=True)

    def finish(self, stopped_by: int | None, expected: int) -> None:
        if self._junit and self._destinations.junit:
            if self.finished < expected:
                self._junit.add_interruption()
            with replacing(self._destinations.junit) as file:
                self._junit.write(file)
        if stopped_by == CLOSED_PIPE:
            return
        if self._table_replaces_json or (self._is_batch and not self._quiet):
            is_watched = self._table_replaces_json or sys.stderr.isatty()
            width = min(shutil.get_terminal_size().columns, 110) if is_watched and not self._quiet else None
            table = self._table.text(time.monotonic() - self._started, width)
            click.echo(table, err=not self._table_replaces_json)
        if stopped_by is not None:
            print_text(f"Interrupted: {self.finished} of {expected} finished.")
        elif self._destinations.report:
            from sdeverify.report.html import render_report

            write_atomically(self._destinations.report, render_report(self._reported))

    def _record(self, label: str, outcome: Outcome) -> None:
        self._codes.add(outcome.verdict.exit_code)
        if outcome.write_error:
            self._codes.add(EXIT_CODES["error"])
        self._table.add(label, outcome.verdict)
        if self._junit:
            self._junit.add(label, outcome.verdict)
        if self._destinations.report:
            entry = outcome.entry
            source = entry.source if isinstance(entry.source, Document) else None
            self._reported.append(
                Checked(outcome.verdict, source, entry.overrides, entry.swept, entry.has_own_file)
            )

    def _print_verdict(self, outcome: Outcome) -> None:
        document = outcome.verdict.to_json()
        if self._file:
            self._file.write(json.dumps(document, allow_nan=False).encode() + b"\n")
        elif not self._table_replaces_json:
            print_json(document)

    def _remarks(self, label: str, outcome: Outcome) -> Iterator[str]:
        verdict = outcome.verdict
        if outcome.write_error:
            yield printable(str(outcome.write_error))
        if verdict.error:
            yield error_text(verdict) + printable(outcome.entry.label(""))
        elif self._quiet:
            return
        elif outcome.finished and not self._is_batch:
            yield summary_text(label, verdict)
        elif not outcome.finished and verdict.upper_bound - verdict.lower_bound < 1:
            saved = f"; saved in {verdict.certificate}" if verdict.certificate else ""
            yield printable(f"{label}: unfinished, with {claim_text(verdict)}{saved}")
