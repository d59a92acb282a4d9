"""Running tasks in long-lived worker processes, with a clock, and surviving their deaths."""

import copyreg
import io
import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from queue import Empty, SimpleQueue
from typing import Any

from sdeverify.batch.failures import LESS_MEMORY, broken_off, timed_out
from sdeverify.batch.process import WorkerProcess
from sdeverify.batch.task import Task
from sdeverify.core.model.polynomial import Exponents, Poly, Rational, ring, terms
from sdeverify.core.verdict import Verdict

POLL_SECONDS = 0.05
TASKS_PER_WORKER = 250  # native code leaks some kilobytes with each spec, so no worker lives for ever


@dataclass(frozen=True)
class Watcher:
    """How the caller follows a running task, and calls it off."""

    on_verdict: Callable[[Verdict], None] = lambda verdict: None
    on_log: Callable[[str], None] = lambda line: None
    is_cancelled: Callable[[], bool] = lambda: False


class Cancelled(Exception):
    """The watcher called the task off."""


class Supervisor:
    """`run` blocks and may be called from many threads; each call has a worker to itself."""

    def __init__(self, started: Iterable[WorkerProcess] = ()) -> None:
        self._idle: SimpleQueue[WorkerProcess] = SimpleQueue()
        for worker in started:
            self._idle.put(worker)

    def run(self, task: Task, watcher: Watcher) -> Verdict:
        started = time.monotonic()
        try:
            worker = self._take_idle() or WorkerProcess()
        except OSError as error:
            return broken_off(task.blank_verdict(), f"cannot start a worker: {error}")
        reusable = False
        try:
            verdict, reusable = _follow(worker, task, watcher)
        finally:
            worker.tasks_done += 1
            if reusable and worker.tasks_done < TASKS_PER_WORKER:
                self._idle.put(worker)
            else:
                worker.kill()
        return replace(verdict, seconds=time.monotonic() - started)

    def close(self) -> None:
        """End the idle workers."""
        while worker := self._take_idle():
            worker.kill()

    def _take_idle(self) -> WorkerProcess | None:
        try:
            while not (worker := self._idle.get_nowait()).is_idle():
                worker.kill()
        except Empty:
            return None
        return worker


def _follow(worker: WorkerProcess, task: Task, watcher: Watcher) -> tuple[Verdict, bool]:
    """The task's verdict, and whether the worker is fit for another."""
    best, finished = task.blank_verdict(), False
    with _alarm(task.timeout, worker.send_kill) as rang:
        for message in _messages(worker, task, watcher.is_cancelled):
            match message:
                case Verdict():
                    best = message
                    watcher.on_verdict(best)
                case str():
                    watcher.on_log(message)
                case None:
                    finished = True
                    break
    if finished:
        return best, not rang.is_set() and not (best.error and best.error.internal)
    if task.timeout and rang.is_set():
        return timed_out(best, task.timeout), False
    return broken_off(best, _cause_of_death(worker.kill())), False


def _messages(
    worker: WorkerProcess, task: Task, is_cancelled: Callable[[], bool]
) -> Iterator[Verdict | str | None]:
    """What the worker says about the task, until it dies."""
    with suppress(EOFError, OSError):
        worker.connection.send_bytes(_pickled(task))
        while not is_cancelled():
            if worker.connection.poll(POLL_SECONDS):
                yield worker.connection.recv()
        raise Cancelled


@contextmanager
def _alarm(seconds: float | None, action: Callable[[], None]) -> Iterator[threading.Event]:
    """On a thread of its own, so that it rings even while we are stuck in a read or a write."""
    rang = threading.Event()
    if seconds is None:
        yield rang
        return

    def ring_alarm() -> None:
        rang.set()
        action()

    timer = threading.Timer(min(seconds, threading.TIMEOUT_MAX), ring_alarm)
    timer.start()
    try:
        yield rang
    finally:
        timer.cancel()
        timer.join()


def _cause_of_death(status: int) -> str:
    if status == -signal.SIGKILL:
        return f"the worker was killed; if the system ran out of memory, {LESS_MEMORY}"
    if status < 0:
        return f"the worker was killed by signal {-status} ({signal.strsignal(-status)})"
    return f"the worker exited with status {status}"


def _pickled(task: Task) -> bytes:
    """A task may hold a whole Problem, and python-flint's polynomials do not pickle by themselves."""
    buffer = io.BytesIO()
    pickler = pickle.Pickler(buffer)
    pickler.dispatch_table = {**copyreg.dispatch_table, Poly: _take_apart}
    pickler.dump(task)
    return buffer.getvalue()


def _take_apart(poly: Poly) -> tuple[Any, ...]:
    return _put_together, (poly.context().nvars(), dict(terms(poly)))


def _put_together(size: int, coefficients: dict[Exponents, Rational]) -> Poly:
    return ring(size).from_dict(coefficients)
