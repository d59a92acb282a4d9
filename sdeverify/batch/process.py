"""Starting and killing a worker process. It imports little, so that a worker can be started first of all."""

import contextlib
import os
import signal
import subprocess
import sys
from multiprocessing.connection import Pipe

SINGLE_THREADED = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


class WorkerProcess:
    """A fresh interpreter, since a fork of a process with threads (Dask, a notebook) can deadlock.

    It leads a process group of its own: one signal ends it with all its children, and Ctrl-C reaches
    only the parent, which decides what to keep.
    """

    def __init__(self) -> None:
        self.tasks_done = 0
        self.connection, theirs = Pipe()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "sdeverify.batch.worker", str(theirs.fileno())],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env={**SINGLE_THREADED, **os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                start_new_session=True,
            )

    def is_idle(self) -> bool:
        """Between tasks a live worker is silent; a dead one's connection is readable, at its end."""
        return not self.connection.poll()

    def kill(self) -> int:
        """End the process and its descendants, and return its exit status."""
        if self._process.returncode is None:
            self.send_kill()
            self._process.communicate()
            self.connection.close()
        return self._process.wait()

    def send_kill(self) -> None:
        """The part of `kill` that is safe from another thread."""
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
