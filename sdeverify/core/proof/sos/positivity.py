"""The exact check that a polynomial is non-negative on a piece of a set."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from math import comb, prod
from typing import Literal, TypeAlias

from flint import fmpq

from sdeverify.core.model.boxes import Box, is_within, shrink
from sdeverify.core.model.polynomial import Exponents, Poly, Rational, ring, substitute, terms
from sdeverify.core.model.sets import Piece, inequalities
from sdeverify.core.proof.errors import MAX_TERMS, require
from sdeverify.core.proof.shared.squares import sum_of_squares
from sdeverify.core.proof.shared.work import spend, spend_on_terms, words
from sdeverify.core.proof.sos.certificate import Cell, Matrix, Positivity

Kind: TypeAlias = Literal[
    "generator", "floor", "target", "wall", "start", "rise", "contact", "impossible", "fact"
]


@dataclass(frozen=True)
class Obligation:
    """poly + z . linear + z^T quadratic z >= 0, for all z and all x in `box` that meet `constraints` >= 0."""

    name: str
    kind: Kind
    poly: Poly
    constraints: tuple[Poly, ...]
    box: Box
    cell: Cell = ()
    linear: tuple[Poly, ...] = ()
    quadratic: Matrix = ()

    @staticmethod
    def on(
        name: str, kind: Kind, poly: Poly, piece: Piece, box: Box, cell: Cell = ()
    ) -> Iterator["Obligation"]:
        """The obligation on the closure of a piece within a box, or none if that is plainly empty."""
        spend(20 + 10 * len(piece))
        tight = shrink(box, piece)
        if tight is not None:
            yield Obligation(name, kind, poly, tuple(c.poly for c in inequalities(piece)), tight, cell)


def check_positivity(obligation: Obligation, proof: Positivity) -> None:
    """Returning proves the obligation; `Rejected` proves nothing."""
    states = len(obligation.box)
    size = states + len(obligation.linear)
    require(len(proof.box) == states and len(proof.origin) == len(proof.scale) == size, "ill-sized frame")
    require(all(map(is_within, obligation.box, proof.box)), "the proof's box does not hold the set")
    for axis, (origin, scale) in enumerate(zip(proof.origin, proof.scale, strict=True)):
        pinned = axis < states and proof.box[axis] == (origin, origin)
        require(scale > 0 or (scale == 0 and pinned), "the proof's frame does not cover the set")

    bounded = [
        is_within(interval, (origin - scale, origin + scale))
        for interval, origin, scale in zip(proof.box, proof.origin, proof.scale, strict=False)
    ]
    require(_is_plainly_nonnegative(residual(obligation, proof), bounded), "the squares do not add up")


def residual(obligation: Obligation, proof: Positivity) -> Poly:
    """What is left of the obligation's polynomial, in the proof's frame, after its multipliers."""
    frame = ring(len(proof.origin))
    images = [
        origin + scale * u for origin, scale, u in zip(proof.origin, proof.scale, frame.gens(), strict=True)
    ]
    x, z = images[: len(obligation.box)], images[len(obligation.box) :]
    left = frame.constant(-1)
    if not proof.empty:
        left = compose(obligation.poly, x)
        for z_i, entry, row in zip(z, obligation.linear, obligation.quadratic, strict=True):
            left += z_i * compose(entry, x)
            left += z_i * sum(z_j * compose(q, x) for z_j, q in zip(z, row, strict=True) if not q.is_zero())
    for multiplier in proof.multipliers:
        require(multiplier.scale >= 0, "a multiplier has a negative scale")
        weight = frame.constant(multiplier.scale)
        for index in multiplier.factors:
            weight = times(weight, factor(obligation, proof.box, x, index))
        part = times(weight, sum_of_squares(multiplier, frame))
        spend_on_terms(len(left) + len(part), length(left) + length(part))
        left -= part
    return left


def factor(obligation: Obligation, box: Box, x: Sequence[Poly], index: int) -> Poly:
    """Numbers 2i and 2i + 1 are the low and high side of the box on axis i; the constraints follow."""
    require(0 <= index < 2 * len(box) + len(obligation.constraints), "a multiplier has an unknown factor")
    if index >= 2 * len(box):
        return compose(obligation.constraints[index - 2 * len(box)], x)
    axis, side = divmod(index, 2)
    end = box[axis][side]
    require(end is not None, "a multiplier uses an infinite side of the box")
    return end - x[axis] if side else x[axis] - end


def compose(poly: Poly, images: Sequence[Poly]) -> Poly:
    """`substitute`, refused if the result could be past the limit on terms or on work."""
    used = [(int(power), image) for power, image in zip(poly.degrees(), images, strict=True) if power > 0]
    degree = max(int(poly.total_degree()), 0)
    by_axis = prod(comb(power + len(image) - 1, power) for power, image in used if len(image))
    by_degree = comb(degree + sum(len(image) - 1 for _, image in used if len(image)), degree)
    stretched = degree * max((int(image.total_degree()) for _, image in used if len(image)), default=0)
    dense = comb(stretched + len({axis for _, image in used for axis in _axes(image)}), stretched)
    count = min(by_axis, by_degree * len(poly), dense)
    require(count <= MAX_TERMS, f"over {MAX_TERMS} terms")
    longest = length(poly) + sum(power * length(image) for power, image in used)
    spend_on_terms(min(by_axis * len(poly), dense) + len(poly), longest, passes=degree)
    return substitute(poly, images)


def times(first: Poly, second: Poly) -> Poly:
    spend_on_terms(len(first) * len(second), length(first) + length(second))
    return first * second


def length(poly: Poly) -> float:
    """About the machine words of a coefficient."""
    return words(poly.coeffs())


def _axes(poly: Poly) -> list[int]:
    return [axis for axis, degree in enumerate(poly.degrees()) if degree > 0]


def _is_plainly_nonnegative(poly: Poly, bounded: list[bool]) -> bool:
    """Write poly as (1, z)^T R(u) (1, z), and ask that R be diagonally dominant for all u in [-1, 1]^n."""
    states = len(bounded)
    spend(len(poly) * (2 + len(bounded) / 8))
    if not all(bounded[axis] for axis in _axes(poly) if axis < states):
        return False
    entries: dict[Exponents, dict[Exponents, Rational]] = defaultdict(dict)
    for powers, value in terms(poly):
        entries[powers[states:]][powers[:states]] = value
    surplus: dict[int | None, Rational] = defaultdict(int)
    for z_powers, entry in entries.items():
        if sum(z_powers) > 2:
            return False
        row, column, *_ = [*(i for i, power in enumerate(z_powers) for _ in range(power)), None, None]
        centre, radius = chebyshev_range(entry)
        if row == column:
            surplus[row] += centre - radius
        else:
            surplus[row] -= (abs(centre) + radius) / 2
            surplus[column] -= (abs(centre) + radius) / 2
    return all(value >= 0 for value in surplus.values())


def chebyshev_range(coefficients: dict[Exponents, Rational]) -> tuple[Rational, Rational]:
    """A centre and radius for a polynomial's values on [-1, 1]^n, since each |T_k| <= 1 there."""
    size = len(next(iter(coefficients), ()))
    longest = 0.5 + words(coefficients.values()) ** 1.5 / 8
    for axis in range(size):
        if any(powers[axis] > 1 for powers in coefficients):
            spend(longest * sum(2 + powers[axis] for powers in coefficients))
            converted: dict[Exponents, Rational] = defaultdict(int)
            for powers, value in coefficients.items():
                before, after = powers[:axis], powers[axis + 1 :]
                for degree, share in _power_in_chebyshev(powers[axis]):
                    converted[(*before, degree, *after)] += value * share
            coefficients = converted
    centre = fmpq(coefficients.get((0,) * size, 0))
    return centre, fmpq(sum(map(abs, coefficients.values()))) - abs(centre)


@cache
def _power_in_chebyshev(power: int) -> list[tuple[int, Rational]]:
    """cos^n = 2^-n sum over k of C(n, k) cos((n - 2k) .)"""
    return [
        (power - 2 * k, fmpq(comb(power, k) * (1 if 2 * k == power else 2), 2**power))
        for k in range(power // 2 + 1)
    ]
