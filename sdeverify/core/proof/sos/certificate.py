"""What a certificate holds. Every field is a claim, to be checked (docs/internals/certificate.md)."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product
from math import prod
from typing import ClassVar, Literal, TypeAlias

from flint import fmpq

from sdeverify.core.model.boxes import Box
from sdeverify.core.model.polynomial import Poly, Rational
from sdeverify.core.proof.shared.enclosure import Enclosure
from sdeverify.core.proof.shared.squares import Multiplier

Template: TypeAlias = Literal["polynomial", "log-polynomial", "power"]
Matrix: TypeAlias = tuple[tuple[Poly, ...], ...]
Cell: TypeAlias = tuple[int, ...]


@dataclass(frozen=True)
class Positivity:
    """A sum-of-squares proof of one obligation, in the coordinates u with x = origin + scale * u.

    With `empty` it proves -1 >= 0, so that the obligation's set has no point.
    """

    box: Box
    origin: tuple[Rational, ...]
    scale: tuple[Rational, ...]
    multipliers: tuple[Multiplier, ...]
    empty: bool = False


@dataclass(frozen=True)
class Grid:
    """The knots of each state axis and then of time. Only a first or last knot may be None, infinite."""

    knots: tuple[tuple[Rational | None, ...], ...]

    @property
    def box(self) -> Box:
        return tuple((axis[0], axis[-1]) for axis in self.knots)

    @property
    def end_time(self) -> Rational | None:
        return self.knots[-1][-1]

    @property
    def cell_count(self) -> int:
        return prod(len(axis) - 1 for axis in self.knots)

    def cells(self) -> list[Cell]:
        return list(product(*(range(len(axis) - 1) for axis in self.knots)))

    def cell_box(self, cell: Cell) -> Box:
        return tuple((axis[i], axis[i + 1]) for axis, i in zip(self.knots, cell, strict=True))


@dataclass(frozen=True)
class Patch:
    """The barrier's polynomial on one cell, and what the generator's obligation needs there."""

    poly: Poly
    enclosures: tuple[Enclosure, ...] = ()
    extra_noise: tuple[Rational, ...] = ()


@dataclass(frozen=True)
class Coordinates:
    """New states y = forms(x) in which the system closes, with its coefficients and constraints in y."""

    forms: tuple[Poly, ...]
    drift: tuple[Poly, ...]
    covariance: Matrix
    constraints: tuple[Poly, ...]


@dataclass(frozen=True)
class View:
    """The coordinates of a bound's barriers, and polynomials in them that are non-negative on two sets.

    An upper bound may aim for a simpler part of the spec's goal, where `inner_goal` is not negative.
    """

    coordinates: Coordinates | None = None
    domain_facts: tuple[Poly, ...] = ()
    initial_facts: tuple[Poly, ...] = ()
    proofs: Mapping[str, Positivity] = field(default_factory=dict)
    inner_goal: Poly | None = None


@dataclass(frozen=True)
class Contact:
    """A side q > 0 of the running set on which all motion dies out, yet which paths reach in finite time.

    A sqrt(q) <= (stiffness q - push) / (8 sqrt(q)), so sqrt(q) falls fast where q is small.
    """

    side: Poly
    push: Rational
    stiffness: Rational


@dataclass(frozen=True)
class Barrier:
    """B = p, exp(p) or p^exponent for a piecewise polynomial p. `start` and `floor` are levels of p."""

    template: Template
    grid: Grid
    patches: Mapping[Cell, Patch]
    start: Rational
    floor: Rational | None = None
    exponent: Rational = fmpq(1)
    rate: Rational = fmpq(0)
    decay: Rational = fmpq(0)
    contact: Contact | None = None
    leak_rate: Rational = fmpq(0)
    leak_level: Rational = fmpq(0)
    jump_rise: Rational = fmpq(1)
    noise_directions: Matrix = ()
    noise_weights: Matrix = ()
    tangent: tuple[Rational, ...] = ()
    corner_inputs: tuple[int, ...] = ()
    proofs: Mapping[str, Positivity] = field(default_factory=dict)
    noise_ceiling: bool = False


@dataclass(frozen=True)
class UpperProof:
    """`barrier` covers the time up to the end of its grid, and `tail` whatever comes after."""

    evidence: ClassVar[str] = "sos"
    bound: Rational
    view: View
    barrier: Barrier
    tail: Barrier | None = None


@dataclass(frozen=True)
class Recurrence:
    """A Lyapunov function that brings paths back towards `centre`, and a point `inside` the unsafe set."""

    lyapunov: Poly
    level: Rational
    centre: tuple[Rational, ...]
    weights: tuple[Rational, ...]
    inside: tuple[Rational, ...]
    proofs: Mapping[str, Positivity] = field(default_factory=dict)


@dataclass(frozen=True)
class LowerProof:
    """`barrier` bounds the probability of not failing from `witness`, under constant disturbances.

    The witness is None for an average over the initial set. With no barrier the bound is 1: by
    `recurrence`, or because the witness is itself unsafe.
    """

    evidence: ClassVar[str] = "sos"
    bound: Rational
    view: View
    barrier: Barrier | None
    witness: tuple[Rational, ...] | None
    disturbances: tuple[Rational, ...] = ()
    recurrence: Recurrence | None = None
