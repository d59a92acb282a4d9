"""Noticing that a run should end early: Ctrl-C, a request to terminate, or nobody reading the output."""

import select
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from sdeverify.cli.shared import CLOSED_PIPE

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")  # the third is Unix's alone, and the last Windows's
SIGNALS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
PATIENCE_SECONDS = 2.0


class StopRequest:
    """A signal only sets a flag, so that no verdict is cut in half and the finished ones are written."""

    def __init__(self, watch_stdout: bool) -> None:
        self.signal: int | None = None
        self._watch_stdout = watch_stdout
        self._requested_at = 0.0

    def is_made(self) -> bool:
        if self.signal is None and self._watch_stdout and _reader_is_gone():
            self.make(CLOSED_PIPE)
        return self.signal is not None

    def make(self, number: int) -> None:
        if self.signal is None:
            self.signal, self._requested_at = number, time.monotonic()

    @contextmanager
    def listening(self) -> Iterator[None]:
        # A signal that is ignored stays ignored, as `nohup` expects.
        wanted = [number for number in SIGNALS if signal.getsignal(number) != signal.SIG_IGN]
        previous = {number: signal.signal(number, self._on_signal) for number in wanted}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)

    def _on_signal(self, number: int, _frame: FrameType | None) -> None:
        self.make(number)
        if time.monotonic() - self._requested_at > PATIENCE_SECONDS:
            raise KeyboardInterrupt


def _reader_is_gone() -> bool:
    """Without this, `| head -1` would wait for the next verdict before it ends."""
    if not hasattr(select, "poll"):
        return False
    poll = select.poll()
    try:
        poll.register(sys.stdout, select.POLLERR)
    except (OSError, TypeError, ValueError):
        return False
    return any(events & select.POLLERR for _, events in poll.poll(0))
