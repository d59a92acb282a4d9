"""What standard error shows while searches run."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sdeverify.batch.entry import Entry
from sdeverify.batch.runner import Observer
from sdeverify.cli.shared import print_text
from sdeverify.core.verdict import Verdict


class Progress(Observer):
    """Off a terminal there is nothing to show but the stages of the work, and the log of `--verbose`."""

    def __init__(self, quiet: bool, verbose: bool) -> None:
        self._quiet, self._verbose = quiet, verbose
        self._labels: dict[int, str] = {}
        self._lock = threading.RLock()

    def stage(self, text: str) -> None:
        """What the command itself is now busy with."""
        if not self._quiet:
            print_text(f"{text} ...")

    def improved(self, entry: Entry, verdict: Verdict) -> None:
        self._labels[id(entry)] = entry.label(verdict.name)

    def logged(self, entry: Entry, line: str) -> None:
        if self._verbose:
            with self.paused(), suppress(BrokenPipeError):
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
