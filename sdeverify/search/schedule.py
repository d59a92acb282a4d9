"""Picks the engines for a problem, and spends the effort on their steps until the goal is met.

The budget is counted in the engines' own estimates, so a verdict depends neither on the machine's speed nor
on its cores. The clock is only a backstop.
"""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import chain

from flint import fmpq

from sdeverify.core.judge import accept_lower
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.errors import Rejected
from sdeverify.core.proof.sos.certificate import LowerProof, View
from sdeverify.core.spec.errors import SpecError
from sdeverify.core.verdict import Verdict
from sdeverify.engines.catalogue import assessed, engine_named, names_for
from sdeverify.engines.interface import (
    LOWER,
    MAX_BYTES,
    Answer,
    Context,
    Engine,
    Finding,
    Fit,
    Step,
    Steps,
    TailBarrier,
)
from sdeverify.search.advice import advice
from sdeverify.search.blas import single_threaded_blas
from sdeverify.search.effort import backstop_seconds, budget_seconds, check_settings
from sdeverify.search.record import Record
from sdeverify.search.trial_paths import contradiction

_OUT_OF_TIME = (
    "The search was stopped by the clock, well past its estimate, so a rerun may give other bounds."
)

# How NumPy, SciPy and `math` say that the numbers they were given are of no use.
_BREAKDOWNS = (ArithmeticError, ValueError, RuntimeError)

_log = logging.getLogger("sdeverify")


def verdicts(
    problem: Problem, cores: int = 1, engines: Sequence[Engine | str] | None = None
) -> Iterator[Verdict]:
    """The best verdict so far, at the start and after every step. The last one is final.

    `engines`, or their names, take the place of the catalogue. Raises `SpecError` for a setting that cannot
    apply.
    """
    started = time.monotonic()
    check_settings(problem)
    deadline = started + backstop_seconds(problem.settings, cores)
    search = Search(problem, budget_seconds(problem.settings), cores, deadline, engines)
    yield search.record.verdict(0.0)
    for _ in chain(search.rehearse(), search.run()):
        yield search.record.verdict(time.monotonic() - started)
    verdict = search.record.verdict(time.monotonic() - started)
    obstacles = () if search.context.is_met else search.record.obstacles
    notes = (_warning(problem, verdict), *verdict.notes, *obstacles, *advice(problem, verdict, search.record))
    yield replace(verdict, notes=tuple(dict.fromkeys(filter(None, notes))))


def _warning(problem: Problem, verdict: Verdict) -> str:
    try:
        with single_threaded_blas():
            warning = contradiction(problem, verdict)
    except _BREAKDOWNS:
        return ""
    if warning:
        _log.warning("%s", warning)
    return warning


class Search:
    """The search of one problem. An engine may start that of another within it."""

    def __init__(
        self,
        problem: Problem,
        seconds: float,
        cores: int,
        deadline: float,
        engines: Sequence[Engine | str] | None,
    ) -> None:
        self.seconds_left, self.engines = seconds, engines
        self.context = Context(
            problem, seconds, cores, deadline=deadline, solve=self._solve, find_tail=self._find_tail
        )
        self.record = Record(self.context)
        self.queue = self._ranked(names_for(problem.settings) if engines is None else engines)
        self.record.add(_unsafe_from_the_start(problem))

    def rehearse(self) -> Iterator[None]:
        """A thorough search begins with the normal one, so that it never gives a wider interval."""
        problem = self.context.problem
        if problem.settings.effort != "thorough" or problem.settings.degree is not None:
            return
        normal = replace(problem, settings=replace(problem.settings, effort="normal"))
        with self._within(normal, budget_seconds(normal.settings)) as inner:
            for _ in inner.run():
                self.record.adopt(inner.record)
                yield

    def run(self) -> Iterator[None]:
        """Pauses after each step."""
        for position, (fit, engine) in enumerate(self.queue):
            if self.context.is_met or self.record.is_final or (position and self.seconds_left <= 0):
                return
            sharing = 1 if fit >= Fit.GOOD else sum(other == fit for other, _ in self.queue[position:])
            self.context.seconds_left = self.seconds_left / sharing
            yield from self._follow(
                engine.steps(self.context), [later for _, later in self.queue[position + 1 :]]
            )

    def _ranked(self, engines: Sequence[Engine | str]) -> list[tuple[Fit, Engine]]:
        loaded = [engine_named(engine) if isinstance(engine, str) else engine for engine in engines]
        assessments = [assessed(engine, self.context.problem) for engine in loaded]
        suited = [(each.fit, engine) for each, engine in zip(assessments, loaded, strict=True) if each.fit]
        if not suited:
            reasons = "; ".join(each.reason for each in assessments if each.reason)
            self.record.add(Finding(reason=reasons or "no engine applies"))
        return sorted(suited, key=lambda entry: -entry[0])

    def _follow(self, steps: Steps, later: Sequence[Engine] = ()) -> Iterator[None]:
        """Take one engine's steps, until it has no more or they are not needed."""
        finding: Finding | None = None
        with closing(steps):
            while finding is None or not self._is_done(finding):
                started = time.monotonic()
                if started > self.context.deadline:
                    self.record.add(Finding(notes=(_OUT_OF_TIME,)))
                    return
                with single_threaded_blas():
                    try:
                        step = next(steps) if finding is None else steps.send(finding)
                    except StopIteration:
                        return
                    except SpecError:
                        raise
                    except _BREAKDOWNS as fault:
                        self.record.add(_broken_down(fault))
                        return
                finding = self._take(step) if isinstance(step, Step) else step
                self._charge(finding.spent or 0.0)
                self.record.add(finding, time.monotonic() - started)
                yield
                if finding.gives_way:
                    yield from self._give_turn(later, finding.gives_way)

    def _give_turn(self, engines: Sequence[Engine], seconds: float) -> Iterator[None]:
        kept = self.context.seconds_left - seconds
        self.context.seconds_left = seconds
        for engine in engines:
            if not self.context.is_met and self.context.seconds_left > 0:
                yield from self._follow(engine.steps(self.context))
        self.context.seconds_left += kept

    def _is_done(self, last: Finding) -> bool:
        return last.is_final or (self.context.is_met and not last.owes_result)

    def _take(self, step: Step) -> Finding:
        started = time.monotonic()
        if step.bytes > MAX_BYTES:
            finding = Finding(reason="the next step is too large for the memory", is_refused=True)
        elif step.seconds > max(self.context.seconds_left, 0) and not step.may_overdraw:
            finding = Finding(reason="the next step is too large for this effort", is_refused=True)
        else:
            finding = _run(step)
            finding = replace(finding, spent=step.seconds) if finding.spent is None else finding
        cost = f"{time.monotonic() - started:.2f} s, estimated {step.seconds:.2f} s"
        _log.info("%s: %s (%s)", step.label, _summary(finding), cost)
        return finding

    def _charge(self, seconds: float) -> None:
        self.seconds_left -= seconds
        self.context.seconds_left -= seconds

    @contextmanager
    def _within(self, problem: Problem, seconds: float) -> Iterator["Search"]:
        """A search of another problem. What it spends is charged to this one."""
        context = self.context
        allowed = min(seconds, context.seconds_left)
        inner = Search(problem, allowed, context.cores, context.deadline, self.engines)
        yield inner
        self._charge(allowed - inner.seconds_left)

    def _solve(self, problem: Problem, seconds: float) -> Answer:
        with self._within(problem, seconds) as inner:
            for _ in inner.run():
                pass
        return inner.record.answer()

    def _find_tail(self, seconds: float) -> TailBarrier | None:
        problem = self.context.problem
        any_template = replace(problem, settings=replace(problem.settings, template=None))
        with self._within(any_template, seconds) as inner:
            for _, engine in inner.queue:
                if hasattr(engine, "tail_steps") and inner.context.tail is None:
                    for _ in inner._follow(engine.tail_steps(inner.context)):
                        pass
        self.record.add(Finding(tail=inner.context.tail))
        return inner.context.tail


def _run(step: Step) -> Finding:
    try:
        with single_threaded_blas():
            return step.run()
    except Rejected as reason:
        return Finding(reason=f"the exact check refused what was proposed ({reason})")
    except SpecError:
        raise
    except _BREAKDOWNS as fault:
        return _broken_down(fault)
    except MemoryError:
        return Finding(reason="the memory ran out")


def _broken_down(fault: Exception) -> Finding:
    """The other engines go on, and what is proved stands."""
    _log.info("the arithmetic broke down", exc_info=fault)
    return Finding(reason="the arithmetic broke down")


def _summary(finding: Finding) -> str:
    sides = (("at least", finding.lower), ("at most", finding.upper))
    bounds = ", ".join(f"{words} {float(proved.bound):.6g}" for words, proved in sides if proved)
    return bounds or ("a tail" if finding.tail else finding.reason or "done")


def _unsafe_from_the_start(problem: Problem) -> Finding:
    if problem.unsafe_start is None or problem.uniform_start:
        return Finding()
    held = tuple(disturbance.low for disturbance in problem.system.disturbances)
    try:
        lower = accept_lower(problem, LowerProof(fmpq(1), View(), None, problem.unsafe_start, held))
    except Rejected:
        return Finding()
    return Finding(lower=lower, method=LOWER)
