"""The kinds of evidence for a bound, and the one way in to their checkers.

A kind is a folder here with a module `entry`, which has `SUPPORTS` (the features that its checker handles),
`read_upper` and `read_lower` (JSON data to a proof), and `prove_upper` and `prove_lower` (a problem and a
proof to a `Bound`, or `Rejected`).
"""

from dataclasses import dataclass
from importlib import import_module
from typing import Any, ClassVar, Literal, Protocol, TypeAlias

from flint import fmpq

from sdeverify.core.model.boxes import Box
from sdeverify.core.model.features import refusal
from sdeverify.core.model.polynomial import Rational
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.errors import Rejected, require
from sdeverify.core.proof.fields import expect

# Each with the first format of certificate that has it.
KINDS = {"sos": 1, "spline": 2, "gaussian": 2, "simplified": 2, "sparse": 2, "steering": 2}

Side: TypeAlias = Literal["upper", "lower"]


class Proof(Protocol):
    """A frozen dataclass of claims. `bound` is the one that the others are to prove."""

    evidence: ClassVar[str]
    __dataclass_fields__: ClassVar[dict[str, Any]]

    @property
    def bound(self) -> Rational: ...


@dataclass(frozen=True)
class Split:
    """The two parts of a bound by the reduction method: `head` up to `time`, and alpha exp(-rate time)."""

    time: Rational
    head: Rational
    alpha: Rational
    rate: Rational
    tail: Rational


@dataclass(frozen=True)
class Bound:
    """What a checker has proved, and how, for the verdict. Only a lower bound has a witness."""

    value: Rational
    method: str | None = None
    template: str | None = None
    degree: int | None = None
    split: Split | None = None
    witness: tuple[Rational, ...] | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Tail:
    """The chance of keeping to the `box` up to T, and failing later, is at most alpha exp(-rate T)."""

    alpha: Rational
    rate: Rational
    box: Box


def read_proof(side: Side, data: Any) -> Proof:
    expect(isinstance(data, dict), f"the {side} proof is not an object")
    kind = data.get("evidence", "sos")
    expect(isinstance(kind, str) and kind in KINDS, f"this release has no evidence of the kind {kind!r:.40}")
    claims = {name: value for name, value in data.items() if name != "evidence"}
    proof: Proof = getattr(_entry(kind), f"read_{side}")(claims)
    return proof


def prove(side: Side, problem: Problem, proof: Proof, exact: bool = False) -> Bound:
    """Returning proves the result, and that it is as good as the claim. `exact` forbids floating point."""
    require_support(proof.evidence, problem)
    check = getattr(_entry(proof.evidence), f"prove_{side}")
    try:
        bound: Bound = check(problem, proof, exact)
    except ArithmeticError as fault:
        raise Rejected(f"its check met a number that is out of range ({fault})") from fault
    except MemoryError as fault:
        raise Rejected("its check ran out of memory") from fault
    is_met = bound.value <= proof.bound if side == "upper" else bound.value >= proof.bound
    weaker = "above" if side == "upper" else "below"
    require(is_met, f"the {side} bound that is proved is {weaker} the one claimed")
    return bound


def prove_tail(problem: Problem, proof: Proof) -> Tail:
    require(hasattr(_entry(proof.evidence), "prove_tail"), f"{proof.evidence} evidence proves no tail")
    require_support(proof.evidence, problem)
    tail: Tail = _entry(proof.evidence).prove_tail(problem, proof)
    return tail


def require_support(kind: str, problem: Problem) -> None:
    reason = refusal(f"evidence of the kind {kind!r}", _entry(kind).SUPPORTS, problem)
    require(not reason, reason)


def claimed(value: Rational, claim: Rational, sign: int, leeway: Rational) -> Rational:
    """The claim, if it is just weaker than the value; or else a short number that is.

    Another machine rounds differently, so what is checked in doubles claims a little less than it proves.
    """
    if value in (0, 1) or 0 <= sign * (claim - value) <= 4 * leeway * value:
        return value if value in (0, 1) else min(claim, fmpq(1))
    unit = leeway / 2 ** (int(value.q).bit_length() - int(value.p).bit_length() + 4)
    return min(sign * (sign * value * (1 + sign * leeway) / unit).ceil() * unit, fmpq(1))


def _entry(kind: str) -> Any:
    """Imported late, so that a certificate loads only the libraries that its own check needs."""
    return import_module(f"sdeverify.core.proof.{kind}.entry")
