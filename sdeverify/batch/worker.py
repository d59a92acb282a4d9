"""The program of a worker process.

It receives tasks. For each it sends verdicts as they improve, lines of log, and None at the end.
"""

import logging
import os
import signal
import sys
import threading
from multiprocessing.connection import Connection

from sdeverify.batch.failures import bad_input, broken_off, describe_fault
from sdeverify.batch.task import Task, improving_verdicts
from sdeverify.core.spec import SpecError

logger = logging.getLogger("sdeverify")


class _ForwardedLog(logging.Handler):
    def __init__(self, connection: Connection) -> None:
        super().__init__()
        self._connection = connection

    def emit(self, record: logging.LogRecord) -> None:
        if not self._connection.closed:
            self._connection.send(self.format(record))


def serve(connection: Connection) -> None:
    threading.Thread(target=_die_with_parent, daemon=True).start()
    # If the search's own children held the connection, the parent would not see this process die.
    os.register_at_fork(after_in_child=connection.close)
    logging.getLogger().addHandler(_ForwardedLog(connection))
    logging.captureWarnings(True)
    logger.setLevel(logging.INFO)
    try:
        while True:
            _answer(connection.recv(), connection)
    except (EOFError, ConnectionError):
        os.killpg(0, signal.SIGKILL)


def _answer(task: Task, connection: Connection) -> None:
    best = task.blank_verdict()
    try:
        for best in improving_verdicts(task):
            connection.send(best)
    except SpecError as error:
        connection.send(bad_input(error, best.name, best.spec))
    except Exception as fault:
        logger.exception("the search failed")
        connection.send(broken_off(best, describe_fault(fault)))
    connection.send(None)


def _die_with_parent() -> None:
    """The parent never writes to our standard input, so the read returns only when the parent is gone."""
    os.read(0, 1)
    os.killpg(0, signal.SIGKILL)


if __name__ == "__main__":
    serve(Connection(int(sys.argv[1])))
