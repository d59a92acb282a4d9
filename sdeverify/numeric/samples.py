"""Points of a set: rough ones spread over it, and an exact one near a given point."""

import math
from collections.abc import Sequence

import numpy as np

from sdeverify.core.model.boxes import WHOLE_LINE, shrink
from sdeverify.core.model.polynomial import Rational, Ring, rational
from sdeverify.core.model.sets import Piece, Region, contains, inequalities
from sdeverify.numeric.evaluation import Floats, Polys

_ROUNDS = 60
_MOST_CONSTRAINTS = 600  # of the pieces that are sampled


def short(value: float, bits: int) -> Rational:
    """A nearby dyadic number with few digits, which keeps exact arithmetic cheap."""
    mantissa, exponent = math.frexp(value)
    return rational(math.ldexp(round(mantissa * 2**bits), exponent - bits))


def some_pieces(region: Region) -> Region:
    """All the pieces, or an even choice of them if that would take too long."""
    return region[:: sum(map(len, region)) // _MOST_CONSTRAINTS + 1]


def spread_over(region: Region, ring: Ring, states: int, count: int) -> Floats:
    """About `count` states, a column each, with many on the boundary and in corners."""
    rng = np.random.default_rng(0)
    found = [np.zeros((states, 0))]
    region = some_pieces(region)
    for piece in region:
        low, high = _extent(piece, ring, states)
        shares = np.clip(rng.uniform(-0.6, 1.6, (states, count // len(region) + 1)), 0, 1)
        found.append(project(piece, low[:, None] + (high - low)[:, None] * shares, high - low))
    return np.hstack(found)


def project(piece: Piece, points: Floats, widths: Floats) -> Floats:
    """The points moved into the piece; those that do not arrive are dropped."""
    values = Polys([constraint.poly for constraint in inequalities(piece)])
    with np.errstate(all="ignore"):
        moved = towards(piece, points, widths)
        size = np.abs(values(points)).max(axis=1, keepdims=True, initial=1e-300)
        return moved[:, (values(moved) >= -1e-7 * size).all(axis=0)]


def towards(piece: Piece, points: Floats, widths: Floats) -> Floats:
    """The points after rounds of Newton steps onto each constraint that they break, in turn."""
    polys = [constraint.poly for constraint in inequalities(piece)]
    values = [Polys([poly, *(poly.derivative(axis) for axis in range(len(points)))]) for poly in polys]
    metric = np.where(widths > 0, widths, 1e-9 * (widths.max() or 1.0))[:, None] ** 2
    points = points.copy()
    with np.errstate(all="ignore"):
        for _ in range(_ROUNDS):
            before = points.copy()
            for value_and_slope in values:
                found = value_and_slope(points)
                direction = metric * found[1:]
                points -= direction * np.minimum(found[0], 0) / ((direction * found[1:]).sum(axis=0) + 1e-300)
            if not ((points - before) ** 2 > 1e-22 * metric).any():
                break
    return points


def exact_point_near(
    region: Region, ring: Ring, point: Floats, others: Floats
) -> tuple[Rational, ...] | None:
    """An exact point of the region: `point` rounded, or moved a little towards one of the `others`."""
    widths = np.ptp(others, axis=1)
    for share in (0, 1e-4, 1e-3, 1e-2, 0.1):
        for other in (others.mean(axis=1), *others.T[:5]):
            moved = point + share * (other - point)
            for piece in region:
                box = shrink((WHOLE_LINE,) * ring.nvars(), piece) or ()
                exact = tuple(
                    _snap(*each) for each in zip(moved.tolist(), widths.tolist(), box, strict=False)
                )
                if box and contains(region, exact):
                    return exact
    return None


def _snap(value: float, width: float, ends: Sequence[Rational | None]) -> Rational:
    for end in ends:
        if end is not None and abs(float(end) - value) <= 1e-6 * width + 1e-14 * abs(value):
            return end
    step = Rational(10) ** int(np.floor(np.log10(1e-5 * (width or abs(value) or 1.0))))
    return round(value / float(step)) * step if width else short(value, 50)


def _extent(piece: Piece, ring: Ring, states: int) -> tuple[Floats, Floats]:
    box = (shrink((WHOLE_LINE,) * ring.nvars(), piece) or (WHOLE_LINE,) * states)[:states]
    ends = []
    for low, high in box:
        known = [float(end) for end in (low, high) if end is not None] or [0.0]
        reach = max(abs(known[0]), 1.0)
        ends.append((known[0] - reach * (low is None), known[-1] + reach * (high is None)))
    return np.array([low for low, _ in ends]), np.array([high for _, high in ends])
