"""A spline's grid, and covers of sets by patches: boxes that each lie within one of its cells."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import prod

import numpy as np
from flint import fmpq

from sdeverify.core.model.boxes import Box, finite, shrink
from sdeverify.core.model.polynomial import Poly, Rational, variables_of
from sdeverify.core.model.sets import Piece
from sdeverify.core.model.terms import reached
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.shared.functions import Models, interval
from sdeverify.core.proof.shared.taylor import Array, Model, lifted
from sdeverify.core.proof.spline.question import Question

MAX_PATCHES = 60_000
_FINEST = 2**40  # an end that is not a knot is rounded to this many parts of its cell


@dataclass(frozen=True)
class Patches:
    """Each has, on each axis, a cell and two places in it from 0 to 1. Arrays are (axis, patch).

    A patch that `is_cut` may reach outside the set that it covers.
    """

    cells: Array
    low: Array
    high: Array
    is_cut: Array

    def __len__(self) -> int:
        return len(self.is_cut)

    def __getitem__(self, chosen: Array | slice) -> "Patches":
        return Patches(self.cells[:, chosen], self.low[:, chosen], self.high[:, chosen], self.is_cut[chosen])

    @staticmethod
    def joined(parts: Sequence["Patches"]) -> "Patches":
        names = ("cells", "low", "high", "is_cut")
        return Patches(*(np.concatenate([getattr(part, name) for part in parts], axis=-1) for name in names))

    def halved(self, axes: Sequence[int]) -> "Patches":
        patches = self
        for axis in axes:
            wide = patches.low[axis] < patches.high[axis]
            first, second = patches[wide], patches[wide]
            first.high[axis] = second.low[axis] = (first.low[axis] + first.high[axis]) / 2
            patches = Patches.joined([patches[~wide], first, second])
        return patches


class Grid:
    """Tensor B-splines of full smoothness. The axes are the states, and may end with time.

    `end_time` is the last time that matters, if there is one, and `order` that of the Taylor models.
    """

    def __init__(
        self,
        question: Question,
        knots: Sequence[Sequence[Rational]],
        degree: int,
        order: int,
        end_time: Rational | None,
        exact: bool = False,
    ) -> None:
        self.question, self.knots, self.degree, self.order = question, knots, degree, order
        self.end_time, self.exact = end_time, exact
        self.box: Box = tuple((axis[0], axis[-1]) for axis in knots)
        self.shape = tuple(len(axis) - 1 + degree for axis in knots)
        self.cells = tuple(len(axis) - 1 for axis in knots)
        self.size = prod(self.shape)
        self.lefts = [Model.of(axis, exact) for axis in knots]
        none = [fmpq(0)] * degree  # the end knots are repeated
        self.widths = [Model.of([*none, *(b - a for a, b in pairwise(axis)), *none], exact) for axis in knots]

    def index(self, cells: Array) -> Array:
        """The flat positions of the coefficients that act on each cell."""
        offsets = np.ravel_multi_index(np.indices((self.degree + 1,) * len(self.shape)), self.shape)
        return np.asarray(np.ravel_multi_index(tuple(cells), self.shape)[..., None] + offsets.ravel())

    def offset(self, axis: int, cells: Array, low: Array, high: Array) -> tuple[Model, Model]:
        """The distance of an interval's middle from its cell's left knot, and half of its length."""
        first, last = (Model(lifted(end, self.exact), lifted(end * 0, self.exact), 0) for end in (low, high))
        half = self.widths[axis][cells + self.degree] * first.number(fmpq(1, 2))
        return half * (first + last), half * (last - first)

    def states(self, patches: Patches, variables: int) -> dict[int, Model]:
        """Each axis of the grid as a model, in the first of so many variables."""
        states = {}
        for axis, (cells, low, high) in enumerate(zip(patches.cells, patches.low, patches.high, strict=True)):
            middle, half = self.offset(axis, cells, low, high)
            states[axis] = (self.lefts[axis][cells] + middle).placed(variables, self.order)
            if (low < high).any():
                states[axis] += half.placed(variables, self.order, along=axis)
        return states

    def models(self, given: dict[int, Model]) -> Models:
        """Time and the disturbances, unless they are given, may be anywhere in their ranges."""
        system, like = self.question.system, next(iter(given.values()))
        ranges = dict(enumerate(((d.low, d.high) for d in system.disturbances), system.dimension + 1))
        if self.end_time is not None:
            ranges[system.dimension] = (fmpq(0), self.end_time)
        unknown = {
            slot: interval(low, high, like) for slot, (low, high) in ranges.items() if slot not in given
        }
        return Models(system, given | unknown, self.question.never_negative)

    def on(self, patches: Patches) -> Models:
        return self.models(self.states(patches, len(self.shape)))

    def cover(self, piece: Piece, depth: int, watched: Sequence[Poly] = (), inwards: bool = False) -> Patches:
        """Patches that hold all of the piece within the box, or with `inwards` all but slivers of it.

        Those that its boundary cuts, or on which one of `watched` is rough, are halved `depth` times.
        """
        box = shrink((*self.box, *self.question.anywhere[len(self.box) :]), piece)
        spans = [
            _spans(knots, *finite(ends), inwards) for knots, ends in zip(self.knots, box or (), strict=False)
        ]
        counts = [span.shape[1] for span in spans] or [0] * len(self.box)
        require(prod(counts) <= MAX_PATCHES, f"a set takes over {MAX_PATCHES} patches")
        chosen = np.indices(counts).reshape(len(counts), -1)
        table = (
            np.stack([span[:, k] for span, k in zip(spans, chosen, strict=True)], 1)
            if spans
            else chosen[None][[0] * 3]
        )
        patches = Patches(
            table[0].astype(int), table[1] * 1.0, table[2] * 1.0, np.zeros(chosen.shape[1], bool)
        )
        axes = sorted(
            reached(self.question.system, [*self.curved(piece), *watched]) & set(range(len(self.box)))
        )
        done = []
        for _ in range(depth):
            patches, is_rough = self.within(patches, piece, watched)
            is_open = patches.is_cut | is_rough
            done.append(patches[~is_open])
            patches = patches[is_open].halved(axes)
            require(
                sum(map(len, done)) + len(patches) <= MAX_PATCHES, f"a set takes over {MAX_PATCHES} patches"
            )
        return Patches.joined([*done, self.within(patches, piece)[0]])

    def curved(self, piece: Piece) -> list[Poly]:
        """The constraints that a box does not state exactly."""
        axes, polys = set(range(len(self.box))), (c.poly for c in piece)
        return [p for p in polys if p.total_degree() > 1 or len(used := variables_of([p])) > 1 or used - axes]

    def within(self, patches: Patches, piece: Piece, watched: Sequence[Poly] = ()) -> tuple[Patches, Array]:
        """The patches that may meet the piece, and on which of them one of `watched` is rough."""
        curved, count = self.curved(piece), len(patches)
        is_out, is_cut, is_rough = np.zeros((3, count), bool)
        if count and (curved or watched):
            models = self.on(patches)
            for poly in curved:
                is_negative, is_positive = models.signs(poly)
                is_out, is_cut = is_out | is_negative, is_cut | ~is_positive
            for poly in watched:
                models(poly)
            is_rough = is_rough | models.is_rough(watched)
        return Patches(patches.cells, patches.low, patches.high, is_cut)[~is_out], is_rough[~is_out]


def _spans(knots: Sequence[Rational], low: Rational, high: Rational, inwards: bool) -> Array:
    """The cells that hold an interval, in a row, above where it begins and ends in each."""
    first = min(bisect_right(knots, low), len(knots) - 1) - 1
    last = max(bisect_left(knots, high) - 1, first)
    spans = np.array([range(first, last + 1), [0] * (last + 1 - first), [1] * (last + 1 - first)], float)
    if low > high:
        return spans[:, :0]
    begin, end = (
        (x - knots[k]) / (knots[k + 1] - knots[k]) * _FINEST for x, k in ((low, first), (high, last))
    )
    spans[1, 0] = int(begin.ceil() if inwards else begin.floor()) / _FINEST
    spans[2, -1] = int(end.floor() if inwards else end.ceil()) / _FINEST
    return spans[:, spans[1] <= spans[2]]
