"""Runs jobs now or in forked children, with the same results either way."""

import os
import pickle
import signal
import traceback
from collections.abc import Callable
from contextlib import suppress

from sdeverify.engines.sos.jobs import Outcome


class Deferred:
    """A job that runs in this process when its outcome is wanted."""

    def __init__(self, work: Callable[[], Outcome]) -> None:
        self.outcome = work

    def cancel(self) -> None:
        """Nothing has started."""


class Forked:
    """A job that runs in a child at once. The child inherits the program, which could not be pickled."""

    def __init__(self, work: Callable[[], Outcome]) -> None:
        reading, writing = os.pipe()
        self.pid = os.fork()
        if self.pid == 0:
            try:
                os.close(reading)
                try:
                    result: Outcome | str = work()
                except Exception:
                    result = traceback.format_exc()
                with os.fdopen(writing, "wb") as pipe:
                    pickle.dump(result, pipe)
            finally:
                os._exit(0)
        os.close(writing)
        self.pipe = os.fdopen(reading, "rb")

    def outcome(self) -> Outcome:
        try:
            result: Outcome | str = pickle.load(self.pipe)
        except (EOFError, pickle.UnpicklingError):
            result = Outcome(reason="the solver's process was killed, perhaps for lack of memory")
        finally:
            self.cancel()
        if isinstance(result, str):
            raise RuntimeError(f"an attempt failed in a child process:\n{result}")
        return result

    def cancel(self) -> None:
        if not self.pipe.closed:
            self.pipe.close()
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(self.pid, signal.SIGKILL)
                os.waitpid(self.pid, 0)


def start(work: Callable[[], Outcome], in_parallel: bool) -> Deferred | Forked:
    return Forked(work) if in_parallel and hasattr(os, "fork") else Deferred(work)
