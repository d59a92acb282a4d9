"""Problems whose risks bound that of a whole: cases, the pieces of a union, and independent blocks."""

from collections.abc import Sequence
from itertools import combinations, pairwise

from sdeverify.core.model.polynomial import Poly, ring
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import Region
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.evidence import Side
from sdeverify.core.proof.simplified.certificate import Cases, Forms, Indices
from sdeverify.core.proof.simplified.paths import is_determined, is_still
from sdeverify.core.proof.simplified.projection import projected
from sdeverify.core.proof.simplified.rebuilding import between, geometry_size, with_sets


def cases(side: Side, problem: Problem, step: Cases) -> list[Problem]:
    require(side == "upper" and not problem.uniform_start, "cases bound only a worst case, from above")
    require(0 <= step.state < problem.system.dimension, "the cases name no state")
    x, ends = ring(geometry_size(problem)).gen(step.state), (None, *sorted(step.cuts), None)
    pieces = problem.geometry.sets.initial
    return [
        with_sets(problem, initial=tuple((*piece, *between(x, stretch)) for piece in pieces))
        for stretch in pairwise(ends)
    ]


def unsafe_groups(side: Side, problem: Problem, groups: Sequence[Indices]) -> list[Region]:
    pieces = problem.geometry.sets.unsafe
    used, every = {index for group in groups for index in group}, set(range(len(pieces)))
    require(groups and used <= every, "a group names no piece of the unsafe set")
    require(side == "lower" or used == every, "the groups do not cover the unsafe set")
    return [tuple(pieces[index] for index in sorted(set(group))) for group in groups]


def independent_parts(
    side: Side, problem: Problem, targets: Sequence[Region], blocks: Sequence[Indices], gauge: Poly | None
) -> list[Problem]:
    """The problem of reaching each target, in its own block of states. Their failures are independent."""
    require(len(targets) == len(blocks) > 0, "each part needs one block of states")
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
        projected(side, problem, Forms(tuple(map(system.ring.gen, block)), gauge=gauge), unsafe=target)
        for target, block in zip(targets, blocks, strict=True)
    ]
    # Inputs can tie the blocks together. For a lower bound they need not, if each block has its own.
    names = [each.name for part in parts for each in part.system.disturbances]
    require(len(set(names)) == len(names), "two blocks share a disturbance")
    loose = [not is_determined(p.system) or (side == "upper" and p.system.disturbances != ()) for p in parts]
    require(sum(loose) <= 1, "two blocks have disturbances, or may have several solutions")
    return parts
