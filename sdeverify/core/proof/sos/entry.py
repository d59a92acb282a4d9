"""The way in to this kind of evidence. Its check is always in exact arithmetic."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from sdeverify.core.model import features
from sdeverify.core.model.intervals import precise
from sdeverify.core.model.polynomial import Rational
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.evidence import Bound, Split, Tail, require_support
from sdeverify.core.proof.shared.question import escape_question, failure_question
from sdeverify.core.proof.shared.work import Meter
from sdeverify.core.proof.sos.certificate import Barrier, LowerProof, Recurrence, UpperProof, View
from sdeverify.core.proof.sos.checker import check_barrier, check_lower, check_upper, check_view
from sdeverify.core.proof.sos.format import read_lower, read_upper

__all__ = ["SUPPORTS", "prove_lower", "prove_upper", "read_lower", "read_upper"]

SUPPORTS = features.JUMP_DIFFUSIONS - features.laws("lognormal")
_LEAST_WORK = 8.0  # estimated seconds, mostly for enclosures, whose cost the size of a proof does not show
_WORK_PER_ENTRY = 20e-6  # of a Gram factor
_PASSES_OVER_SETS = 200  # each cell goes through their pieces


def prove_upper(problem: Problem, proof: UpperProof, exact: bool) -> Bound:
    barrier = proof.barrier
    with Meter(math.inf) as spec:
        question = failure_question(problem, proof.view.inner_goal)
    with _checking(spec, proof.view, barrier, proof.tail):
        bound = check_upper(problem, question, proof)
    end, split = barrier.grid.end_time, None
    if proof.tail is not None and bound.alpha is not None and end is not None:
        split = Split(end, bound.head, bound.alpha, proof.tail.rate, bound.tail)
    method = "reduction" if proof.tail else "static" if end is None else "finite"
    degree = max(0, *(int(patch.poly.total_degree()) for patch in barrier.patches.values()))
    return Bound(bound.total, method, barrier.template, degree, split)


def prove_lower(problem: Problem, proof: LowerProof, exact: bool) -> Bound:
    with Meter(math.inf) as spec:
        question = escape_question(problem, proof.witness, proof.disturbances)
    with _checking(spec, proof.view, proof.barrier, proof.recurrence):
        return Bound(check_lower(problem, question, proof), witness=proof.witness)


def prove_tail(problem: Problem, proof: UpperProof) -> Tail:
    require(not proof.view.coordinates, "a tail must be in the spec's own variables")
    return Tail(
        tail_alpha(problem, proof.view, proof.barrier), proof.barrier.rate, proof.barrier.grid.box[:-1]
    )


def tail_alpha(problem: Problem, view: View, tail: Barrier) -> Rational:
    require_support("sos", problem)
    require(not (problem.has_goal or problem.uniform_start), "an average or a goal allows no tail")
    require(tail.grid.end_time is None, "the tail must go on where the head ends")
    with Meter(math.inf) as spec:
        question = failure_question(problem)
    with _checking(spec, view, tail):
        return check_barrier(problem, check_view(question, view), tail)


@contextmanager
def _checking(spec: Meter, *parts: View | Barrier | Recurrence | None) -> Iterator[None]:
    """Set flint's global state, and allow work in proportion to the spec's sets and the proof's size."""
    proofs = [proof for part in parts if part for proof in part.proofs.values()]
    entries = sum(
        len(row) for proof in proofs for each in proof.multipliers for row in (*each.rows, *each.weights)
    )
    with precise(53), Meter(_LEAST_WORK + _WORK_PER_ENTRY * entries + _PASSES_OVER_SETS * spec.spent):
        yield
