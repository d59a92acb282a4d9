"""What a Gaussian proof claims. It holds choices only: the checker works out every probability itself."""

from dataclasses import dataclass
from typing import Any, ClassVar

from flint import fmpq

from sdeverify.core.model.polynomial import Poly, Rational
from sdeverify.core.proof.fields import expect, fraction, fractions, list_of, optional, polynomial, record

MAX_LEVEL = 14
MAX_SIGMAS = 40
MAX_POWER = 16
MAX_AXES = 6


@dataclass(frozen=True)
class Crossing:
    """How to bound the chance that an affine form reaches zero from below, on a grid of 2^level steps.

    With a `block`, by comparison with a Markov process that starts anew after so many steps. Otherwise by
    upcrossings, where the path may stray by `sigmas` standard deviations between grid points.
    """

    level: int
    sigmas: int = 1
    block: int | None = None


@dataclass(frozen=True)
class Face:
    """A half-space that holds one piece of the unsafe set: its constraints, summed with `multipliers`.

    It has a crossing for each corner of the proof's `axes`.
    """

    multipliers: tuple[Rational, ...]
    crossings: tuple[Crossing, ...]


@dataclass(frozen=True)
class Guard:
    """For a constraint that paths must keep: add the faces times `multipliers`, and bound the risk of that.

    With no `crossing`, the sum never moves, and holds at the start.
    """

    multipliers: tuple[Rational, ...] = ()
    crossing: Crossing | None = None


@dataclass(frozen=True)
class Part:
    """A nonlinear part of the drift, `column` times a function of the affine `form`.

    The function is that of the system's `term`, or else the `power`. While the form is between `low` and
    `high`, it is taken as a line of this `slope` plus a bounded input.
    """

    form: Poly
    column: tuple[Poly, ...]
    low: Rational
    high: Rational
    slope: Rational
    power: int = 1
    term: int | None = None


@dataclass(frozen=True)
class Target:
    """The constraint through which paths enter a piece of the unsafe set."""

    piece: int
    constraint: int


@dataclass(frozen=True)
class Event:
    """That a target's constraint holds after so many steps."""

    target: int
    step: int
    weight: Rational


@dataclass(frozen=True)
class UpperProof:
    """A face for each piece of the unsafe set, and a guard for each end of each part's range.

    The starts are taken at each corner of their box on `axes`, and all at once on the others.
    """

    evidence: ClassVar[str] = "gaussian"

    bound: Rational
    faces: tuple[Face, ...]
    axes: tuple[int, ...] = ()
    parts: tuple[Part, ...] = ()
    guards: tuple[Guard, ...] = ()


@dataclass(frozen=True)
class LowerProof:
    """From `witness`, or from every start if there is none, on a grid of 2^level steps up to `end`.

    With `events`, by their second moment, in which `tilt` discounts paths that are far across; otherwise by
    comparison with a Markov process. Each disturbance starts at its high end, and changes ends at the steps
    in its list of `switches`.
    """

    evidence: ClassVar[str] = "gaussian"

    bound: Rational
    witness: tuple[Rational, ...] | None
    end: Rational
    level: int
    targets: tuple[Target, ...]
    events: tuple[Event, ...] = ()
    tilt: Rational = fmpq(0)
    switches: tuple[tuple[int, ...], ...] = ()
    domain_piece: int = 0
    parts: tuple[Part, ...] = ()
    guards: tuple[Guard, ...] = ()


def _whole(least: int = 0, most: int = 2**MAX_LEVEL) -> Any:
    def read(value: Any) -> int:
        expect(type(value) is int and least <= value <= most, f"expected a whole number, {least} to {most}")
        return int(value)

    return read


_crossing = record(
    Crossing, level=_whole(0, MAX_LEVEL), sigmas=_whole(1, MAX_SIGMAS), block=optional(_whole(1))
)
_part = record(
    Part,
    form=polynomial,
    column=list_of(polynomial),
    low=fraction,
    high=fraction,
    slope=fraction,
    power=_whole(1, MAX_POWER),
    term=optional(_whole()),
)
_guards = list_of(record(Guard, multipliers=fractions, crossing=optional(_crossing)))

read_upper = record(
    UpperProof,
    bound=fraction,
    faces=list_of(record(Face, multipliers=fractions, crossings=list_of(_crossing))),
    axes=list_of(_whole(), most=MAX_AXES),
    parts=list_of(_part),
    guards=_guards,
)
read_lower = record(
    LowerProof,
    bound=fraction,
    witness=optional(fractions),
    end=fraction,
    level=_whole(0, MAX_LEVEL),
    targets=list_of(record(Target, piece=_whole(), constraint=_whole()), least=1),
    events=list_of(record(Event, target=_whole(), step=_whole(), weight=fraction)),
    tilt=fraction,
    switches=list_of(list_of(_whole())),
    domain_piece=_whole(),
    parts=list_of(_part),
    guards=_guards,
)
