"""What a proof by a spline holds, and its JSON (docs/internals/certificate.md)."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from flint import fmpq

from sdeverify.core.model.polynomial import Rational
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.evidence import Proof, read_proof
from sdeverify.core.proof.fields import (
    double_sized,
    expect,
    fraction,
    list_of,
    one_of,
    optional,
    record,
    text,
)
from sdeverify.core.proof.shared.packing import unpack
from sdeverify.core.proof.shared.taylor import Array
from sdeverify.core.proof.spline.edges import Refuge

MAX_KNOTS = 4_000
MAX_COEFFICIENTS = 12_000_000


@dataclass(frozen=True)
class Spline:
    """Frame k has the coefficients steps[k] + steps[k + 1] + ... + weights[k] repair, summed in doubles.

    With no `times` there is one frame, which is `repair`. The arrays are packed as text.
    """

    degree: int
    knots: tuple[tuple[Rational, ...], ...]
    repair: str
    times: tuple[Rational, ...] = ()
    steps: str = ""
    weights: str = ""

    def frames(self, size: int, count: int) -> Array:
        """As (position, frame)."""
        require(size * count <= MAX_COEFFICIENTS, f"the spline has over {MAX_COEFFICIENTS} coefficients")
        frames = unpack(self.repair, "<f8", size)[None]
        if self.times:
            steps = unpack(self.steps, "<f4", size * count).reshape(count, size)
            frames = (
                np.cumsum(steps[::-1], axis=0)[::-1] + unpack(self.weights, "<f8", count)[:, None] * frames
            )
        require((abs(frames) < 1e100).all(), "a coefficient is too large, or is not a number")
        return np.ascontiguousarray(frames.T)


@dataclass(frozen=True)
class SplineProof:
    """A barrier, and how finely to check it: patches are halved `depth` times, with models of this `order`.

    For an upper bound, `inputs` cuts each disturbance's range. For a lower one it lists the values on offer.
    An entry of `witness` is None where an equality of the initial set fixes that state. With a `reach`,
    it is the middle of a segment across a curved equality.
    What comes after the spline's last time is covered by a `tail`, or is small since all motion `fades`.
    """

    evidence: ClassVar[str] = "spline"
    bound: Rational
    spline: Spline
    order: int
    depth: int
    discount: Rational = fmpq(0)
    inputs: tuple[tuple[Rational, ...], ...] = ()
    bins: tuple[tuple[Rational, ...], ...] = ()
    witness: tuple[Rational | None, ...] | None = None
    refuges: tuple[Refuge, ...] = ()
    tail: Proof | None = None
    fades: bool = False
    reach: tuple[Rational, ...] = ()


def _tail(value: Any) -> Proof:
    expect(isinstance(value, dict) and "evidence" not in value, "a tail is a proof by sums of squares")
    return read_proof("upper", value)


_numbers = list_of(double_sized, most=MAX_KNOTS)
read_upper = read_lower = record(
    SplineProof,
    bound=fraction,
    spline=record(
        Spline,
        degree=one_of(3, 4, 5),
        knots=list_of(_numbers, 1, 3),
        times=_numbers,
        **dict.fromkeys(("repair", "steps", "weights"), text),
    ),
    order=one_of(1, 2, 3, 4, 5),
    depth=one_of(0, 1, 2, 3, 4),
    discount=double_sized,
    inputs=list_of(_numbers, most=64),
    bins=list_of(_numbers, most=64),
    witness=optional(list_of(optional(double_sized), most=3)),
    refuges=list_of(
        record(
            Refuge,
            side=one_of(0, 1),
            inner=double_sized,
            exponent=double_sized,
            centre=optional(double_sized),
        ),
        most=2,
    ),
    tail=optional(_tail),
    fades=one_of(True, False),
    reach=list_of(double_sized, most=3),
)
