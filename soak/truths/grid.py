"""The backward equation of one state, by exponentially fitted finite differences on two grids."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import stats
from scipy.linalg import solve_banded
from scipy.special import expit, exprel

from soak.case import Jump, Truth
from soak.truths.formulas import Floats, evaluate

SPACING = 0.025  # of the coarser grid; every end of a set is a multiple of it
STEPS = 120
SHARP = 0.002  # a relative error above which the grid is made wider or finer
EDGE = 1e-9

Interval = tuple[float, float]


@dataclass(frozen=True)
class Line:
    """A model in `x`, whose noise never vanishes. Jumps may not use time or the disturbance `d`.

    The worst `d` must be an end of its range or the middle.
    """

    drift: str
    noise: str
    start: Interval
    unsafe: list[Interval]
    goal: list[Interval] = field(default_factory=list)
    domain: Interval = (-math.inf, math.inf)
    horizon: float | None = None
    jumps: list[Jump] = field(default_factory=list)
    disturbance: Interval | None = None
    parameter: Interval | None = None  # the range of `k`
    uniform: bool = False
    stratonovich: bool = False
    reach: float = 3.0  # of the grid past the sets, where paths are free to go on

    def outcome(self, x: Floats) -> Floats:
        """1 where a path has failed, 0 where it is safe for good, and nan where it goes on."""
        found = np.full(x.shape, np.nan)
        for value, intervals in ((0.0, self.goal), (1.0, self.unsafe)):
            for low, high in intervals:
                found[(low - EDGE <= x) & (x <= high + EDGE)] = value
        found[(x < self.domain[0] - EDGE) | (x > self.domain[1] + EDGE)] = float(bool(self.goal))
        return found

    def span(self) -> tuple[Interval, bool]:
        """The ends of the grid, and whether paths can pass one of them."""
        marks = [end for ends in (self.start, self.domain, *self.unsafe, *self.goal) for end in ends]
        low, high = (choose(end for end in marks if math.isfinite(end)) for choose in (min, max))
        below, above = np.isnan(self.outcome(np.array([low - 1e-6, high + 1e-6]))).tolist()
        return (low - self.reach * below, high + self.reach * above), below or above


def solve(line: Line) -> Truth:
    """Paths that pass the grid's end count as safe for the lower end, and as failed for the upper."""
    worst, slack = 0.0, 0.0
    if line.parameter:
        values = np.linspace(*line.parameter, 7)
        risks = [_risk(line, 1, 0.0, value) for value in values]
        best = int(np.argmax(risks))
        near = min(max(best, 1), len(values) - 2)
        worst, slack = values[best], abs(risks[near - 1] - 2 * risks[near] + risks[near + 1]) / 4
    coarse, fine = (_risk(line, fineness, 0.0, worst) for fineness in (1, 2))
    beyond = max(_risk(line, 1, 1.0, worst) - coarse, 0.0) if line.span()[1] else 0.0
    if beyond > SHARP * fine and line.reach < 5:
        return solve(replace(line, reach=9.0))
    if abs(fine - coarse) > SHARP * fine and not line.jumps:
        coarse, fine = fine, _risk(line, 4, 0.0, worst)
    error = 2 * abs(fine - coarse) + (0.004 if line.jumps else 0.001) * fine + 1e-14
    centred = Truth.around(fine + (fine - coarse) / 3, error)
    return Truth(centred.low, min(centred.high + 1.5 * beyond + slack, 1.0))


def _risk(line: Line, fineness: int, beyond: float, parameter: float) -> float:
    grid = _Grid(line, fineness, beyond, parameter)
    risks = grid.stationary() if line.horizon is None else grid.transient(line.horizon, STEPS * fineness)
    own = risks[(line.start[0] - EDGE <= grid.x) & (grid.x <= line.start[1] + EDGE)]
    return float(np.trapezoid(own) / (len(own) - 1) if line.uniform else own.max())


class _Grid:
    def __init__(self, line: Line, fineness: int, beyond: float, parameter: float) -> None:
        self._line, self._parameter, self._h = line, parameter, SPACING / fineness
        (low, high), _ = line.span()
        self.x = np.linspace(low, high, round((high - low) / self._h) + 1).round(12)
        known = line.outcome(self.x)
        ends = np.nan_to_num(line.outcome(np.array([low - 1e-6, high + 1e-6])), nan=beyond)
        known[[0, -1]] = np.where(np.isnan(known[[0, -1]]), ends, known[[0, -1]])
        self._free, self._known = np.isnan(known), np.nan_to_num(known)
        least, most = line.disturbance or (0.0, 0.0)
        self._inputs = np.linspace(least, most, 3 if line.disturbance else 1)[:, None]

        # The jumps' part of the generator is `_jumps @ u + _source`.
        size = len(self.x) if line.jumps else 0
        self._jumps, self._source = np.zeros((size, size)), np.zeros(len(self.x))
        for jump in line.jumps:
            self._add_jump(jump, 300 * fineness, beyond)

    def stationary(self) -> Floats:
        """Policy iteration, for the worst disturbance."""
        u, rates = self._known, self._rates(0.0)
        for _ in range(30):
            down, up = self._worst(rates, u)
            matrix = (
                np.diag(np.where(self._free, down + up, 1.0)) - np.diag(up[:-1], 1) - np.diag(down[1:], -1)
            )
            before, u = (
                u,
                np.linalg.solve(
                    matrix - self._jumps if self._line.jumps else matrix, self._known + self._source
                ),
            )
            if not self._line.disturbance or np.allclose(u, before, rtol=1e-8, atol=0):
                break
        return u

    def transient(self, horizon: float, steps: int) -> Floats:
        """Second-order backward differences. The jumps and the disturbance act on an extrapolated value."""
        u = before = np.where(self._free, float(bool(self._line.goal)), self._known)
        step = horizon / steps
        for k in range(steps):
            guess = 2 * u - before
            down, up = self._worst(self._rates(horizon - (k + 1) * step), guess)
            span = step * (2 / 3 if k else 1)
            right = (4 * u - before) / 3 + span * self._source
            if self._line.jumps:
                right += span * (self._jumps @ guess)
            bands = span * np.array([np.roll(-up, 1), 1 / span + down + up, np.roll(-down, -1)])
            before, u = u, solve_banded((1, 1), bands, right)
        return u

    def _rates(self, time: float) -> Floats:
        """Of a step down and a step up, for each value of the disturbance (Scharfetter and Gummel)."""
        line, others = self._line, {"t": time, "d": self._inputs, "k": self._parameter}
        drift, noise = (evaluate(text, x=self.x, **others) for text in (line.drift, line.noise))
        if line.stratonovich:
            ahead, behind = (evaluate(line.noise, x=self.x + nudge, **others) for nudge in (1e-6, -1e-6))
            drift = drift + noise * (ahead - behind) / 4e-6
        spread = np.broadcast_to(noise**2 / 2, (len(self._inputs), len(self.x)))
        peclet = np.clip(drift * self._h / spread, -500, 500)
        return np.asarray(self._free * spread / self._h**2 / exprel(np.array([peclet, -peclet])))

    def _worst(self, rates: Floats, u: Floats) -> Floats:
        if not self._line.disturbance:
            return rates[:, 0]
        gains = rates[0] * (np.roll(u, 1) - u) + rates[1] * (np.roll(u, -1) - u)
        return np.asarray(rates[:, gains.argmax(axis=0), np.arange(len(u))])

    def _add_jump(self, jump: Jump, nodes: int, beyond: float) -> None:
        """Each node stands for its whole cell, since a jump from only a part of it may leave the domain."""
        x, size = self.x[:, None], len(self.x)
        draws, weights = {}, np.full(16, 1 / 16)
        offsets = (np.arange(16) - 7.5) / 16
        for name, law in jump.draw.items():
            edges = np.linspace(-20, 20, 2 * nodes + 1)
            draws[name], weights = _law(**law).ppf(expit(edges[1::2])), np.diff(expit(edges[::2]))
            offsets = np.resize(offsets[np.arange(16) * 7 % 16], nodes)
        sources = x + self._h * offsets
        landings = sources + evaluate(jump.size[0], x=sources, k=self._parameter, **draws)
        rates = self._free[:, None] * evaluate(jump.rate, x=x, k=self._parameter) * weights
        inside = (self.x[0] <= landings) & (landings <= self.x[-1])
        self._source += (rates * ~inside * np.nan_to_num(self._line.outcome(landings), nan=beyond)).sum(
            axis=1
        )
        places = np.clip((landings - self.x[0]) / self._h, 0, size - 1.000001)
        cells, shares = np.arange(size)[:, None] * size + places.astype(int), places % 1
        for cell, share in ((cells, 1 - shares), (cells + 1, shares)):
            self._jumps += np.bincount(cell.ravel(), (rates * inside * share).ravel(), size * size).reshape(
                size, size
            )
        self._jumps -= np.diag(rates.sum(axis=1))


def _law(law: str, **given: float) -> Any:
    match law:
        case "exponential":
            return stats.expon(scale=given["mean"])
        case "normal":
            return stats.norm(given["mean"], given["sd"])
        case "uniform":
            return stats.uniform(given["low"], given["high"] - given["low"])
        case "lognormal":
            return stats.lognorm(given["sigma"], scale=math.exp(given["mu"]))
    return stats.gamma(given["shape"], scale=given["scale"])
