"""Starting worker processes. It imports little, so that a worker can be started first of all."""

import contextlib
import os
from collections.abc import Iterator

from sdeverify.workers import Worker


class WorkerProcess(Worker):
    def __init__(self) -> None:
        super().__init__("sdeverify.batch.worker:serve")
        self.tasks_done = 0


@contextlib.contextmanager
def started_early(count: int) -> Iterator[list[WorkerProcess]]:
    """Workers whose imports run beside the command's own."""
    workers = [WorkerProcess() for _ in range(count)]
    try:
        yield workers
    finally:
        for worker in workers:
            worker.kill()


def available_cores() -> int:
    """The cores that this process may use, within its container's quota if it has one."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        with open("/sys/fs/cgroup/cpu.max") as file:
            quota, period = map(int, file.read().split())
    except (OSError, ValueError):
        return cores
    return max(1, min(cores, round(quota / period)))
