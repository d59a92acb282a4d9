"""Facial reduction: find the coefficients and squares that exact identities force to zero.

At an equilibrium, or where leading terms cancel at infinity, no margin exists. Once the forced zeros are
taken out, what is left has an interior again, and can be rounded.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from sdeverify.core.model.polynomial import Exponents, Poly, Rational, terms
from sdeverify.engines.sos.programs.echelon import Echelon
from sdeverify.engines.sos.programs.program import NoProof, Status

Form: TypeAlias = dict[int, Rational]  # affine in the unknowns, by column
Entry: TypeAlias = tuple[int, int, int]  # a block, and a row and column of its Gram matrix

CONSTANT = -1


@dataclass
class Squares:
    """weight * v^T Q v. The weight is the product of the factors, up to a positive number."""

    factors: tuple[int, ...]
    weight: Poly
    basis: list[Exponents]


@dataclass
class ExactEquation:
    """For each monomial, `left` equals its coefficient in the sum of the blocks."""

    left: dict[Exponents, Form]
    blocks: list[Squares]

    def products(self) -> list[tuple[Entry, dict[Exponents, Rational]]]:
        """The polynomial that each Gram entry multiplies."""
        found = []
        for index, block in enumerate(self.blocks):
            weight = terms(block.weight)
            shifts = np.array([powers for powers, _ in weight])
            rows, columns = np.tril_indices(len(block.basis))
            basis = np.array(block.basis)
            sums = (basis[rows] + basis[columns])[:, None, :] + shifts
            for row, column, monomials in zip(rows.tolist(), columns.tolist(), sums.tolist(), strict=True):
                poly = {tuple(m): value for m, (_, value) in zip(monomials, weight, strict=True)}
                found.append(((index, row, column), poly))
        return found


class Span:
    """The polynomials that an equation's blocks can add up to, and Gram entries that give each."""

    def __init__(self, equation: ExactEquation) -> None:
        products = equation.products()
        self.single = {
            m: (entry, value) for entry, poly in products if len(poly) == 1 for m, value in poly.items()
        }
        self.polys = dict(products)
        self.others: Echelon[tuple[str, tuple[int, ...]]] = Echelon(lambda key: key[0] == "monomial")
        self.chosen: list[Entry] = []
        seen = set()
        for entry, poly in products:
            rest = self._unmatched(poly)
            if rest and (key := repr(rest)) not in seen:
                seen.add(key)
                if self.others.add(rest | {("entry", entry): Rational(1)}):
                    self.chosen.append(entry)

    def mixed(self) -> list[dict[Exponents, Rational]]:
        """With the monomials of `single`, these are a basis."""
        return [{m: v for m, v in self.polys[entry].items() if m not in self.single} for entry in self.chosen]

    def outside(self, poly: dict[Exponents, Rational]) -> dict[Exponents, Rational]:
        """Linear in `poly`, and zero just when it lies in the span."""
        return {
            m: v for (kind, m), v in self.others.reduce(self._unmatched(poly)).items() if kind == "monomial"
        }

    def entries(self, poly: dict[Exponents, Rational]) -> dict[tuple[int, ...], Rational]:
        """Amounts of the products that add up to a polynomial of the span."""
        reduced = self.others.reduce(self._unmatched(poly))
        amounts = {entry: -value for (kind, entry), value in reduced.items() if kind == "entry"}
        rest: dict[Exponents, Rational] = defaultdict(int, poly)
        for (block, row, column), amount in amounts.items():
            for monomial, value in self.polys[block, row, column].items():
                rest[monomial] -= amount * value
        for monomial, (entry, value) in self.single.items():
            amounts[entry] = rest[monomial] / value
        return amounts

    def _unmatched(self, poly: dict[Exponents, Rational]) -> dict[tuple[str, tuple[int, ...]], Rational]:
        return {("monomial", m): value for m, value in poly.items() if m not in self.single}


def reduce_faces(equations: Sequence[ExactEquation]) -> Echelon[int]:
    """Shrinks the equations' bases in place, and returns the forms that must be zero."""
    zeros: Echelon[int] = Echelon(lambda column: column != CONSTANT)

    def force(forms: Sequence[Form]) -> bool:
        changed = [zeros.add(form) for form in forms]
        if any(zeros.reduce(form) for form in forms):
            raise NoProof(Status.INFEASIBLE.value)
        return any(changed)

    while True:
        signed: list[Form] = []
        known = len(zeros.rows)
        for equation in equations:
            signed += _prune(equation, zeros, force)
        if len(zeros.rows) > known or force([f for equation in equations for f in _outside_span(equation)]):
            continue
        if not force(_forced_to_zero(signed)):
            return zeros


def _prune(
    equation: ExactEquation, zeros: Echelon[int], force: Callable[[Sequence[Form]], bool]
) -> list[Form]:
    """A monomial made only by diagonal entries, all with one sign, has that sign; at zero, so are they.

    Returns the forms that must be non-negative for this reason.
    """
    while True:
        makers: dict[Exponents, list[tuple[Entry, int]]] = defaultdict(list)
        for entry, poly in equation.products():
            for monomial, value in poly.items():
                makers[monomial].append((entry, 0 if entry[1] != entry[2] else 1 if value > 0 else -1))
        force([form for monomial, form in equation.left.items() if monomial not in makers])
        signed, dead = [], set()
        for monomial, made in makers.items():
            sign = made[0][1]
            if sign and all(other == sign for _, other in made):
                form = zeros.reduce(equation.left.get(monomial, {}))
                if form:
                    signed.append({column: sign * value for column, value in form.items()})
                else:
                    dead |= {entry[:2] for entry, _ in made}
        if not dead:
            return signed
        for index, block in enumerate(equation.blocks):
            block.basis = [powers for row, powers in enumerate(block.basis) if (index, row) not in dead]
        equation.blocks = [block for block in equation.blocks if block.basis]


def _outside_span(equation: ExactEquation) -> list[Form]:
    span = Span(equation)
    by_column: dict[int, dict[Exponents, Rational]] = defaultdict(dict)
    for monomial, form in equation.left.items():
        for column, value in form.items():
            by_column[column][monomial] = value
    forms: dict[Exponents, Form] = defaultdict(dict)
    for column, poly in by_column.items():
        for monomial, value in span.outside(poly).items():
            forms[monomial][column] = value
    return list(forms.values())


def _forced_to_zero(forms: list[Form]) -> list[Form]:
    """Of forms that are all non-negative, those in a positive combination that adds up to zero."""
    dependent: Echelon[int] = Echelon(lambda column: True)
    if all(map(dependent.add, forms)):
        return []
    from scipy.optimize import linprog

    columns = sorted({column for form in forms for column in form})
    sizes = [max(map(abs, form.values())) for form in forms]
    table = np.array(
        [[float(f.get(c, 0) / size) for f, size in zip(forms, sizes, strict=True)] for c in columns]
    )
    table /= np.abs(table).max(axis=1, keepdims=True)
    result = linprog(-np.ones(len(forms)), A_eq=table, b_eq=np.zeros(len(columns)), bounds=(0, 1))
    return (
        [form for form, share in zip(forms, result.x, strict=True) if share > 1e-6] if result.success else []
    )
