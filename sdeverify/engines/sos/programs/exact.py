"""Obligations with no margin, on unbounded sets or at an equilibrium: the identity must hold exactly."""

import math
from collections import defaultdict
from collections.abc import Mapping
from itertools import combinations

import numpy as np
from flint import fmpq, fmpq_mat, fmpz_mat
from scipy.linalg import lapack, solve_triangular

from sdeverify.core.model.polynomial import Exponents, Poly, Rational, rational, ring, substitute, terms
from sdeverify.core.proof.shared.squares import Multiplier, sum_of_squares
from sdeverify.core.proof.sos.certificate import Positivity
from sdeverify.engines.sos.programs import bases
from sdeverify.engines.sos.programs.bounded import half_degrees, lower_factor, point_count
from sdeverify.engines.sos.programs.coupling import cholesky
from sdeverify.engines.sos.programs.echelon import Echelon
from sdeverify.engines.sos.programs.faces import CONSTANT, ExactEquation, Form, Span, Squares
from sdeverify.engines.sos.programs.frames import Framed, size_of
from sdeverify.engines.sos.programs.kkt import schur_block
from sdeverify.engines.sos.programs.program import Block, Floats, Identity, NoProof, iteration_work
from sdeverify.engines.sos.programs.unknowns import all_columns
from sdeverify.numeric.samples import short

_RESERVE = fmpq(1, 2**110)  # of each diagonal entry, to absorb what floating-point corrections leave
_CORRECTIONS = 12
_MARGIN = 1e-2  # of the demand's margin: it weighs on every monomial, so it costs more here


class ExactIdentity:
    """One obligation's identity in monomials, and the way back from Gram matrices to its proof."""

    def __init__(self, framed: Framed, extra_degree: int = 0) -> None:
        self.framed, self.channels = framed, len(framed.linear)
        self.parts = [framed.poly, *framed.linear, *sum(framed.quadratic, ())]
        self.columns = all_columns(self.parts)
        self.width = max(len(framed.axes), 1)
        self.ring = ring(self.width + self.channels)
        self.plain, self.with_z = half_degrees(framed, extra_degree)
        self.weights = _weights(framed)

    @property
    def point_count(self) -> int:
        return point_count(self.plain, self.with_z, self.channels)

    @property
    def block_sizes(self) -> list[int]:
        return [sum(map(bases.count, self._caps(weight))) for weight in self.weights.values()]

    @property
    def work(self) -> float:
        exact_steps = 8e-6 * sum(size**2 for size in self.block_sizes) + 6e-8 * self.point_count**2
        return iteration_work(self.point_count, self.block_sizes, len(self.columns)) + exact_steps

    def state(self) -> ExactEquation:
        """The equation, for facial reduction to shrink."""
        x, z = self.ring.gens()[: self.width], self.ring.gens()[self.width :]
        left: dict[Exponents, Form] = defaultdict(lambda: defaultdict(int))
        for part, factor in zip(self.parts, [1, *z, *(a * b for a in z for b in z)], strict=True):
            for column, poly in (*part.by_column().items(), (CONSTANT, part.known)):
                for monomial, value in terms(substitute(poly, x) * factor):
                    left[monomial][column] += value
        z_powers = np.eye(self.channels + 1, self.channels, -1, dtype=int).tolist()
        blocks = []
        for factors, weight in self.weights.items():
            parts = zip(self._caps(weight), z_powers, strict=True)
            basis = [(*row, *tail) for caps, tail in parts for row in bases.exponents(caps).tolist()]
            lowest = min(self._order(powers) for powers, _ in terms(weight))
            basis = [
                m
                for m in basis
                if any(m[self.width :]) or 2 * self._order(m) + lowest >= self.framed.demand.order
            ]
            if basis:
                blocks.append(Squares(factors, substitute(weight, x) / size_of(weight), basis))
        self.equation = ExactEquation({m: {c: v for c, v in f.items() if v} for m, f in left.items()}, blocks)
        return self.equation

    def identity(self, zeros: Echelon[int]) -> Identity | None:
        """None if nothing is left to prove."""
        squares = self.equation.blocks
        if not squares:
            return None
        self.span = Span(self.equation)
        self._choose_points()
        self.blocks, self.changes = [], []
        for block in squares:
            weight = bases.evaluate(block.weight, self.points)
            values = (
                bases.monomial_values(self.points, np.array(block.basis)) * np.sqrt(self.damping)[:, None]
            )
            envelope = np.sqrt(_envelope(block.weight, self.points))[:, None]
            change = np.linalg.qr(values * envelope).R * math.sqrt(len(block.basis) / len(values))
            self.changes.append(solve_triangular(change, np.eye(len(change))))
            self.blocks.append(Block(weight / envelope[:, 0] ** 2, (values * envelope) @ self.changes[-1]))

        left = {m: form for m, full in self.equation.left.items() if (form := zeros.reduce(full))}
        columns = sorted({column for form in left.values() for column in form} | {CONSTANT})
        table = np.array([[float(form.get(column, 0)) for column in columns] for form in left.values()])
        monomials = np.array(list(left), dtype=np.int64).reshape(-1, self.ring.nvars())
        sampled = bases.monomial_values(self.points, monomials) @ table.reshape(-1, len(columns))
        sampled *= self.damping[:, None]
        demand = self.framed.demand
        self.scale = float(short(math.sqrt((sampled * sampled).mean()) or 1.0, 1))
        self.margin = _MARGIN * demand.margin * min(demand.unit / self.scale, 100.0)
        reserve = self.margin * sum(block.weight * (block.basis**2).sum(axis=1) for block in self.blocks)
        offset, matrix = sampled[:, 0] / self.scale - reserve, np.asfortranarray(sampled[:, 1:] / self.scale)
        return Identity(
            np.array(columns[1:], dtype=np.int64), matrix, offset, tuple(self.blocks), self.margin / 10
        )

    def proof(self, grams: tuple[Floats, ...], values: Mapping[int, Rational]) -> Positivity:
        """Round the factors, then move the error into their weights, and the last of it into a reserve."""
        squares = self.equation.blocks
        if not squares:
            return self.framed.proof([])
        known = {**values, CONSTANT: fmpq(1)}
        sides = {m: sum(known[c] * v for c, v in form.items()) for m, form in self.equation.left.items()}
        goal = self.ring.from_dict(sides) / rational(self.scale)
        for block in squares:
            goal -= (
                _RESERVE
                * block.weight
                * self.ring.from_dict({tuple(2 * k for k in m): 1 for m in block.basis})
            )

        factors = [lower_factor(gram + self.margin * np.eye(len(gram))) for gram in grams]
        rows = [
            _integer_rows(factor @ change.T) for factor, change in zip(factors, self.changes, strict=True)
        ]
        mixes = [fmpq_mat(fmpz_mat(np.eye(len(gram), dtype=int).tolist())) for gram in grams]
        inverses = [solve_triangular(factor, np.eye(len(factor)), lower=True) for factor in factors]
        schur = cholesky(schur_block([b.weight for b in self.blocks], [b.basis for b in self.blocks]))
        for _ in range(_CORRECTIONS):
            found = [
                Multiplier(
                    block.factors, step * step, tuple(block.basis), integers, tuple(map(tuple, mix.tolist()))
                )
                for block, (integers, step), mix in zip(squares, rows, mixes, strict=True)
            ]
            if not all(_is_dominant(multiplier.weights) for multiplier in found):
                break
            error = goal - sum(
                b.weight * m.scale * sum_of_squares(m, self.ring) for b, m in zip(squares, found, strict=True)
            )
            reserves = self._reserves(error)
            if all(_is_dominant(multiplier.weights) for multiplier in reserves):
                return self.framed.proof(
                    [self._for_checker(multiplier) for multiplier in (*found, *reserves)]
                )
            shares, _ = lapack.dpotrs(schur, bases.evaluate(error, self.points) * self.damping, lower=1)
            for k, (sampled, inverse) in enumerate(zip(self.blocks, inverses, strict=True)):
                whitened = sampled.basis @ inverse
                change = whitened.T @ (whitened * (sampled.weight * shares)[:, None])
                integers, step = _integer_rows((change + change.T) / 2, bits=40)
                mixes[k] += fmpq_mat(fmpz_mat([list(row) for row in integers])) * step
        raise NoProof("the solver's answer could not be rounded to an exact identity")

    def _reserves(self, error: Poly) -> list[Multiplier]:
        tables = [
            (np.eye(len(b.basis), dtype=int).astype(object) * fmpq(1)).tolist() for b in self.equation.blocks
        ]
        for (index, row, column), amount in self.span.entries(dict(terms(error))).items():
            tables[index][row][column] += amount / _RESERVE / 2
            tables[index][column][row] += amount / _RESERVE / 2
        return [
            Multiplier(
                b.factors,
                _RESERVE,
                tuple(b.basis),
                tuple((0,) * k + (1,) for k in range(len(table))),
                tuple(map(tuple, table)),
            )
            for b, table in zip(self.equation.blocks, tables, strict=True)
        ]

    def _for_checker(self, multiplier: Multiplier) -> Multiplier:
        divisor = size_of(self.weights[multiplier.factors]) * self.framed.factor_scale(multiplier.factors)
        scale, basis = (
            multiplier.scale * rational(self.scale) / divisor,
            map(self.framed.spread, multiplier.basis),
        )
        return Multiplier(multiplier.factors, scale, tuple(basis), multiplier.rows, multiplier.weights)

    def _order(self, powers: Exponents) -> int:
        """To what order a monomial vanishes at the equilibrium."""
        equilibrium = self.framed.demand.equilibrium or ()
        placed = zip(self.framed.axes, powers, strict=False)
        return sum(
            power for axis, power in placed if axis < len(equilibrium) and equilibrium[axis] is not None
        )

    def _caps(self, weight: Poly) -> list[bases.Caps]:
        """For the part of the Gram basis with no z, and for the part with each z."""
        used = self.framed.caps([weight]).halved()
        return [self.plain - used, *[self.with_z - used] * self.channels]

    def _choose_points(self) -> None:
        """Unbounded axes get points far out too, and each point is damped by the size of its squares."""
        framed, singles = (
            self.framed,
            np.array(list(self.span.single), dtype=np.int64).reshape(-1, self.ring.nvars()),
        )
        mixed = [self.ring.from_dict(poly) for poly in self.span.mixed()]
        count = len(singles) + len(mixed)
        angles = np.pi * np.random.default_rng(0).random(
            (count + min(3 * count, 500) + 100, self.ring.nvars())
        )
        points = np.tan(0.97 * (angles - np.pi / 2))
        for position, axis in enumerate(framed.axes):
            low, high = (
                None if end is None else float((end - framed.origin[axis]) / framed.scale[axis])
                for end in framed.box[axis]
            )
            if low is not None and high is not None:
                points[:, position] = low + (high - low) * np.sin(angles[:, position] / 2) ** 2
            elif low is not None or high is not None:
                reach = np.tan(0.47 * angles[:, position]) ** 2
                points[:, position] = low + reach if low is not None else (high or 0.0) - reach
        sizes = [
            _envelope(block.weight, points)
            * (bases.monomial_values(points, np.array(block.basis)) ** 2).sum(axis=1)
            for block in self.equation.blocks
        ]
        damping = 1 / np.sum(sizes, axis=0)
        columns = [bases.monomial_values(points, singles), *(bases.evaluate(poly, points) for poly in mixed)]
        values = np.column_stack(columns) * damping[:, None]
        chosen = bases.independent_rows(np.linalg.qr(values)[0])
        self.points, self.damping = points[chosen], damping[chosen]


def _weights(framed: Framed) -> dict[tuple[int, ...], Poly]:
    """1, the sides and the constraints, and the products that a strip or a corner needs."""
    weights: dict[tuple[int, ...], Poly] = {(): framed.poly.known.context().constant(1)}
    corner: dict[int, Poly] = {}
    for position, axis in enumerate(framed.axes):
        sides = {2 * axis + h: side for h in (0, 1) if (side := framed.side(position, bool(h))) is not None}
        if len(sides) == 2:
            weights[tuple(sides)] = math.prod(sides.values())
        corner |= {index: side for index, side in sides.items() if len(sides) == 1 or len(side) == 1}
    corner |= {index: poly for index, poly in framed.constraints.items() if poly.total_degree() == 1}
    weights |= {(index,): poly for index, poly in (corner | framed.constraints).items()}
    if len(corner) <= 6:
        pairs = combinations(corner.items(), 2)
        weights |= {(i, j): first * second for (i, first), (j, second) in pairs if first != -second}
    return weights


def _envelope(poly: Poly, points: Floats) -> Floats:
    """The polynomial's size with no cancellation between its terms."""
    return np.abs(bases.monomial_values(points, bases.support(poly))) @ np.abs(
        [float(c) for c in poly.coeffs()]
    )


def _integer_rows(matrix: Floats, bits: int = 60) -> tuple[tuple[tuple[int, ...], ...], Rational]:
    step = short((float(np.abs(matrix).max()) or 1.0) * 2.0**-bits, 1)
    return tuple(tuple(map(round, row)) for row in (matrix / float(step)).tolist()), step


def _is_dominant(rows: tuple[tuple[Rational, ...], ...]) -> bool:
    return all(2 * row[i] >= sum(map(abs, row)) for i, row in enumerate(rows))
