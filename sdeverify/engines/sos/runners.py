"""Runs jobs in this process or in workers, with the same outcomes either way."""

import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from threadpoolctl import threadpool_limits

from sdeverify.engines.interface import MAX_BYTES, Context
from sdeverify.engines.sos import jobs, tuning
from sdeverify.engines.sos.attempt import Attempt
from sdeverify.engines.sos.jobs import Job, Outcome
from sdeverify.engines.sos.programs.synthesis import solver_named
from sdeverify.workers import Connection, Worker

_POLL_SECONDS = 0.05


class Runners:
    """Workers are started once there is enough to do, and a short job never waits for one."""

    def __init__(self, context: Context) -> None:
        self.context, self.work_seen = context, 0.0
        self.workers: list[Worker] = []
        self.busy: list[Worker] = []
        self.warm: list[Worker] = []

    def start(self, job: Job, attempt: Attempt, work: float) -> Callable[[], Outcome]:
        """Begin the job if a core is free for it. What is returned waits for its outcome."""
        is_long = work > tuning.WORTH_SENDING
        self.work_seen += work * is_long
        if self.context.cores > 1 and is_long and self.work_seen > tuning.WORTH_STARTING:
            worker = self._idle_worker(tuning.SIDE_BY_SIDE)
            if self._is_warm(worker) or work > tuning.WORTH_STARTING:
                return self._send(worker, job)
        if work > tuning.WORTH_GUARDING:
            return lambda: self._send(self._idle_worker(1), job)()
        return partial(_run, job, attempt)

    def close(self) -> None:
        for worker in self.workers:
            worker.kill()

    def _idle_worker(self, count: int) -> Worker:
        self.workers += [Worker(f"{__name__}:serve") for _ in range(count - len(self.workers))]
        return max((worker for worker in self.workers if worker not in self.busy), key=self._is_warm)

    def _is_warm(self, worker: Worker) -> bool:
        """A worker's first message says that it has loaded its libraries."""
        return worker in self.warm or worker.poll()

    def _send(self, worker: Worker, job: Job) -> Callable[[], Outcome]:
        self.busy.append(worker)
        self.warm.append(worker)
        with suppress(EOFError):  # its death is found out below
            worker.send(job)
        return partial(self._receive, worker)

    def _receive(self, worker: Worker) -> Outcome:
        result: Outcome | str | None = None
        try:
            while result is None:
                if worker.poll(_POLL_SECONDS):
                    result = worker.recv()
                elif time.monotonic() > self.context.deadline:
                    return self._abandon(worker, "the solver ran out of time")
                elif sum(each.memory() for each in self.workers) > MAX_BYTES:
                    return self._abandon(worker, "the solver ran out of memory")
        except EOFError:
            return self._abandon(worker, "the solver's process was killed, perhaps for lack of memory")
        finally:
            self.busy.remove(worker)
        if isinstance(result, str):
            raise RuntimeError(f"an attempt failed in a worker:\n{result}")
        return result

    def _abandon(self, worker: Worker, reason: str) -> Outcome:
        worker.kill()
        self.workers.remove(worker)
        return Outcome(reason=reason, is_too_costly=True)


def serve(connection: Connection) -> None:
    """A worker states each program anew, which is cheaper than sending it."""
    connection.send(None)
    with threadpool_limits(1):
        while True:
            job = connection.recv()
            try:
                result: Outcome | str = _run(job, Attempt(job.setup, job.ansatz))
            except Exception:
                result = traceback.format_exc()
            connection.send(result)


def _run(job: Job, attempt: Attempt) -> Outcome:
    return jobs.run(job, attempt, solver_named(job.setup.problem.settings.solver))
