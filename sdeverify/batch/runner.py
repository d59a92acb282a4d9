"""Checking the entries of a batch side by side, and handing back their outcomes in input order."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from typing import Protocol

from sdeverify.batch.certificates import CertificateStore, saved_certificate
from sdeverify.batch.failures import bad_input
from sdeverify.batch.files import WriteError, write_atomically
from sdeverify.batch.sources import Entry
from sdeverify.batch.supervisor import Cancelled, Watcher
from sdeverify.batch.task import Task
from sdeverify.core.spec import SpecError
from sdeverify.core.verdict import Verdict

MOST_WAITING = 4096  # outcomes held back behind a slow spec; this is what bounds the memory of a batch
WAKE_SECONDS = 0.2


class Backend(Protocol):
    def run(self, task: Task, watcher: Watcher) -> Verdict: ...

    def close(self) -> None: ...


class Observer(Protocol):
    """Follows the entries that are running. It is called from several threads."""

    def improved(self, entry: Entry, verdict: Verdict) -> None: ...

    def logged(self, entry: Entry, line: str) -> None: ...

    def ended(self, entry: Entry) -> None: ...


@dataclass(frozen=True)
class Outcome:
    """An entry that was stopped midway is not `finished`, and its verdict is the best proved by then."""

    entry: Entry
    verdict: Verdict
    finished: bool = True
    write_error: WriteError | None = None


@dataclass
class Runner:
    """Once `should_stop` holds, nothing more starts and what is running is cancelled."""

    backend: Backend
    observer: Observer
    should_stop: Callable[[], bool]
    slots: int
    cores: int = 1
    timeout: float | None = None
    store: CertificateStore | None = None
    keep_proofs: bool = False
    _abandoned: bool = False

    def outcomes(self, entries: Iterable[Entry]) -> Generator[Outcome, None, None]:
        upcoming = iter(entries)
        in_order: deque[Future[Outcome | None]] = deque()
        running: set[Future[Outcome | None]] = set()
        with ThreadPoolExecutor(self.slots) as threads:
            try:
                while True:
                    while len(running) < 2 * self.slots and len(in_order) < MOST_WAITING + self.slots:
                        if self._is_stopping() or (entry := next(upcoming, None)) is None:
                            break
                        in_order.append(threads.submit(self._check, entry))
                        running.add(in_order[-1])
                    if not in_order:
                        return
                    running = wait(running, WAKE_SECONDS, FIRST_COMPLETED).not_done
                    while in_order and in_order[0].done():
                        if outcome := in_order.popleft().result():
                            yield outcome
            finally:
                self._abandoned = True

    def _is_stopping(self) -> bool:
        return self._abandoned or self.should_stop()

    def _check(self, entry: Entry) -> Outcome | None:
        if self._is_stopping():
            return None
        try:
            if isinstance(entry.source, SpecError):
                return Outcome(entry, bad_input(entry.source, entry.default_name, None))
            path = self.store.path_for(entry) if self.store else None
            saved = saved_certificate(path) if path else None
            reuse = self.store is not None and self.store.is_folder
            outcome = self._run(
                entry, Task(entry.source, entry.overrides, self.cores, self.timeout, saved, reuse)
            )
            if path:
                outcome = _save(outcome, path, saved)
            return (
                outcome
                if self.keep_proofs
                else replace(outcome, verdict=replace(outcome.verdict, proof=None))
            )
        finally:
            self.observer.ended(entry)

    def _run(self, entry: Entry, task: Task) -> Outcome:
        best = task.blank_verdict()

        def remember(verdict: Verdict) -> None:
            nonlocal best
            best = verdict
            self.observer.improved(entry, verdict)

        remember(best)
        watcher = Watcher(remember, lambda line: self.observer.logged(entry, line), self._is_stopping)
        try:
            return Outcome(entry, self.backend.run(task, watcher))
        except Cancelled:
            return Outcome(entry, best, finished=False)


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
