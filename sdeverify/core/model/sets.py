"""Semialgebraic sets, as unions of intersections of polynomial constraints."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from sdeverify.core.model.polynomial import Poly, Rational, value_at


@dataclass(frozen=True)
class Constraint:
    """`poly` compared with zero. A spec's sets are closed; only complements bring in `>`."""

    poly: Poly
    relation: Literal[">=", "==", ">"] = ">="

    def holds_at(self, point: Sequence[Rational]) -> bool:
        value = value_at(self.poly, point)
        return bool({">=": value >= 0, "==": value == 0, ">": value > 0}[self.relation])

    def key(self) -> str:
        """The same for constraints that differ only by a factor."""
        leading = self.poly.leading_coefficient()
        return f"{self.poly / (leading if self.relation == '==' else abs(leading))} {self.relation} 0"


Piece: TypeAlias = tuple[Constraint, ...]
Region: TypeAlias = tuple[Piece, ...]

EVERYWHERE: Region = ((),)
NOWHERE: Region = ()


def contains(region: Region, point: Sequence[Rational]) -> bool:
    return any(all(constraint.holds_at(point) for constraint in piece) for piece in region)


def inequalities(piece: Piece) -> Piece:
    """The same piece with each equality written as two inequalities."""
    split: list[Constraint] = []
    for constraint in piece:
        if constraint.relation == "==":
            split += [Constraint(constraint.poly), Constraint(-constraint.poly)]
        else:
            split.append(constraint)
    return tuple(split)


def closure(piece: Piece) -> Piece:
    """A closed piece that holds this one."""
    return tuple(Constraint(c.poly) if c.relation == ">" else c for c in piece)
