"""Running tasks in long-lived worker processes, with a clock, and surviving their deaths."""

import copyreg
import io
import math
import pickle
import signal
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from queue import Empty, SimpleQueue
from typing import Any

from sdeverify.batch.failures import LESS_MEMORY, broken_off, timed_out
from sdeverify.batch.process import WorkerProcess
from sdeverify.batch.task import Task
from sdeverify.model.polynomial import Exponents, Poly, Rational, ring, terms
from sdeverify.report.verdict import Verdict

POLL_SECONDS = 0.05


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
            if reusable:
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
    best = task.blank_verdict()
    deadline = time.monotonic() + (task.timeout or math.inf)
    try:
        worker.connection.send_bytes(_pickled(task))
        while (remaining := deadline - time.monotonic()) > 0:
            if watcher.is_cancelled():
                raise Cancelled
            if not worker.connection.poll(min(remaining, POLL_SECONDS)):
                continue
            match worker.connection.recv():
                case None:
                    return best, not (best.error and best.error.internal)
                case Verdict() as best:
                    watcher.on_verdict(best)
                case line:
                    watcher.on_log(line)
    except (EOFError, OSError):
        return broken_off(best, _cause_of_death(worker.kill())), False
    assert task.timeout is not None
    return timed_out(best, task.timeout), False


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
