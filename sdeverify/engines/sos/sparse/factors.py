"""The non-negative factors that multiply the squares of a clique."""

from dataclasses import dataclass
from itertools import combinations

from sdeverify.core.model.polynomial import Poly
from sdeverify.core.proof.sparse.places import Place, span
from sdeverify.engines.sos.sparse.cliques import Clique
from sdeverify.engines.sos.sparse.monomials import Sparse, degree, product, scaled, sparse, total, variables

_SLIVER = 0.2  # of the ball: a plane that cuts off less, and half as much as another, gets no multiplier
_SHELL = 2.0**-9  # a surface is thickened by this, so that the dual program has an interior


@dataclass(frozen=True)
class Factor:
    """`poly` is `shell` + `scale` times the product of the place's `constraints` and the `ball`."""

    poly: Sparse
    constraints: tuple[int, ...] = ()
    ball: tuple[int, ...] = ()
    scale: float = 1.0
    shell: float = 0.0

    @property
    def half_degree(self) -> int:
        return (degree(self.poly) + 1) // 2


def place_factors(place: Place) -> list[Factor]:
    """The constraints that cut something off. The two sides of a slab become their product."""
    cuts = {
        index: _cut(poly, place)
        for index, poly in enumerate(place.constraints)
        if poly not in place.constraints[:index] and not poly.is_constant()
    }
    planes = {index for index in cuts if place.ball and place.constraints[index].total_degree() == 1}
    least = min(_SLIVER, max((cuts[index] / 2 for index in planes), default=0.0))
    polys = {
        index: place.constraints[index]
        for index, cut in cuts.items()
        if (place.ball and not index) or cut > (least if index in planes else 0)
    }
    floats = {index: sparse(poly) for index, poly in polys.items()}
    normals = {i: (p - p[(0,) * p.context().nvars()]) for i, p in polys.items() if p.total_degree() == 1}
    factors = []
    paired: set[int] = set()
    for i, j in combinations(normals, 2):
        if not paired & {i, j} and normals[i] == -normals[j]:
            paired |= {i, j}
            is_surface = (polys[i] + polys[j]).is_zero()
            factors.append(_normalised(product(floats[i], floats[j]), (i, j), is_surface))
    for index in sorted(floats.keys() - paired):
        is_surface = any(polys[index] == -polys[other] for other in polys if other < index)
        factors.append(_normalised(floats[index], (index,), is_surface))
    return factors


def clique_factors(clique: Clique, place: Place, factors: list[Factor], noises: int) -> list[Factor]:
    """1, the constraints that fit, and what bounds each variable. Those from `noises` on have no bound."""
    found = [Factor({(): 1.0}), *(f for f in factors if variables(f.poly) <= clique.axes)]
    confined = tuple(sorted(axis for axis in clique.axes if axis < place.ball))
    balls: list[tuple[int, ...]] = [
        (axis,) for axis in (*sorted(clique.axes), *clique.linear) if place.ball <= axis < noises
    ]
    if confined and not any(factor.constraints == (0,) for factor in found):
        balls.append(confined)
    return found + [Factor({(): 1.0} | {(axis, axis): -1.0 for axis in ball}, ball=ball) for ball in balls]


def _cut(poly: Poly, place: Place) -> float:
    """About the share of its range in which it is negative."""
    low, high = span(poly, place.ball, place.free)
    return max(float(-low / (high - low)), 0.0)


def _normalised(poly: Sparse, constraints: tuple[int, ...], is_surface: bool) -> Factor:
    poly = {monomial: value for monomial, value in poly.items() if value}
    scale, shell = 1 / max(map(abs, poly.values())), _SHELL * is_surface
    return Factor(total([scaled(poly, scale), {(): shell}]), constraints, (), scale, shell)
