"""Running tasks in long-lived worker processes, with a clock, and surviving their deaths."""

import logging
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from queue import Empty, SimpleQueue

from sdeverify.batch.failures import LESS_MEMORY, broken_off
from sdeverify.batch.process import WorkerProcess
from sdeverify.batch.task import Backstop, Task
from sdeverify.core.verdict import Verdict

POLL_SECONDS = 0.05
KILLED = -9  # the status after SIGKILL, a name that Windows lacks
IDLE_BYTES = 500e6  # what a worker still holds would count against its next task
TASKS_PER_WORKER = 250  # native code leaks some kilobytes with each spec, so no worker lives for ever
OUT_OF_TIME = (
    "The search was stopped after {:.0f} s, well past what its effort promises. "
    "On an idle machine, or with a higher --effort, it may give tighter bounds."
)
OUT_OF_MEMORY = (
    "The search was stopped when it took over {:g} GB of memory. These are its best bounds by then."
)


@dataclass(frozen=True)
class Watcher:
    """How the caller follows a running task, and calls it off."""

    on_verdict: Callable[[Verdict], None] = lambda verdict: None
    on_log: Callable[[str], None] = lambda line: None
    is_cancelled: Callable[[], bool] = lambda: False


class Cancelled(Exception):
    """The watcher called the task off."""


class _Overrun(Exception):
    """The search has passed its backstop. The message is the verdict's note."""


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
            if reusable and worker.tasks_done < TASKS_PER_WORKER and worker.memory() < IDLE_BYTES:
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
            while (worker := self._idle.get_nowait()).poll():  # between tasks, only its death is news
                worker.kill()
        except Empty:
            return None
        return worker


def run_alone(task: Task) -> Verdict:
    """In a worker that is started for it."""
    with closing(Supervisor()) as supervisor:
        return supervisor.run(task, Watcher(on_log=logging.getLogger("sdeverify").info))


def _follow(worker: WorkerProcess, task: Task, watcher: Watcher) -> tuple[Verdict, bool]:
    """The task's verdict, and whether the worker is fit for another."""
    best, finished = task.blank_verdict(), False
    try:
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
    except _Overrun as overrun:
        return replace(best, notes=(str(overrun), *best.notes)), False
    if finished:
        return best, not rang.is_set() and not (best.error and best.error.internal)
    if rang.is_set():
        return task.timed_out(best), False
    return broken_off(best, _cause_of_death(worker.kill())), False


def _messages(
    worker: WorkerProcess, task: Task, is_cancelled: Callable[[], bool]
) -> Iterator[Verdict | str | None]:
    """What the worker says about the task, until it dies."""
    backstop, since = None, 0.0
    with suppress(EOFError):
        worker.send(task)
        while not is_cancelled():
            if worker.poll(POLL_SECONDS):
                if isinstance(message := worker.recv(), Backstop):
                    backstop, since = message, time.monotonic()
                else:
                    yield message
            elif backstop and time.monotonic() - since > backstop.seconds:
                raise _Overrun(OUT_OF_TIME.format(backstop.seconds))
            elif backstop and worker.memory() > backstop.bytes:
                raise _Overrun(OUT_OF_MEMORY.format(backstop.bytes / 1e9))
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
    if status == KILLED:
        return f"the worker was killed; if the system ran out of memory, {LESS_MEMORY}"
    if status < 0:
        return f"the worker was killed by signal {-status} ({signal.strsignal(-status)})"
    return f"the worker exited with status {status}"
