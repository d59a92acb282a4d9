"""Exact sparse Gaussian elimination."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from sdeverify.core.model.polynomial import Rational

Key = TypeVar("Key", bound=Hashable)


class Echelon(Generic[Key]):
    """A reduced basis of the span of some vectors. Only keys that pass `can_pivot` become pivots."""

    def __init__(self, can_pivot: Callable[[Key], bool]) -> None:
        self.can_pivot = can_pivot
        self.rows: dict[Key, dict[Key, Rational]] = {}  # by pivot, whose own entry, 1, is left out

    def reduce(self, vector: dict[Key, Rational]) -> dict[Key, Rational]:
        """The vector, less the member of the span that clears all pivots."""
        rest = {key: value for key, value in vector.items() if key not in self.rows}
        for pivot in vector.keys() & self.rows.keys():
            _subtract(rest, vector[pivot], self.rows[pivot])
        return {key: value for key, value in rest.items() if value}

    def add(self, vector: dict[Key, Rational]) -> bool:
        """Whether the vector gave a new pivot."""
        rest = self.reduce(vector)
        candidates = sorted(filter(self.can_pivot, rest), key=repr)
        if not candidates:
            return False
        pivot = max(candidates, key=lambda key: abs(rest[key]))
        lead = rest.pop(pivot)
        row = {key: value / lead for key, value in rest.items()}
        for other in self.rows.values():
            if pivot in other:
                _subtract(other, other.pop(pivot), row)
        self.rows[pivot] = row
        return True


def _subtract(target: dict[Key, Rational], factor: Rational, row: dict[Key, Rational]) -> None:
    for key, value in row.items():
        target[key] = target.get(key, 0) - factor * value
        if not target[key]:
            del target[key]
