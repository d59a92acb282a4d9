"""The start of a lower bound: a point of the initial set, or a short segment that is shown to meet it."""

from collections.abc import Sequence

from flint import fmpq

from sdeverify.core.model.polynomial import Poly, Rational, constant_term, substitute
from sdeverify.core.model.sets import Constraint, Piece, Region
from sdeverify.core.model.terms import reached
from sdeverify.core.proof.errors import Rejected, require
from sdeverify.core.proof.shared.functions import Models, at_most, interval
from sdeverify.core.proof.shared.taylor import Model
from sdeverify.core.proof.spline.question import Question


def witness_region(
    question: Question, witness: Sequence[Rational | None], reach: Sequence[Rational], exact: bool
) -> tuple[Region, tuple[Rational, ...]]:
    """The states that the witness names, and a point near them. Returning proves that one is initial."""
    system, reach = question.system, reach or [fmpq(0)] * len(witness)
    require(len(witness) == len(reach) == system.dimension, "the witness has the wrong number of states")
    wide = [axis for axis, radius in enumerate(reach) if radius]
    require(len(wide) <= 1 and min(reach) >= 0, "the witness is neither a point nor a segment")
    x, zero = system.ring.gens(), system.ring.constant(0)
    for piece in question.initial:
        values = [
            _fixed_by(question, piece, axis) if value is None else zero + value
            for axis, value in enumerate(witness)
        ]
        if any(value is None for value in values):
            continue
        constants = Models(system, {-1: Model.of([fmpq(1)], exact)})
        given = {axis: constants(value) for axis, value in enumerate([*values, zero])}
        images = [*values, zero, *x[len(given) :]]
        for axis in wide:
            given[axis] += interval(-reach[axis], reach[axis], given[axis])
            images[axis] += x[axis]
        # A witness need not lie where paths run, so no root is known to be defined there.
        models = Models(system, given)
        there = ((c.poly, substitute(c.poly, images)) for c in piece)
        unsure = [
            value
            for poly, value in there
            if not (constant_term(value) >= 0 if value.is_constant() else models.signs(poly)[1].all())
        ]
        is_met = not unsure or any(_has_root(unsure, axis, reach[axis]) for axis in wide)
        if is_met and not constants.is_undefined(values).any():
            sides = tuple(
                Constraint(sign * (x[axis] - value) + reach[axis])
                for axis, value in enumerate(values)
                for sign in (1, -1)
            )
            near = (
                at_most(given[axis].centre) if known is None else known for axis, known in enumerate(witness)
            )
            return question.overlap((sides,), question.initial_hull), tuple(near)
    raise Rejected("the witness is not an initial state")


def _has_root(polys: list[Poly], axis: int, radius: Rational) -> bool:
    """Whether they are one rational polynomial of this variable, or its negative, and its sign changes."""
    first, last = (polys[0].subs({axis: end}) for end in (-radius, radius))
    is_alone = all(not power or slot == axis for slot, power in enumerate(polys[0].degrees()))
    is_one = all(poly in (polys[0], -polys[0]) for poly in polys)
    return is_alone and is_one and constant_term(first) * constant_term(last) <= 0


def _fixed_by(question: Question, piece: Piece, axis: int) -> Poly | None:
    """The constant at which the first constraint on this state alone is tight."""
    states = set(range(question.system.dimension + 1))
    for constraint in piece:
        slope, rest = divmod(constraint.poly, question.system.ring.gen(axis))
        if slope.is_constant() and not slope.is_zero() and not reached(question.system, [rest]) & states:
            return -rest / constant_term(slope)
    return None
