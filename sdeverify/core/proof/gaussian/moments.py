"""A lower bound by the second moment: P(N > 0) >= (E N)^2 / E N^2, for a weighted count N of events."""

from collections.abc import Sequence
from functools import cache

from flint import arb, arb_mat

from sdeverify.core.proof.errors import require
from sdeverify.core.proof.gaussian.balls import PAIR_WORK, dot
from sdeverify.core.proof.gaussian.certificate import Event
from sdeverify.core.proof.gaussian.normal import excess_above, tail, tail_above
from sdeverify.core.proof.gaussian.output import Output

_ROUGHNESS = 1e-3  # the share of E N^2 that may go to pairs that are bounded the quick way


def crossing_below(outputs: Sequence[Output], levels: Sequence[Sequence[arb]], events: Sequence[Event]) -> arb:
    """At most the chance that some output's z is at or above its level at some grid point."""
    flow, level = outputs[0].flow, outputs[0].level
    is_known = all(0 <= e.target < len(outputs) and 0 <= e.step <= 2**level and e.weight > 0 for e in events)
    require(is_known, "an event is off the grid, or has no weight")
    flow.budget.spend(2 * PAIR_WORK * len(events) ** 2)
    events = sorted(events, key=lambda event: event.step)
    heights = [levels[e.target][e.step] for e in events]
    variances = [outputs[e.target].variances[e.step] for e in events]
    if not all(variance > 0 for variance in variances):
        return 1 - tail_above(-heights[0], variances[0])

    deviations = [variance.sqrt() for variance in variances]
    scores = [height / deviation for height, deviation in zip(heights, deviations, strict=True)]
    weights, chances = [arb(e.weight) for e in events], [tail(score) for score in scores]
    mean = dot(weights, chances)
    variance = sum(w * w * p * (1 - p) for w, p in zip(weights, chances, strict=True))
    tolerance = _ROUGHNESS * variance / len(events) ** 2

    @cache
    def column(target: int, lag: int) -> arb_mat:
        return arb_mat(flow.system.size, 1, outputs[target].rows[lag])

    for i, early in enumerate(events):
        covariances = flow.covariances(outputs[early.target].form, level, early.step)
        for j, late in enumerate(events[i + 1 :], i + 1):
            rho = (covariances * column(late.target, late.step - early.step))[0, 0]
            rho /= deviations[i] * deviations[j]
            weight = 2 * weights[i] * weights[j]
            variance += weight * excess_above(scores[i], scores[j], rho, tolerance / weight)
    return mean * mean / (mean * mean + variance)
