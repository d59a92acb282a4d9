"""A wider domain, and which sides of a domain a path can cross before it fails."""

from collections.abc import Sequence

from flint import fmpq

from sdeverify.core.model.boxes import shrink
from sdeverify.core.model.intervals import finite
from sdeverify.core.model.polynomial import Poly, variables_of
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import Constraint, Piece, Region, contains
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.evidence import Side
from sdeverify.core.proof.simplified.paths import keeps_sign
from sdeverify.core.proof.simplified.ranges import anywhere, boxes_of, hull, is_nonnegative
from sdeverify.core.proof.simplified.rebuilding import with_sets
from sdeverify.core.proof.simplified.restating import moved

_WALLS = tuple(fmpq(sign * 2**k) for k in (2, 6, 60) for sign in (1, -1))


def unconfined(side: Side, problem: Problem, dropped: Sequence[int]) -> tuple[Problem, Problem | None]:
    """The problem in the wider domain and, if a lower bound must pay for that, the problem of leaving."""
    require(not problem.has_goal, "leaving the domain misses the goal")
    require(len(problem.geometry.sets.domain) == 1, "the domain is a union")
    (piece,) = problem.geometry.sets.domain
    require(
        len(set(dropped)) == len(dropped) and set(dropped) <= set(range(len(piece))), "no such constraint"
    )
    wider = (tuple(constraint for index, constraint in enumerate(piece) if index not in dropped),)
    crossed = [piece[index] for index in crossable(problem, dropped)] if side == "lower" else []
    require(all(constraint.relation != "==" for constraint in crossed), "an equality cannot be dropped")
    outside = tuple((Constraint(-constraint.poly),) for constraint in crossed)
    leaving = with_sets(problem, domain=wider, unsafe=outside) if crossed else None
    return with_sets(problem, domain=wider), leaving


def crossable(problem: Problem, dropped: Sequence[int]) -> list[int]:
    """Those of the domain's constraints that a path may break before it fails. The others change no risk."""
    system, (piece,) = problem.system, problem.geometry.sets.domain
    plain = {
        index: Constraint(moved(c.poly, system.ring.nvars()), c.relation)
        for index, c in enumerate(piece)
        if variables_of([c.poly]) <= set(range(system.dimension + 1))
    }
    starts, crossed = boxes_of(system, problem.sets.initial), []
    for index in dropped:
        others = tuple(constraint for position, constraint in plain.items() if position != index)
        side = plain.get(index)
        begins_inside = side and side.relation == ">=" and is_nonnegative(side.poly, starts)
        if side and begins_inside and _is_idle(problem, side.poly, others):
            del plain[index]
        else:
            crossed.append(index)
    return crossed


def _is_idle(problem: Problem, g: Poly, others: Piece) -> bool:
    """Whether no path goes below g = 0 while the others hold, or else every path fails on its way there."""
    system = problem.system
    if g.is_constant() or keeps_sign(system, (others,), g):
        return True
    safe_face = (Constraint(g, "=="), *_safe_sides(problem), *others)
    return not system.jumps and shrink(anywhere(system), safe_face) is None


def before_failing(problem: Problem) -> Region:
    """A region that holds every path until it fails or leaves the domain."""
    system, known = problem.system, list(_safe_sides(problem))
    start = hull(system, problem.sets.initial)
    for piece in problem.inner_sets.unsafe:
        axes = variables_of(constraint.poly for constraint in piece)
        if len(axes) != 1 or any(jump.size[min(axes)] for jump in system.jumps):
            continue
        # A state that does not jump cannot pass a value at which it is unsafe.
        (axis,), box = axes, shrink(anywhere(system), piece)
        (low, high), x = start[axis], system.ring.gen(axis)
        middle = [sum(finite(box[axis])) / 2] if box and None not in box[axis] else []
        for value in (*middle, *_WALLS):
            if contains((piece,), [value] * system.dimension):
                known += [Constraint(value - x)] if high is not None and high <= value else []
                known += [Constraint(x - value)] if low is not None and low >= value else []
    return tuple((*piece, *known) for piece in problem.sets.domain)


def _safe_sides(problem: Problem) -> Piece:
    """What holds of every state in the domain that is not unsafe."""
    halves = (piece[0] for piece in problem.inner_sets.unsafe if len(piece) == 1)
    return tuple(Constraint(-half.poly, ">") for half in halves if half.relation == ">=")
