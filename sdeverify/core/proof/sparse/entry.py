"""The way in to this kind of evidence, which gives upper bounds. Its check is always in exact arithmetic."""

from typing import Any, NoReturn

from sdeverify.core.model import features
from sdeverify.core.model.intervals import precise
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.errors import MalformedCertificate
from sdeverify.core.proof.evidence import Bound
from sdeverify.core.proof.shared.work import Meter
from sdeverify.core.proof.sparse.certificate import UpperProof, read_upper
from sdeverify.core.proof.sparse.checker import check_upper

__all__ = ["SUPPORTS", "prove_upper", "read_lower", "read_upper"]

SUPPORTS = features.DIFFUSIONS - {features.ALL_TIME}
_LEAST_WORK = 15.0  # estimated seconds, for the charts and enclosures, which a proof's size does not show
_WORK_PER_ENTRY = 100e-6  # of the rows of its squares
_NOTE = "The upper bound is from a barrier on an ellipsoid that paths seldom leave"


def prove_upper(problem: Problem, proof: UpperProof, exact: bool) -> Bound:
    sums = [each for slab in (*proof.barrier, *proof.guard) for own in slab.squares.values() for each in own]
    with precise(53), Meter(_LEAST_WORK + _WORK_PER_ENTRY * sum(len(row) for s in sums for row in s.rows)):
        bound = check_upper(problem, proof)
    degree = max(0, *(int(control.total_degree()) for slab in proof.barrier for control in slab.controls))
    widest, states = max((len(each.variables) for each in sums), default=0), problem.system.dimension
    sparsity = f", with sums of squares in at most {widest} of the {states} states each"
    note = f"{_NOTE}{sparsity if 0 < 2 * widest <= states else ''}."
    return Bound(bound, "finite", "log-polynomial", degree, notes=(note,))


def read_lower(data: Any) -> NoReturn:
    raise MalformedCertificate("evidence of the kind 'sparse' gives no lower bound")
