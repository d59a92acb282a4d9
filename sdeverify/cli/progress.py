"""What standard error shows while searches run."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from sdeverify.batch.sources import Entry, Sources
from sdeverify.cli.shared import print_text
from sdeverify.report.terminal import bounds_text, elided, printable
from sdeverify.report.verdict import Verdict

MOST_ROWS = 12
LABEL_WIDTH = 32


class Progress:
    """Off a terminal there is nothing to show but the log of `--verbose`."""

    def __init__(self, verbose: bool) -> None:
        self._verbose = verbose
        self._labels: dict[int, str] = {}
        self._lock = threading.RLock()

    def improved(self, entry: Entry, verdict: Verdict) -> None:
        self._labels[id(entry)] = entry.label(verdict.name)

    def logged(self, entry: Entry, line: str) -> None:
        if self._verbose:
            with self.paused():
                for part in line.splitlines():
                    print_text(f"{self._labels[id(entry)]}: {part}")

    def ended(self, entry: Entry) -> None:
        self._labels.pop(id(entry), None)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Anything else that is printed during the run is printed inside this."""
        with self._lock:
            yield

    def close(self) -> None:
        pass


class LiveProgress(Progress):
    """A row for each running search with its best bounds, above a bar for the whole batch."""

    def __init__(self, verbose: bool, sources: Sources) -> None:
        from rich import console, progress, table

        super().__init__(verbose)
        self._sources = sources
        self._rows: dict[int, progress.TaskID] = {}
        self._ended = 0
        rest_of_line = table.Column(ratio=1, no_wrap=True, overflow="ellipsis")
        self._display = progress.Progress(
            progress.SpinnerColumn(),
            progress.TextColumn("{task.description}", "bold", markup=False),
            progress.BarColumn(16),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.fields[state]}", "cyan", markup=False),
            progress.TextColumn("{task.fields[step]}", "dim", markup=False, table_column=rest_of_line),
            console=console.Console(stderr=True, emoji=False),
            expand=True,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._whole = self._display.add_task("batch", visible=sources.is_batch, state="", step="")
        self._show_count()
        self._display.start()

    def improved(self, entry: Entry, verdict: Verdict) -> None:
        super().improved(entry, verdict)
        with self._lock:
            if id(entry) not in self._rows and len(self._rows) < MOST_ROWS:
                self._rows[id(entry)] = self._display.add_task("", total=None, state="", step="")
            if (row := self._rows.get(id(entry))) is not None:
                label = elided(printable(entry.label(verdict.name)), LABEL_WIDTH)
                self._display.update(row, description=label, state=bounds_text(verdict))

    def logged(self, entry: Entry, line: str) -> None:
        super().logged(entry, line)
        if (row := self._rows.get(id(entry))) is not None:
            self._display.update(row, step=printable(line))

    def ended(self, entry: Entry) -> None:
        super().ended(entry)
        with self._lock:
            if (row := self._rows.pop(id(entry), None)) is not None:
                self._display.remove_task(row)
            self._ended += 1
            self._show_count()

    @contextmanager
    def paused(self) -> Iterator[None]:
        with self._lock:
            self._display.stop()
            yield
            self._display.start()

    def close(self) -> None:
        self._display.stop()

    def _show_count(self) -> None:
        total = self._sources.expected
        self._display.update(
            self._whole, total=total, completed=self._ended, state=f"{self._ended} of {total}"
        )


def start_progress(sources: Sources, quiet: bool, verbose: bool) -> Progress:
    return LiveProgress(verbose, sources) if sys.stderr.isatty() and not quiet else Progress(verbose)
