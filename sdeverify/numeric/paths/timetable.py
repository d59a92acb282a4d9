"""The times that a step must not pass over, lest it miss a pulse, a peak or a step of a function of time.

Samples can miss a short pulse, so the functions are enclosed on intervals, which are halved until none of
them changes much on any.
"""

from collections.abc import Sequence

import numpy as np

from sdeverify.core.model.polynomial import Poly, terms
from sdeverify.core.model.terms import HasTerms, depends_on, numbered_terms
from sdeverify.core.proof.shared.functions import Models
from sdeverify.core.proof.shared.taylor import Model
from sdeverify.numeric.evaluation import TINY, Flags, Floats, Inputs, Polys, Space

CHANGE = 0.1  # the share of its range that a function may cover on one interval; a step sees two
GRADING = 0.25  # how fast steps may lengthen, with the distance from a short interval
FINEST = 2.0**-24  # of a window: an interval on which a function still changes much holds a step
MOST_INTERVALS = 6000
ROUNDING = 1e-10  # of the size of a function's monomials
_ORDER = 2


class Timetable:
    """For the functions of each space, at some fixed states. An infinite horizon is covered as it is met."""

    def __init__(
        self, functions: Sequence[tuple[Space, Sequence[Poly]]], states: Floats, horizon: float
    ) -> None:
        self._courses = [_Course(space, polys, states) for space, polys in functions if polys]
        self._stops, self._is_step = np.zeros(1), np.zeros(0, bool)
        self._horizon, self._pace = horizon, np.inf
        self._first_window = horizon if horizon < np.inf else 2.0**-20
        self.is_exhausted = False  # then later steps only keep the last pace, and may miss something

    def longest_step(self, time: Floats) -> Floats:
        while not self.is_exhausted and self._stops[-1] < min(4 * time.max() + TINY, self._horizon):
            self._extend()
        stops, last = self._stops, len(self._is_step) - 1
        now = np.minimum(np.searchsorted(stops, time, side="right") - 1, last)
        then = np.minimum(now + 1, last)
        # A step may end within the next interval, unless a function steps there. It then ends just short.
        reach = np.where(self._is_step[then] | self._is_step[now], stops[now + 1], stops[then + 1])
        least = FINEST * np.maximum(stops[now + 1], self._first_window)
        behind, ahead = self._paces[:, now] + GRADING * np.array([time, -time])
        steps = np.minimum(reach - time, np.minimum(behind, ahead))
        return np.where(time < stops[-1], np.maximum(steps, least), self._pace)

    def _extend(self) -> None:
        begin = self._stops[-1]
        end = max(2 * begin, self._first_window)
        edges = np.linspace(begin, end, 9)
        lows, highs, starts, steps = edges[:-1], edges[1:], list[Floats](), list[Flags]()
        while len(lows):
            is_calm = np.all([course.is_calm(lows, highs) for course in self._courses], axis=0)
            is_done = is_calm | (highs - lows <= FINEST * end)
            if len(self._stops) + sum(map(len, starts)) + 2 * len(lows) > MOST_INTERVALS:
                self.is_exhausted, self._pace = True, float((highs - lows).min())
                is_calm = is_done = np.ones(len(lows), bool)
            starts.append(lows[is_done])
            steps.append(~is_calm[is_done])
            lows, highs = lows[~is_done], highs[~is_done]
            lows, highs = np.r_[lows, (lows + highs) / 2], np.r_[(lows + highs) / 2, highs]
        order = np.argsort(np.concatenate(starts))
        lows, is_step = np.concatenate(starts)[order], np.concatenate(steps)[order]
        kept = self._after_merging(lows, np.r_[lows[1:], end], is_step)
        self._stops = np.r_[self._stops[:-1], lows[kept], end]
        self._is_step = np.r_[self._is_step, is_step[kept]]
        # The foot of a peak is calm, but a long step that ends there would count its height throughout.
        paces = np.where(self._is_step, np.inf, np.diff(self._stops))
        behind = np.minimum.accumulate(paces - GRADING * self._stops[:-1])
        ahead = np.minimum.accumulate((paces + GRADING * self._stops[1:])[::-1])[::-1]
        self._paces = np.array([behind, ahead])

    def _after_merging(self, lows: Floats, highs: Floats, is_step: Flags) -> Flags:
        """The intervals that begin a run on which all is calm. Halving leaves many short ones by a step."""
        bottoms, tops, allowed = map(
            np.vstack, zip(*(c.ranges(lows, highs) for c in self._courses), strict=True)
        )
        kept, bottom, top = np.ones(len(lows), bool), bottoms[:, 0], tops[:, 0]
        for k in range(1, len(lows)):
            bottom, top = np.minimum(bottom, bottoms[:, k]), np.maximum(top, tops[:, k])
            kept[k] = is_step[k] != is_step[k - 1] or not (
                is_step[k] or (top - bottom <= allowed[:, k]).all()
            )
            if kept[k]:
                bottom, top = bottoms[:, k], tops[:, k]
        return kept


def of_time(owner: HasTerms, polys: Sequence[Poly], time: int) -> list[Poly]:
    """Those of the polynomials that depend on time, each once."""
    return list({str(poly): poly for poly in polys if time in depends_on(owner, [poly])}.values())


class _Course:
    """Some functions of time, with the range of the values that each has been seen to take at each state."""

    def __init__(self, space: Space, polys: Sequence[Poly], states: Floats) -> None:
        self._space, self._polys, self._states, self._inputs = space, polys, states, Inputs(space)
        sizes = [poly.context().from_dict({powers: abs(c) for powers, c in terms(poly)}) for poly in polys]
        self._values, self._sizes = Polys(polys), Polys(sizes)
        self._least = np.full((len(polys), states.shape[1], 1), np.inf)
        self._most = -self._least

    def is_calm(self, lows: Floats, highs: Floats) -> Flags:
        bottoms, tops, allowed = self.ranges(lows, highs)
        return np.asarray((tops - bottoms <= allowed).all(axis=0))

    def ranges(self, lows: Floats, highs: Floats) -> tuple[Floats, Floats, Floats]:
        """Below and above each function at each state, and by how much it may change: (row, interval)."""
        (n, count), middles = self._states.shape, (lows + highs) / 2
        inputs = self._inputs(np.repeat(self._states, len(lows), axis=1), np.tile(middles, count))
        shape = (len(self._polys), count, len(lows))
        values = np.nan_to_num(self._values(inputs), posinf=0, neginf=0).reshape(shape)
        self._least = np.minimum(self._least, values.min(axis=2, keepdims=True))
        self._most = np.maximum(self._most, values.max(axis=2, keepdims=True))
        allowed = CHANGE * (self._most - self._least) + ROUNDING * self._sizes(abs(inputs)).reshape(shape)

        known = len(inputs) - len(numbered_terms(self._space))
        given = {slot: _numbers(inputs[slot]).placed(1, _ORDER) for slot in range(known)}
        given[n] += _numbers(np.tile(highs - middles, count)).placed(1, _ORDER, along=0)
        models = Models(self._space, given)
        bottoms, tops = np.array(
            [[np.broadcast_to(end, inputs.shape[1]) for end in models(p).range()] for p in self._polys]
        ).swapaxes(0, 1)
        # Where a function may be undefined at this state its samples have to do.
        is_known = np.array(
            [np.broadcast_to(~models.is_undefined([p]), inputs.shape[1]) for p in self._polys]
        )
        is_known &= np.isfinite(tops - bottoms)
        if not is_known.all():
            ends = (self._inputs(inputs[:n], np.tile(end, count)) for end in (lows, highs))
            samples = np.nan_to_num([self._values(end) for end in ends], posinf=0, neginf=0)
            bottoms, tops = np.where(is_known, [bottoms, tops], [samples.min(axis=0), samples.max(axis=0)])
        rows = (-1, len(lows))
        return (
            bottoms.reshape(rows),
            tops.reshape(rows),
            np.nan_to_num(allowed, nan=np.inf).reshape(rows) + 1e-270,
        )


def _numbers(values: Floats) -> Model:
    return Model(values, np.zeros_like(values), 0)
