"""A lower bound by the second moment: P(N > 0) >= (E N)^2 / E N^2.

N is a weighted count of events X >= a, for standard normal X, each discounted by exp(-tilt a (X - a)). A high
excursion is also a long one, so the discount makes all count about alike, which is when the bound is sharp.
"""

from collections.abc import Sequence
from functools import cache

from flint import arb, arb_mat

from sdeverify.core.model.intervals import precise
from sdeverify.core.model.polynomial import Rational
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.gaussian.budget import PAIR_WORK
from sdeverify.core.proof.gaussian.certificate import Event
from sdeverify.core.proof.gaussian.output import Output
from sdeverify.core.proof.shared.balls import SHORT_BITS
from sdeverify.core.proof.shared.normal import orthant_above, tail, tail_above

_ROUGHNESS = 1e-3  # the share of E N^2 that may go to pairs that are bounded the quick way


def crossing_below(
    outputs: Sequence[Output], levels: Sequence[Sequence[arb]], events: Sequence[Event], tilt: Rational
) -> arb:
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
    require(tilt == 0 or all(score >= 1 for score in scores), "a tilt is only for unlikely events")
    shifts = [tilt * score for score in scores]
    # Completing the square: the mean of a discounted event is a scale times a plain tail.
    scales = [e.weight * (s * (a + s / 2)).exp() for e, a, s in zip(events, scores, shifts, strict=True)]
    shifted = [score + shift for score, shift in zip(scores, shifts, strict=True)]
    means = [scale * tail(score) for scale, score in zip(scales, shifted, strict=True)]
    square = sum(c * c * (s * s).exp() * tail(a + s) for c, a, s in zip(scales, shifted, shifts, strict=True))
    tolerance = _ROUGHNESS * square / len(events) ** 2

    @cache
    def column(target: int, lag: int) -> arb_mat:
        return arb_mat(flow.system.size, 1, outputs[target].rows[lag])

    for i, early in enumerate(events):
        row = flow.covariances(outputs[early.target].form, level, early.step) / deviations[i]
        covariances = [(row * column(e.target, e.step - early.step))[0, 0] for e in events[i + 1 :]]
        with precise(SHORT_BITS):
            for j, covariance in enumerate(covariances, i + 1):
                rho = covariance / deviations[j]
                if rho <= 0:  # past 1 on both axes, the joint density is below that of independent ones
                    square += 2 * means[i] * means[j]
                    continue
                scale = 2 * scales[i] * scales[j] * (rho * shifts[i] * shifts[j]).exp()
                a, b = shifted[i] + rho * shifts[j], shifted[j] + rho * shifts[i]
                square += scale * orthant_above(a, b, rho, tolerance / scale)
    return sum(means) ** 2 / square
