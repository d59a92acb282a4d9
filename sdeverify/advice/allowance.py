"""The steps that a search for slips may take, so that it ends alike on every machine."""


class OutOfSteps(Exception):
    """A search for a slip gave up. Unlike a limit, that refuses nothing."""


class Allowance:
    """The steps left for looking for slips: in all, and on the question at hand."""

    def __init__(self, total: int = 250_000, each: int = 6_000) -> None:
        self._total = total
        self._each = self._left = each

    def next_question(self, weight: int = 1) -> None:
        self._left = self._each * weight

    def spend(self, steps: int) -> None:
        self._left -= steps
        self._total -= steps
        if self._left < 0 or self._total < 0:
            raise OutOfSteps

    @property
    def is_spent(self) -> bool:
        return self._total < 0
