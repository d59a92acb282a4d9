"""A sum of squares as a certificate states it, and its polynomial."""

from collections import defaultdict
from dataclasses import dataclass

from flint import fmpq, fmpq_mat, fmpz_mat

from sdeverify.core.model.polynomial import Exponents, Poly, Rational, Ring
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.shared.work import spend, words


@dataclass(frozen=True)
class Multiplier:
    """scale * (product of `factors`) * (F v)^T M (F v), with v the monomials of `basis`.

    F is `rows`, padded with zeros. M is `weights`: symmetric and diagonally dominant, or the identity.
    """

    factors: tuple[int, ...]
    scale: Rational
    basis: tuple[Exponents, ...]
    rows: tuple[tuple[int, ...], ...]
    weights: tuple[tuple[Rational, ...], ...] = ()


def sum_of_squares(multiplier: Multiplier, frame: Ring) -> Poly:
    basis, size = multiplier.basis, len(multiplier.basis)
    require(all(len(powers) == frame.nvars() for powers in basis), "a monomial has the wrong length")
    require(all(len(row) <= size for row in multiplier.rows), "a square is longer than its basis")
    longest = max((abs(entry) for row in multiplier.rows for entry in row), default=0).bit_length() / 32
    longest += words(entry for row in multiplier.weights for entry in row)
    spend((size**2 + size * len(multiplier.rows)) * (1 + longest / 8 + len(multiplier.rows) * longest / 500))
    padded = [entry for row in multiplier.rows for entry in (*row, *(0,) * (size - len(row)))]
    rows = fmpz_mat(len(multiplier.rows), size, padded)
    weighted = _dominant(multiplier.weights, len(multiplier.rows)) * rows if multiplier.weights else rows
    gram = rows.transpose() * weighted

    # Exponents are packed into one integer, a byte each, so that a product of monomials is one addition.
    require(all(max(powers, default=0) < 128 for powers in basis), "a monomial's degree is too high")
    keys = [int.from_bytes(bytes(powers), "big") for powers in basis]
    sums: dict[int, Rational] = defaultdict(int)
    for i, row in enumerate(gram.tolist()):
        key = keys[i]
        for other, entry in zip(keys[:i], row, strict=False):
            sums[key + other] += entry
        sums[2 * key] += fmpq(row[i]) / 2
    return 2 * frame.from_dict({tuple(key.to_bytes(frame.nvars(), "big")): v for key, v in sums.items()})


def _dominant(entries: tuple[tuple[Rational, ...], ...], size: int) -> fmpq_mat:
    """A symmetric matrix whose diagonal outweighs the rest of each row is semidefinite (Gershgorin)."""
    require(len(entries) == size and all(len(row) == size for row in entries), "ill-sized weights")
    matrix = fmpq_mat([list(row) for row in entries])
    require(matrix == matrix.transpose(), "the weights are not symmetric")
    require(
        all(2 * row[i] >= sum(map(abs, row)) for i, row in enumerate(entries)), "the weights are not dominant"
    )
    return matrix
