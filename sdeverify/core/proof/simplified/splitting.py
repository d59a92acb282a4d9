"""Problems whose risks bound that of a whole: the pieces of a union, independent blocks, a wider domain."""

from collections.abc import Sequence
from itertools import combinations

from sdeverify.core.model.boxes import shrink
from sdeverify.core.model.polynomial import Poly, variables_of
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import Constraint, Piece
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.evidence import Side
from sdeverify.core.proof.simplified.certificate import Forms, Indices
from sdeverify.core.proof.simplified.paths import is_determined, is_still, keeps_sign
from sdeverify.core.proof.simplified.projection import projected
from sdeverify.core.proof.simplified.ranges import anywhere, boxes_of, is_nonnegative
from sdeverify.core.proof.simplified.rebuilding import with_sets
from sdeverify.core.proof.simplified.restating import moved


def union_parts(side: Side, problem: Problem, groups: Sequence[Indices]) -> list[Problem]:
    pieces = problem.geometry.sets.unsafe
    used, every = {index for group in groups for index in group}, set(range(len(pieces)))
    require(groups and used <= every, "a group names no piece of the unsafe set")
    require(side == "lower" or used == every, "the groups do not cover the unsafe set")
    return [with_sets(problem, unsafe=tuple(pieces[index] for index in sorted(set(g)))) for g in groups]


def independent_parts(
    side: Side, wholes: Sequence[Problem], blocks: Sequence[Indices], gauge: Poly | None
) -> list[Problem]:
    """Each problem in its own block of the states that they share. Their failures are independent."""
    require(len(wholes) == len(blocks) > 0, "each part needs one block of states")
    problem = wholes[0]
    system = problem.system
    require(not problem.has_goal, "a goal does not separate")
    require(all(0 <= axis < system.dimension for block in blocks for axis in block), "a block names no state")
    # A state that never moves is not random, unless its start is.
    shared = {i for i in range(system.dimension) if is_still(system, i) and not problem.uniform_start}
    moving = [set(block) - shared for block in blocks]
    require(sum(map(len, moving)) == len(set().union(*moving)), "two blocks share a state")
    for first, second in combinations(moving, 2):
        require(not any(system.covariance[i][j] for i in first for j in second), "two blocks share a noise")
    for jump in system.jumps:
        require(sum(any(jump.size[i] for i in block) for block in moving) <= 1, "two blocks share a jump")
    parts = [
        projected(side, whole, Forms(tuple(map(system.ring.gen, block)), gauge=gauge))
        for whole, block in zip(wholes, blocks, strict=True)
    ]
    undetermined = sum(not is_determined(part.system) for part in parts)
    require(undetermined <= 1, "two blocks have disturbances, or may have several solutions")
    return parts


def unconfined(side: Side, problem: Problem, dropped: Indices) -> tuple[Problem, Problem | None]:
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


def crossable(problem: Problem, dropped: Indices) -> list[int]:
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
