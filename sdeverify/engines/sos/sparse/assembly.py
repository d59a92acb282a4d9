"""A program whose conditions say that sparse polynomials, linear in the unknowns, are non-negative."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.linalg import cho_solve
from scipy.sparse import csr_array, hstack

from sdeverify.core.proof.sparse.certificate import Squares
from sdeverify.engines.sos.programs.coupling import cholesky
from sdeverify.engines.sos.programs.kkt import schur_block
from sdeverify.engines.sos.programs.program import Block, Floats, Identity, Indices, Program, Solution
from sdeverify.engines.sos.sparse.decomposition import Decomposition
from sdeverify.engines.sos.sparse.monomials import Sparse

_ACCURACY = 1e-4  # of the logarithm of the bound, for each condition's errors at its points together
_GAP = 1e-2
_LEVEL_CAP = 1e3
_POWER = 8


@dataclass(frozen=True)
class Condition:
    """Where its identities are in the program. `unit` is the size of a value that matters."""

    decomposition: Decomposition
    identities: list[Identity]
    span: slice
    scales: list[float]
    unit: float

    def squares(self, solution: Solution, noises: Mapping[int, Sparse]) -> tuple[Squares, ...]:
        scales = [scale * self.unit for scale in self.scales]
        pairs = zip(self.identities, solution.grams[self.span], strict=True)
        grams = [_polished(identity, solution.coefficients, own) for identity, own in pairs]
        return self.decomposition.squares(grams, scales, noises, _ACCURACY * self.unit)

    def moments(self, solution: Solution) -> Floats:
        return self.decomposition.moments(solution.measures[self.span], self.scales) / self.unit


class Assembly:
    def __init__(self, cap: float) -> None:
        self.cap = cap
        self.caps: list[float] = []
        self.costs: dict[int, float] = {}
        self.identities: list[Identity] = []

    def unknowns(self, count: int, cap: float | None = None) -> Indices:
        self.caps += [cap or self.cap] * count
        return np.arange(len(self.caps) - count, len(self.caps))

    def level(self) -> Indices:
        return self.unknowns(1, _LEVEL_CAP)

    def require(
        self,
        decomposition: Decomposition,
        parts: Sequence[tuple[csr_array, Indices]],
        known: csr_array | None = None,
        unit: float = 1.0,
    ) -> Condition:
        """known + the sum of table @ c[columns] over the parts is non-negative."""
        columns, place = np.unique(np.concatenate([columns for _, columns in parts]), return_inverse=True)
        merging = csr_array((np.full(len(place), 1 / unit), (np.arange(len(place)), place)))
        table = csr_array(hstack([table for table, _ in parts]) @ merging)
        offset = np.zeros(table.shape[0]) if known is None else known.toarray()[:, 0] / unit
        first_extra, first = len(self.caps), len(self.identities)
        self.unknowns(decomposition.extra_count, self.cap * max(1.0, abs(table).max()))
        identities, scales = decomposition.identities(table, offset, columns, first_extra, _ACCURACY)
        self.identities += identities
        return Condition(decomposition, identities, slice(first, len(self.identities)), scales, unit)

    def pay_exponentials(self, parts: Sequence[tuple[Indices, float, float]]) -> None:
        """Adds each weight * exp(c[level]) to the objective.

        A part is its level, its weight, and the share of the sum that it is expected to have. exp(x) is taken
        as (1 + x / n)^n, the largest value of r^(n-1) (n + x) - (n - 1) r^n, which is a sum of squares in r.
        """
        nodes = np.cos(np.pi * (np.arange(_POWER + 1) + 0.5) / (_POWER + 1))
        r, usual = 0.75 * (1 + nodes), np.array([share for *_, share in parts])
        matrix = np.asfortranarray(np.column_stack([-(r ** (_POWER - 1)), np.ones_like(r)]))
        blocks, ratios = (
            (Block(np.ones_like(r), np.asarray(chebvander(nodes, _POWER // 2), dtype=float)),),
            self.unknowns(len(parts), _LEVEL_CAP),
        )
        for (level, weight, _), ratio, expected in zip(parts, ratios, usual, strict=True):
            offset = (_POWER - 1) * r**_POWER - r ** (_POWER - 1) * (_POWER + math.log(weight / expected))
            self.identities.append(Identity(np.append(level, ratio), matrix, offset, blocks, _ACCURACY))
            self.costs[int(ratio)] = expected

    def program(self) -> Program:
        objective = np.zeros(len(self.caps))
        objective[list(self.costs)] = list(self.costs.values())
        return Program(objective, np.array(self.caps), tuple(self.identities), _GAP, 0.0)


def table_of(decomposition: Decomposition, polys: Sequence[Sparse]) -> csr_array:
    """A column of coefficients for each polynomial."""
    position = decomposition.position
    entries = [(v, position[m], k) for k, poly in enumerate(polys) for m, v in poly.items() if m in position]
    values, rows, columns = zip(*entries, strict=True) if entries else ((), (), ())
    return csr_array((np.array(values, dtype=float), (rows, columns)), shape=(len(position), len(polys)))


def _polished(identity: Identity, coefficients: Floats, grams: Sequence[Floats]) -> list[Floats]:
    """The nearest Gram matrices that meet the identity.

    The solver's error would grow by the square of grad p, once that takes the place of a noise's variable.
    """
    pairs = list(zip(identity.blocks, grams, strict=True))
    error = identity.matrix @ coefficients[identity.columns] + identity.offset
    error -= sum(block.weight * ((block.basis @ gram) * block.basis).sum(axis=1) for block, gram in pairs)
    lower = cholesky(schur_block([b.weight for b in identity.blocks], [b.basis for b in identity.blocks]))
    weights = cho_solve((lower, True), error, check_finite=False)
    return [gram + (block.basis.T * (block.weight * weights)) @ block.basis for block, gram in pairs]
