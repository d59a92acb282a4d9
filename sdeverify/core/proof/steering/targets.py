"""Where routes end: in pieces of the unsafe set, or in the parts of them that tangent planes cut off."""

from collections.abc import Sequence

from flint import fmpq_mat

from sdeverify.core.model.polynomial import Poly, Rational, constant_term, value_at
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import inequalities
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.shared.work import spend_on_terms, words
from sdeverify.core.proof.steering.certificate import Tangent


def targets_of(problem: Problem, tangents: Sequence[Tangent]) -> list[list[Poly]]:
    """Each lies within the unsafe set, and is where none of its polynomials is negative."""
    pieces = [[c.poly for c in inequalities(piece)] for piece in problem.inner_sets.unsafe]
    states = problem.system.dimension
    are_known = all(0 <= each.piece < len(pieces) and len(each.point) == states for each in tangents)
    require(are_known, "a tangent has no piece, or the wrong number of states")
    sides = (poly for index in {each.piece for each in tangents} for poly in pieces[index])
    require(all(is_convex(poly, states) for poly in sides), "a side with a tangent is not a convex quadratic")
    return [*pieces, *([_plane(poly, each.point) for poly in pieces[each.piece]] for each in tangents)]


def is_convex(poly: Poly, states: int) -> bool:
    """True proves it. No eigenvalue is negative if the characteristic polynomial's signs alternate."""
    if poly.total_degree() != 2:
        return bool(poly.total_degree() < 2)
    hessian = fmpq_mat(hessian_of(poly, states))
    spend_on_terms(states**3, states * words(hessian.entries()))
    return all(value * (-1) ** (states - k) >= 0 for k, value in enumerate(hessian.charpoly().coeffs()))


def hessian_of(quadratic: Poly, states: int) -> list[list[Rational]]:
    slopes = [quadratic.derivative(i) for i in range(states)]
    return [[constant_term(slope.derivative(j)) for j in range(states)] for slope in slopes]


def _plane(poly: Poly, point: Sequence[Rational]) -> Poly:
    """A convex function lies above it."""
    steps = (x - at for x, at in zip(poly.context().gens(), point, strict=False))
    rises = (value_at(poly.derivative(axis), point) * step for axis, step in enumerate(steps))
    return sum(rises, poly.context().constant(value_at(poly, point)))
