"""The forms that a proof is about, rebuilt exactly from the spec. All are in the geometry's ring."""

from collections.abc import Sequence
from itertools import product

from sdeverify.core.model.polynomial import (
    Poly,
    Rational,
    Ring,
    ring,
    substitute,
)
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import Piece, inequalities
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.gaussian.certificate import MAX_AXES, Part, Target
from sdeverify.core.proof.shared.starts import Start, box_shape

_MAX_FACTORED = 2


def geometry_ring(problem: Problem) -> Ring:
    return ring(problem.system.dimension + 1 + len(problem.geometry.terms))


def constraints(piece: Piece) -> list[Poly]:
    """The piece is where none of these is negative."""
    require(all(constraint.relation != ">" for constraint in piece), "a set is not closed")
    return [constraint.poly for constraint in inequalities(piece)]


def unsafe_pieces(problem: Problem) -> list[list[Poly]]:
    """The unsafe set, with a constraint such as x^2 >= 25 written as the union of its two sides."""
    pieces = []
    for piece in problem.geometry.sets.unsafe:
        polys = constraints(piece)
        is_short = len(polys) <= _MAX_FACTORED
        for sides in product(*(_sides(poly) if is_short else [[poly]] for poly in polys)):
            pieces.append([poly for side in sides for poly in side])
    return pieces


def _sides(poly: Poly) -> list[list[Poly]]:
    if poly.total_degree() == 2 and len(poly) <= 100:
        scale, factors = poly.factor()
        if len(factors) == 2:
            first, second = sorted((factor for factor, _ in factors), key=str)
            return [[scale * first, second], [-scale * first, -second]]
    return [[poly]]


def combination(problem: Problem, multipliers: Sequence[Rational], polys: Sequence[Poly]) -> Poly:
    """Multipliers that are left off the end are zero."""
    require(len(multipliers) <= len(polys), "there are more multipliers than constraints")
    pairs = zip(multipliers, polys, strict=False)
    return sum((multiplier * poly for multiplier, poly in pairs), geometry_ring(problem).constant(0))


def part_limits(problem: Problem, parts: Sequence[Part]) -> list[Poly]:
    """Two constraints for each part, which keep it within its range."""
    target, dimension = geometry_ring(problem), problem.system.dimension
    images = [*target.gens()[:dimension], *[target.constant(0)] * (problem.system.ring.nvars() - dimension)]
    is_affine = all(
        part.form.context() == problem.system.ring and part.form.total_degree() <= 1 for part in parts
    )
    require(is_affine, "a part's form is not affine")
    forms = [(substitute(part.form, images), part) for part in parts]
    return [limit for form, part in forms for limit in (form - part.low, part.high - form)]


def entry_conditions(
    problem: Problem, targets: Sequence[Target], domain_piece: int
) -> tuple[list[Poly], list[tuple[Poly, int | None]]]:
    """The targets' forms, and what else must hold for reaching one to be a failure.

    That is each constraint of the domain, on the way; and each other constraint of a target's piece, on
    arrival at that target, which comes with the target's position.
    """
    pieces, domain = unsafe_pieces(problem), problem.geometry.sets.domain
    is_known = all(0 <= t.piece < len(pieces) and 0 <= t.constraint < len(pieces[t.piece]) for t in targets)
    require(
        targets and is_known and 0 <= domain_piece < len(domain), "it names a constraint that is not there"
    )
    conditions: list[tuple[Poly, int | None]] = [(poly, None) for poly in constraints(domain[domain_piece])]
    for index, target in enumerate(targets):
        conditions += [(poly, index) for i, poly in enumerate(pieces[target.piece]) if i != target.constraint]
    return [pieces[target.piece][target.constraint] for target in targets], conditions


def corners(starts: Sequence[Start], axes: Sequence[int]) -> list[Sequence[Start]]:
    """The starts' boxes, with each of these axes at its low end and then at its high end."""
    require(len(axes) <= MAX_AXES and all(0 <= i < len(starts[0].box) for i in axes), "an axis is not there")
    if not axes:
        return [starts]
    cases: list[Sequence[Start]] = []
    for ends in product((0, 1), repeat=len(axes)):
        pinned = dict(zip(axes, ends, strict=True))
        boxes = (
            tuple((side[pinned[i]],) * 2 if i in pinned else side for i, side in enumerate(start.box))
            for start in starts
        )
        cases.append([Start(box, (box_shape(box),)) for box in boxes])
    return cases
