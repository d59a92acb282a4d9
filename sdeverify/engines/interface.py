"""What the search and an engine know of each other.

An engine is a module `engines/NAME/engine.py` with the members of `Engine`, and its name in
`catalogue`. Every engine is asked to assess every problem, so that module imports its numerical code only
inside `steps`.

    def steps(context):
        from sdeverify.engines.NAME.solver import estimate, prove

        for cells in (16, 32, 64):
            finding = yield Step(f"{cells} cells", estimate(cells), partial(prove, context.problem, cells))
            if finding.is_refused:
                return

All costs are estimated seconds on two cores, worked out from sizes and never read from a clock, so that a
verdict depends neither on the machine's speed nor on `cores`.
"""

import json
from collections.abc import Callable, Generator
from dataclasses import dataclass
from enum import IntEnum
from fractions import Fraction
from typing import Protocol, TypeAlias

from sdeverify.core.judge import Proved
from sdeverify.core.model.features import Features
from sdeverify.core.model.polynomial import Rational
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.evidence import Proof, Side, read_proof
from sdeverify.core.proof.sos.certificate import Barrier, View

BUDGETS = {"quick": 3.0, "normal": 33.0, "thorough": 420.0}  # the seconds that each effort has for steps
MAX_BYTES = 1.6e9  # for one step, which keeps the whole process under 2 GB
LOWER = "lower bound"  # in place of a method, for work that belongs in no entry of a verdict's results


class Fit(IntEnum):
    """How well an engine suits a problem. Engines run one after another, the best suited first.

    One that is GOOD or BEST may spend all that is left. Those that are FAIR, and then those that are POOR,
    share what is left evenly. Sums of squares are FAIR.
    """

    NONE = 0
    POOR = 1
    FAIR = 2
    GOOD = 3
    BEST = 4


@dataclass(frozen=True)
class Assessment:
    """With `Fit.NONE`, `reason` says why. The user sees it if no engine applies."""

    fit: Fit
    reason: str = ""


@dataclass(frozen=True)
class TailBarrier:
    """A checked barrier: P(a path first fails or leaves its box at T or later) <= alpha exp(-rate T)."""

    view: View
    barrier: Barrier
    alpha: Rational


@dataclass(frozen=True)
class Finding:
    """What came of a step. `upper` and `lower` are what `judge.accept_upper` and `accept_lower` returned.

    `reason` says why there is no bound, in a clause. `notes` are whole sentences for the verdict, and
    `obstacle` is one that says what makes the problem hard, shown only if the goal is missed in the end.
    """

    upper: Proved | None = None
    lower: Proved | None = None
    tail: TailBarrier | None = None
    reason: str = ""
    notes: tuple[str, ...] = ()
    obstacle: str = ""
    is_stuck: bool = False  # the obstacle will not yield to more effort
    method: str | None = None  # whose entry of the results gets the reason; by default, that of each
    spent: float | None = None  # a better estimate than the step's own, say from a count of iterations
    owes_result: bool = False  # go on although the bounds are close, since a method has not had its turn
    gives_way: float = 0.0  # seconds that the engines which come later get now, before this one goes on
    is_final: bool = False  # no other engine is likely to do better, so the search ends
    is_refused: bool = False  # set by the search: the step did not fit, and was not run


@dataclass(frozen=True)
class Step:
    """A piece of work that is sized but not yet built. `label` names it in the log.

    If `run` raises `Rejected`, `ArithmeticError` or `MemoryError`, that becomes the finding's reason.
    """

    label: str
    seconds: float
    run: Callable[[], Finding]
    bytes: float = 0.0
    may_overdraw: bool = False  # for a first bound, which is worth more than the budget


@dataclass(frozen=True)
class Answer:
    """What the search of another problem proved. `reason` says why there is no upper bound."""

    upper: Proved | None = None
    lower: Proved | None = None
    reason: str = ""
    obstacles: tuple[str, ...] = ()
    is_stuck: bool = False

    def proof(self, side: Side) -> Proof | None:
        proved = self.upper if side == "upper" else self.lower
        return read_proof(side, json.loads(proved.text)) if proved else None


@dataclass
class Context:
    """What an engine sees. The search brings it up to date after each step, and an engine only reads it.

    `solve(problem, seconds)` searches another problem, to that problem's own width or threshold.
    `find_tail(seconds)` asks the other engines for a tail barrier in this problem's own variables.
    What either spends is taken from `seconds_left`, so a step that calls one leaves that out of its own cost.
    """

    problem: Problem
    seconds_left: float
    cores: int = 1
    upper: Proved | None = None
    lower: Proved | None = None
    tail: TailBarrier | None = None
    deadline: float = float("inf")  # on `time.monotonic`: the backstop behind the estimates
    solve: Callable[[Problem, float], Answer] = lambda problem, seconds: Answer()
    find_tail: Callable[[float], TailBarrier | None] = lambda seconds: None

    @property
    def bounds(self) -> tuple[Fraction, Fraction]:
        return self.lower.bound if self.lower else Fraction(0), self.upper.bound if self.upper else Fraction(
            1
        )

    @property
    def threshold(self) -> Fraction | None:
        return None if self.problem.threshold is None else _fraction(self.problem.threshold)

    @property
    def width(self) -> Fraction:
        return _fraction(self.problem.settings.width)

    @property
    def is_close(self) -> bool:
        """Whether upper <= (1 + width) lower. An upper bound of 1 is no proof, so it gets less credit."""
        low, high = self.bounds
        return high <= low * (1 + self.width) and (high < 1 or low > 1 - self.width / 4)

    @property
    def is_met(self) -> bool:
        """The goal of the search: the threshold is decided or, if there is none, the bounds are close."""
        low, high = self.bounds
        return self.is_close if self.threshold is None else high <= self.threshold or low > self.threshold


# Each step gets its finding back. A finding that took no work may be yielded in place of a step.
Steps: TypeAlias = Generator[Step | Finding, Finding, None]


class Engine(Protocol):
    """An engine that can find tails also has `tail_steps`, which is like `steps`."""

    SUPPORTS: Features  # it is shown no problem that has any other

    def assess(self, problem: Problem) -> Assessment:
        """In milliseconds. May raise `SpecError` for a setting that cannot apply."""

    def steps(self, context: Context) -> Steps:
        """Cheapest first. The search closes the generator once the goal is met."""


def methods_for(problem: Problem) -> list[str]:
    """The methods that have an entry in the verdict's results."""
    if problem.settings.method:
        return [problem.settings.method]
    if problem.horizon is not None:
        return ["finite"]
    return ["static"] if problem.uniform_start or problem.has_goal else ["static", "reduction"]


def _fraction(value: Rational) -> Fraction:
    return Fraction(int(value.p), int(value.q))
