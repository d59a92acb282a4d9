"""Polynomial arithmetic that is paid for before it is done, and skips the variables that are not used."""

from collections.abc import Sequence
from math import comb, prod

from flint import fmpq_mat

from sdeverify.core.model.polynomial import Poly, Ring, substitute, variables_of
from sdeverify.core.model.system import System
from sdeverify.core.proof.errors import MAX_TERMS, require
from sdeverify.core.proof.shared.work import spend, spend_on_terms, words

_MOST_TERMS = 10 * MAX_TERMS


def length(poly: Poly) -> float:
    spend(2 + len(poly))
    return words(poly.coeffs())


def times(first: Poly, second: Poly) -> Poly:
    pairs, degree = len(first) * len(second), max(int(first.total_degree() + second.total_degree()), 0)
    is_small = (
        pairs <= _MOST_TERMS or comb(len(variables_of([first, second])) + degree, degree) <= _MOST_TERMS
    )
    require(is_small, f"over {_MOST_TERMS} terms")
    spend_on_terms(pairs, length(first) + length(second))
    return first * second


def composed(poly: Poly, images: Sequence[Poly] | None) -> Poly:
    if images is None or poly.is_constant() and poly.context() == images[0].context():
        return poly
    sizes = {axis: max(len(images[axis]), 1) for axis in variables_of([poly])}
    spend((1 + len(poly)) * (2 + len(images) / 2))
    count = sum(
        prod(comb(size + int(powers[axis]) - 1, size - 1) for axis, size in sizes.items() if powers[axis])
        for powers in poly.monoms()
    )
    require(count <= _MOST_TERMS, f"over {_MOST_TERMS} terms")
    longest = max((length(images[axis]) for axis in sizes), default=0)
    spend_on_terms(count, length(poly) + max(int(poly.total_degree()), 0) * longest, passes=4)
    return substitute(poly, images)


def inverse(matrix: fmpq_mat, if_singular: str = "an ellipsoid is flat") -> fmpq_mat:
    size = matrix.nrows()
    spend_on_terms(size**3, size * words(matrix.entries()))
    require(matrix.det() != 0, if_singular)
    return matrix.inv()


def total(polys: Sequence[Poly], ring: Ring) -> Poly:
    """In pairs, so that many short polynomials cost little more than their length."""
    spend(2 * sum(map(len, polys)))
    longest = words(value for poly in polys for value in poly.coeffs())
    spend_on_terms(sum(map(len, polys)), longest, passes=len(polys).bit_length())
    while len(polys) > 1:
        polys = [sum(polys[k + 1 : k + 2], polys[k]) for k in range(0, len(polys), 2)]
    return polys[0] if polys else ring.constant(0)


def generator(system: System, f: Poly) -> Poly:
    """b . grad f + tr(a hess f) / 2, for f of the states alone."""
    parts = []
    for i, slope in _slopes(f).items():
        parts.append(times(system.drift[i], slope))
        noisy = (j for j in variables_of([slope]) if not system.covariance[i][j].is_zero())
        parts += [times(system.covariance[i][j], slope.derivative(j)) / 2 for j in noisy]
    return total(parts, system.ring)


def covariation(system: System, f: Poly, g: Poly) -> Poly:
    """grad f^T a grad g."""
    parts, slopes = [], _slopes(g)
    for i, slope in _slopes(f).items():
        row = system.covariance[i]
        pulls = [times(row[j], other) for j, other in slopes.items() if not row[j].is_zero()]
        parts.append(times(slope, total(pulls, system.ring)))
    return total(parts, system.ring)


def _slopes(f: Poly) -> dict[int, Poly]:
    axes = sorted(variables_of([f]))
    spend_on_terms(len(f) * len(axes), length(f))
    return {axis: f.derivative(axis) for axis in axes}
