"""Refines the two bounds side by side, until the goal is met or a finer mesh is not worth its cost."""

import logging
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from sdeverify.core.proof.errors import Rejected
from sdeverify.engines.interface import LOWER, MAX_BYTES, Context, Finding, Step, Steps
from sdeverify.engines.spline.obstacles import sentence
from sdeverify.engines.spline.opening import PILOT_SECONDS, Opening
from sdeverify.engines.spline.rivalry import RARE, RARE_SHARE, Rivalry
from sdeverify.engines.spline.side import Side, moved_end

# The width that is good enough where a narrower one would take long, with one state and with several.
PROMISE_FOR_ONE, PROMISE_FOR_SEVERAL = 0.049, 0.099
QUICK = 4.0  # seconds, within which the width that was asked for is pursued anyway
LEAP = 4.0  # of the time of one step over the last, while another method may yet take over
SIDE_BY_SIDE = 1.1  # the time of two equal steps on two cores, over that of one
TURN = 1.5  # seconds that the other engines get first, to decide a threshold
SIDE_SHARE = 0.42  # of the width, for each bound
GOOD = 0.8  # of its share: a bound that loses less is left alone
TAIL_SHARE = 0.3  # of the budget
MOST_STEPS = 14

_log = logging.getLogger("sdeverify")


def all_steps(context: Context) -> Steps:
    try:
        yield from _Schedule(context, Opening(context.problem)).steps()
    except (Rejected, ArithmeticError) as failure:
        yield Finding(reason=str(failure))


def _together(seconds: list[float]) -> float:
    return max(seconds) + (SIDE_BY_SIDE - 1) * (sum(seconds) - max(seconds))


class _Schedule:
    def __init__(self, context: Context, opening: Opening) -> None:
        self.context, self.opening, self.budget = context, opening, context.seconds_left
        self.has_several = context.problem.system.dimension > 1
        self.promise = PROMISE_FOR_SEVERAL if self.has_several else PROMISE_FOR_ONE
        self.rivalry = Rivalry(context, opening)
        upper = opening.upper()
        self.lacks_lower = bool(upper) and opening.is_out_of_reach
        self.sides = [side for side in (upper, None if self.lacks_lower else opening.lower()) if side]
        self.may_need_head = context.problem.horizon is None

    @property
    def spent(self) -> float:
        return self.budget - self.context.seconds_left

    @property
    def risk(self) -> float:
        """The best guess at the probability: the estimate that is surest, within what is proved."""
        low, high = map(float, self.context.bounds)
        surest = min((side for side in self.sides if side.outcomes), key=lambda side: side.loss)
        return min(max(abs(surest.last.estimate), low, surest.mesh.risk / 1e4), high)

    def steps(self) -> Steps:
        due, threshold, tried = self.sides, self.context.threshold, []
        if self._is_within(min(self.promise, 5 * float(self.context.width))):
            yield Finding(is_final=True)
        if self.has_several:
            yield Finding(spent=min(self.opening.pilot.seconds, PILOT_SECONDS))
        if self.lacks_lower and self.opening.pilot.boosted.hit.any() and not self.rivalry.is_alone:
            yield Finding(gives_way=self.budget)
            if self.context.bounds[1] < RARE:
                yield Finding(is_final=True)
        elif threshold is not None and self.rivalry.is_rare(self.sides):
            yield Finding(gives_way=min(TURN, self.budget / 2))
        for _ in range(MOST_STEPS):
            label = "spline, " + " and ".join(str(side.mesh) for side in due)
            finding = yield Step(
                label,
                _together([side.seconds for side in due]),
                partial(self._run, due),
                sum(s.bytes for s in due),
            )
            tried += [side for side in due if side.outcomes and side not in tried]
            hopeless = self.rivalry.hopeless(self.sides)
            self.may_need_head &= not hopeless
            self.sides = [
                side for side in self.sides if side.outcomes and not side.failure and side not in hopeless
            ]
            if finding.is_refused or not self.sides or self.rivalry.is_too_rare(self.sides):
                break
            if hopeless:
                # At once, so that a slow machine cuts short the lower bound and not the upper.
                self.rivalry.has_given_way = True
                yield Finding(gives_way=(1 - RARE_SHARE) * self.budget)
            fresh = [*self._lower_if_needed(), *self._head_if_needed()]
            due = [*fresh, *self._refined([side for side in self.sides if side not in fresh])]
            if not due:
                break
        is_within = self._is_within(self.promise)
        if tried and not is_within:
            yield self._obstacle(tried)
        if is_within or self.rivalry.is_ahead(self.sides):
            yield Finding(is_final=True)

    def _obstacle(self, sides: list[Side]) -> Finding:
        """Of the side that is further from the truth, if its bound is the best so far."""
        context, risk = self.context, min(sides, key=lambda side: side.loss).last.estimate
        low, high = map(float, context.bounds)
        sign = 1 if high - risk > risk - low else -1
        for side in sides:
            proved = [each.proved for each in side.outcomes]
            if side.sign == sign and (context.upper if sign > 0 else context.lower) in [None, *proved]:
                may_gain = side.may_gain and context.problem.settings.effort != "thorough"
                text = sentence(side.last.difficulty, sign, context.problem.variables, may_gain)
                return Finding(obstacle=text, is_stuck=not may_gain)
        return Finding()

    def _run(self, sides: list[Side]) -> Finding:
        if (
            self.context.cores > 1
            and len(sides) > 1
            and min(max(side.seconds, side.allowance) for side in sides) > 0.15
        ):
            with ThreadPoolExecutor(1) as pool:
                other = pool.submit(sides[1].run)
                outcomes = [sides[0].run(), other.result()]
        else:
            outcomes = [side.run() for side in sides]
        proved = {side.sign: outcome.proved for side, outcome in zip(sides, outcomes, strict=True) if outcome}
        for side in sides:
            _log.debug("%s", side.failure or side.last)
        reason = next(
            (side.failure or "no spline gives a bound below 1" for side in sides if side.sign > 0), ""
        )
        return Finding(
            proved.get(1),
            proved.get(-1),
            reason="" if proved.get(1) else reason,
            method=None if reason else LOWER,
            spent=_together([side.spent for side in sides]),
        )

    def _lower_if_needed(self) -> list[Side]:
        """The trial paths may all have missed the way to failure."""
        if not (self.lacks_lower and self.sides[0].is_resolved and self.sides[0].last.estimate > RARE):
            return []
        self.lacks_lower = False
        self.sides.append(self.opening.lower())
        return self.sides[-1:]

    def _head_if_needed(self) -> list[Side]:
        """Where paths need not end, no barrier at rest is strict. The paper's split then takes its place."""
        context, problem = self.context, self.context.problem
        upper = next((side for side in self.sides if side.sign > 0), None)
        if not self.may_need_head or (upper and not self._lingers(upper)):
            return []
        self.sides = [side for side in self.sides if side is not upper]
        lower = next((side for side in self.sides if side.outcomes), None)
        is_rare = self.rivalry.is_rare(self.sides)
        if lower is None or (is_rare and lower.loss > RARE):
            return []
        self.may_need_head = False
        if problem.has_goal or problem.uniform_start or problem.settings.method == "static":
            return []
        if problem.sets != problem.inner_sets or not (tail := context.find_tail(TAIL_SHARE * self.budget)):
            return []
        allowed = self._allowed(lower, self._width(), self.risk) / 10
        head = self.opening.head(tail, allowed, lower.mesh if is_rare else None)
        if is_rare:
            # Its first mesh is large already, so a proof on it is too dear to serve only as a guide.
            seconds = self.context.seconds_left / SIDE_BY_SIDE
            head.refine(self.risk, 10 * allowed, seconds, MAX_BYTES / 2)
        self.sides.insert(0, head)
        return [head]

    def _lingers(self, side: Side) -> bool:
        """The discount ends most paths, although it has been lowered a long way."""
        if side.last.losses.resting > 0.2 and side.last.estimate > 0.5 and not self.context.problem.has_goal:
            return True
        return len(side.outcomes) >= 3 and side.last.losses.discount > max(
            0.5 * side.outcomes[-2].losses.discount, self.risk / 4
        )

    def _refined(self, sides: list[Side]) -> list[Side]:
        """Those of the sides that are worth a finer mesh, each moved on to it."""
        if not sides:
            return []
        room = self.budget * self.rivalry.share(self.sides, self.lacks_lower) - self.spent
        width, risk = self._width(), self.risk
        if self._is_within(self.promise) and width == self.promise:
            return []
        due, needed = [], [side for side in self._needed(sides) if side.may_gain]
        if len(needed) > 1 and any(side.is_cramped for side in needed):
            # One at a time, each has all the memory.
            needed = [max(needed, key=lambda side: side.loss)]
        for side in needed:
            allowed, last = self._allowed(side, width, risk) / self._unexplained(), side.seconds
            if len(side.outcomes) > 1:
                # Estimates can be too kind, so each further step aims below the last.
                allowed = min(allowed, side.loss * (0.7 if side.loss > allowed / 2 else 1))
            seconds = room / SIDE_BY_SIDE
            if seconds > 1.2 * last or (len(side.outcomes) < 2 and seconds > last):
                is_rival = self.rivalry.is_rare(self.sides) or self.may_need_head
                seconds = min(seconds, max(LEAP * last, 0.25)) if is_rival else seconds
                side.refine(risk, allowed, seconds, MAX_BYTES / (len(needed) + len(self.sides) - len(sides)))
                self._lengthen(side)
                due.append(side)
        return due

    def _unexplained(self) -> float:
        """By what factor the bounds are further apart than the losses that were diagnosed."""
        low, high = map(float, self.context.bounds)
        if len(self.sides) < 2 or not all(side.is_resolved for side in self.sides):
            return 1.0
        return min(max((high - low) / sum(side.loss for side in self.sides), 1.0), 2.0)

    def _needed(self, sides: list[Side]) -> list[Side]:
        """With a threshold, the side that can decide it. Otherwise each that loses much of what is lost."""
        threshold, risk = self.context.threshold, self.risk
        least, most = min(side.loss for side in sides), max(side.loss for side in sides)
        if threshold is not None:
            is_clear = abs(risk - float(threshold)) > min(least / 4, risk / 5) and len(sides[0].outcomes) > 1
            return [side for side in sides if not is_clear or (side.sign > 0) == (risk < threshold)]
        allowed = self._allowed(sides[0], self._width(), risk)
        enough = GOOD * min(most, allowed / self._unexplained()) if len(self.sides) > 1 else allowed
        return [side for side in sides if side.loss > enough or len(side.outcomes) < 2]

    def _lengthen(self, side: Side) -> None:
        """A barrier that stops short of all time goes on for longer, for as long as that gains."""
        end = side.mesh.times[-1] if side.mesh.times else side.mesh.axes[-1].knots[-1]
        is_short = self.context.problem.horizon is None and not (
            side.mesh.discount or side.mesh.tail or self.opening.fades
        )
        estimates = [outcome.estimate for outcome in side.outcomes[-2:]]
        if is_short and (
            len(estimates) < 2 or abs(estimates[1] - estimates[0]) > side.tolerance * self.risk / 2
        ):
            side.mesh = moved_end(side.mesh, end * 2)

    def _width(self) -> float:
        """What was asked for, unless that would take long and no more than the default was asked."""
        asked, settings = float(self.context.width), self.context.problem.settings
        if (
            asked != float(type(settings)().width)
            or settings.effort == "thorough"
            or self.context.threshold is not None
        ):
            return asked
        sides = [side for side in self.sides if side.outcomes]
        needed = max(side.seconds_for(SIDE_SHARE * asked * self.risk) for side in sides)
        return asked if self.spent + needed < QUICK else self.promise

    def _allowed(self, side: Side, width: float, risk: float) -> float:
        threshold = self.context.threshold
        if threshold is not None:
            return max(0.5 * abs(risk - float(threshold)), risk * 1e-4)
        return SIDE_SHARE * width * risk * (0.6 if len(side.mesh.axes) == 1 and width < self.promise else 1)

    def _is_within(self, width: float) -> bool:
        low, high = self.context.bounds
        return self.context.threshold is None and high <= low * (1 + width)
