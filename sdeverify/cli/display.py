"""Choosing how progress is shown."""

import sys
from collections.abc import Callable

from sdeverify.cli.progress import Progress


def start_progress(quiet: bool, verbose: bool = False, expected: Callable[[], int] | None = None) -> Progress:
    """`expected` counts the entries after which the work is over."""
    if quiet or not sys.stderr.isatty():
        return Progress(quiet, verbose)

    from sdeverify.cli.live import LiveProgress  # late: only a terminal pays for Rich

    return LiveProgress(verbose, expected)
