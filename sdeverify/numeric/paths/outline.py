"""A region in terms of surfaces, so that the side of each surface tells whether a state is in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdeverify.numeric.evaluation import LARGEST_BLOCK, Flags, Floats, Indices


@dataclass(frozen=True)
class Condition:
    """A constraint as `sign` times a product of surfaces; the sign is 0 for an equality."""

    sign: int
    factors: tuple[int, ...]
    odd: tuple[int, ...]  # those of odd multiplicity, which alone change its sign


class Outline:
    """A union of intersections. Arrays go from a row for each surface, to each condition, to each piece."""

    def __init__(self, pieces: Sequence[Sequence[Condition]]) -> None:
        pieces = pieces if all(pieces) else [[]]
        rows = {each: row for row, each in enumerate(dict.fromkeys(c for piece in pieces for c in piece))}
        self._members = _padded([[rows[each] for each in piece] for piece in pieces])
        self._factors = _padded([each.factors for each in rows])
        self._signs = np.array([float(each.sign) for each in rows])[:, None]
        odd = [
            [k < len(c.factors) and c.factors[k] in c.odd for k in range(self._factors.shape[1])]
            for c in rows
        ]
        self._odd = np.array(odd, dtype=bool).reshape(*self._factors.shape, 1)
        self._is_plain = self._factors.shape[1] == 1 and self._odd.all() and self._signs.all()
        self.surfaces = np.unique(self._factors)
        self.piece_count = len(pieces)
        self.rows = self._factors.size + len(pieces)
        self.cost = 8 * self._factors.size + 4 * self._members.size

    def holds(self, sides: Floats) -> Flags:
        """For each condition."""
        if self._is_plain:
            return np.asarray(sides[self._factors[:, 0]] * self._signs >= 0)
        own = sides[self._factors]
        return np.asarray(
            (own == 0).any(axis=1) | (np.where(self._odd, own, 1.0).prod(axis=1) * self._signs > 0)
        )

    def contains(self, sides: Floats) -> Flags:
        return np.asarray(self.by_piece(np.logical_and, self.holds(sides), True).any(axis=0))

    def broken_by(self, touched: Flags) -> Flags:
        """For each condition, whether it changes sign at a surface that was touched."""
        return np.asarray((touched[self._factors] & self._odd).any(axis=1))

    def by_condition(self, combine: np.ufunc, values: Floats) -> Floats:
        """The largest or the least of the values on each condition's surfaces."""
        if self._factors.shape[1] <= 1:
            return values[self._factors.ravel()]
        return np.asarray(combine.reduce(values[self._factors], axis=1))

    def by_piece(self, combine: np.ufunc, values: NDArray[Any], initial: float) -> NDArray[Any]:
        if self._members.shape[1] == 1:
            return values[self._members[:, 0]]
        if self._members.size * values.shape[1] > LARGEST_BLOCK:
            return np.array([combine.reduce(values[piece], axis=0) for piece in self._members])
        return np.asarray(combine.reduce(values[self._members], axis=1, initial=initial))

    def arrivals(self, sides: Floats, moments: Floats) -> Floats:
        """For each piece, the moment by which all its conditions have held."""
        each = np.where(self.holds(sides), 0.0, self.by_condition(np.minimum, moments))
        return self.by_piece(np.maximum, each, 0.0)


def _padded(lists: Sequence[Sequence[int]]) -> Indices:
    """A matrix whose short rows repeat their first entry, which changes no largest or least value."""
    width = max(map(len, lists), default=0)
    rows = [list(each) + list(each[:1]) * (width - len(each)) for each in lists]
    return np.array(rows, dtype=np.intp).reshape(len(lists), width)
