"""Exact polynomials as floating-point functions of many paths at once.

Throughout this package the last axis of an array runs over paths, so states have shape (n, paths).
"""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sdeverify.core.model.polynomial import Exponents, Poly, terms, variables_of
from sdeverify.core.model.system import System

Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]

TINY = 1e-300

# A step may overshoot the edge of a function's domain, which the true path never passes.
_FUNCTIONS: Mapping[str, Callable[[Floats], Floats]] = {
    "sin": np.sin,
    "cos": np.cos,
    "exp": np.exp,
    "tanh": np.tanh,
    "log": lambda value: np.log(np.maximum(value, TINY)),
    "sqrt": lambda value: np.sqrt(np.maximum(value, 0.0)),
    "reciprocal": np.reciprocal,
    "pi": lambda value: np.full_like(value, np.pi),
}


class Table:
    """Several polynomials of a system's ring: one product for each monomial, then one matrix product."""

    def __init__(self, system: System, polys: Sequence[Poly]) -> None:
        self._dimension = system.dimension
        self._first_term = system.dimension + 1 + len(system.disturbances)
        self._rows: dict[Exponents, int] = {}
        self._recipes: list[tuple[int | None, int]] = []  # (row of a lower monomial, variable to multiply by)
        self._terms = {
            index: (_FUNCTIONS[term.function], Table(system, [term.argument]))
            for index, term in enumerate(system.terms, self._first_term)
            if index in variables_of(polys)
        }
        entries = [
            (row, self._row_of(powers) if any(powers) else -1, float(value))
            for row, poly in enumerate(polys)
            for powers, value in terms(poly)
        ]
        self._coefficients = np.zeros((len(polys), len(self._recipes) + 1))
        for row, column, value in entries:
            self._coefficients[row, column] = value
        self._affine: Floats | None = None
        if self._dimension > 1 and self.is_affine:
            self._affine = np.zeros((len(polys), self._dimension))
            self._affine[:, [variable for _, variable in self._recipes]] = self._coefficients[:, :-1]

    @property
    def is_affine(self) -> bool:
        """In the states, with constant coefficients."""
        return all(lower is None and variable < self._dimension for lower, variable in self._recipes)

    @property
    def cost(self) -> float:
        """The work of one evaluation on one path, in array operations."""
        functions = sum(15 + table.cost for _, table in self._terms.values())
        return sum(self._coefficients.shape) + self._coefficients.size / 12 + functions

    def __call__(self, states: Floats, time: Floats | float = 0.0, inputs: Floats | None = None) -> Floats:
        """The values, one row for each polynomial. `inputs` holds the disturbances."""
        values = {
            index: function(argument(states, time, inputs)[0])
            for index, (function, argument) in self._terms.items()
        }
        if self._affine is not None:
            result = self._affine @ states
            result += self._coefficients[:, -1:]
            return result
        monomials = np.empty((len(self._recipes) + 1, states.shape[1]))
        monomials[-1] = 1.0
        for row, (lower, variable) in enumerate(self._recipes):
            factor: Floats | float
            if variable < self._dimension:
                factor = states[variable]
            elif variable == self._dimension:
                factor = time
            elif variable < self._first_term:
                factor = 0.0 if inputs is None else inputs[variable - self._dimension - 1]
            else:
                factor = values[variable]
            if lower is None:
                monomials[row] = factor
            else:
                np.multiply(monomials[lower], factor, out=monomials[row])
        return self._coefficients @ monomials

    def _row_of(self, powers: Exponents) -> int:
        row = None
        reached = [0] * len(powers)
        for variable, power in enumerate(powers):
            for _ in range(power):
                reached[variable] += 1
                key = tuple(reached)
                if key not in self._rows:
                    self._rows[key] = len(self._recipes)
                    self._recipes.append((row, variable))
                row = self._rows[key]
        assert row is not None
        return row


def depends_on(system: System, polys: Sequence[Poly]) -> set[int]:
    """The positions of the states, time and disturbances that `polys` use, through their terms too."""
    first_term = system.dimension + 1 + len(system.disturbances)
    used = variables_of(polys)
    for index, term in reversed(list(enumerate(system.terms, first_term))):
        if index in used and term.function != "pi":
            used |= variables_of([term.argument])
    return {index for index in used if index < first_term}
