"""Obligations on a box, proved with a margin: the rounded squares need only come close."""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

import numpy as np
from flint import fmpq, fmpz_mat

from sdeverify.core.model.polynomial import Exponents, Poly, Rational
from sdeverify.core.proof.shared.squares import Multiplier
from sdeverify.core.proof.sos.certificate import Positivity
from sdeverify.engines.sos.programs import bases
from sdeverify.engines.sos.programs.bases import Caps
from sdeverify.engines.sos.programs.frames import Framed, size_of
from sdeverify.engines.sos.programs.program import Block, Floats, Identity, iteration_work
from sdeverify.engines.sos.programs.unknowns import all_columns
from sdeverify.numeric.samples import short

_Z_DEGREE_DROP = 2  # measured: a third of the work for under 1% of the bound
_SHELL = fmpq(1, 2**11)  # a surface is thickened by this, so that the dual program has an interior


@dataclass(frozen=True)
class _Weight:
    """The sum of coefficient * (product of factors) over `parts`, and the caps on its squares."""

    parts: tuple[tuple[tuple[int, ...], Rational], ...]
    plain: Caps
    with_z: Caps


class BoundedIdentity:
    """One obligation's identity in Chebyshev bases, and the way back from Gram matrices to its proof."""

    def __init__(self, framed: Framed, extra_degree: int = 0) -> None:
        self.framed, self.channels = framed, len(framed.linear)
        self.parts = [framed.poly, *framed.linear, *sum(framed.quadratic, ())]
        self.columns = all_columns(self.parts)
        self.plain, self.with_z = half_degrees(framed, extra_degree)
        self.polys: dict[int, Poly] = {}
        self.weights = [self._weight(((), fmpq(1)))]
        for position, axis in enumerate(framed.axes):
            self.polys |= {2 * axis + high: framed.side(position, bool(high)) for high in (0, 1)}
            self.weights.append(self._weight(((2 * axis, 2 * axis + 1), fmpq(1))))
        self.polys |= framed.constraints
        seen = []
        for index, poly in framed.constraints.items():
            shell = [((), _SHELL)] if -poly in seen else []
            self.weights.append(self._weight(((index,), 1 / size_of(poly)), *shell))
            seen.append(poly)
        self.weights = [weight for weight in self.weights if self._size(weight)]
        self.scale = 1.0

    @property
    def point_count(self) -> int:
        return point_count(self.plain, self.with_z, self.channels)

    @property
    def block_sizes(self) -> list[int]:
        return [self._size(weight) for weight in self.weights]

    @property
    def work(self) -> float:
        return iteration_work(self.point_count, self.block_sizes, len(self.columns))

    def identity(self) -> Identity:
        framed, demand = self.framed, self.framed.demand
        x, z = _points(self.plain, self.with_z, self.channels)
        matrix, offset = framed.poly.sample(x, self.columns)
        for k, row in enumerate(framed.quadratic):
            for part, factor in (
                (framed.linear[k], z[:, k]),
                *((q, z[:, k] * z[:, m]) for m, q in enumerate(row)),
            ):
                (rows,) = np.nonzero(factor)
                if part.terms or not part.known.is_zero():
                    part_matrix, part_offset = part.sample(x[rows], self.columns)
                    matrix[rows] += factor[rows, None] * part_matrix
                    offset[rows] += factor[rows] * part_offset
        margin = demand.margin * demand.unit
        offset -= margin * (1 + (z * z).sum(axis=1))
        self.scale = float(
            short(max(demand.unit, math.sqrt((matrix * matrix).sum() / max(matrix.size, 1))), 1)
        )
        self.points = x
        blocks = tuple(
            Block(
                bases.evaluate(self._poly(w.parts), x),
                _basis_values(self.plain, self.with_z, w.plain, w.with_z, self.channels),
            )
            for w in self.weights
        )
        tolerance = margin / self.scale / (len(x) ** 0.5 + 2)
        return Identity(
            self.columns, np.asfortranarray(matrix / self.scale), offset / self.scale, blocks, tolerance
        )

    def proof(self, grams: tuple[Floats, ...]) -> Positivity:
        demand, multipliers = self.framed.demand, []
        for weight, gram in zip(self.weights, grams, strict=True):
            factor = lower_factor(gram) * math.sqrt(self.scale)
            # The coarsest rounding whose error stays far below the margin keeps the certificate small.
            largest = max(float(np.linalg.norm(factor)), 1e-100)
            step = short(max(demand.margin * demand.unit / (50 * len(gram) * largest), largest * 2.0**-52), 1)
            basis, conversion = _monomial_form(weight.plain, weight.with_z, self.channels)
            rows = (fmpz_mat(np.rint(factor / float(step)).astype(np.int64).tolist()) * conversion).tolist()
            kept = tuple(tuple(map(int, row[: k + 1])) for k, row in enumerate(rows) if any(row))
            spread = tuple(map(self.framed.spread, basis))
            for factors, coefficient in weight.parts if kept else ():
                scale = coefficient * step * step / self.framed.factor_scale(factors)
                multipliers.append(Multiplier(factors, scale, spread, kept))
        return self.framed.proof(multipliers)

    def _poly(self, parts: tuple[tuple[tuple[int, ...], Rational], ...]) -> Poly:
        one = self.framed.poly.known.context().constant(1)
        return sum(math.prod((self.polys[f] for f in factors), start=one) * c for factors, c in parts)

    def _weight(self, *parts: tuple[tuple[int, ...], Rational]) -> _Weight:
        used = self.framed.caps([self._poly(parts)]).halved()
        return _Weight(parts, self.plain - used, self.with_z - used)

    def _size(self, weight: _Weight) -> int:
        return bases.count(weight.plain) + self.channels * bases.count(weight.with_z)


def point_count(plain: Caps, with_z: Caps, channels: int) -> int:
    crossed = channels * bases.count(plain + with_z) + math.comb(channels + 1, 2) * bases.count(
        with_z + with_z
    )
    return bases.count(plain + plain) + crossed


def lower_factor(gram: Floats) -> Floats:
    """A lower triangular F with F^T F = gram, or near it where rounding has made it indefinite."""
    try:
        return np.asarray(np.linalg.cholesky(gram[::-1, ::-1]).T[::-1, ::-1], dtype=float)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(gram[::-1, ::-1])
        return np.asarray(
            np.linalg.qr((vectors * np.sqrt(np.maximum(values, 0))).T).R[::-1, ::-1], dtype=float
        )


def half_degrees(framed: Framed, extra_degree: int) -> tuple[Caps, Caps]:
    """The caps on the Gram basis v(x), and on the w(x) that multiply each z."""
    plain = framed.caps(
        [framed.poly, *framed.linear, *sum(framed.quadratic, ()), *framed.constraints.values()]
    ).halved()
    plain = plain.with_limits(plain.limits + extra_degree * (plain.limits > 0))
    if not framed.linear:
        return plain, plain.with_limits(plain.limits * 0 - 1)
    linear = framed.caps(framed.linear)
    least = (linear - plain) | framed.caps(sum(framed.quadratic, ())).halved()
    in_states, total = np.maximum(plain.limits[-2:] - _Z_DEGREE_DROP, least.limits[-2:])
    totals = np.where(np.arange(len(plain.axes)) < plain.states, in_states, total)
    with_z = plain.with_limits(np.array([*np.minimum(plain.axes, totals), in_states, total]))
    plain |= linear - with_z
    loose = plain.with_limits(np.array([*[plain.total] * len(plain.axes), plain.total, plain.total]))
    cheaper = next((caps for caps in (plain, loose) if _products_fill(caps, with_z)), None)
    return (plain, plain) if cheaper is None else (cheaper, with_z)


@lru_cache(maxsize=256)
def _products_fill(first: Caps, second: Caps) -> bool:
    if bases.count(first) * bases.count(second) > 1e6:
        return False
    radix = np.random.default_rng(0).integers(1, 2**55, len(first.axes))
    sums = (bases.exponents(first) @ radix)[:, None] + bases.exponents(second) @ radix
    return len(np.unique(sums)) == bases.count(first + second)


@lru_cache(maxsize=64)
def _points(plain: Caps, with_z: Caps, channels: int) -> tuple[Floats, Floats]:
    """Points (x, z) that fix a(x) + z . b(x) + z^T C(x) z: first a, then b + C_kk, C_kk and C_km."""
    units = np.eye(channels)
    groups = [(plain + plain, np.zeros(channels))]
    groups += [(plain + with_z, unit) for unit in units] + [(with_z + with_z, -unit) for unit in units]
    groups += [(with_z + with_z, first + second) for first, second in combinations(units, 2)]
    x = [bases.unisolvent_points(caps) for caps, _ in groups]
    return np.vstack(x), np.vstack(
        [np.tile(z, (len(part), 1)) for part, (_, z) in zip(x, groups, strict=True)]
    )


@lru_cache(maxsize=128)
def _basis_values(plain: Caps, with_z: Caps, own_plain: Caps, own_with_z: Caps, channels: int) -> Floats:
    x, z = _points(plain, with_z, channels)
    v, w = (bases.chebyshev_values(x, bases.exponents(caps)) for caps in (own_plain, own_with_z))
    return np.hstack([v, *(w * z_k[:, None] for z_k in z.T)])


@lru_cache(maxsize=128)
def _monomial_form(plain: Caps, with_z: Caps, channels: int) -> tuple[list[Exponents], fmpz_mat]:
    basis = [(*row, *[0] * channels) for row in bases.exponents(plain).tolist()]
    for unit in np.eye(channels, dtype=int).tolist():
        basis += [(*row, *unit) for row in bases.exponents(with_z).tolist()]
    return basis, fmpz_mat(bases.chebyshev_in_monomials(basis))
