"""Bounds for a rough form, by Slepian's comparison with a Markov process of the same variance.

Let R(s, t) = Cov(z(s), z(t)) for s <= t, and let Y have the drift -a(t) Y. If dR/dt + a R >= 0, then Y is the
less correlated, and crosses more often; if dR/dt + a R <= 0, less often. With L the integral of a,
exp(L) Y is a Brownian motion on the clock exp(2 L) Var z.
"""

from collections.abc import Sequence
from functools import reduce

from flint import arb, arb_mat

from sdeverify.core.proof.errors import require
from sdeverify.core.proof.gaussian.brownian import polyline_crossing
from sdeverify.core.proof.gaussian.budget import PAIR_WORK
from sdeverify.core.proof.gaussian.output import Output, Side
from sdeverify.core.proof.shared.balls import UNIT, at_nodes, largest, root
from sdeverify.core.proof.shared.normal import tail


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


class _Surface:
    """Cov(z(s), an output at s + lag), and what bounds its second derivatives in s and in the lag."""

    def __init__(self, output: Output, lags: int) -> None:
        self._budget, self._lagged = output.flow.budget, arb_mat(output.rows[: lags + 1]).transpose()
        self.norms = [output.norms(output.flow.noise, order) for order in (0, 1)]
        self._bends = at_nodes(output.norms(output.flow.states, 2)[:-1])
        # A corner at the time j touches cells whose t lies in two adjacent windows, from j - 2 to j + 1.
        self._sizes, self._speeds = (
            [largest(norms[max(j - 2, 0) : j + 2]) * arb(2).sqrt() for j in range(output.steps + 2)]
            for norms in self.norms
        )

    def corners(self, covariances: arb_mat, s: int, last: int, size: arb, speed: arb, bend: arb) -> list[arb]:
        """For each t from s to `last`, the value, widened by the error in all cells that touch it."""
        values = self._budget.product(covariances, self._lagged).entries()[: last + 1 - s]
        return [
            value + self._speeds[s + lag] * size + self._sizes[s + lag] * speed + self._bends[lag] * bend
            for lag, value in enumerate(values)
        ]


class _Comparison:
    """R is known at the corners of cells in (s, t - s), and within each is near their bilinear blend.

    So is dR/dt + c R, for a typical rate c. It is small where z is nearly Markov, and then so is its error.
    """

    def __init__(self, output: Output, lags: int) -> None:
        self._output, form, flow = output, arb_mat([output.form]), output.flow
        speed, spread = form * flow.system.drift, flow.noise[0] * form.transpose()
        self._typical = -((speed * spread)[0, 0] / (form * spread)[0, 0]).mid()
        self._value = _Surface(output, lags)
        self._slope = _Surface(Output(flow, (speed + form * self._typical).entries(), output.level), lags)
        self._sizes, self._speeds = (at_nodes(norms[:-1]) for norms in self._value.norms)

    def corners(self, s: int, last: int) -> tuple[list[arb], list[arb]]:
        """R and dR/dt + c R, for each t from s to `last`."""
        output = self._output
        covariances = output.flow.covariances(output.form, output.level, s)
        # At s = 0 both R and its error vanish. The error in s is then s, not h / 4, times the bend.
        reach = UNIT * (output.step if s == 1 else output.step / 4)
        lag_reach = UNIT * output.chord_error * root(output.variances[s])
        place = covariances, s, last, reach * self._sizes[s], reach * self._speeds[s], lag_reach
        return self._value.corners(*place), self._slope.corners(*place)

    def rates(self, first: int, last: int) -> list[arb]:
        """For each window from `first` to `last`, a ball that holds -(dR/dt) / R for all s in the block."""
        by_time: list[list[arb]] = [[] for _ in range(first, last + 2)]
        for s in range(max(first, 1), last + 1):
            values, slopes = self.corners(s, last + 1)
            require(all(value > 0 for value in values), "the covariance in time is not shown to be positive")
            for ratios, value, slope in zip(by_time[s - first :], values, slopes, strict=False):
                ratios.append(slope / value)
        hulls = [reduce(arb.union, ratios or by_time[1]) for ratios in by_time]
        return [self._typical - reduce(arb.union, hulls[max(k - 1, 0) : k + 3]) for k in range(last - first)]

    def crossing(self, side: Side, boundary: Sequence[arb], first: int, rates: Sequence[arb]) -> arb:
        """A bound for Y on one block. Its boundary, on the Brownian clock, is replaced by a polyline."""
        h, variances, scale = self._output.step, self._output.variances, arb(1)
        sizes, speeds = self._value.norms
        clock, heights, errors = [variances[first]], [boundary[first]], []
        for k, a in enumerate(rates, first):
            rise, bend = variances[k + 1] - variances[k], 2 * sizes[k] * speeds[k]
            # For side 1 the clock runs forwards because dR/dt + a R >= 0 at s = t.
            is_forwards = side == 1 or a >= 0 or rise / h - bend + 2 * a * variances[k + 1] > 0
            turn = abs(a) * h
            most, scale = scale * turn.exp(), scale * (a * h).exp()
            clock.append(variances[k + 1] * scale * scale)
            heights.append(boundary[k + 1] * scale)
            require(
                is_forwards and clock[-1] > clock[-2], "the comparison's clock is not shown to run forwards"
            )
            slope = abs(heights[-1] - heights[-2]) / (clock[-1] - clock[-2])
            height, move = abs(boundary[k]).max(abs(boundary[k + 1])), abs(boundary[k + 1] - boundary[k])
            height_error = most * turn * (turn * height + 2 * move) / 8
            clock_error = most * most * (turn * (turn * variances[k + 1] + rise) / 2 + h * bend / 4)
            errors.append((height_error + slope * clock_error).upper())
        moved = [height - side * error for height, error in zip(heights, at_nodes(errors), strict=True)]
        return polyline_crossing(side, clock, moved)
