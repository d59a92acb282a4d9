"""Bounds for a rough form, by Slepian's comparison with a Markov process of the same variance.

Let R(s, t) = Cov(z(s), z(t)) for s <= t, and let Y have the drift -a(t) Y. If dR/dt + a R >= 0, then Y is the
less correlated, and crosses more often; if dR/dt + a R <= 0, less often. With L the integral of a,
exp(L) Y is a Brownian motion on the clock exp(2 L) Var z.
"""

from collections.abc import Sequence
from functools import reduce

from flint import arb, arb_mat

from sdeverify.core.proof.errors import require
from sdeverify.core.proof.gaussian.balls import PAIR_WORK, UNIT, at_nodes, largest, root
from sdeverify.core.proof.gaussian.brownian import polyline_crossing
from sdeverify.core.proof.gaussian.normal import tail
from sdeverify.core.proof.gaussian.output import Output, Side


def crossing_above(output: Output, block: int) -> arb:
    """At least the chance that the form is ever at or above zero."""
    require(block >= 1, "a block is empty")
    block = min(block, output.steps)
    output.flow.budget.spend(PAIR_WORK * output.steps * (block // 2 + 12))
    boundary, comparison, total = output.boundary(1), _Comparison(output, block), arb(0)
    for first in range(0, output.steps, block):
        rates = comparison.rates(first, min(first + block, output.steps))
        total += comparison.crossing(1, boundary, first, [rate.upper() for rate in rates])
        if first:  # a path that is across at a block's start has been counted in the block before
            total -= tail(boundary[first] / output.variances[first].sqrt())
    return total


def crossing_below(output: Output, boundaries: Sequence[Sequence[arb]]) -> arb:
    """At most the chance that z reaches the first boundary, or -z the second, if there is one.

    R is positive, so z and -z cross at least as often as two independent processes would.
    """
    output.flow.budget.spend(PAIR_WORK * len(boundaries) * output.steps * (output.steps // 2 + 12))
    comparison, missed = _Comparison(output, output.steps), arb(1)
    rates, total = [rate.lower() for rate in comparison.rates(0, output.steps)], arb(0)
    for boundary in boundaries:
        chance = comparison.crossing(-1, boundary, 0, rates).lower().max(arb(0))
        total, missed = total + missed * chance, missed * (1 - chance)
    return total


class _Comparison:
    """R is known at the corners of cells in (s, t - s), and within each is near their bilinear blend."""

    def __init__(self, output: Output, lags: int) -> None:
        self._output, flow = output, output.flow
        self._norms = [output.norms(flow.noise, order) for order in range(3)]
        self._bends = [at_nodes(output.norms(flow.states, order)[:-1]) for order in (2, 3)]
        self._lagged = [arb_mat(output.derivative(order).tolist()[: lags + 1]).transpose() for order in (0, 1)]
        self._near = [at_nodes(norms[:-1]) for norms in self._norms]
        # A corner at the time j touches cells whose t lies in two adjacent windows, from j - 2 to j + 1.
        self._wide = [
            [largest(norms[max(j - 2, 0) : j + 2]) * arb(2).sqrt() for j in range(output.steps + 2)]
            for norms in self._norms
        ]

    def rates(self, first: int, last: int) -> list[arb]:
        """For each window from `first` to `last`, a ball that holds -(dR/dt) / R for all s in the block."""
        output, wide = self._output, self._wide
        by_time: list[list[arb]] = [[] for _ in range(first, last + 2)]
        for i in range(max(first, 1), last + 1):
            covariances = output.flow.covariances(output.form, output.level, i)
            values, slopes = (output.flow.budget.product(covariances, rows).entries() for rows in self._lagged)
            # At s = 0 both R and its error vanish. The error in s is then at most s, not h / 4, times the bend.
            reach = output.step if i == 1 else output.step / 4
            size, speed = reach * self._near[0][i], reach * self._near[1][i]
            lag_error = output.chord_error * root(output.variances[i])
            for lag in range(min(last + 2 - i, len(values))):
                j = i + lag
                value_error = wide[1][j] * size + wide[0][j] * speed + lag_error * self._bends[0][lag]
                slope_error = wide[2][j] * size + wide[1][j] * speed + lag_error * self._bends[1][lag]
                require(values[lag] > value_error, "the covariance in time is not shown to be positive")
                by_time[j - first].append((slope_error * UNIT - slopes[lag]) / (values[lag] + value_error * UNIT))
        hulls = [[reduce(arb.union, corners)] if corners else [] for corners in by_time]
        return [reduce(arb.union, sum(hulls[max(k - 1, 0) : k + 3], [])) for k in range(last - first)]

    def crossing(self, side: Side, boundary: Sequence[arb], first: int, rates: Sequence[arb]) -> arb:
        """A bound for Y on one block. Its boundary, on the Brownian clock, is replaced by a polyline."""
        h, variances, scale = self._output.step, self._output.variances, arb(1)
        clock, heights, errors = [variances[first]], [boundary[first]], []
        for k, a in enumerate(rates, first):
            rise, bend = variances[k + 1] - variances[k], 2 * self._norms[0][k] * self._norms[1][k]
            # For side 1 the clock runs forwards because dR/dt + a R >= 0 at s = t.
            is_forwards = side == 1 or a >= 0 or rise / h - bend + 2 * a * variances[k + 1] > 0
            turn = abs(a) * h
            most, scale = scale * turn.exp(), scale * (a * h).exp()
            clock.append(variances[k + 1] * scale * scale)
            heights.append(boundary[k + 1] * scale)
            require(is_forwards and clock[-1] > clock[-2], "the comparison's clock is not shown to run forwards")
            slope = abs(heights[-1] - heights[-2]) / (clock[-1] - clock[-2])
            height, move = abs(boundary[k]).max(abs(boundary[k + 1])), abs(boundary[k + 1] - boundary[k])
            height_error = most * turn * (turn * height + 2 * move) / 8
            clock_error = most * most * (turn * (turn * variances[k + 1] + rise) / 2 + h * bend / 4)
            errors.append((height_error + slope * clock_error).upper())
        moved = [height - side * error for height, error in zip(heights, at_nodes(errors), strict=True)]
        return polyline_crossing(side, clock, moved)
