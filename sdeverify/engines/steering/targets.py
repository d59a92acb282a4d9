"""The pieces of the unsafe set that a Gaussian law can be steered into."""

from sdeverify.core.model.polynomial import Poly
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.steering.targets import is_convex


def usable_pieces(problem: Problem) -> dict[int, Poly | None]:
    """By position, each with its one curved side if it has any. That must be a convex quadratic."""
    found = {}
    for index, piece in enumerate(problem.inner_sets.unsafe):
        curved = [c.poly for c in piece if c.poly.total_degree() > 1]
        is_thick = piece and all(c.relation != "==" for c in piece)
        if (
            is_thick
            and len(curved) <= 1
            and all(is_convex(side, problem.system.dimension) for side in curved)
        ):
            found[index] = curved[0] if curved else None
    return found
