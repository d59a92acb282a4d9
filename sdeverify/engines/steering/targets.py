"""The pieces of the unsafe set that a Gaussian law can be steered into."""

from sdeverify.core.model.polynomial import Poly
from sdeverify.core.model.problem import Problem


def flat_pieces(problem: Problem) -> dict[int, list[Poly]]:
    """By their positions: those with flat sides and some thickness."""
    return {
        index: [c.poly for c in piece]
        for index, piece in enumerate(problem.inner_sets.unsafe)
        if piece and all(c.poly.total_degree() == 1 and c.relation != "==" for c in piece)
    }
