"""How the dynamics moves each surface's function g: its drift, its variance, and whether it can be passed.

Paths pass through most surfaces. On a wall the normal noise vanishes, as sqrt(x) does at 0, so only the
drift can pass. An invariant surface is neither reached nor left by a continuous path.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from sdeverify.core.model.polynomial import Exponents, Poly, Rational, variables_of
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.system import System
from sdeverify.core.model.terms import numbered_terms
from sdeverify.numeric.evaluation import TINY, Floats, Table
from sdeverify.numeric.paths.diffusion import Noise
from sdeverify.numeric.slopes import Slopes

EXPANSION_WORK = 200_000  # products of monomials that all exact variances together may take
# The power of its argument that each function behaves as, near 0.
_ORDERS = {"sqrt": 0.5, "reciprocal": -1} | dict.fromkeys(("abs", "sin", "tanh", "asin", "atan", "erf"), 1)


class Motion:
    """Drifts and variances are exact polynomials where g is one and they are short enough to expand.

    For the other surfaces, which are `numerical`, they come from the gradient of g.
    """

    def __init__(self, problem: Problem, surfaces: Sequence[Poly]) -> None:
        system, n = problem.system, problem.system.dimension
        exact = _expandable(system, surfaces)
        zero = system.ring.constant(0)
        levels = [g.project_to_context(system.ring) if k in exact else zero for k, g in enumerate(surfaces)]
        drifts = [system.diffusion_generator(g) if g else zero for g in levels]
        variances = [system.covariation(g, g) for g in levels]

        self.invariant: list[int] = []
        self.walls: dict[int, Slopes] = {}
        self._uneven: list[int] = []
        trends = []
        for k in sorted(exact):
            order = 0.0 if n in variables_of([levels[k]]) else _order(system, levels[k], variances[k])
            if order >= 2 and _order(system, levels[k], drifts[k]) >= 1:
                self.invariant.append(k)
            elif 0 < order < np.inf:
                self.walls[k] = Slopes(problem.geometry, [surfaces[k]])
            elif len(variances[k]) <= 300 and (trend := system.covariation(variances[k], levels[k])):
                self._uneven.append(k)
                trends.append(trend)
        self._count, self._wall_rows = len(surfaces), list(self.walls)
        quotients = [variances[k] // levels[k] for k in self.walls]
        owners = [*range(len(surfaces))] * 2 + self._uneven + self._wall_rows

        # A polynomial that is shorter in powers of its surface is evaluated so. For a sphere in six
        # dimensions under multiplicative noise, the variance has 21 terms in x, and three in g.
        rows = [*levels, *drifts, *variances, *trends, *quotients]
        self._series: list[tuple[int, int, range]] = []  # a row, its surface, and the rows of g, g^2, ...
        for row, owner in enumerate(owners, len(levels)):
            series = _in_powers_of(levels[owner], rows[row]) if owner in exact else []
            if series and sum(map(len, series)) + 2 * len(series) < len(rows[row]):
                rows[row] = series[0]
                self._series.append((row, owner, range(len(rows), len(rows) + len(series) - 1)))
                rows += series[1:]
        self._table = Table(system, rows)
        self.cost, self.calls, self.rows = self._table.cost, self._table.calls, len(rows)

        self.numerical = [k for k in range(len(surfaces)) if k not in exact]
        if self.numerical:
            self._slopes = Slopes(problem.geometry, [surfaces[k] for k in self.numerical])
            self._drift, self._noise = Table(system, system.drift), Noise(system)
            entries = len(self.numerical) * (n + 2)
            self.cost += self._slopes.cost + self._drift.cost + self._noise.cost
            self.cost += entries * (3 + self._noise.count / 2)
            self.calls += 40 + 20 * len(problem.geometry.terms) + self._drift.calls + self._noise.calls
            self.rows += 2 * entries + (len(problem.geometry.terms) + self._noise.count) * (n + 1)

    def __call__(self, states: Floats, time: Floats, inputs: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Each g, its drift, its variance, and the variance for a bridge; at a wall, that over |g|."""
        values = self._table(states, time, inputs)
        for row, owner, higher in self._series:
            for power, coefficient in enumerate(higher, 1):
                values[row] += values[coefficient] * values[owner] ** power
        uneven, walls = self._uneven, self._wall_rows
        levels, drifts, variances = values[: 3 * self._count].reshape(3, self._count, len(time))
        if self.numerical:
            slopes = self._slopes(states, time)
            normals = slopes[:, 1:-1]
            moves = np.einsum("snp,knp->skp", normals, self._noise.columns(states, time, inputs))
            levels[self.numerical] = slopes[:, 0]
            drifts[self.numerical] = slopes[:, -1] + (normals * self._drift(states, time, inputs)).sum(axis=1)
            variances[self.numerical] = (moves * moves).sum(axis=1)
        bridges = np.maximum(variances, 0.0)
        if not uneven and not walls:
            return levels, drifts, bridges, bridges
        trends, quotients = values[3 * self._count :], values[3 * self._count + len(uneven) :]
        # The variance halfway to the surface: its logarithm has the slope <v, g> / v^2 in g.
        exponent = levels[uneven] * trends[: len(uneven)] / (-2 * variances[uneven] ** 2 - TINY)
        bridges[uneven] *= np.exp(np.clip(exponent, -1.0, 0.7))
        variances = np.maximum(variances, bridges)
        if walls:
            distances = np.abs(levels[walls])
            bridges[walls] = np.where(
                distances > 0, bridges[walls] / distances, np.abs(quotients[: len(walls)])
            )
        return levels, drifts, variances, bridges


def is_wall(system: System, g: Poly) -> bool:
    return bool(_expandable(system, [g])) and 0 < _order(system, g, system.covariation(g, g)) < np.inf


def _expandable(system: System, surfaces: Sequence[Poly]) -> set[int]:
    """The polynomials of the states and time, shortest first, as far as the work allows."""
    n, work, chosen = system.dimension, 0, set()
    for k in sorted(range(len(surfaces)), key=lambda k: len(surfaces[k])):
        used = variables_of([surfaces[k]])
        if max(used) <= n:
            slopes = {i: len(surfaces[k].derivative(i)) for i in used - {n}}
            work += n * n // 8 + sum(a * len(system.drift[i]) for i, a in slopes.items())
            work += sum(
                a * b * len(system.covariance[i][j]) for i, a in slopes.items() for j, b in slopes.items()
            )
            if work > EXPANSION_WORK:
                break
            chosen.add(k)
    return chosen


def _order(system: System, g: Poly, poly: Poly, known: dict[int, float] | None = None) -> float:
    """The power of g as which `poly` vanishes on g = 0, at least. `known` has that of the terms so far."""
    if poly.is_zero():
        return np.inf
    known, used = {} if known is None else known, variables_of([poly])
    for slot, term in numbered_terms(system).items():
        if slot in used and slot not in known:
            power = float(term.exponent or _ORDERS.get(term.function, 0))
            known[slot] = power and power * _order(system, g, term.argument, known)
    vanishing = [slot for slot in used if known.get(slot)]
    parts: dict[float, dict[Exponents, Rational]] = defaultdict(dict)
    for powers, value in poly.terms():
        parts[sum(int(powers[slot]) * known[slot] for slot in vanishing)][powers] = value
    return min(
        order + next(k for k, each in enumerate(_in_powers_of(g, system.ring.from_dict(part))) if each)
        for order, part in parts.items()
    )


def _in_powers_of(g: Poly, poly: Poly) -> list[Poly]:
    quotient, remainder = divmod(poly, g)
    return [remainder] if quotient.is_zero() else [remainder, *_in_powers_of(g, quotient)]
