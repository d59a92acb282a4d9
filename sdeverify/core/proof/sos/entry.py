"""The way in to this kind of evidence. Its check is always in exact arithmetic."""

from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.evidence import Bound, Split
from sdeverify.core.proof.sos.certificate import LowerProof, UpperProof
from sdeverify.core.proof.sos.checker import check_lower, check_upper
from sdeverify.core.proof.sos.format import read_lower, read_upper

__all__ = ["prove_lower", "prove_upper", "read_lower", "read_upper"]


def prove_upper(problem: Problem, proof: UpperProof, exact: bool) -> Bound:
    bound, barrier = check_upper(problem, proof), proof.barrier
    end, split = barrier.grid.end_time, None
    if proof.tail is not None and bound.alpha is not None and end is not None:
        split = Split(end, bound.head, bound.alpha, proof.tail.rate, bound.tail)
    method = "reduction" if proof.tail else "static" if end is None else "finite"
    degree = max(0, *(int(patch.poly.total_degree()) for patch in barrier.patches.values()))
    return Bound(bound.total, method, barrier.template, degree, split)


def prove_lower(problem: Problem, proof: LowerProof, exact: bool) -> Bound:
    return Bound(check_lower(problem, proof), witness=proof.witness)
