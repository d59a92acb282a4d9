"""Correlative sparsity: small sets of variables whose sums of squares can add up to a sparse polynomial."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from math import comb

from sdeverify.engines.sos.sparse.monomials import Monomial, joined, up_to, variables


@dataclass(frozen=True)
class Clique:
    """Its squares have `degree` in `axes`, or are one of `linear` times a factor of `linear_degree`."""

    axes: frozenset[int]
    degree: int
    linear: tuple[int, ...] = ()
    linear_degree: int = 0

    def basis(self, less: int = 0) -> list[Monomial]:
        factors = up_to(self.axes, self.linear_degree - less)
        return up_to(self.axes, self.degree - less) + [joined(m, (z,)) for z in self.linear for m in factors]

    def basis_size(self, less: int = 0) -> int:
        return self._count(self.degree - less) + len(self.linear) * self._count(self.linear_degree - less)

    @property
    def product_count(self) -> int:
        crossed = len(self.linear) * self._count(self.degree + self.linear_degree)
        return (
            self._count(2 * self.degree)
            + crossed
            + comb(len(self.linear) + 1, 2) * self._count(2 * self.linear_degree)
        )

    def _count(self, degree: int) -> int:
        return comb(len(self.axes) + degree, degree) if degree >= 0 else 0


def cover(support: Collection[Monomial], linear: Collection[int]) -> list[Clique]:
    """Cliques whose products hold each monomial. None has a degree above 2 in the `linear` variables.

    Each degree has its own graph, of the monomials that need it, so that a few high powers do not raise the
    degree of the large cliques that the quadratic part needs.
    """
    needs = [(frozenset(m), (len(m) + 1) // 2) for m in support if not any(axis in linear for axis in m)]
    groups = _linear_groups(support, linear)
    needs += [(axes, max(once // 2 + 1, (twice + 1) // 2 + 1)) for _, axes, once, twice in groups]
    found: list[Clique] = []
    for degree in sorted({degree for _, degree in needs if degree}, reverse=True):
        for axes in chordal_cliques({axes for axes, needed in needs if needed >= degree}):
            if not any(axes <= clique.axes for clique in found):
                found.append(Clique(axes, degree))
    for members, axes, once, twice in groups:
        index = next(k for k, clique in enumerate(found) if axes <= clique.axes)
        host = found[index]
        linear_degree = max(host.linear_degree, once - host.degree, (twice + 1) // 2)
        found[index] = Clique(host.axes, host.degree, (*host.linear, *members), linear_degree)
    return sorted(found, key=lambda clique: sorted(clique.axes)) or [Clique(frozenset(), 0)]


def chordal_cliques(edges: Iterable[frozenset[int]]) -> list[frozenset[int]]:
    """The maximal cliques after eliminating by least degree, of the graph in which each edge is a clique."""
    neighbours: dict[int, set[int]] = defaultdict(set)
    for edge in edges:
        for axis in edge:
            neighbours[axis] |= edge
    cliques: list[frozenset[int]] = []
    while neighbours:
        axis = min(neighbours, key=lambda axis: (len(neighbours[axis]), axis))
        clique = frozenset(neighbours.pop(axis))
        for other in clique - {axis}:
            neighbours[other] = (neighbours[other] | clique) - {axis}
        if not any(clique <= earlier for earlier in cliques):
            cliques.append(clique)
    return cliques or [frozenset()]


def _linear_groups(
    support: Collection[Monomial], linear: Collection[int]
) -> list[tuple[list[int], frozenset[int], int, int]]:
    """Linear variables that meet, the others that they meet, and those others' degree beside one and two."""
    parts = [
        (own, tuple(axis for axis in m if axis not in linear))
        for m in support
        if (own := tuple(axis for axis in m if axis in linear))
    ]
    group_of = {axis: frozenset([axis]) for own, _ in parts for axis in own}
    for own in {own for own, _ in parts}:
        merged = group_of[own[0]] | group_of[own[-1]]
        group_of |= dict.fromkeys(merged, merged)
    by_group = defaultdict(list)
    for own, rest in parts:
        by_group[min(group_of[own[0]])].append((len(own), rest))
    return [
        (
            sorted(group_of[first]),
            variables(rest for _, rest in members),
            max((len(rest) for count, rest in members if count == 1), default=0),
            max((len(rest) for count, rest in members if count == 2), default=0),
        )
        for first, members in sorted(by_group.items())
    ]
