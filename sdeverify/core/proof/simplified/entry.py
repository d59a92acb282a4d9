"""The way in to this kind of evidence. Its own check is exact, and its parts' is as `exact` says."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from flint import fmpq

from sdeverify.core.model import features
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.evidence import Bound, Proof, Side, prove
from sdeverify.core.proof.simplified.certificate import (
    MAX_DEPTH,
    MAX_PROOFS,
    SimplifiedProof,
    Start,
    part_count,
    read_simplified,
)
from sdeverify.core.proof.simplified.derivation import derive
from sdeverify.core.proof.simplified.ranges import hull

SUPPORTS = features.JUMP_DIFFUSIONS


def read_upper(data: Any) -> SimplifiedProof:
    return read_simplified("upper", data)


def read_lower(data: Any) -> SimplifiedProof:
    return read_simplified("lower", data)


def prove_upper(problem: Problem, proof: SimplifiedProof, exact: bool) -> Bound:
    return _proved("upper", problem, proof, exact)


def prove_lower(problem: Problem, proof: SimplifiedProof, exact: bool) -> Bound:
    bound = _proved("lower", problem, proof, exact)
    if problem.uniform_start:
        return bound
    if isinstance(proof.step, Start):
        return replace(bound, witness=proof.step.witness)
    # There is one start. An irrational one is shown to as many digits as the sets are rounded to.
    box = hull(problem.system, problem.sets.initial)[: problem.system.dimension]
    return replace(bound, witness=tuple(low for low, _ in box))


def _proved(side: Side, problem: Problem, proof: SimplifiedProof, exact: bool) -> Bound:
    require(_size(proof, MAX_DEPTH) <= MAX_PROOFS, f"the simplifications hold over {MAX_PROOFS} proofs")
    require(len(proof.parts) == part_count(proof.step), "each part needs one proof")
    derivation = derive(side, problem, proof.step)
    parts = _bounds(side, derivation.parts, proof.parts, exact)
    exits = _bounds("upper", derivation.exits, proof.exits, exact)
    value = derivation.combined(side, [part.value for part in parts], [each.value for each in exits])
    notes = (derivation.note, *(note for part in parts for note in part.notes))
    main = max(parts, key=lambda part: (part.method is not None, part.value))
    split = main.split if len(parts) == 1 else None
    return Bound(value, main.method, main.template, main.degree, split, notes=tuple(filter(None, notes)))


def _bounds(
    side: Side, problems: Sequence[Problem], proofs: Sequence[Proof | None], exact: bool
) -> list[Bound]:
    require(len(problems) == len(proofs), "each part needs one proof")
    trivial = Bound(fmpq(int(side == "upper")))
    return [
        trivial if proof is None else prove(side, problem, proof, exact)
        for problem, proof in zip(problems, proofs, strict=True)
    ]


def _size(proof: Proof | None, depth: int) -> int:
    if not isinstance(proof, SimplifiedProof):
        return 1
    require(depth > 0, f"the simplifications are over {MAX_DEPTH} deep")
    return 1 + sum(_size(part, depth - 1) for part in (*proof.parts, *proof.exits))
