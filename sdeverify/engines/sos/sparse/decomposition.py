"""One sparse polynomial as a sum over cliques: its identities, and the way back to exact squares.

Each clique has an identity of its own. A monomial that several cliques can make is passed from each to the
next by one more unknown, a link.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse import csr_array

from sdeverify.core.model.polynomial import rational
from sdeverify.core.proof.sparse.certificate import Squares
from sdeverify.core.proof.sparse.places import Place
from sdeverify.engines.sos.programs import bases
from sdeverify.engines.sos.programs.program import Block, Floats, Identity, Indices
from sdeverify.engines.sos.sparse import monomials
from sdeverify.engines.sos.sparse.cliques import Clique, cover
from sdeverify.engines.sos.sparse.factors import Factor, clique_factors, place_factors
from sdeverify.engines.sos.sparse.monomials import Monomial, Sparse, exponent_rows, joined, up_to, variables
from sdeverify.engines.sos.sparse.symmetry import Parities
from sdeverify.numeric.samples import short

_LOCAL_VARIABLES = 4  # a constraint on more gets no clique for its own sake, only a constant multiplier


@dataclass(frozen=True)
class _Sampled:
    """A clique by its values at points. `values` has a column for each of its `products`."""

    products: list[Monomial]
    values: Floats
    blocks: tuple[Block, ...]
    squares: list[tuple[Factor, list[Monomial], Floats]]  # with each block's basis in those monomials


class Decomposition:
    """Creating one only chooses the cliques, which is enough to size the program.

    The variables from `noises` on stand for the noise's effect on p. Others past the states are inputs.
    """

    def __init__(self, support: Collection[Monomial], place: Place, states: int, noises: int) -> None:
        self.place, self.noises = place, noises
        used = variables(support)
        factors = [factor for factor in place_factors(place) if variables(factor.poly) & used]
        linear = _linear_variables(support, states, noises)
        needs = set(support) | {()}
        for factor in factors:
            axes = tuple(sorted(variables(factor.poly)))
            needs |= set(factor.poly)
            if len(axes) <= _LOCAL_VARIABLES and factor.constraints != (0,):
                needs |= {(first, second) for first in axes for second in axes if first < second}
        self.parities = Parities(set(support) | {m for factor in factors for m in factor.poly})
        self.cliques = cover(needs, linear)
        self.factors = [clique_factors(clique, place, factors, noises) for clique in self.cliques]
        placed = {factor.constraints for own in self.factors for factor in own}
        self.spanning = [f for f in factors if f.constraints not in placed]
        self.position = {monomial: index for index, monomial in enumerate(sorted(needs))}

    @cached_property
    def sizes(self) -> list[tuple[int, list[int]]]:
        """For each clique, about its number of points and the sizes of its blocks."""
        found = []
        for clique, factors in zip(self.cliques, self.factors, strict=True):
            kinds = len({self.parities.kind(m) for m in up_to((*clique.axes, *clique.linear), 1)})
            sizes = [
                len(self._basis(clique, f)) if _bounds_linear(clique, f) else clique.basis_size(f.half_degree)
                for f in factors
            ]
            blocks = [-(-size // kinds) for size in sizes for _ in range(min(kinds, size))]
            found.append((clique.product_count * (kinds + 1) // (2 * kinds + (kinds > 1)), blocks))
        return found

    @cached_property
    def link_estimate(self) -> int:
        def shared(a: Clique, b: Clique) -> int:
            count = len(a.axes & b.axes)
            return math.comb(count + 2 * min(a.degree, b.degree), count) if count else 1

        links = (max(shared(a, b) for b in self.cliques[:k]) for k, a in enumerate(self.cliques) if k)
        return sum(links) + len(self.spanning)

    @property
    def extra_count(self) -> int:
        """How many unknowns its identities add: the constant multipliers, then the links."""
        return len(self.spanning) + sum(len(holders) - 1 for holders in self._holders.values())

    def identities(
        self, table: csr_array, known: Floats, columns: Indices, first_extra: int, accuracy: float
    ) -> tuple[list[Identity], list[float]]:
        """For table @ c[columns] + known, by `position`; and what each identity was divided by."""
        spanning = -monomials.coefficient_table([factor.poly for factor in self.spanning], self.position)
        columns = np.concatenate([columns, first_extra + np.arange(len(self.spanning))])
        tolerance = accuracy / sum(len(sampled.products) for sampled in self._sampled)
        identities, scales = [], []
        for sampled, (owned, rows, linked, links, signs) in zip(self._sampled, self._shares, strict=True):
            part = np.hstack([table[rows].toarray(), spanning[rows]])
            (used,) = np.nonzero(part.any(axis=0))
            values = sampled.values[:, owned]
            matrix, offset = values @ part[:, used], values @ known[rows]
            scale = max(math.sqrt((matrix * matrix).sum() / max(matrix.size, 1)), 1.0)
            matrix = np.hstack([matrix, sampled.values[:, linked] * signs]) / scale
            own = np.concatenate([columns[used], first_extra + len(self.spanning) + links])
            identities.append(
                Identity(own, np.asfortranarray(matrix), offset / scale, sampled.blocks, tolerance / scale)
            )
            scales.append(scale)
        one = (Block(np.ones(1), np.ones((1, 1))),)
        for k in range(len(self.spanning)):
            identities.append(
                Identity(np.array([first_extra + k]), np.ones((1, 1)), np.zeros(1), one, tolerance)
            )
            scales.append(1.0)
        return identities, scales

    def moments(self, measures: Sequence[Floats], scales: Sequence[float]) -> Floats:
        """The dual solution as the integral of each monomial, by `position`."""
        found = np.zeros(len(self.position))
        for sampled, (owned, rows, *_), measure, scale in zip(
            self._sampled, self._shares, measures, scales, strict=False
        ):
            found[rows] = measure @ sampled.values[:, owned] / scale
        return found

    def squares(
        self,
        grams: Sequence[Sequence[Floats]],
        scales: Sequence[float],
        noises: Mapping[int, Sparse],
        accuracy: float,
    ) -> tuple[Squares, ...]:
        """With each noise's variable replaced by the polynomial that it stands for."""
        found: list[Squares] = []
        accuracy /= sum(map(len, grams))
        for sampled, own, scale in zip(self._sampled, grams, scales, strict=False):
            for (factor, basis, change), gram in zip(sampled.squares, own, strict=True):
                polys = [
                    monomials.product({m[:-1]: 1.0}, noises[m[-1]]) if m and m[-1] in noises else {m: 1.0}
                    for m in basis
                ]
                plain = sorted({m for poly in polys for m in poly}, key=lambda m: (len(m), m))
                table = monomials.coefficient_table(polys, {m: k for k, m in enumerate(plain)})
                values, vectors = np.linalg.eigh(gram * scale)
                root = (vectors * np.sqrt(np.maximum(values, 0))).T
                found += _rounded(factor, plain, root @ change @ table.T, accuracy)
        rest = slice(len(self.cliques), None)
        for factor, (gram,), scale in zip(self.spanning, grams[rest], scales[rest], strict=True):
            found += _rounded(factor, [()], np.sqrt(np.maximum(gram * scale, 0)), accuracy)
        return tuple(found)

    def _basis(self, clique: Clique, factor: Factor) -> list[Monomial]:
        if _bounds_linear(clique, factor):
            return up_to(clique.axes, clique.linear_degree)
        return clique.basis(factor.half_degree)

    @cached_property
    def _sampled(self) -> list[_Sampled]:
        return [self._sample(*each) for each in zip(self.cliques, self.factors, strict=True)]

    def _sample(self, clique: Clique, factors: list[Factor]) -> _Sampled:
        axes = sorted((*clique.axes, *clique.linear))
        by_kind = [(f, part) for f in factors for part in self._by_kind(self._basis(clique, f))]
        made = {
            joined(a, b)
            for part in self._by_kind(clique.basis())
            for k, a in enumerate(part)
            for b in part[: k + 1]
        }
        products = sorted(made, key=lambda m: (len(m), m))
        rows = exponent_rows(products, axes)
        points, values = _points(rows.tobytes(), rows.shape)
        blocks, squares = [], []
        for factor, basis in by_kind:
            weight = bases.monomial_values(points, exponent_rows(list(factor.poly), axes)) @ list(
                factor.poly.values()
            )
            plain = bases.monomial_values(points, exponent_rows(basis, axes))
            change = np.linalg.inv(np.linalg.qr(plain).R) * math.sqrt(len(points))
            blocks.append(Block(weight, plain @ change))
            squares.append((factor, basis, change.T))
        return _Sampled(products, values, tuple(blocks), squares)

    def _by_kind(self, basis: list[Monomial]) -> list[list[Monomial]]:
        parts = defaultdict(list)
        for monomial in basis:
            parts[self.parities.kind(monomial)].append(monomial)
        return list(parts.values())

    @cached_property
    def _holders(self) -> dict[Monomial, list[tuple[int, int]]]:
        """The cliques that can make each monomial, with its place among their products."""
        holders = defaultdict(list)
        for index, sampled in enumerate(self._sampled):
            for place, monomial in enumerate(sampled.products):
                holders[monomial].append((index, place))
        return holders

    @cached_property
    def _shares(self) -> list[tuple[Indices, ...]]:
        """For each clique, the products that it owns and their positions; and its links, with their signs."""
        shares: list[list[list[int]]] = [[[], [], [], [], []] for _ in self.cliques]
        link = 0
        for monomial, holders in self._holders.items():
            if monomial in self.position:
                owned, rows, *_ = shares[holders[0][0]]
                owned.append(holders[0][1])
                rows.append(self.position[monomial])
            for pair in zip(holders, holders[1:], strict=False):
                for (index, place), sign in zip(pair, (-1, 1), strict=True):
                    for part, value in zip(shares[index][2:], (place, link, sign), strict=True):
                        part.append(value)
                link += 1
        return [tuple(np.array(part, dtype=np.int64) for part in share) for share in shares]


def _bounds_linear(clique: Clique, factor: Factor) -> bool:
    return bool(factor.ball) and factor.ball[0] in clique.linear


def _linear_variables(support: Collection[Monomial], states: int, noises: int) -> set[int]:
    """The noises, and the inputs that never make a monomial's degree in all of these exceed 2."""
    inputs = {axis for axis in variables(support) if axis >= states}
    crowded = (m for m in support if sum(axis in inputs for axis in m) > 2)
    return inputs - {axis for m in crowded for axis in m if axis < noises}


@lru_cache(maxsize=32)
def _points(packed: bytes, shape: tuple[int, int]) -> tuple[Floats, Floats]:
    """Points of the cube that determine a polynomial with these exponents, and its monomials there."""
    rows = np.frombuffer(packed, dtype=np.int64).reshape(shape)
    spare = max(len(rows) // 3, min(4 * len(rows), 400))
    candidates = np.cos(np.pi * np.random.default_rng(0).random((len(rows) + spare, shape[1])))
    points = candidates[bases.independent_rows(bases.chebyshev_values(candidates, rows))]
    return points, bases.monomial_values(points, rows)


def _rounded(factor: Factor, basis: list[Monomial], rows: Floats, accuracy: float) -> list[Squares]:
    """In triangular form, and no finer than the accuracy needs, to keep the certificate small."""
    rows = np.linalg.qr(rows[:, ::-1]).R[:, ::-1]
    size = float(np.abs(rows).sum()) * sum(map(abs, factor.poly.values()))
    step = short(max(accuracy / (len(basis) * size + accuracy**0.5), float(np.abs(rows).max()) * 2.0**-54), 1)
    integers = [np.trim_zeros(row, "b") for row in np.rint(rows / float(step)).astype(np.int64).tolist()]
    kept = tuple(tuple(row) for row in integers if row)
    axes = tuple(sorted(variables(basis))) or (0,)
    exponents = tuple(map(tuple, exponent_rows(basis, axes).tolist()))
    parts = [(factor.scale, factor.constraints, factor.ball), (factor.shell, (), ())]
    return [
        Squares(axes, exponents, kept, rational(share) * step * step, constraints, ball)
        for share, constraints, ball in parts
        if kept and share
    ]
