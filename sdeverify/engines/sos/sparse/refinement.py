"""A series of ever richer ansatzes for one barrier, by the moves that have paid best for their work."""

import math
from collections.abc import Callable, Generator, Mapping
from dataclasses import replace
from functools import partial
from typing import TypeAlias, TypeVar

import numpy as np

from sdeverify.core.proof.shared.work import Meter, TooMuchWork
from sdeverify.engines.interface import LOWER, MAX_BYTES, Finding, Step
from sdeverify.engines.sos.jobs import DEAD_ENDS
from sdeverify.engines.sos.sparse.ansatz import Ansatz, Setup
from sdeverify.engines.sos.sparse.attempt import TYPICAL_ITERATIONS, Attempt, Found
from sdeverify.engines.sos.sparse.moves import Move, tuned

Result = TypeVar("Result")
Working: TypeAlias = Generator[Step | Finding, Finding, Result]

_LEAST_PAYOFF = 0.05  # the fall of the score, for each factor e in the work
_AFTER_GAIN, _AFTER_LOSS = 0.6, 0.3  # a move's next gain, as a share of the last one measured or expected
_LEAST_GROWTH = 0.3  # of the work's logarithm: a step takes time even if its program is no larger
_WORTH_TUNING = 0.06  # of the score
_AFTER_OVERSHOOT = 0.35  # of a step of the leak rates: past the slowest decay on the ellipsoid lies a cliff
_STATING_SHARE = 0.05  # of the room, for stating a program, which is a small part of solving it
_LEAST_STATING = 0.3
_TOO_LARGE = "the next program is too large for this effort"


class Refinement:
    """`gains` has its moves, with the fall of the score that each is expected to bring.

    `check` turns a better barrier into a bound.
    """

    def __init__(
        self,
        label: str,
        setup: Setup,
        gains: Mapping[Move, float],
        check: Callable[[Found], Finding] = lambda found: Finding(),
    ) -> None:
        self.label, self.setup, self.gains, self.check = label, setup, dict(gains), check
        self.best: Found | None = None
        self.reason = ""  # why the last ansatz gave nothing
        self.seconds = 0.0  # of the best one's program
        self._tried: list[Ansatz] = []
        self._may_tune, self._trust = True, 1.0

    @property
    def score(self) -> float:
        return self.best.score if self.best else math.inf

    def attempt(self, ansatz: Ansatz, room: float) -> Working[bool]:
        """Solve it if it fits `room` seconds, and say whether it did."""
        if attempt := (yield from self._sized(ansatz, room)):
            yield self._step(attempt)
        return attempt is not None

    def improve(self, room: float) -> Working[bool]:
        """One more step, if one fits `room` seconds and is worth taking."""
        if self.best is None:
            return False
        (ansatz, promise), score = tuned(self.best, self._trust), self.score
        # Every move tunes the rates too, so a step for that alone must be cheap, or promise much.
        # A small leak's best rate changes with each move, so tuning it first is mostly wasted.
        is_cheap = (10 if self.best.leak_share > 0.5 else 30) * self.seconds < room
        worth = _WORTH_TUNING * (1 if is_cheap else 5)
        if not (self._may_tune and promise > worth) and (
            choice := (yield from self._best_move(ansatz, room))
        ):
            move, attempt = choice
            yield self._step(attempt)
            self.gains[move] = max(_AFTER_GAIN * (score - self.score), _AFTER_LOSS * self.gains[move])
            return True
        return (yield from self.tune(room, _WORTH_TUNING / 2))

    def tune(self, room: float, worth: float) -> Working[bool]:
        """A step for the leak rates alone, if it fits and promises to lower the score by `worth`."""
        if self.best is None or not self._may_tune:
            return False
        (ansatz, promise), score = tuned(self.best, self._trust), self.score
        if promise <= worth or not (yield from self.attempt(ansatz, room)):
            return False
        self._may_tune = not score - _WORTH_TUNING <= self.score < score
        self._trust *= _AFTER_OVERSHOOT if self.score >= score else 1.0
        return True

    def _best_move(self, ansatz: Ansatz, room: float) -> Working[tuple[Move, Attempt] | None]:
        choice, best = None, _LEAST_PAYOFF
        for move in sorted(self.gains, key=lambda move: -self.gains[move]):
            if self.gains[move] / _LEAST_GROWTH <= best:
                break
            attempt = yield from self._first_that_fits(move, ansatz, room)
            if attempt is None:
                self.gains[move] = 0.0
            elif (payoff := self.gains[move] / self._growth(attempt)) > best:
                choice, best = (move, attempt), payoff
        return choice

    def _first_that_fits(self, move: Move, ansatz: Ansatz, room: float) -> Working[Attempt | None]:
        """A move that gained nothing is made twice over the next time."""
        while (candidates := move(self.setup, ansatz)) and replace(
            candidates[0], leak_rates=()
        ) in self._tried:
            ansatz = candidates[0]
        for candidate in candidates:
            attempt = yield from self._sized(candidate, room)
            # Symmetry, or the end of a chain, can leave a move without effect.
            if attempt and attempt.seconds != self.seconds:
                return attempt
        return None

    def _sized(self, ansatz: Ansatz, room: float) -> Working[Attempt | None]:
        attempt, reason = None, _TOO_LARGE
        with Meter(max(_STATING_SHARE * room, _LEAST_STATING)) as meter, np.errstate(all="ignore"):
            try:
                attempt = Attempt(self.setup, ansatz)
            except DEAD_ENDS as failure:
                reason = reason if isinstance(failure, TooMuchWork) else str(failure)
        yield Finding(spent=meter.spent)
        if attempt and attempt.seconds + meter.spent <= room and attempt.bytes <= MAX_BYTES:
            return attempt
        self.reason = reason
        return None

    def _growth(self, attempt: Attempt) -> float:
        return max(math.log(attempt.seconds / (self.seconds or attempt.seconds)), _LEAST_GROWTH)

    def _step(self, attempt: Attempt) -> Step:
        self._tried.append(replace(attempt.ansatz, leak_rates=()))
        label, run = f"{self.label}, {attempt.ansatz}", partial(self._solve, attempt)
        return Step(label, attempt.seconds, run, attempt.bytes, may_overdraw=True)  # it was found to fit

    def _solve(self, attempt: Attempt) -> Finding:
        try:
            found = attempt.run()
            finding = self.check(found) if found.score < self.score else Finding()
        except DEAD_ENDS as failure:
            self.reason = str(failure)
            return Finding(reason=self.reason, method=LOWER)
        if found.score < self.score - _LEAST_PAYOFF * (self._growth(attempt) - _LEAST_GROWTH):
            self.best, self.seconds, self._may_tune = found, attempt.seconds, True
        share = 0.25 + 0.75 * found.iterations / TYPICAL_ITERATIONS
        # Only the log shows this reason, since it belongs to no method.
        reason = f"about {math.exp(min(found.score, 500)):.3g}"
        return replace(finding, reason=reason, method=LOWER, spent=share * attempt.seconds)
