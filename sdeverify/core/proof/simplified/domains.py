"""A wider domain, and which sides of a domain a path can cross before it fails."""

from collections.abc import Sequence

from sdeverify.core.model.boxes import shrink
from sdeverify.core.model.polynomial import Poly, variables_of
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import Constraint, Piece
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.evidence import Side
from sdeverify.core.proof.simplified.paths import keeps_sign
from sdeverify.core.proof.simplified.ranges import anywhere, boxes_of, is_nonnegative
from sdeverify.core.proof.simplified.rebuilding import with_sets
from sdeverify.core.proof.simplified.restating import moved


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
    halves = (
        piece[0] for piece in problem.inner_sets.unsafe if len(piece) == 1 and piece[0].relation == ">="
    )
    safe_face = (Constraint(g, "=="), *(Constraint(-half.poly, ">") for half in halves), *others)
    return not system.jumps and shrink(anywhere(system), safe_face) is None
