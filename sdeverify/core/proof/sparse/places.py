"""Pieces of sets in coordinates from -1 to 1, and a proved lower bound of a polynomial on one."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from math import isqrt

from flint import fmpq

from sdeverify.core.model.polynomial import Poly, Rational, constant_term, ring, substitute, variables_of
from sdeverify.core.model.sets import Constraint, Piece, inequalities
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.shared import arithmetic
from sdeverify.core.proof.shared.squares import Multiplier, sum_of_squares
from sdeverify.core.proof.shared.work import spend, spend_on_terms
from sdeverify.core.proof.sparse.certificate import Squares

_MOST_ELIMINATED_TERMS = 16  # substituting a longer equation would couple too many variables


@dataclass(frozen=True)
class Place:
    """The points `images(v)`, or v itself, where v meets each of `constraints` >= 0.

    The first `ball` coordinates of v lie in the unit ball, and all but the `free` ones from -1 to 1.
    """

    name: str
    images: tuple[Poly, ...] | None
    constraints: tuple[Poly, ...]
    ball: int = 0
    free: frozenset[int] = frozenset()


def place_in_ball(name: str, piece: Piece, ball: int, free: frozenset[int]) -> Place | None:
    """The closure of the piece, with its linear equations solved; None if it plainly misses the ball."""
    images = None
    for index in range(len(piece)):
        poly = piece[index].poly
        axes = sorted(axis for axis in variables_of([poly]) if axis < ball)
        is_plane = piece[index].relation == "==" and poly.total_degree() == 1
        if is_plane and axes and len(poly) <= _MOST_ELIMINATED_TERMS:
            if span(poly, ball, free)[0] > 0 or span(poly, ball, free)[1] < 0:
                return None
            slopes = {axis: constant_term(poly.derivative(axis)) for axis in axes}
            pivot, solved = max(axes, key=lambda axis: abs(slopes[axis])), list(poly.context().gens())
            solved[pivot] -= poly / slopes[pivot]
            images = (
                tuple(arithmetic.composed(image, solved) for image in images) if images else tuple(solved)
            )
            piece = tuple(Constraint(arithmetic.composed(c.poly, solved), c.relation) for c in piece)
    constraints = tuple(constraint.poly for constraint in inequalities(piece))
    is_missed = any(span(poly, ball, free)[1] < 0 for poly in constraints)
    return None if is_missed else Place(name, images, constraints, ball, free)


def span(poly: Poly, ball: int, free: frozenset[int]) -> tuple[Rational, Rational]:
    """Bounds on its values: by Cauchy-Schwarz for the slopes within the ball, and term by term otherwise."""
    axes, centre = variables_of([poly]), constant_term(poly)
    require(not axes & free, "a condition depends on a coordinate that is not confined")
    size = poly.context().nvars()
    spend_on_terms(10 * (len(poly) + size * len(axes)), arithmetic.length(poly))
    slopes = [poly[tuple(int(i == axis) for i in range(size))] for axis in axes if axis < ball]
    square = fmpq(sum(slope * slope for slope in slopes))
    length = fmpq(isqrt(int(square.p * square.q) << 64) + 1, int(square.q) << 32) if square else 0
    radius = sum(map(abs, poly.coeffs())) - abs(centre) - sum(map(abs, slopes)) + length
    return centre - radius, centre + radius


def least(poly: Poly, place: Place, squares: Iterable[Squares]) -> Rational:
    """At most the polynomial's least value on the place, whatever the squares are: each is non-negative."""
    poly = arithmetic.composed(poly, place.images)
    parts = [-_expanded(each, place, poly.context().gens()) for each in squares]
    return span(arithmetic.total([poly, *parts], poly.context()), place.ball, place.free)[0]


def _expanded(squares: Squares, place: Place, variables: Sequence[Poly]) -> Poly:
    require(squares.scale >= 0, "a sum of squares has a negative scale")
    require(0 < len(squares.variables) <= len(variables), "a sum of squares has no variable, or too many")
    axes = (*squares.variables, *squares.ball)
    require(all(0 <= axis < len(variables) for axis in axes), "a sum of squares has an unknown variable")
    require(
        all(0 <= k < len(place.constraints) for k in squares.constraints), "an unknown constraint is used"
    )
    factors = [place.constraints[k] for k in squares.constraints]
    if ball := set(squares.ball):
        is_bounded = max(ball) < place.ball or (len(ball) == 1 and not ball & place.free)
        require(is_bounded, "a sum of squares uses a ball that does not hold the set")
        factors.append(1 - sum(variables[axis] ** 2 for axis in ball))

    local = sum_of_squares(Multiplier((), fmpq(1), squares.basis, squares.rows), ring(len(squares.variables)))
    spend(len(local) * len(variables) / 20)
    weight = reduce(arithmetic.times, factors, variables[0].context().constant(squares.scale))
    return arithmetic.times(substitute(local, [variables[axis] for axis in squares.variables]), weight)
