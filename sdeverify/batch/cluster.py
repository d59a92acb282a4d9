"""Running tasks on a Dask cluster.

Each Dask worker supervises worker processes just as a local run does, so timeouts and crashes are handled
where they happen. Dask itself moves the tasks of a lost machine to another.
"""

import asyncio
import contextlib
import logging
import threading
from concurrent.futures import CancelledError
from typing import Any

from sdeverify.batch.failures import broken_off
from sdeverify.batch.supervisor import POLL_SECONDS, Cancelled, Supervisor, Watcher
from sdeverify.batch.task import Task
from sdeverify.core.verdict import Verdict

CONNECT_SECONDS = 10
FEWEST_SLOTS = 32  # a queue is what makes an elastic cluster grow

_supervisor_of_this_dask_worker = Supervisor()
_best_on_this_dask_worker: dict[str, Verdict] = {}  # of each running task, by its key


class ClusterError(Exception):
    """The cluster cannot be used at all."""


class Cluster:
    """The counterpart of `Supervisor`, with the same `run` and `close`."""

    def __init__(self, address: str, verbose: bool = False) -> None:
        try:
            import distributed
        except ImportError:
            raise ClusterError("Dask is not installed; install sdeverify with its `cluster` extra") from None
        if not verbose:
            logging.disable()  # Dask, Tornado and asyncio each log a traceback for a lost connection
        dask: Any = distributed
        try:
            asyncio.run(_knock(dask, address))
            self._client = dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
            self.threads: int = sum(self._client.nthreads().values())
        except Exception as error:
            raise ClusterError(f"cannot reach a Dask scheduler at {address}: {error}") from None

    @property
    def slots(self) -> int:
        """How many tasks to keep submitted, so that no thread of the cluster waits for the network."""
        return max(2 * self.threads, FEWEST_SLOTS)

    def run(self, task: Task, watcher: Watcher) -> Verdict:
        try:
            verdict, log = self._submit_and_wait(task, watcher)
        except Cancelled:
            raise
        except (Exception, CancelledError) as error:
            return broken_off(task.blank_verdict(), f"the cluster failed: {type(error).__name__}: {error}")
        for line in log:
            watcher.on_log(line)
        return verdict

    def close(self) -> None:
        with contextlib.suppress(Exception):  # a cluster that is gone has nothing left to tidy
            if self._client.status == "running":
                self._client.run(_end_idle_workers, on_error="ignore", callback_timeout=CONNECT_SECONDS)
        with contextlib.suppress(Exception):
            self._client.close(timeout=1)

    def _submit_and_wait(self, task: Task, watcher: Watcher) -> tuple[Verdict, list[str]]:
        if self._client.status != "running":
            raise ConnectionError("the scheduler is gone")
        future = self._client.submit(_run_on_dask_worker, task, pure=False)
        settled = threading.Event()
        future.add_done_callback(lambda _: settled.set())
        try:
            while not settled.wait(POLL_SECONDS) and not future.done():
                if watcher.is_cancelled():
                    self._fetch_best(future.key, watcher)
                    raise Cancelled
            verdict, log = future.result()
            return verdict, log
        finally:
            future.release()

    def _fetch_best(self, key: str, watcher: Watcher) -> None:
        """What a task has proved so far would be lost with it."""
        with contextlib.suppress(Exception):  # an interrupt must end the run, even if the cluster is gone
            answers = self._client.run(_best_of, key, on_error="ignore", callback_timeout=CONNECT_SECONDS)
            for verdict in filter(None, answers.values()):
                watcher.on_verdict(verdict)


async def _knock(dask: Any, address: str) -> None:
    """A Client that fails on a malformed address hangs at exit, so the address is tried without one."""
    security = dask.Security().get_connection_args("client")
    connection = await dask.comm.connect(address, timeout=CONNECT_SECONDS, **security)
    await connection.close()


def _run_on_dask_worker(task: Task) -> tuple[Verdict, list[str]]:
    from distributed import get_worker

    dask_worker = get_worker()
    key = dask_worker.get_current_task()
    state = dask_worker.state.tasks[key]
    log: list[str] = []

    def remember(verdict: Verdict) -> None:
        _best_on_this_dask_worker[str(key)] = verdict

    # Dask cannot stop a running function; it only marks the task once no client wants it.
    watcher = Watcher(remember, log.append, is_cancelled=lambda: state.state == "cancelled")
    try:
        return _supervisor_of_this_dask_worker.run(task, watcher), log
    except Cancelled:
        return broken_off(task.blank_verdict(), "the cluster cancelled the task"), log
    finally:
        _best_on_this_dask_worker.pop(str(key), None)


def _best_of(task_key: str) -> Verdict | None:
    return _best_on_this_dask_worker.get(task_key)


def _end_idle_workers() -> None:
    _supervisor_of_this_dask_worker.close()
