"""What a proof of this kind holds, and how it is read (docs/internals/method-steering.md)."""

from dataclasses import dataclass
from typing import ClassVar

from sdeverify.core.model.polynomial import Rational
from sdeverify.core.proof.fields import double_sized, fraction, integer, list_of, optional, record, text
from sdeverify.core.proof.shared.approximation import Approximation, read_approximation

MAX_ROUTES = 64
MAX_SLABS = 2_000  # of one route


@dataclass(frozen=True)
class Route:
    """A feedback that brings paths into one piece of the unsafe set, at the last of the slabs' `ends`.

    `gains` packs an array (slab, state with noise, coordinate), for the coordinates (states, time, 1).
    """

    piece: int
    ends: tuple[Rational, ...]
    gains: str


@dataclass(frozen=True)
class Tangent:
    """One more piece: one of the unsafe set, with each side replaced by its tangent plane at the point."""

    piece: int
    point: tuple[Rational, ...]


@dataclass(frozen=True)
class LowerProof:
    """`limits` is empty or has a range for each state. `approximations` has an entry for each term."""

    evidence: ClassVar[str] = "steering"
    bound: Rational
    routes: tuple[Route, ...]
    witness: tuple[Rational, ...] | None = None
    held: tuple[Rational, ...] = ()
    domain_piece: int = 0
    limits: tuple[tuple[Rational, ...] | None, ...] = ()
    approximations: tuple[Approximation | None, ...] = ()
    tangents: tuple[Tangent, ...] = ()


_route = record(Route, piece=integer, ends=list_of(double_sized, 1, MAX_SLABS), gains=text)
read_lower = record(
    LowerProof,
    bound=fraction,
    routes=list_of(_route, 1, MAX_ROUTES),
    witness=optional(list_of(double_sized)),
    held=list_of(double_sized),
    domain_piece=integer,
    limits=list_of(optional(list_of(double_sized, 2, 2))),
    approximations=list_of(optional(read_approximation)),
    tangents=list_of(record(Tangent, piece=integer, point=list_of(double_sized)), most=MAX_ROUTES),
)
