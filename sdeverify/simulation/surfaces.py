"""The surfaces that bound the domain and the unsafe set, and how the dynamics meets each of them."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import TypeAlias

import numpy as np

from sdeverify.core.model.polynomial import Poly
from sdeverify.core.model.problem import Sets
from sdeverify.core.model.sets import Constraint, Region
from sdeverify.core.model.system import System
from sdeverify.simulation.motion import Motion
from sdeverify.simulation.table import TINY, Flags, Floats, Table


class Kind(Enum):
    OPEN = auto()  # paths pass through
    WALL = auto()  # the normal noise vanishes on it, as sqrt(x) does at 0, so only the drift can pass
    INVARIANT = auto()  # no continuous path reaches or leaves it


@dataclass(frozen=True)
class Condition:
    """A constraint as a product of surfaces. Only those of odd multiplicity change its sign."""

    sign: int
    factors: list[int]
    odd: list[int]
    equality: bool

    def holds(self, sides: Floats) -> Flags:
        if len(self.factors) == len(self.odd) == 1 and not self.equality:
            side = sides[self.odd[0]]
            return np.asarray(side >= 0 if self.sign > 0 else side <= 0)
        on_surface = (sides[self.factors] == 0).any(axis=0)
        if self.equality:
            return np.asarray(on_surface)
        return np.asarray(on_surface | (self.sign * sides[self.odd].prod(axis=0) > 0))


Pieces: TypeAlias = list[list[Condition]]


def inside(pieces: Pieces, sides: Floats) -> Flags:
    found = np.zeros(sides.shape[1], dtype=bool)
    for piece in pieces:
        found |= all_hold(piece, sides)
    return found


def all_hold(piece: list[Condition], sides: Floats) -> Flags:
    found = np.ones(sides.shape[1], dtype=bool)
    for condition in piece:
        found &= condition.holds(sides)
    return found


class Surfaces:
    """The irreducible factors g of all constraints, each once.

    A face that the domain shares with the unsafe set is then a single surface however the two were
    written, so a path cannot leave through it without a hit.
    """

    def __init__(self, system: System, sets: Sets) -> None:
        self._system = system
        self.polys: list[Poly] = []
        self.unsafe = self._pieces(sets.unsafe)
        self.bounds_unsafe = np.ones(len(self.polys), dtype=bool)
        self.domain = self._pieces(sets.domain)
        self.bounds_unsafe.resize(len(self.polys), refcheck=False)
        self.bounds_domain = sorted({i for piece in self.domain for each in piece for i in each.factors})

        drifts = [system.diffusion_generator(g) for g in self.polys]
        variances = [system.covariation(g, g) for g in self.polys]
        self.kinds = [_kind(*polys) for polys in zip(self.polys, drifts, variances, strict=True)]
        trends = [system.covariation(v, g) for v, g in zip(variances, self.polys, strict=True)]
        self.uneven = [
            i for i, kind in enumerate(self.kinds) if kind is Kind.OPEN and not trends[i].is_zero()
        ]
        self._levels = Table(system, self.polys)
        self._sizes = Table(system, [_with_positive_coefficients(g) for g in self.polys])
        self.walls = {
            index: Table(system, [g, *(g.derivative(i) for i in range(system.dimension))])
            for index, (g, kind) in enumerate(zip(self.polys, self.kinds, strict=True))
            if kind is Kind.WALL
        }
        owners = [*range(len(self.polys))] * 2 + self.uneven + list(self.walls)
        extras = [trends[i] for i in self.uneven] + [variances[i] / self.polys[i] for i in self.walls]
        self.motion = Motion(system, self.polys, [*drifts, *variances, *extras], owners)
        self.features = np.array([self._feature(g) for g in self.polys])

    def of_kind(self, kind: Kind) -> Flags:
        return np.array([own is kind for own in self.kinds], dtype=bool)

    def locate(self, states: Floats) -> Floats:
        """Each g at the states, and exactly 0 where it differs from 0 only by rounding."""
        levels = self._levels(states)
        return np.where(np.abs(levels) <= 1e-14 * self._sizes(np.abs(states)), 0.0, levels)

    def in_domain(self, states: Floats) -> Flags:
        return inside(self.domain, np.sign(self.locate(states)))

    def resolution(self, starts: Floats) -> Floats:
        """For each surface, the value of |g| below which steps stop shrinking."""
        distance = np.abs(self._levels(starts)).mean(axis=1)
        distance = np.maximum(distance, 1e-6 * self._sizes(np.abs(starts)).mean(axis=1))
        distance[distance == 0] = 1e-6
        # No bridge applies at a wall, and a path may come very near one without ever touching it.
        share = np.where(self.of_kind(Kind.WALL) & self.bounds_unsafe, 1e-6, 0.05)
        return np.asarray(np.minimum(share * distance, np.maximum(0.2 * self.features, 1e-9 * distance)))

    def _pieces(self, region: Region) -> Pieces:
        return [[self._condition(constraint) for constraint in piece] for piece in region]

    def _condition(self, constraint: Constraint) -> Condition:
        if constraint.poly.is_zero():
            return Condition(1, [], [], False)
        factors, odd = [], []
        for factor, multiplicity in constraint.poly.factor()[1]:
            monic = factor / factor.leading_coefficient()
            if monic not in self.polys:
                self.polys.append(monic)
            factors.append(self.polys.index(monic))
            if multiplicity % 2:
                odd.append(factors[-1])
        sign = 1 if constraint.poly.leading_coefficient() > 0 else -1
        return Condition(sign, factors, odd, constraint.relation == "==")

    def _feature(self, g: Poly) -> float:
        """The size, in units of g, of the smallest thing it outlines: a slab's width or a ball's depth."""
        gaps = [g - other for other in self.polys if other != g]
        sizes = [abs(float(gap.leading_coefficient())) for gap in gaps if gap.is_constant()]
        if g.total_degree() > 1:
            sizes.append(self._critical_value(g) or np.inf)
        return min(sizes, default=np.inf)

    def _critical_value(self, g: Poly) -> float:
        n = self._system.dimension
        slopes = [g.derivative(i) for i in range(n)]
        table = Table(
            self._system, [g, *slopes, *(slope.derivative(j) for slope in slopes for j in range(n))]
        )
        point = np.full((n, 1), 0.37)
        for _ in range(1 if g.total_degree() == 2 else 40):
            values = table(point)
            if not np.isfinite(values).all():
                return 0.0
            point -= np.linalg.lstsq(values[n + 1 :].reshape(n, n), values[1 : n + 1])[0]
        value = abs(float(table(point)[0, 0]))
        return value if value > 1e-13 * float(np.abs(point).max()) ** 2 + TINY else 0.0


def _kind(g: Poly, drift: Poly, variance: Poly) -> Kind:
    if (drift % g).is_zero() and (variance % (g * g)).is_zero():
        return Kind.INVARIANT
    return Kind.WALL if not variance.is_zero() and (variance % g).is_zero() else Kind.OPEN


def _with_positive_coefficients(poly: Poly) -> Poly:
    return poly.context().from_dict({powers: abs(value) for powers, value in poly.terms()})
