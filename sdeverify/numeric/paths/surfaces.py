"""The surfaces that bound the domain, the unsafe set and the goal."""

from collections import defaultdict
from functools import cached_property

import numpy as np

from sdeverify.core.model.polynomial import Poly, constant_term, rational, variables_of
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import Constraint, Region
from sdeverify.core.model.terms import depends_on, numbered_terms
from sdeverify.numeric.evaluation import TINY, Flags, Floats, Inputs
from sdeverify.numeric.paths.motion import Motion, is_wall
from sdeverify.numeric.paths.outline import Condition, Outline
from sdeverify.numeric.paths.swarm import Fate
from sdeverify.numeric.slopes import Levels, Slopes

LONGEST_FACTORED = 200  # monomials; a longer constraint is taken as one surface
MOST_CURVED_STATES = 6  # a small set in more states is never hit, so its size need not be found


class Surfaces:
    """The irreducible factors g of all constraints, each once, with irrational constants rounded.

    A face that the domain shares with the unsafe set is then a single surface however the two were
    written, so a path cannot leave through it without a hit.
    """

    def __init__(self, problem: Problem) -> None:
        self._geometry = geometry = problem.geometry
        self._dimension = n = problem.system.dimension
        values = Inputs(geometry)(np.zeros((n, 1)), 0.0)[:, 0]
        self._constants = {
            slot: rational(float(values[slot]))
            for slot, term in numbered_terms(geometry).items()
            if np.isfinite(values[slot])
            and (term.function == "pi" or not depends_on(geometry, [term.argument]))
        }
        self.polys: list[Poly] = []
        self._numbers: dict[str, int] = {}
        self._conditions: dict[tuple[str, str], Condition | bool] = {}

        # The sets whose touch ends a path. Of two that are touched at once, the later counts.
        ends = ((Fate.ARRIVED, geometry.sets.goal), (Fate.HIT, geometry.sets.unsafe))
        self.targets = {fate: self._outline(region) for fate, region in ends if region}
        target_count = len(self.polys)
        self.domain = self._outline(geometry.sets.domain)
        self._add_unstated_walls(problem)
        self.bounds_target = np.arange(len(self.polys)) < target_count
        self.moving = [k for k, g in enumerate(self.polys) if n in depends_on(geometry, [g])]

        self.locate = Levels(geometry, self.polys)
        self.motion = Motion(problem, self.polys)
        self._features = self._find_features()
        outlines = [self.domain, *self.targets.values()]
        self.cost = self.motion.cost + 20 * len(self.polys) + sum(each.cost for each in outlines)
        self.rows = self.motion.rows + 30 * len(self.polys) + 4 * sum(each.rows for each in outlines)
        # With functions in the sets, the same face can be written as two different surfaces.
        self.may_coincide = bool(
            geometry.terms and target_count and (self.domain.surfaces >= target_count).any()
        )

    @cached_property
    def slopes(self) -> Slopes:
        return Slopes(self._geometry, self.polys)

    def in_domain(self, states: Floats) -> Flags:
        return self.domain.contains(np.sign(self.locate(states)))

    def resolution(self, starts: Floats) -> Floats:
        """For each surface, the value of |g| below which steps stop shrinking."""
        distance = np.abs(self.locate(starts)).mean(axis=1)
        distance = np.maximum(distance, 1e-6 * self.locate.sizes(starts).mean(axis=1))
        distance[distance == 0] = 1e-6
        share = np.full(len(distance), 0.05)
        share[self.motion.numerical] = 0.02  # their curvature is not known
        # Until a date comes, what the other conditions of its piece do must not count.
        share[
            [k for k in self.moving if depends_on(self._geometry, [self.polys[k]]) == {self._dimension}]
        ] = 1e-6
        # No bridge applies at a wall, and a path may come very near one without ever touching it.
        share[[k for k in self.motion.walls if self.bounds_target[k]]] = 1e-6
        return np.asarray(np.minimum(share * distance, np.maximum(0.2 * self._features, 1e-9 * distance)))

    def _outline(self, region: Region) -> Outline:
        pieces = []
        for piece in region:
            conditions = list(map(self._condition, piece))
            if False not in conditions:
                pieces.append([each for each in conditions if isinstance(each, Condition)])
        return Outline(pieces)

    def _condition(self, constraint: Constraint) -> Condition | bool:
        key = (str(constraint.poly), constraint.relation)
        if key not in self._conditions:
            poly = constraint.poly.subs(self._constants) if self._constants else constraint.poly
            sign = 0 if constraint.relation == "==" else 1 if poly.leading_coefficient() > 0 else -1
            if poly.is_constant():
                self._conditions[key] = poly.is_zero() or sign > 0
            else:
                factors = [(self._number(factor), power) for factor, power in _factors(poly)]
                odd = tuple(k for k, power in factors if power % 2)
                self._conditions[key] = Condition(sign, tuple(k for k, _ in factors), odd)
        return self._conditions[key]

    def _number(self, factor: Poly) -> int:
        monic = factor / factor.leading_coefficient()
        number = self._numbers.setdefault(str(monic), len(self.polys))
        if number == len(self.polys):
            self.polys.append(monic)
        return number

    def _add_unstated_walls(self, problem: Problem) -> None:
        """Under noise such as sqrt(x) a path keeps to x >= 0, whether or not the domain says so."""
        system, sets = problem.system, problem.geometry.sets
        radicands = [channel.weight for channel in system.channels or ()]
        radicands += [term.argument for term in system.terms if term.function in ("sqrt", "power")]
        ring = next((c.poly.context() for piece in sets.initial for c in piece), system.ring)
        roots = {str(f): f for poly in radicands for f, power in _factors(poly) if power % 2}
        for factor in roots.values():
            if max(variables_of([factor]), default=np.inf) < self._dimension and is_wall(system, factor):
                self._number(factor.project_to_context(self.polys[0].context() if self.polys else ring))

    def _find_features(self) -> Floats:
        """The size, in units of g, of the smallest thing it outlines: a slab's width or a ball's depth."""
        features = np.array([self._critical_value(g) or np.inf for g in self.polys])
        parallels = defaultdict(list)
        for k, g in enumerate(self.polys):
            parallels[str(g - constant_term(g))].append(k)
        for group in parallels.values():
            offsets = np.array([float(constant_term(self.polys[k])) for k in group])
            gaps = np.abs(offsets - offsets[:, None])
            gaps[gaps <= 1e-13 * np.abs(offsets)] = np.inf
            features[group] = np.minimum(features[group], gaps.min(axis=1))
        return features

    def _critical_value(self, g: Poly) -> float:
        """|g| where Newton's method finds its gradient to vanish, or 0."""
        n, used = self._dimension, sorted(variables_of([g]))
        if g.total_degree() < 2 or used[-1] >= n or len(used) > MOST_CURVED_STATES:
            return 0.0
        slopes = Slopes(self._geometry, [g, *(g.derivative(i) for i in used)])
        point = np.full((n, 1), 0.37)
        for _ in range(1 if g.total_degree() == 2 else 40):
            values = slopes(point)[1:, :, 0]
            if not np.isfinite(values).all():
                return 0.0
            point[used] -= np.linalg.lstsq(values[:, 1:][:, used], values[:, :1])[0]
        value = abs(float(slopes(point)[0, 0, 0]))
        return value if value > 1e-13 * float(np.abs(point[used]).max()) ** 2 + TINY else 0.0


def _factors(poly: Poly) -> list[tuple[Poly, int]]:
    return list(poly.factor()[1]) if len(poly) <= LONGEST_FACTORED else [(poly, 1)]
