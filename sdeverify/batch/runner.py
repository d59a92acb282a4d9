"""Checking the entries of a batch side by side, and handing back their outcomes in input order."""

import logging
import math
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field, replace
from typing import Protocol

from sdeverify.batch.entry import Entry
from sdeverify.batch.files import WriteError, write_atomically
from sdeverify.batch.supervisor import Cancelled, Watcher
from sdeverify.batch.task import Search, Task
from sdeverify.core.recheck import read_certificate_file
from sdeverify.core.spec import SpecError
from sdeverify.core.verdict import Verdict, bad_input

MOST_WAITING = 4096  # outcomes held back behind a slow spec; this is what bounds the memory of a batch
WAKE_SECONDS = 0.2


class Backend(Protocol):
    def run(self, task: Task, watcher: Watcher) -> Verdict: ...

    def close(self) -> None: ...


class Store(Protocol):
    """Where certificates are kept. One in a folder may stand in for the search."""

    @property
    def is_folder(self) -> bool: ...

    def path_for(self, entry: Entry) -> str: ...


class Observer:
    """Follows the entries that are running, from several threads. This one only logs."""

    def improved(self, entry: Entry, verdict: Verdict) -> None:
        pass

    def logged(self, entry: Entry, line: str) -> None:
        logging.getLogger("sdeverify").info("%s: %s", entry.label(entry.default_name), line)

    def ended(self, entry: Entry) -> None:
        pass


@dataclass(frozen=True)
class Outcome:
    """An entry that was stopped midway is not `finished`, and its verdict is the best proved by then."""

    entry: Entry
    verdict: Verdict
    finished: bool = True
    write_error: WriteError | None = None


@dataclass(frozen=True)
class Runner:
    """Runs `slots` entries at once, on `cores` each. Once `should_stop` holds, all are cancelled.

    A proof may be megabytes long, so only the verdicts of the first `proofs_kept` entries hold theirs.
    """

    backend: Backend
    slots: int = 1
    cores: int = 1
    timeout: float | None = None
    store: Store | None = None
    proofs_kept: float = math.inf
    observer: Observer = field(default_factory=Observer)
    should_stop: Callable[[], bool] = lambda: False

    def outcomes(self, entries: Iterable[Entry]) -> Generator[Outcome, None, None]:
        upcoming = enumerate(entries)
        in_order: deque[Future[Outcome | None]] = deque()
        running: set[Future[Outcome | None]] = set()
        abandoned = threading.Event()

        def is_stopping() -> bool:
            return abandoned.is_set() or self.should_stop()

        def check(index: int, entry: Entry) -> Outcome | None:
            if is_stopping():
                return None
            try:
                outcome = self._check(entry, is_stopping)
            finally:
                self.observer.ended(entry)
            is_kept = index < self.proofs_kept
            return outcome if is_kept else replace(outcome, verdict=replace(outcome.verdict, proof=None))

        with ThreadPoolExecutor(self.slots) as threads:
            try:
                while True:
                    while len(running) < 2 * self.slots and len(in_order) < MOST_WAITING + self.slots:
                        if is_stopping() or (numbered := next(upcoming, None)) is None:
                            break
                        in_order.append(threads.submit(check, *numbered))
                        running.add(in_order[-1])
                    if not in_order:
                        return
                    running = wait(running, WAKE_SECONDS, FIRST_COMPLETED).not_done
                    while in_order and in_order[0].done():
                        if outcome := in_order.popleft().result():
                            yield outcome
            finally:
                abandoned.set()

    def verdicts(self, entries: Iterable[Entry]) -> list[Verdict]:
        """For a caller that needs them all. Bad input raises SpecError, and ends the other checks."""
        verdicts = []
        outcomes = self.outcomes(entries)
        try:
            for outcome in outcomes:
                if outcome.write_error:
                    raise outcome.write_error
                verdicts.append(unless_bad_input(outcome.verdict, outcome.entry.label("")))
        finally:
            outcomes.close()
        return verdicts

    def _check(self, entry: Entry, is_stopping: Callable[[], bool]) -> Outcome:
        if isinstance(entry.source, SpecError):
            return Outcome(entry, bad_input(entry.source, entry.default_name, None))
        path = self.store.path_for(entry) if self.store else None
        saved = _saved_certificate(path) if path else None
        reuse = self.store is not None and self.store.is_folder
        task = Search(entry, self.cores, self.timeout, saved, reuse)
        outcome = self._run(entry, task, is_stopping)
        return _save(outcome, path, saved) if path else outcome

    def _run(self, entry: Entry, task: Search, is_stopping: Callable[[], bool]) -> Outcome:
        best = task.blank_verdict()

        def remember(verdict: Verdict) -> None:
            nonlocal best
            best = verdict
            self.observer.improved(entry, verdict)

        remember(best)
        watcher = Watcher(remember, lambda line: self.observer.logged(entry, line), is_stopping)
        try:
            return Outcome(entry, self.backend.run(task, watcher))
        except Cancelled:
            return Outcome(entry, best, finished=False)


def share_cores(jobs: int, entries: int) -> tuple[int, int]:
    """How many entries to run at once, and on how many cores each."""
    return (1, jobs) if entries == 1 else (jobs, 1)


def unless_bad_input(verdict: Verdict, where: str = "") -> Verdict:
    """Raise the SpecError that a worker has reported."""
    if (error := verdict.error) and not error.internal:
        raise SpecError(error.message + where, verdict.spec, error.line, error.column)
    return verdict


def _saved_certificate(path: str) -> str | None:
    try:
        return read_certificate_file(path) if os.path.isfile(path) else None
    except SpecError:
        return None


def _save(outcome: Outcome, path: str, saved: str | None) -> Outcome:
    """A task never ends on a weaker proof than the saved one, so writing loses nothing."""
    proof = outcome.verdict.proof
    if proof is None:
        return outcome
    try:
        if proof != saved:
            write_atomically(path, proof)
    except WriteError as error:
        return replace(outcome, write_error=error)
    return replace(outcome, verdict=replace(outcome.verdict, certificate=path))
