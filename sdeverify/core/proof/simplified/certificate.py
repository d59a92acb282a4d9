"""The claims of a simplification, and how they are read from a file."""

from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

from sdeverify.core.model.polynomial import Poly, Rational
from sdeverify.core.proof.evidence import Proof, Side, read_proof
from sdeverify.core.proof.fields import (
    expect,
    fraction,
    fractions,
    integers,
    list_of,
    one_of,
    optional,
    polynomial,
    polynomials,
    record,
)

MAX_DEPTH = 24
MAX_PROOFS = 512
MAX_STATES = 64
MAX_FACTS = 32

Indices: TypeAlias = tuple[int, ...]


@dataclass(frozen=True)
class Start:
    """For a lower bound, begin at this one initial state."""

    witness: tuple[Rational, ...]


@dataclass(frozen=True)
class Fact:
    """Bound `poly`, a polynomial in the forms, from below on the initial set.

    For each piece of that set, `multipliers` has a number for each inequality, as in the S-procedure.
    """

    poly: Poly
    multipliers: tuple[tuple[Rational, ...], ...] = ()


@dataclass(frozen=True)
class Forms:
    """These polynomials of the states are the new states. `gauge` helps to show that paths stay finite."""

    forms: tuple[Poly, ...]
    facts: tuple[Fact, ...] = ()
    gauge: Poly | None = None


@dataclass(frozen=True)
class Constants:
    """These states never change. Each gives way to its value or, if that has a range, to a disturbance."""

    constants: Indices


@dataclass(frozen=True)
class Shear:
    """`quantity`, which is `state` plus a polynomial of the others and of time, takes that state's place."""

    quantity: Poly
    state: int


@dataclass(frozen=True)
class Ratios:
    """Each of these states is divided by one that stays positive."""

    numerators: Indices
    denominator: int


@dataclass(frozen=True)
class Unconfined:
    """The domain loses these of its constraints."""

    dropped: Indices


@dataclass(frozen=True)
class Union:
    """One part for each group of pieces of the unsafe set; with `blocks`, each in independent states."""

    groups: tuple[Indices, ...]
    blocks: tuple[Indices, ...] = ()
    gauge: Poly | None = None


@dataclass(frozen=True)
class Product:
    """For an upper bound: a failure needs one in each of these independent blocks of states."""

    factors: tuple[Indices, ...]


@dataclass(frozen=True)
class Cases:
    """For an upper bound: one part for each stretch of the initial set between these values of a state."""

    cuts: tuple[Rational, ...]
    state: int


Step: TypeAlias = Start | Cases | Forms | Constants | Shear | Ratios | Unconfined | Union | Product


@dataclass(frozen=True)
class SimplifiedProof:
    """`parts` bound the problems that `step` derives, from the same side. None proves the trivial bound.

    `exits` has the upper bound on leaving the domain that a lower bound without it must give up.
    """

    evidence: ClassVar[str] = "simplified"

    bound: Rational
    step: Step
    parts: tuple[Proof | None, ...]
    exits: tuple[Proof | None, ...] = ()


def part_count(step: Step) -> int:
    if isinstance(step, Cases):
        return len(step.cuts) + 1
    return (
        len(step.groups) if isinstance(step, Union) else len(step.factors) if isinstance(step, Product) else 1
    )


_state = one_of(*range(MAX_STATES))
_lists = list_of(integers, most=MAX_PROOFS)
_facts = list_of(record(Fact, poly=polynomial, multipliers=list_of(fractions)), most=MAX_FACTS)

# Each kind of step is known by its first field.
_STEPS = {
    "witness": record(Start, witness=fractions),
    "cuts": record(Cases, cuts=fractions, state=_state),
    "forms": record(Forms, forms=polynomials, facts=_facts, gauge=polynomial),
    "constants": record(Constants, constants=integers),
    "quantity": record(Shear, quantity=polynomial, state=_state),
    "numerators": record(Ratios, numerators=integers, denominator=_state),
    "dropped": record(Unconfined, dropped=integers),
    "groups": record(Union, groups=_lists, blocks=_lists, gauge=polynomial),
    "factors": record(Product, factors=_lists),
}


def read_simplified(side: Side, data: Any, depth: int = 1) -> SimplifiedProof:
    expect(depth <= MAX_DEPTH, f"its simplifications are over {MAX_DEPTH} deep")

    def nested(side: Side, data: Any) -> Proof:
        if isinstance(data, dict) and data.get("evidence") == SimplifiedProof.evidence:
            return read_simplified(side, {k: v for k, v in data.items() if k != "evidence"}, depth + 1)
        return read_proof(side, data)

    proof: SimplifiedProof = record(
        SimplifiedProof,
        bound=fraction,
        step=_read_step,
        parts=list_of(optional(lambda part: nested(side, part)), 1, MAX_PROOFS),
        exits=list_of(optional(lambda part: nested("upper", part)), 0, 1),
    )(data)
    return proof


def _read_step(data: Any) -> Any:
    kinds = [name for name in _STEPS if isinstance(data, dict) and name in data]
    expect(len(kinds) == 1, f"a simplification needs just one of the fields {list(_STEPS)}")
    return _STEPS[kinds[0]](data)
