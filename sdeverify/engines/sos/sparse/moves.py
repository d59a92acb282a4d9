"""The ways to a richer ansatz. Each gives its candidates, the boldest first, or none if it cannot apply."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from sdeverify.engines.sos.sparse.ansatz import Ansatz, Setup
from sdeverify.engines.sos.sparse.attempt import Found
from sdeverify.engines.sos.tuning import FEW_STATES

Move: TypeAlias = Callable[[Setup, Ansatz], list[Ansatz]]

_MOST_DEGREE = 6  # beyond it the checker's bound on the rounding, term by term, is too coarse
TIME_DEGREE = 2  # a line follows a moving mean badly, and slabs gain more than higher degrees
_WIDER = 1.45
_FAR = 2.0  # radii, for the mean to move
_MOST_SLABS = 12
_MOST_TERM_DEGREE = 7
_MOST_OWN_DEGREE = 6
_LEAST_IDLE_LEAK = 0.8  # over the whole time
_LEAST_LEAK = 0.01  # the checker divides its rounding errors by the rate
_LARGEST_RATE_STEP = math.log(4)


def raise_degree(setup: Setup, ansatz: Ansatz) -> list[Ansatz]:
    """If it does not fit otherwise, at the price of a slab."""
    fall = 0.7 if len(setup.nearest) <= FEW_STATES else 0.9  # of the best leak rate, for each degree
    raised = [
        replace(
            ansatz, degree=ansatz.degree + more, leak_rates=tuple(r * fall**more for r in ansatz.leak_rates)
        )
        for more in ((2, 1) if ansatz.degree > 2 else (2,))
        if ansatz.degree + more <= _MOST_DEGREE
    ]
    count = len(ansatz.ends)
    return raised + [_in_slabs(setup, each, count - 1) for each in raised[-1:] if count > 2]


def raise_own_degree(setup: Setup, ansatz: Ansatz) -> list[Ansatz]:
    applies = setup.is_aligned and ansatz.own_degree < _MOST_OWN_DEGREE
    return [replace(ansatz, own_degree=ansatz.own_degree + 2)] if applies else []


def widen_core(setup: Setup, ansatz: Ansatz) -> list[Ansatz]:
    cores = range(min(2 * ansatz.core, len(setup.nearest)), ansatz.core, -1)
    return [replace(ansatz, core=core, degree=max(ansatz.degree, 4)) for core in cores]


def reach_further(setup: Setup, ansatz: Ansatz) -> list[Ansatz]:
    return [replace(ansatz, reach=ansatz.reach + 1)] if ansatz.reach < len(setup.nearest) else []


def refine_time(setup: Setup, ansatz: Ansatz) -> list[Ansatz]:
    if not ansatz.time_degree:
        single = replace(ansatz, time_degree=TIME_DEGREE)
        if setup.spread.way[-1] < _FAR * ansatz.radius:
            return [single]
        # The leak has stood in for the mean's motion, which p now follows.
        single = replace(single, leak_rates=(ansatz.leak_rates[0] / 4,))
        return [_in_slabs(setup, single, 2), single]
    count = len(ansatz.ends)
    finer = (_in_slabs(setup, ansatz, more) for more in (count + 2, count + 1) if more <= _MOST_SLABS)
    return [each for each in finer if len(each.ends) > count]


def refine_terms(setup: Setup, ansatz: Ansatz) -> list[Ansatz]:
    applies = setup.question.system.terms and ansatz.term_degree < _MOST_TERM_DEGREE
    return [replace(ansatz, term_degree=ansatz.term_degree + 2)] if applies else []


def openings(setup: Setup, first: Ansatz) -> list[Ansatz]:
    """For a guard. Until one gives a bound below 1 the best p is constant, which shows no way to improve."""
    (rate,), horizon = first.leak_rates, float(first.ends[0])
    wider = replace(first, radius=_WIDER * first.radius)
    richer = replace(wider, own_degree=4) if setup.is_aligned else replace(wider, degree=4)
    return [
        first,
        wider,
        replace(wider, leak_rates=(rate / 2,)),
        richer,
        replace(richer, radius=_WIDER * wider.radius, term_degree=first.term_degree + 2),
        replace(richer, time_degree=TIME_DEGREE, leak_rates=(_LEAST_IDLE_LEAK / 4 / horizon,)),
    ]


def tuned(found: Found, trust: float) -> tuple[Ansatz, float]:
    """After this share of a Newton step on the logarithms of the leak rates; and the gain promised."""
    ansatz = found.ansatz
    # For a Gaussian bell an excess grows at about the first rate. Higher degrees adapt to a small leak.
    slope = max(found.rise + 2 if ansatz.degree == 2 or found.leak_share > 0.95 else 0.6 * found.rise, 2.0)
    if (
        ansatz.time_degree
    ):  # then p needs no leak to follow the mean, and one that adds little hardly shapes it
        slope *= min(0.2 + 2 * found.leak_share, 1.0)
    steps = trust * np.clip(-np.array(found.excesses) / slope, -_LARGEST_RATE_STEP, _LARGEST_RATE_STEP)
    # With no bound below 1 the best p may be constant, for which any leak is too much.
    least = (_LEAST_IDLE_LEAK if found.score > 0 else _LEAST_LEAK) / float(ansatz.ends[-1])
    steps = np.maximum(steps, np.minimum(np.log(least / np.array(ansatz.leak_rates)), 0))
    rates = tuple((np.array(ansatz.leak_rates) * np.exp(steps)).tolist())
    return replace(ansatz, leak_rates=rates), found.leak_share * float(np.median(steps**2)) * slope / 2


def _in_slabs(setup: Setup, ansatz: Ansatz, count: int) -> Ansatz:
    ends = setup.spread.slab_ends(ansatz.ends[-1], count)
    rates = tuple(ansatz.leak_rates[bisect_left(ansatz.ends, end)] for end in ends)
    return replace(ansatz, ends=ends, leak_rates=rates)
