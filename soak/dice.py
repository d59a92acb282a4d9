"""Seeded choices, of which one number can be changed while all the others stay."""

import random
from collections.abc import Sequence
from typing import TypeVar

T = TypeVar("T")


class Dice:
    """With `changed`, the number drawn at that place is another from its range."""

    def __init__(self, seed: str, changed: int | None = None) -> None:
        self._random, self._changed = random.Random(seed), changed
        self.numbers_drawn = 0

    def pick(self, options: Sequence[T]) -> T:
        return self._random.choice(options)

    def chance(self, probability: float) -> bool:
        return self._random.random() < probability

    def number(self, low: float, high: float, step: float = 0.05) -> float:
        """A short decimal from `low` to `high`."""
        count = round((high - low) / step) + 1
        index = int(self._random.random() * count)
        if self.numbers_drawn == self._changed:
            index = (index + count // 2) % count
        self.numbers_drawn += 1
        return round(low + index * step, 10) + 0.0
