"""The value of a parameter at which the threshold is crossed, between two proved verdicts.

Quick, loose searches locate the crossing. Only then is the threshold decided, just to either side of it.
Two values are tried at a time whatever the cores, so the answer does not depend on them. The risk need
not be monotone, so the ends of the range are tried too, and a dip between them is followed.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from typing import TypeAlias

from sdeverify.batch.crossing import Crossing, Estimate, between, locate
from sdeverify.batch.entry import Entry
from sdeverify.batch.runner import Runner
from sdeverify.core.spec import SpecError
from sdeverify.core.verdict import Outcome, Verdict, bounds_text
from sdeverify.report.checked import Sweep
from sdeverify.report.margin import Edge, Margin
from sdeverify.report.values import number, number_text

TOLERANCE = 0.02
OFFSET = 0.36  # of the tolerance, from the crossing to each proof; rounding the values takes some of the rest
LOOSEST = 0.25  # the width of the first estimates
MOST_CHANGE = 0.1  # of log p, from the crossing to each proof: where the risk is steep, closer costs nothing
ESTIMATE_ROUNDS = 9
PROOF_ROUNDS = 6
DIP_ROUNDS = 3

# The verdicts at some values: of quick searches to this width, or with None of deciding the threshold.
Check: TypeAlias = Callable[[Sequence[str], float | None], Sequence[Verdict]]


@dataclass(frozen=True)
class Span:
    """A name, and the ends of its range as they were typed."""

    name: str
    low: str
    high: str

    def __post_init__(self) -> None:
        if not all(abs(end) < 1e100 and not 0 < abs(end) < 1e-100 for end in self.ends):
            raise SpecError("the ends of a range must be 0, or from 1e-100 to 1e100 in size")
        if not float(self.ends[0]) < float(self.ends[1]):
            raise SpecError(f"the range of {self.name} is empty; put the lower end first")

    @property
    def ends(self) -> tuple[Fraction, Fraction]:
        return number(self.low), number(self.high)


def find_margin(entry: Entry, span: Span, runner: Runner, tolerance: float = TOLERANCE) -> Margin:
    """Raises SpecError for bad input, at any value that is tried."""
    if not 1e-6 <= tolerance <= 1:
        raise SpecError("the tolerance must be from 1e-6 to 1; write 2% as 0.02")
    if entry.is_question_key(span.name):
        if span.name == "threshold":
            raise SpecError("the threshold needs no margin: `check` without one gives the bounds themselves")
        if span.ends[0] == 0:  # no horizon is that short
            span = replace(span, low=number_text(span.ends[1] / 10_000))
    ends = [at.problem() for at in entry.grid({span.name: [span.low, span.high]})]
    if ends[0].threshold is None:
        message = "a margin needs a threshold; give one in the spec, or as in --threshold 0.01"
        raise SpecError(message, path=ends[0].path)
    if ends[0].threshold != ends[1].threshold:
        raise SpecError(f"the threshold must not depend on {span.name}", path=ends[0].path)

    def check(values: Sequence[str], width: float | None) -> Sequence[Verdict]:
        if width is None:
            return runner.verdicts(entry.grid({span.name: values}))
        search = {**entry.overrides.search, "effort": "quick", "width": f"{width:.2g}"}
        loose = replace(entry, overrides=replace(entry.overrides, search=search), decides=False)
        return replace(runner, store=None, proofs_kept=0).verdicts(loose.grid({span.name: values}))

    return MarginSearch(span, float(ends[0].threshold), tolerance, check, runner.should_stop).run()


class _Interrupted(Exception):
    pass


class MarginSearch:
    def __init__(
        self,
        span: Span,
        threshold: float,
        tolerance: float,
        check: Check,
        should_stop: Callable[[], bool] = lambda: False,
    ) -> None:
        self.span, self.threshold, self.tolerance = span, threshold, tolerance
        self.check, self.should_stop = check, should_stop
        self.low, self.high = map(float, span.ends)
        self.texts = {self.low: span.low, self.high: span.high}
        self.quick: dict[float, Verdict] = {}
        self.estimates: dict[float, Estimate] = {}
        self.attempts: dict[float, Verdict] = {}
        self.crossing = Crossing(self.low, 0.0, 0.0, True, False)

    def run(self) -> Margin:
        started, searches, notes = time.monotonic(), [self], []
        try:
            self._find_edge(follows_dips=True)
            for other in self._other_searches():
                searches.append(other)
                other._find_edge(follows_dips=False)
        except _Interrupted:
            notes.append(
                "The search was interrupted. These are the closest values that it had proved by then."
            )
            for search in searches:
                decided = {value: each for value in search.quick if (each := search._decided(value))}
                search.attempts |= decided
        safe, unsafe = self._closest()
        edges = (other._edge() for other in searches[1:])
        tried = {
            value: (each.texts[value], verdict)
            for each in searches
            for value, verdict in (each.attempts | each.quick).items()
        }
        trials = [tried[value] for value in sorted(tried)]
        return Margin(
            name=trials[0][1].name if trials else "",
            parameter=self.span.name,
            threshold=self.threshold,
            safe=safe,
            unsafe=unsafe,
            verdicts=tuple(self.attempts[value] for value in (safe, unsafe) if value is not None),
            typed=tuple(self.texts[value] for value in (safe, unsafe) if value is not None),
            notes=tuple(dict.fromkeys([*notes, *self._notes(safe, unsafe, is_whole=not notes)])),
            seconds=time.monotonic() - started,
            trials=Sweep(
                tuple({self.span.name: text} for text, _ in trials), tuple(each for _, each in trials)
            ),
            other_edges=tuple(edge for edge in edges if edge),
        )

    def _find_edge(self, follows_dips: bool) -> None:
        self.crossing = self._locate()
        if follows_dips and not self.crossing.is_enclosed and (dip := self._follow_dip()):
            self.crossing = self._locate(dip)
        self._prove(self.crossing)

    def _follow_dip(self) -> list[float]:
        """Closes in on the risk that is nearest to the threshold. Returns two values across it, if any."""
        self._estimate([end for end in (self.low, self.high) if end not in self.quick], LOOSEST)
        for rounds_left in reversed(range(DIP_ROUNDS + 1)):
            risks = {value: Estimate.of(self.quick[value], LOOSEST).risk for value in sorted(self.quick)}
            values = list(risks)
            for a, b in pairwise(values):
                if (risks[a] <= self.threshold) != (risks[b] <= self.threshold):
                    return [a, b]
            k = values.index(min(values, key=lambda value: abs(risks[value] - self.threshold)))
            if not (rounds_left and 0 < k < len(values) - 1):
                break
            middles = (between(a, b, 0.5) for a, b in pairwise(values[k - 1 : k + 2]))
            self._estimate(
                [self._rounded(middle, abs(middle - values[k])) for middle in middles], LOOSEST / 4
            )
        return []

    def _other_searches(self) -> Iterator["MarginSearch"]:
        """On each side of the edge, up to the nearest value at which the verdict is the other one again."""
        safe, unsafe = self._closest()
        if safe is None or unsafe is None:
            return
        self._estimate([end for end in (self.low, self.high) if end not in self.quick], LOOSEST)
        for own, other in ((safe, unsafe), (unsafe, safe)):
            last = own
            for value in sorted(
                (v for v in self.quick if (v - own) * (own - other) > 0), key=lambda v: abs(v - own)
            ):
                verdict = self.quick[value]
                # Bounds that are far apart say nothing, unless they decide the threshold.
                if not (self._decided(value) or verdict.lower_bound > verdict.upper_bound / 2):
                    continue
                if (Estimate.of(verdict, LOOSEST).risk <= self.threshold) != (own == safe):
                    span = Span(self.span.name, *(self.texts[end] for end in sorted((last, value))))
                    yield MarginSearch(span, self.threshold, self.tolerance, self.check, self.should_stop)
                    break
                last = value if self._decided(value) else last

    def _decided(self, value: float) -> Verdict | None:
        """A quick search knows no threshold, but its bounds are proved too."""
        verdict = replace(self.quick[value], threshold=self.threshold)
        if verdict.error or verdict.lower_bound <= self.threshold < verdict.upper_bound:
            return None
        return replace(verdict, verdict="safe" if verdict.upper_bound <= self.threshold else "unsafe")

    def _edge(self) -> Edge | None:
        safe, unsafe = self._closest()
        if safe is None or unsafe is None:
            return None
        return Edge(
            safe, unsafe, (self.attempts[safe], self.attempts[unsafe]), (self.texts[safe], self.texts[unsafe])
        )

    def _estimate(self, values: Sequence[float], width: float) -> None:
        if values:
            self._try(self.quick, values, width)
            self.estimates |= {value: Estimate.of(self.quick[value], width) for value in values}

    def _locate(self, across: Sequence[float] = ()) -> Crossing:
        """From a third and two thirds of the way, or between two values that lie across the threshold."""
        low, high = across or (self.low, self.high)
        thirds = [between(low, high, share) for share in (0.35, 0.65)]
        values, width = [self._rounded(value, value - low) for value in thirds], LOOSEST
        self.estimates = {value: Estimate.of(self.quick[value], width) for value in across}
        for _ in range(ESTIMATE_ROUNDS):
            self._estimate(values, width)
            crossing = locate(self.estimates, self.threshold, self.low, self.high)
            offset = self._offset(crossing)
            if crossing.is_enclosed and crossing.doubt <= offset / 2:
                break
            reach = max(crossing.doubt, offset)
            values = [self._rounded(crossing.value + side * reach, reach) for side in (-1, 1)]
            # As narrow as is of use: the next line errs by about reach^2 / size in any case.
            useful = max(0.6 * offset, reach * min(reach / self._size(crossing.value), 0.3))
            width = min(crossing.slope * useful or LOOSEST, LOOSEST)
            if crossing.is_enclosed or crossing.value not in self.estimates:
                # A looser estimate would spoil the line through the new ones.
                self.estimates = {
                    at: each
                    for at, each in self.estimates.items()
                    if not values[0] < at < values[1] or 2 * each.error <= width
                }
            elif not (values := [end for end in (self.low, self.high) if end not in self.estimates]):
                break
            else:
                width = LOOSEST
        return crossing

    def _prove(self, crossing: Crossing) -> None:
        offset = self._offset(crossing)
        for _ in range(PROOF_ROUNDS):
            if self._is_close(*self._closest()):
                return
            proposed = [self._next(outcome, crossing, offset) for outcome in ("safe", "unsafe")]
            values = [value for value in proposed if value is not None and value not in self.attempts]
            if not values:
                return
            self._try(self.attempts, values, None)

    def _next(self, outcome: Outcome, crossing: Crossing, offset: float) -> float | None:
        """Where to try for this outcome: further out until it is proved, and then back in."""
        outwards = 1 if (outcome == "unsafe") == crossing.is_rising else -1
        end = self.high if outwards > 0 else self.low
        if not self.attempts:
            if crossing.is_enclosed:
                return self._rounded(crossing.value + outwards * offset, offset)
            risks = {value: estimate.risk for value, estimate in self.estimates.items()}
            nearest = sorted(
                risks, key=lambda value: (risks[value], value * (1 if crossing.is_rising else -1))
            )
            is_safe = risks[nearest[0]] <= self.threshold
            return nearest[-1 if is_safe else 0] if is_safe == (outcome == "safe") else None
        inwards = sorted(self.attempts, key=lambda value: -outwards * value)
        proved = [value for value in inwards if self.attempts[value].verdict == outcome]
        if not proved:
            last = inwards[0]
            step = max(
                abs(last - crossing.value), 2 * offset, self._shortfall(outcome, last, crossing) + offset
            )
            return None if last == end else self._rounded(last + outwards * step, min(step, 10 * offset))
        best, *beyond = inwards[inwards.index(proved[-1]) :]
        if not beyond or (gap := abs(beyond[0] - best)) <= 2.2 * offset:
            return None
        if self.attempts[beyond[0]].verdict in ("safe", "unsafe"):
            return self._rounded(best - outwards * gap / 3, gap / 3)
        # Between the two outcomes the bounds are too loose, and each try there takes the whole effort.
        step = max(self._shortfall(outcome, beyond[0], crossing) + offset, gap / 4)
        step = gap / 2 if step == math.inf else step
        if gap - step <= offset or gap < abs(best - crossing.value) / 2:
            return None
        return self._rounded(beyond[0] + outwards * step, step)

    def _shortfall(self, outcome: Outcome, value: float, crossing: Crossing) -> float:
        """How far from `value` its bound on this side would pass the threshold."""
        verdict = self.attempts[value]
        bound = verdict.upper_bound if outcome == "safe" else verdict.lower_bound
        if verdict.verdict in ("safe", "unsafe"):
            return 0.0
        if not (0 < bound < 1 and self.threshold > 0):
            return math.inf
        return abs(math.log(bound / self.threshold)) / crossing.slope if crossing.slope else 0.0

    def _try(self, results: dict[float, Verdict], values: Sequence[float], width: float | None) -> None:
        values = list(dict.fromkeys(values))
        verdicts = self.check([self.texts[value] for value in values], width)
        # An interrupted run hands back the best so far, and nothing for what it had not begun.
        if len(verdicts) == len(values):
            results.update(zip(values, verdicts, strict=True))
        if self.should_stop():
            raise _Interrupted

    def _size(self, value: float) -> float:
        """What the tolerance is relative to. Near zero that is a part of the range."""
        floor = 0.0 if self.low > 0 else (self.high - self.low) / (100 if self.low < 0 < self.high else 1e6)
        return max(abs(value), floor)

    def _offset(self, crossing: Crossing) -> float:
        offset = min(OFFSET * self.tolerance * self._size(crossing.value), (self.high - self.low) / 8)
        return min(offset, MOST_CHANGE / crossing.slope) if crossing.slope else offset

    def _rounded(self, value: float, distance: float) -> float:
        """A short decimal within the range, which is off by at most an eighth of `distance`."""
        if self.low < value < self.high:
            unit = Fraction(10) ** math.floor(math.log10(distance / 4))
            short = round(Fraction(value) / unit) * unit
            value = float(short)
            self.texts.setdefault(value, number_text(short))
        return min(max(value, self.low), self.high)

    def _closest(self) -> tuple[float | None, float | None]:
        """The closest pair of a safe and an unsafe value; or with only one kind, the nearest to the other."""
        safe, unsafe = (
            [value for value, verdict in self.attempts.items() if verdict.verdict == outcome]
            for outcome in ("safe", "unsafe")
        )
        if safe and unsafe:
            return min(((a, b) for a in safe for b in unsafe), key=lambda pair: abs(pair[0] - pair[1]))
        way = 1 if self.crossing.is_rising else -1
        if safe:
            return max(safe, key=lambda value: (self._seen_risk(value), way * value)), None
        return None, min(unsafe, key=lambda value: (self._seen_risk(value), way * value), default=None)

    def _seen_risk(self, value: float) -> float:
        """Bounds that only had to decide the threshold may be far apart, so those of a quick search count."""
        if value in self.quick:
            return Estimate.of(self.quick[value], LOOSEST).risk
        verdict = self.attempts[value]
        return verdict.upper_bound if verdict.verdict == "safe" else verdict.lower_bound

    def _is_close(self, safe: float | None, unsafe: float | None) -> bool:
        if safe is None or unsafe is None:
            return False
        return abs(safe - unsafe) <= self.tolerance * min(self._size(safe), self._size(unsafe))

    def _notes(self, safe: float | None, unsafe: float | None, is_whole: bool) -> Iterator[str]:
        name, crossing = self.span.name, self.crossing
        yield f"Nothing is claimed about other values of {name}."
        undecided = [
            value for value, verdict in self.attempts.items() if verdict.verdict not in ("safe", "unsafe")
        ]
        if safe is None and self.quick:
            best = min(self.quick, key=lambda value: self.quick[value].upper_bound)
            bounds = bounds_text(self.quick[best])
            yield f"The least risk that was seen is at {name} = {self.texts[best]}: {bounds}."
        if self._is_close(safe, unsafe) or not is_whole:
            return
        if undecided:
            nearest = min(undecided, key=lambda value: abs(value - crossing.value))
            verdict = self.attempts[nearest]
            cause = verdict.error.message if verdict.error else " ".join(verdict.notes)
            yield f"At {name} = {self.texts[nearest]} the threshold was not decided. {cause}".strip()
        elif safe is None or unsafe is None:
            side = "above" if safe is None else "below"
            yield (
                f"The risk was {side} the threshold at each value that was tried, from {self.span.low} to "
                f"{self.span.high}. Try a wider range."
            )
        else:
            yield "The two values are further apart than the tolerance. Try the range between them."
