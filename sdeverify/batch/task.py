"""What a worker is asked to do, and the doing of it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

from sdeverify.batch.entry import Entry
from sdeverify.core.model.problem import Problem
from sdeverify.core.recheck import recheck, unchecked
from sdeverify.core.verdict import Verdict

GRACE = 1.08  # the search first gets the chance to stop by itself, between two steps
RECHECKED = "The saved certificate was rechecked and still decides the threshold, so there was no search."
SAVED_IS_TIGHTER = "The bounds are those of the saved certificate, rechecked: this search proved no better."


@dataclass(frozen=True)
class Backstop:
    """From now on, the supervisor is to end a search that takes more than this."""

    seconds: float
    bytes: float = 1.9e9


@dataclass(frozen=True)
class Search:
    """`saved` is the text of an earlier certificate; with `reuse` it may stand in for the search."""

    entry: Entry
    cores: int = 1
    timeout: float | None = None
    saved: str | None = None
    reuse: bool = False

    def blank_verdict(self) -> Verdict:
        """What can be said before the spec is read."""
        return Verdict(self.entry.default_name, "unknown", self.entry.source.path)

    def timed_out(self, best: Verdict) -> Verdict:
        note = f"Stopped by the timeout of {self.timeout:g} s. A longer --timeout may give tighter bounds."
        return replace(best, notes=(note, *best.notes))

    def run(self) -> Iterator[Verdict | Backstop]:
        """The best verdict so far, again and again; the last is final."""
        from sdeverify.core.judge import unproved

        problem = self.entry.problem()
        if not self.entry.decides:
            problem = replace(problem, threshold=None)
        yield unproved(problem)
        saved = _if_it_holds(problem, self.saved)
        if saved and self.reuse and saved.verdict in ("safe", "unsafe"):
            yield replace(saved, notes=(RECHECKED, *saved.notes))
            return
        if saved:
            yield _better(unproved(problem), saved)

        from sdeverify.search.effort import backstop_seconds  # late, so that a recheck never pays for NumPy
        from sdeverify.search.schedule import verdicts

        yield Backstop(GRACE * backstop_seconds(problem.settings, self.cores))
        for found in verdicts(problem, self.cores):
            yield _better(found, saved) if saved else found


@dataclass(frozen=True)
class Recheck:
    """The check of one certificate, which needs a worker only so that it can be stopped."""

    problem: Problem
    text: str
    exact: bool
    timeout: float

    def blank_verdict(self) -> Verdict:
        return Verdict(self.problem.name, "unknown", self.problem.path)

    def timed_out(self, best: Verdict) -> Verdict:
        cause = (
            f"the check was stopped by the timeout of {self.timeout:g} s, so nothing is proved or rejected"
        )
        return unchecked(self.problem, cause)

    def run(self) -> Iterator[Verdict]:
        yield recheck(self.problem, self.text, self.exact)


Task: TypeAlias = Search | Recheck


def _if_it_holds(problem: Problem, text: str | None) -> Verdict | None:
    if text is None:
        return None
    verdict = recheck(problem, text)
    return None if verdict.verdict in ("rejected", "error") else replace(verdict, proof=text)


def _better(found: Verdict, saved: Verdict) -> Verdict:
    if found.error or _strength(found) >= _strength(saved):
        return found
    advice = found.notes if found.verdict == saved.verdict else saved.notes
    return replace(saved, results=found.results, notes=(SAVED_IS_TIGHTER, *advice))


def _strength(verdict: Verdict) -> tuple[bool, float]:
    return verdict.verdict in ("safe", "unsafe"), verdict.lower_bound - verdict.upper_bound
