"""Verdicts for the runs that do not end with the search's own answer."""

import traceback
from dataclasses import replace
from pathlib import Path

from sdeverify.core.verdict import Failure, Verdict

LESS_MEMORY = "try --effort quick, a lower --degree or fewer --jobs"


def broken_off(best: Verdict, cause: str) -> Verdict:
    """What was proved before a fault still holds, but only a decided threshold makes the fault harmless."""
    if best.verdict in ("safe", "unsafe"):
        return replace(best, notes=(f"The search ended early: {cause}.", *best.notes))
    return replace(best, verdict="error", notes=(), error=Failure(cause, internal=True))


def describe_fault(fault: BaseException) -> str:
    if isinstance(fault, MemoryError):
        return f"out of memory; {LESS_MEMORY}"
    frames = traceback.extract_tb(fault.__traceback__)
    place = f" (at {Path(frames[-1].filename).name}:{frames[-1].lineno})" if frames else ""
    return f"internal fault: {type(fault).__name__}: {fault}{place}"
