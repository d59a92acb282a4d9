"""Exact polynomials, terms and sets as floating-point functions of many points at once.

Throughout this package the last axis of an array runs over points or paths, so states have shape (n, paths).
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sdeverify.core.model.polynomial import Poly, variables_of
from sdeverify.core.model.problem import Geometry
from sdeverify.core.model.sets import Region, inequalities
from sdeverify.core.model.system import System, Term
from sdeverify.core.model.terms import numbered_terms, reached

Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
Space: TypeAlias = System | Geometry  # the owner of a ring, whose last variables are its terms

TINY = 1e-300
FUNCTION_COST = 15  # of a term's function, in array operations
LARGEST_BLOCK = 1 << 21  # numbers in the table of monomials, which is filled for a block of points at a time


def _erf(value: Floats) -> Floats:
    from scipy.special import erf

    return np.asarray(erf(value))


# A step may overshoot the edge of a function's domain, which the true path never passes. At a pole itself
# the value is 0, so that a bounded quotient such as x / |x| has one. exp stays finite, so that a
# path that blows up keeps its direction.
_FUNCTIONS: Mapping[str, Callable[[Floats], Floats]] = {
    "sin": np.sin,
    "cos": np.cos,
    "exp": lambda value: np.exp(np.minimum(value, 600.0)),
    "tanh": np.tanh,
    "log": lambda value: np.log(np.maximum(value, TINY)),
    "sqrt": lambda value: np.sqrt(np.maximum(value, 0.0)),
    "reciprocal": lambda value: np.divide(1.0, value, out=np.zeros_like(value), where=value != 0),
    "pi": lambda value: np.full_like(value, np.pi),
    "abs": np.abs,
    "sign": np.sign,
    "asin": lambda value: np.arcsin(np.clip(value, -1.0, 1.0)),
    "acos": lambda value: np.arccos(np.clip(value, -1.0, 1.0)),
    "atan": np.arctan,
    "erf": _erf,
}


def function_of(term: Term) -> Callable[[Floats], Floats]:
    if term.exponent is None:
        return _FUNCTIONS[term.function]
    exponent = float(term.exponent)
    return lambda value: np.power(value, exponent, out=np.zeros_like(value), where=value > 0)


class Polys:
    """Several polynomials of one ring: one product for each monomial, then one matrix product.

    The argument has a row for each variable, up to the last that is used, and the result one for each
    polynomial.
    """

    def __init__(self, polys: Sequence[Poly]) -> None:
        # Row 0 is the constant, the variables follow, and each later row is an earlier one times a variable.
        variables = sorted(variables_of(polys))
        self._variables = np.array(variables, dtype=np.intp)
        self._recipes = {(0, variable): row for row, variable in enumerate(variables, 1)}
        entries = [
            (index, self._row_of(powers), float(value))
            for index, poly in enumerate(polys)
            for powers, value in poly.terms()
        ]
        rows, columns, values = zip(*entries, strict=True) if entries else ((), (), ())
        self._products = list(self._recipes.items())[len(variables) :]
        self._shape = (len(polys), len(self._recipes) + 1)
        size = self._shape[0] * self._shape[1]
        self._coefficients: Any
        if size > 20_000 + 30 * len(entries):
            from scipy.sparse import csr_array

            self._coefficients, size = csr_array((values, (rows, columns)), self._shape), 12 * len(entries)
        else:
            self._coefficients = np.zeros(self._shape)
            self._coefficients[list(rows), list(columns)] = values
        self.cost = sum(self._shape) + size / 12  # of one point, in array operations
        self.calls = len(self._products) + 4  # into NumPy, however few the points

    def __call__(self, values: Floats) -> Floats:
        count, block = values.shape[1], LARGEST_BLOCK // self._shape[1] + 1
        if count > block:
            return np.hstack([self(values[:, first : first + block]) for first in range(0, count, block)])
        monomials = np.empty((self._shape[1], count))
        monomials[0] = 1.0
        monomials[1 : len(self._variables) + 1] = values.take(self._variables, axis=0)
        for (lower, variable), row in self._products:
            np.multiply(monomials[lower], values[variable], out=monomials[row])
        return np.asarray(self._coefficients @ monomials)

    def _row_of(self, powers: Sequence[int]) -> int:
        row = 0
        for variable, power in enumerate(powers):
            if power:
                for _ in range(int(power)):
                    row = self._recipes.setdefault((row, variable), len(self._recipes) + 1)
        return row


class Inputs:
    """Continues states to all variables of the ring of a system or of a geometry.

    A disturbance that is not given is at the middle of its range, and a draw at 0. With `wanted`, the terms
    that those polynomials do not need are left at 0.
    """

    def __init__(self, space: Space, wanted: Sequence[Poly] | None = None) -> None:
        disturbances = space.disturbances if isinstance(space, System) else ()
        self._middles = np.array([float(each.low + each.high) / 2 for each in disturbances])[:, None]
        self._draws = len(space.draws) if isinstance(space, System) else 0
        self._term_count = len(space.terms)
        used = None if wanted is None else reached(space, wanted)
        # Terms of one function, and nested equally deep, are evaluated together.
        depths: dict[int, int] = {}
        groups: dict[tuple[int, str, str], dict[int, Term]] = defaultdict(dict)
        for slot, term in numbered_terms(space).items():
            if used is None or slot in used:
                depths[slot] = 1 + max((depths.get(k, 0) for k in variables_of([term.argument])), default=0)
                groups[depths[slot], term.function, str(term.exponent)][slot] = term
        self._groups = [
            (np.array(list(own)), function_of(own[min(own)]), Polys([term.argument for term in own.values()]))
            for _, own in sorted(groups.items())
        ]
        self.cost = FUNCTION_COST * len(depths) + sum(arguments.cost for _, _, arguments in self._groups)
        self.calls = sum(4 + arguments.calls for _, _, arguments in self._groups)

    def __call__(
        self,
        states: Floats,
        time: float | Floats,
        disturbances: Floats | None = None,
        draws: Floats | None = None,
    ) -> Floats:
        n, count = states.shape
        first_draw = n + 1 + len(self._middles)
        values = np.zeros((first_draw + self._draws + self._term_count, count))
        values[:n], values[n] = states, time
        if len(self._middles):
            given = self._middles if disturbances is None else disturbances[: len(self._middles)]
            values[n + 1 : first_draw] = np.reshape(given, (len(self._middles), -1))
        if draws is not None:
            values[first_draw : first_draw + self._draws] = draws
        for slots, function, arguments in self._groups:
            values[slots] = function(arguments(values))
        return values


class Table:
    """Polynomials of a system's or a geometry's ring, as functions of the states and time."""

    def __init__(self, space: Space, polys: Sequence[Poly]) -> None:
        self._polys, self._inputs = Polys(polys), Inputs(space, polys)
        self._last = max(variables_of(polys), default=-1)
        self.cost = self._polys.cost + self._inputs.cost
        self.calls = self._polys.calls + self._inputs.calls

    def __call__(
        self,
        states: Floats,
        time: float | Floats = 0.0,
        disturbances: Floats | None = None,
        draws: Floats | None = None,
    ) -> Floats:
        if self._last < len(states):
            return self._polys(states)
        return self._polys(self._inputs(states, time, disturbances, draws))


class Membership:
    """Which states are in a region. One with time or terms needs the `space` that it belongs to."""

    def __init__(self, region: Region, space: Space | None = None) -> None:
        pieces = [[constraint.poly for constraint in inequalities(piece)] for piece in region]
        self._pieces = [Polys(piece) for piece in pieces]
        self._inputs = space and Inputs(space, [poly for piece in pieces for poly in piece])

    def __call__(self, states: Floats, time: float | Floats = 0.0) -> Flags:
        values = self._inputs(states, time) if self._inputs else states
        inside = np.zeros(states.shape[1], dtype=bool)
        for piece in self._pieces:
            inside |= (piece(values) >= 0).all(axis=0)
        return inside
