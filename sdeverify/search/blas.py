"""Holds BLAS to one thread while any search is at work, so that its sums always round the same way."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import ThreadpoolController


class _SharedLimit:
    """The limit is process-wide, so the first thread in sets it and the last one out lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limits = ExitStack()
        self._modules_seen = 0

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            # Engines load their libraries late, and a limit reaches only those that are loaded.
            has_grown = len(sys.modules) != self._modules_seen
            if has_grown:
                self._modules_seen, self._libraries = len(sys.modules), ThreadpoolController()
            if has_grown or not self._users:
                self._limits.enter_context(self._libraries.limit(limits=1))
                self._let_any_thread_lift()
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limits.close()

    def _let_any_thread_lift(self) -> None:
        """From 3.8 on, threadpoolctl ignores all threads but the one that has set a limit."""
        for library in self._libraries.lib_controllers:
            getattr(library, "clear_controlling_thread", lambda: None)()


single_threaded_blas = _SharedLimit().held
