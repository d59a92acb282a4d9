"""What one attempt is discretised by, and how knots are placed from a wish for their spacing."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from math import log2

import numpy as np
from flint import fmpq

from sdeverify.core.model.polynomial import Rational, rational
from sdeverify.core.proof.evidence import Proof
from sdeverify.core.proof.spline.edges import Refuge
from sdeverify.engines.spline.ramp import REACH
from sdeverify.engines.spline.singular import SingularPoint
from sdeverify.numeric.evaluation import Floats

GRADING = 0.4  # the most by which a cell is longer than its neighbour, as a share
SHORTEST = 1e-7  # of a cell's distance from zero: rounding would swamp the coefficients on a shorter one
_FEWEST_ALIKE = 8  # slabs, which take about as long as their factorisations


@dataclass(frozen=True)
class Spacing:
    """The lengths that are wanted for cells at some places."""

    places: Floats
    lengths: Floats

    @staticmethod
    def through(places: Sequence[float], lengths: Sequence[float]) -> "Spacing":
        order = np.argsort(places)
        return Spacing(np.array(places)[order], np.array(lengths)[order])

    def scaled(self, factor: float) -> "Spacing":
        return Spacing(self.places, self.lengths * factor)

    def at_most(self, places: Sequence[float], lengths: Sequence[float]) -> "Spacing":
        if not len(places):
            return self
        finest = np.minimum(lengths, self.at(np.array(places)))
        return Spacing.through([*self.places, *places], [*self.lengths, *finest])

    def at(self, x: Floats) -> Floats:
        """Lengths grow no faster than the grading allows, also beyond the places."""
        places, lengths = self.places, self.lengths.copy()
        gaps = GRADING * np.diff(places)
        for k, gap in enumerate(gaps):
            lengths[k + 1] = min(lengths[k + 1], lengths[k] + gap)
        for k, gap in reversed(list(enumerate(gaps))):
            lengths[k] = min(lengths[k], lengths[k + 1] + gap)
        beyond = np.maximum(np.maximum(places[0] - x, x - places[-1]), 0)
        return np.asarray(np.interp(x, places, lengths) + GRADING * beyond)


@dataclass(frozen=True)
class Axis:
    """`pinned` are the knots that must stay, the two ends among them. An end that `is_open` may move out."""

    knots: tuple[Rational, ...]
    pinned: tuple[Rational, ...]
    limits: tuple[Rational | None, Rational | None]
    cusps: tuple[int, ...] = ()  # the sides at which the risk goes as a root of the distance

    @cached_property
    def doubles(self) -> Floats:
        return np.array([float(knot) for knot in self.knots])

    def is_open(self, side: int) -> bool:
        return bool(self.pinned[-side] != self.limits[side])


@dataclass(frozen=True)
class Mesh:
    """`times` is empty with no horizon, or if the last axis is a clock. `ramp` is the ramp's spacing."""

    axes: tuple[Axis, ...]
    times: tuple[Rational, ...] = ()
    ramp: float = 0.0
    decay: float = 0.0
    discount: Rational = fmpq(0)
    bins: int = 0
    refuges: tuple[Refuge, ...] = ()
    tail: Proof | None = None
    fades: bool = False
    risk: float = 0.01
    is_plain: bool = False  # solved with no least squares, since they were seen to be unstable
    singular: tuple[SingularPoint, ...] = ()

    @property
    def cells(self) -> int:
        return int(np.prod([len(axis.knots) - 1 for axis in self.axes]))

    def around(self, place: Floats, reach: int) -> tuple[slice, ...]:
        """The cells within so many of the one that holds this place."""
        cells = (
            int(np.searchsorted(axis.doubles[1:-1], x)) for axis, x in zip(self.axes, place, strict=True)
        )
        return tuple(slice(max(cell - reach, 0), cell + reach + 1) for cell in cells)

    @property
    def lengths(self) -> Floats:
        """Of the slabs."""
        return np.diff([float(time) for time in self.times]) if self.times else np.ones(1)

    def __str__(self) -> str:
        slabs = f", {len(self.times) - 1} slabs" if self.times else ""
        return "x".join(str(len(axis.knots) - 1) for axis in self.axes) + f" cells{slabs}"


def _exprel(x: Floats) -> Floats:
    """(exp(x) - 1) / x. SciPy's takes longer to import than a small problem takes to solve."""
    return np.asarray(np.divide(np.expm1(x), x, out=np.ones_like(x), where=x != 0))


def _counted(low: float, high: float, spacing: Spacing) -> tuple[Floats, Floats, Floats]:
    """Places from low to high, between which lengths are linear; the lengths; and the cells up to each."""
    x = np.unique(np.r_[low, spacing.places[(low < spacing.places) & (spacing.places < high)], high])
    lengths = np.maximum(spacing.at(x), 1e-13 * abs(x))
    means = lengths[:-1] * _exprel(np.log(lengths[1:] / lengths[:-1]))
    return x, lengths, np.r_[0, np.cumsum(np.diff(x) / means)]


def cell_count(pinned: Sequence[Rational], spacing: Spacing) -> float:
    return float(_counted(float(pinned[0]), float(pinned[-1]), spacing)[2][-1])


def knots_for(pinned: Sequence[Rational], spacing: Spacing) -> tuple[Rational, ...]:
    knots = [pinned[0]]
    for low, high in pairwise(pinned):
        x, lengths, counts = _counted(float(low), float(high), spacing)
        cells = max(round(counts[-1]), 1 if len(pinned) > 2 else 2)
        wanted = np.linspace(0, counts[-1], cells + 1)
        k = np.searchsorted(counts[1:-1], wanted)
        more = wanted - counts[k]
        places = x[k] + lengths[k] * more * _exprel(more * (np.diff(lengths) / np.diff(x))[k])
        steps = 2.0 ** np.floor(np.log2(np.minimum(np.diff(places)[1:], np.diff(places)[:-1]) / 256 + 1e-70))
        for place in map(rational, (np.round(places[1:-1] / steps) * steps).tolist()):
            if knots[-1] < place < high:
                knots.append(place)
        knots.append(high)
    return tuple(knots)


def times_for(
    end: Rational, spacing: Spacing, ramp: float, is_dear: bool
) -> tuple[tuple[Rational, ...], float]:
    """Slabs for a spacing in the time that is left, and the nearest ramp whose knots are among their ends.

    Their lengths are few, since each takes a factorisation. If that `is_dear`, each serves many slabs.
    """
    total = float(end)
    left = np.unique(np.r_[0, np.geomspace(1e-7, 1, 300), np.linspace(0, 1, 200)]) * total
    wanted = spacing.at(left)
    longest = min(np.quantile(np.interp(np.linspace(0, total, 200), left, wanted), 0.8), total / 5)
    doublings = max(round(log2(longest / ramp)), -30)
    first = end / round(total / ramp / 2.0**doublings)
    unit = first / fmpq(2) ** doublings
    times: list[Rational] = [fmpq(0)]
    while times[-1] < end:
        step, done = first, times[-1]
        # Within the ramp a shorter slab gains nothing: there the error in time is that of the cells.
        most = max(1.5 * np.interp(float(done), left, wanted), float(unit) / 2 * (done < REACH * unit))
        while (done / step).q != 1 or float(step) > most or (step > unit and step * 2 > done - 2 * unit):
            step /= 2
        times.append(done + step)
    steps = [b - a for a, b in pairwise(times)]
    for length in sorted(set(steps), reverse=True)[:-1] if is_dear else ():
        if steps.count(length) < _FEWEST_ALIKE:
            shorter = max(step for step in steps if step < length)
            parts = [shorter] * int((length / shorter).floor())
            steps = [part for step in steps for part in (parts if step == length else [step])]
    return tuple(end - time for time in reversed([fmpq(0), *accumulate(steps)])), float(unit)
