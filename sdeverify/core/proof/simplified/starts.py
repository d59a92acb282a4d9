"""Where paths begin: the one initial state if there is one, and the image of the initial set."""

from collections.abc import Sequence

from sdeverify.core.model.boxes import shrink
from sdeverify.core.model.polynomial import Poly, Rational, constant_term, ring, substitute, variables_of
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import Constraint, Region, contains
from sdeverify.core.model.terms import reached
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.simplified.certificate import Fact
from sdeverify.core.proof.simplified.ranges import anywhere, fixing, floor_on, hull, interval, pinned
from sdeverify.core.proof.simplified.rebuilding import between, geometry_size
from sdeverify.core.proof.simplified.restating import Restate, moved, replacing, require_small


def only_start(problem: Problem) -> tuple[Rational, ...] | None:
    """The initial state, if there is just one and it is rational."""
    values = pinned(hull(problem.system, problem.sets.initial)[: problem.system.dimension])
    point = tuple(values.values())
    is_point = len(point) == problem.system.dimension and contains(problem.inner_sets.initial, point)
    return point if is_point else None


def irrational_image(problem: Problem, forms: Sequence[Poly]) -> list[Poly] | None:
    """The forms' exact values, in the geometry's ring, if the start is one point with irrational parts."""
    geometry, states = problem.geometry, problem.system.dimension
    point: dict[int, Poly] = {}
    if not geometry.terms or len(geometry.sets.initial) != 1:
        return None
    for constraint in geometry.sets.initial[0]:
        poly, axis = constraint.poly, min(variables_of([constraint.poly]), default=states)
        if constraint.relation != "==" or axis >= states or axis in point or poly.degrees()[axis] != 1:
            return None
        if not (slope := poly.derivative(axis)).is_constant():
            return None
        point[axis] = poly.context().gen(axis) - poly / constant_term(slope)
    used = reached(geometry, point.values())
    if len(point) < states or min(used, default=0) <= states:
        return None
    return [replacing(moved(form, geometry_size(problem)), point) for form in forms]


def start_image(
    problem: Problem, forms: Sequence[Poly], restate: Restate, facts: Sequence[Fact] = ()
) -> Region:
    """A set that holds the forms' values at the start. For a point or a uniform box it is the exact image."""
    system, y = problem.system, ring(len(forms)).gens()
    for fact in facts:
        degree = 2 if all(form.total_degree() == 1 for form in forms) else 1
        require_small(fact.poly, len(forms), len(forms), degree, "a fact")
    pieces = []
    for index, piece in enumerate(problem.sets.initial):
        if (box := shrink(anywhere(system), piece)) is None:
            continue
        ends = [interval(form, box) for form in forms]
        image = [constraint for y_i, each in zip(y, ends, strict=True) for constraint in between(y_i, each)]
        if problem.uniform_start:
            wide = [poly for form in forms if not (poly := fixing(form, pinned(box))).is_constant()]
            is_box = all(poly.total_degree() == len(variables_of([poly])) == 1 for poly in wide)
            require(is_box and len(variables_of(wide)) == len(wide), "the start would not stay uniform")
        elif len(pinned(tuple(ends))) < len(forms):
            restated = ((restate(c.poly), c.relation) for c in piece)
            image += [
                Constraint(moved(poly, len(y)), sign) for poly, sign in restated if _is_in(poly, len(y))
            ]
            for fact in facts:
                multipliers = fact.multipliers[index] if index < len(fact.multipliers) else ()
                image += between(
                    fact.poly, (floor_on(substitute(fact.poly, forms), piece, box, multipliers), None)
                )
        pieces.append(tuple(image))
    return tuple(pieces)


def _is_in(poly: Poly | None, states: int) -> bool:
    return poly is not None and variables_of([poly]) <= set(range(states))
