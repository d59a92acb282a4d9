"""The chance that a Brownian motion reaches a polyline, from Fortet's equation.

A path that is above the line at the time t_j first reached it at some s <= t_j, and from there is above it at
t_j with a known chance K(s, j). If the sum of w_j K(s, j) is at least 1 for every s, then the chance of
reaching the line is at most the sum of w_j P(above at t_j). The same holds with both inequalities turned.
"""

from collections.abc import Sequence

from flint import arb

from sdeverify.core.model.intervals import precise
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.gaussian.output import Side
from sdeverify.core.proof.shared.balls import SHORT_BITS
from sdeverify.core.proof.shared.normal import tail, upcrossing


def polyline_crossing(side: Side, times: Sequence[arb], heights: Sequence[arb]) -> arb:
    """A bound on P(B >= the polyline at some time in its span), for rising `times` and B(0) = 0."""
    scores = [height / time.sqrt() for height, time in zip(heights[1:], times[1:], strict=True)]
    if times[0].is_zero():
        require(heights[0] > 0, "a start is too near the unsafe set")
        total, chances = arb(0), [tail(score) for score in scores]
    else:
        start = heights[0] / times[0].sqrt()
        correlations = [(times[0] / time).sqrt() for time in times[1:]]
        total = tail(start)
        chances = [upcrossing(start, score, rho) for score, rho in zip(scores, correlations, strict=True)]
    with precise(SHORT_BITS):
        weights = _weights(side, [2 * time for time in times], heights)
    return total + sum(weight * chance for weight, chance in zip(weights, chances, strict=True))


def _weights(side: Side, times: Sequence[arb], heights: Sequence[arb]) -> list[arb]:
    """Last to first, each is just enough for its own segment. Here K = erfc(gap / sqrt(wait)) / 2."""
    weights: list[arb] = []
    later: list[tuple[arb, arb, arb]] = []  # the gap, the wait and 2 K, from the segment's end to each t_j
    for k in range(len(times) - 2, -1, -1):
        rise, span = heights[k + 1] - heights[k], times[k + 1] - times[k]
        twice_slope, rest, now = 2 * rise / span, arb(0), []
        for weight, (end_gap, end_wait, end_value) in zip(weights, later, strict=True):
            gap, wait = end_gap + rise, end_wait + span
            value = (gap / wait.sqrt()).erfc()
            now.append((gap, wait, value))
            # The derivative of gap / sqrt(wait) has the sign of a function that is linear on the segment.
            if not (twice_slope * wait - gap) * (twice_slope * end_wait - end_gap) > 0:
                ratios = [g / w.sqrt() for g in (gap, end_gap) for w in (wait, end_wait)]
                for ratio in ratios:
                    end_value = end_value.union(ratio.erfc())
            rest += weight * value.union(end_value)
        own = (rise / span.sqrt()).erfc()  # 2 K runs from this to 1 on the segment that ends at t_j
        needed = 2 - (rest.lower() if side == 1 else rest.upper())
        weights.append(needed.max(needed / own).upper() if side == 1 else needed.min(needed / own).lower())
        later = [*now, (rise, span, own)]
    return weights[::-1]
