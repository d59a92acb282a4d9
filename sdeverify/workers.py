"""Worker processes, started the same way on every platform.

A worker is a fresh interpreter, since a fork of a process with threads (BLAS, Dask, a notebook) can deadlock,
and it never imports the user's `__main__`. It speaks over its standard input and output. This module imports
only the standard library, so that a worker can be started first of all.
"""

import ctypes
import os
import pickle
import platform
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import IO, Any

SINGLE_THREADED = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}

_MALLOC_OPTIONS = {-1: 100_000_000, -3: 1 << 25, -8: 1}  # M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX
_GREETING = b"sdeverify worker\n"  # what comes before it is some start-up hook's printing
_PROGRAM = "from sdeverify.workers import _serve; _serve()"
_is_worker = False


class Connection:
    """One end of a channel for pickled objects. A thread reads it, since not all pipes can be polled."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes], on_end: Callable[[], None]) -> None:
        self._outgoing, self._writing = outgoing, threading.Lock()
        self._messages: deque[bytes] = deque()
        self._arrival, self._has_ended = threading.Condition(), False
        threading.Thread(target=self._listen, args=(incoming, on_end), daemon=True).start()

    def send(self, message: object) -> None:
        """Raises `EOFError` if the other end is gone."""
        data = pickle.dumps(message)
        rest = memoryview(len(data).to_bytes(8, "big") + data)
        try:
            with self._writing:
                while rest:
                    rest = rest[self._outgoing.write(rest) :]
        except (OSError, ValueError):
            raise EOFError from None

    def poll(self, seconds: float | None = 0.0) -> bool:
        """Wait at most this long for `recv` to be ready, with a message or with the end."""
        with self._arrival:
            return bool(self._arrival.wait_for(lambda: self._messages or self._has_ended, seconds))

    def recv(self) -> Any:
        """Raises `EOFError` once the other end is gone and all that it sent has been read."""
        while not self.poll(0.1):  # on Windows, Ctrl-C does not end a wait
            pass
        if not self._messages:
            raise EOFError
        return pickle.loads(self._messages.popleft())

    def _listen(self, incoming: IO[bytes], on_end: Callable[[], None]) -> None:
        with incoming, suppress(EOFError, OSError):
            self._await_greeting(incoming)
            while True:
                message = _read(incoming, int.from_bytes(_read(incoming, 8), "big"))
                with self._arrival:
                    self._messages.append(message)
                    self._arrival.notify_all()
        with self._arrival:
            self._has_ended = True
            self._arrival.notify_all()
        on_end()

    def _await_greeting(self, incoming: IO[bytes]) -> None:
        """Nothing comes before the parent's first message."""


class Worker(Connection):
    """A process that calls `target`, given as `module:function`, with its end of the connection.

    It ends with its parent. Ctrl-C reaches only the parent, which decides what to keep. Where there are
    process groups it leads one, which its own workers join, so that one signal ends them all.
    """

    def __init__(self, target: str) -> None:
        home = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
        path = os.pathsep.join([*(str(entry) for entry in sys.path if entry), home])
        self._leads_group = os.name == "posix" and not _is_worker
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM, target],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**SINGLE_THREADED, **os.environ, "PYTHONPATH": path},
            start_new_session=self._leads_group,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        assert self._process.stdout and self._process.stdin
        super().__init__(self._process.stdout, self._process.stdin, lambda: None)

    def memory(self) -> int:
        """The bytes that it and its own workers hold now, or 0 where the platform does not tell."""
        return _resident_bytes(self._process.pid)

    def kill(self) -> int:
        """End the process and its own workers, and return its exit status."""
        self.send_kill()
        status = self._process.wait()
        with self._writing:
            self._outgoing.close()
        return status

    def send_kill(self) -> None:
        """The part of `kill` that is safe from another thread."""
        if self._process.returncode is None:
            with suppress(ProcessLookupError, PermissionError):
                if self._leads_group:
                    os.killpg(self._process.pid, signal.SIGKILL)
                else:
                    self._process.kill()

    def _await_greeting(self, incoming: IO[bytes]) -> None:
        while not (line := incoming.readline()).endswith(_GREETING):
            if not line:
                raise EOFError


def _read(stream: IO[bytes], size: int) -> bytes:
    parts = []
    while size:
        parts.append(stream.read(min(size, 1 << 16)))
        if not parts[-1]:
            raise EOFError
        size -= len(parts[-1])
    return b"".join(parts)


def _resident_bytes(process: int) -> int:
    total = 0
    with suppress(OSError), open(f"/proc/{process}/statm") as sizes:
        total = int(sizes.read().split()[1]) * os.sysconf("SC_PAGE_SIZE")
        with open(f"/proc/{process}/task/{process}/children") as children:
            total += sum(_resident_bytes(int(child)) for child in children.read().split())
    return total


def keep_freed_memory() -> None:
    """glibc hands large arrays back at once, and faulting them in again takes a fifth of a search.

    It holds for the whole process, so it is for our own programs and not for a user's.
    """
    if platform.libc_ver()[0] == "glibc":
        for option, value in _MALLOC_OPTIONS.items():
            ctypes.CDLL(None).mallopt(option, value)


def _serve() -> None:
    global _is_worker
    _is_worker = True
    keep_freed_memory()
    incoming, outgoing = os.fdopen(os.dup(0), "rb", buffering=0), os.fdopen(os.dup(1), "wb", buffering=0)
    # From here on a stray print, even from C, cannot reach the channel.
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)
    # Nor does what C libraries print when they give up reach the user. Python's own complaints still do.
    if sys.stderr:
        sys.stderr = os.fdopen(os.dup(2), "w", buffering=1, errors="backslashreplace")
    os.dup2(nowhere, 2)
    with suppress(EOFError, BrokenPipeError):
        outgoing.write(_GREETING)
        connection = Connection(incoming, outgoing, on_end=_die)
        module, _, function = sys.argv[1].partition(":")
        getattr(import_module(module), function)(connection)


def _die() -> None:
    if os.name == "posix" and os.getpgrp() == os.getpid():
        os.killpg(0, signal.SIGKILL)
    os._exit(1)
