"""The program of a worker process.

For each task it sends verdicts as they improve, its backstop, lines of log, and None at the end.
"""

import logging
from contextlib import suppress

from sdeverify.batch.failures import broken_off, describe_fault
from sdeverify.batch.task import Task
from sdeverify.core.spec import SpecError
from sdeverify.core.verdict import Verdict, bad_input
from sdeverify.workers import Connection

logger = logging.getLogger("sdeverify")


class _ForwardedLog(logging.Handler):
    def __init__(self, connection: Connection) -> None:
        super().__init__()
        self._connection = connection

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(EOFError):
            self._connection.send(self.format(record))


def serve(connection: Connection) -> None:
    logging.getLogger().addHandler(_ForwardedLog(connection))
    logging.captureWarnings(True)
    logger.setLevel(logging.INFO)
    while True:
        _answer(connection.recv(), connection)


def _answer(task: Task, connection: Connection) -> None:
    best = task.blank_verdict()
    try:
        for message in task.run():
            connection.send(message)
            best = message if isinstance(message, Verdict) else best
    except SpecError as error:
        connection.send(bad_input(error, best.name, best.spec))
    except Exception as fault:
        logger.exception("the search failed")
        connection.send(broken_off(best, describe_fault(fault)))
    connection.send(None)
