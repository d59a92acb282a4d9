"""The few operations that state a barrier, on SymPy's expressions and on NumPy's arrays."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeAlias

from sdeverify.core.model.polynomial import Poly, Rational, terms

Barrier: TypeAlias = Callable[[Sequence[Any], Any], Any]  # of the states and the time


@dataclass(frozen=True)
class Arithmetic:
    is_symbolic: bool
    number: Callable[[Rational], Any]
    exp: Callable[[Any], Any]
    minimum: Callable[[Any, Any], Any]
    where: Callable[[Any, Any, Any], Any]
    total: Callable[[Sequence[Any]], Any]

    def polynomial(self, poly: Poly, values: Sequence[Any]) -> Any:
        """`values` are those of the ring's leading variables."""
        monomials = [
            math.prod(
                (x**power for x, power in zip(values, powers, strict=False) if power), start=self.number(c)
            )
            for powers, c in terms(poly)
        ]
        return self.total([0 * values[0], *monomials])

    def by_stretch(self, state: Any, cuts: Sequence[Rational], values: Sequence[Any]) -> Any:
        """The first value up to the first cut, and so on."""
        return reduce(
            lambda later, pair: self.where(state <= self.number(pair[0]), pair[1], later),
            reversed(list(zip(cuts, values, strict=False))),
            values[-1],
        )


def symbolic() -> Arithmetic:
    import sympy

    def where(condition: Any, value: Any, other: Any) -> Any:
        return sympy.Piecewise((value, condition), (other, True))

    def minimum(first: Any, second: Any) -> Any:
        return sympy.Min(first, second, evaluate=False)

    def number(value: Rational) -> Any:
        return sympy.Rational(int(value.p), int(value.q))

    return Arithmetic(True, number, sympy.exp, minimum, where, lambda values: sympy.Add(*values))


def numeric() -> Arithmetic:
    import numpy as np

    return Arithmetic(False, float, np.exp, np.fmin, np.where, sum)
