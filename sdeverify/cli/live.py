"""Progress on a terminal: a row for each running search with its best bounds, and a bar for the batch."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress
from rich.console import Console
from rich.constrain import Constrain
from rich.live import Live
from rich.table import Column

from sdeverify.batch.entry import Entry
from sdeverify.cli.progress import Progress
from sdeverify.cli.terminal import GAUGE_CELLS, closing_text
from sdeverify.core.verdict import Verdict, elided, printable

MOST_ROWS = 12
LABEL_WIDTH = 32
MARGIN = 3  # room for the ^C that the terminal echoes, which would otherwise wrap and leave a row behind


class LiveProgress(Progress):
    def __init__(self, verbose: bool, expected: Callable[[], int] | None) -> None:
        super().__init__(False, verbose)
        self._expected = expected or (lambda: 0)
        self._rows: dict[int, progress.TaskID] = {}
        self._ended = 0
        self._console = Console(stderr=True, emoji=False)
        rest_of_line = Column(ratio=1, no_wrap=True, overflow="ellipsis")
        self._table = progress.Progress(
            progress.SpinnerColumn(),
            progress.TextColumn("{task.description}", "bold", markup=False),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.fields[state]}", "cyan", markup=False),
            progress.TextColumn("{task.fields[step]}", "dim", markup=False, table_column=rest_of_line),
            console=self._console,
            expand=True,
        )
        self._batch = self._table.add_task("batch", total=None, visible=False, state="", step="")
        self._show_count()
        self._live = self._start()

    def stage(self, text: str) -> None:
        self._table.update(self._batch, description=text, visible=True)

    def improved(self, entry: Entry, verdict: Verdict) -> None:
        super().improved(entry, verdict)
        with self._lock:
            if id(entry) not in self._rows and len(self._rows) < MOST_ROWS:
                self._rows[id(entry)] = self._table.add_task("", total=None, state="", step="")
            if (row := self._rows.get(id(entry))) is not None:
                label = elided(entry.label(verdict.name), LABEL_WIDTH)
                self._table.update(row, description=label, state=closing_text(verdict))

    def logged(self, entry: Entry, line: str) -> None:
        super().logged(entry, line)
        if (row := self._rows.get(id(entry))) is not None:
            self._table.update(row, step=printable(line))

    def ended(self, entry: Entry) -> None:
        super().ended(entry)
        with self._lock:
            if (row := self._rows.pop(id(entry), None)) is not None:
                self._table.remove_task(row)
            self._ended += 1
            self._show_count()
            if self._ended == self._expected():
                self.close()  # before the last verdict, which a program such as jq may print here

    @contextmanager
    def paused(self) -> Iterator[None]:
        with self._lock:
            was_shown = self._live.is_started
            self._live.stop()
            yield
            if was_shown:
                self._live = self._start()

    def close(self) -> None:
        self._live.stop()

    def _start(self) -> Live:
        """Always a new Live: a restarted one would erase as many lines as it last showed."""
        live = Live(
            console=self._console,
            get_renderable=lambda: Constrain(self._table, self._console.width - MARGIN),
            refresh_per_second=8,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        live.start()
        return live

    def _show_count(self) -> None:
        if (total := self._expected()) > 1:
            bar = ("#" * (GAUGE_CELLS * self._ended // total)).ljust(GAUGE_CELLS)
            self._table.update(self._batch, visible=True, state=f"[{bar}] {self._ended} of {total}")
