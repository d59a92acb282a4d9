"""Where estimates of the risk, at some values of a parameter, say that it crosses the threshold.

The risk p is read on the scale -log(-log p), and a positive parameter on a logarithmic one. The usual laws
of small risks, exp(-c v^k), are then straight lines.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

from sdeverify.core.verdict import Verdict


@dataclass(frozen=True)
class Estimate:
    """`error` is the part of the error of log `risk` that a narrower search would remove."""

    risk: float
    error: float

    @classmethod
    def of(cls, verdict: Verdict, asked_width: float) -> "Estimate":
        """The middle of the bounds. An upper bound that has no lower one near it stands alone."""
        lower, upper = verdict.lower_bound, verdict.upper_bound
        if not lower > upper / 10:
            return cls(upper, 0.0)
        width = upper / lower - 1
        return cls(lower * math.sqrt(1 + width), width / 2 if width <= 1.1 * asked_width else 0.0)

    @property
    def height(self) -> float:
        return (
            -math.inf if self.risk <= 0 else math.inf if self.risk >= 1 else -math.log(-math.log(self.risk))
        )


@dataclass(frozen=True)
class Crossing:
    """`doubt` is how far off `value` may be. `slope` is that of log p there, and 0 where it is not known.

    Unless the estimates lie on both sides of the threshold, it is not `is_enclosed`, and is the end of the
    range or the place that their trend points to.
    """

    value: float
    doubt: float
    slope: float
    is_rising: bool
    is_enclosed: bool


def between(low: float, high: float, share: float) -> float:
    """A share of the way, which may be outside 0 to 1."""
    if low > 0:
        return low * math.exp(min(share * math.log(high / low), 500.0))
    return low + share * (high - low)


def locate(estimates: Mapping[float, Estimate], threshold: float, low: float, high: float) -> Crossing:
    """From two estimates or more, within the range from `low` to `high`."""
    values = sorted(estimates)
    is_safe = {value: estimates[value].risk <= threshold for value in values}
    enclosing = [(a, b) for a, b in pairwise(values) if is_safe[a] != is_safe[b]]
    if enclosing:
        # A crossing against the general trend is more likely the work of a loose estimate.
        left, right = min(
            enclosing, key=lambda pair: (is_safe[pair[0]] != is_safe[values[0]], pair[1] - pair[0])
        )
        is_rising = is_safe[left]
    else:
        is_rising = estimates[values[-1]].risk >= estimates[values[0]].risk
        left, right = values[-2:] if is_rising == is_safe[values[0]] else values[:2]
    first, second, level = estimates[left], estimates[right], Estimate(threshold, 0.0).height
    rise = second.height - first.height
    if not (math.isfinite(rise - level) and rise and (rise > 0) == is_rising):
        if enclosing:
            middle = between(left, right, 0.5)
            return Crossing(middle, min(middle - left, right - middle) / 2.5, 0.0, is_rising, True)
        return Crossing(high if is_rising == is_safe[left] else low, 0.0, 0.0, is_rising, False)

    share = (level - first.height) / rise
    value = min(max(between(left, right, share), low), high)
    stretch = value * math.log(right / left) if left > 0 and value > 0 else right - left
    slope = abs(rise) * -math.log(threshold) / stretch
    # A straight line errs by the product of the distances to its two points, over the scale of the bend.
    scale = value if left > 0 and value > 0 else stretch / abs(rise)
    bend = abs(share * (1 - share)) * stretch**2 / max(scale, stretch / 2) / 2
    noise = (abs(1 - share) * first.error + abs(share) * second.error) / slope
    doubt = min(bend + noise, (high - low) / 4, value / 2 if low >= 0 and value > 0 else math.inf)
    return Crossing(value, doubt, slope, is_rising, bool(enclosing))
