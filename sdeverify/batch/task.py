"""What a worker is asked to do, and the doing of it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from sdeverify.core.model.problem import Problem
from sdeverify.core.spec import Document, Overrides, build_problem
from sdeverify.core.verdict import Verdict

RECHECKED = "The saved certificate was rechecked and still decides the threshold, so there was no search."
SAVED_IS_TIGHTER = "The bounds are those of the saved certificate, rechecked: this search proved no better."


@dataclass(frozen=True)
class Task:
    """`saved` is the text of an earlier certificate; with `reuse` it may stand in for the search."""

    source: Document | Problem
    overrides: Overrides = Overrides()
    cores: int = 1
    timeout: float | None = None
    saved: str | None = None
    reuse: bool = False

    def blank_verdict(self) -> Verdict:
        """What can be said before the spec is read."""
        name = self.source.name if isinstance(self.source, Problem) else self.source.default_name
        return Verdict(name, "unknown", self.source.path)


def improving_verdicts(task: Task) -> Iterator[Verdict]:
    """The best verdict so far, again and again; the last is final."""
    from sdeverify.core.judge import unproved

    problem = task.source if isinstance(task.source, Problem) else build_problem(task.source, task.overrides)
    yield unproved(problem)
    saved = _recheck(problem, task.saved)
    if saved and task.reuse and saved.verdict in ("safe", "unsafe"):
        yield replace(saved, notes=(RECHECKED, *saved.notes))
        return
    if saved:
        yield _better(unproved(problem), saved)

    from sdeverify.search.schedule import verdicts  # late, so that a recheck never pays for NumPy

    for found in verdicts(problem, task.cores):
        yield _better(found, saved) if saved else found


def _recheck(problem: Problem, text: str | None) -> Verdict | None:
    from sdeverify.core.judge import verify_text
    from sdeverify.core.proof.errors import MalformedCertificate

    if text is None:
        return None
    try:
        verdict = verify_text(problem, text)
    except MalformedCertificate:
        return None
    return None if verdict.verdict == "rejected" else replace(verdict, proof=text)


def _better(found: Verdict, saved: Verdict) -> Verdict:
    if _strength(found) >= _strength(saved):
        return found
    advice = found.notes if found.verdict == saved.verdict else saved.notes
    return replace(saved, results=found.results, notes=(SAVED_IS_TIGHTER, *advice))


def _strength(verdict: Verdict) -> tuple[bool, float]:
    return verdict.verdict in ("safe", "unsafe"), verdict.lower_bound - verdict.upper_bound
