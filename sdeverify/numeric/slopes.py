"""The constraints of a geometry near a point: their gradients through terms, and their rounding errors."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from sdeverify.core.model.polynomial import Poly, variables_of
from sdeverify.core.model.problem import Geometry
from sdeverify.core.model.terms import numbered_terms, reached
from sdeverify.numeric.evaluation import TINY, Floats, Inputs, Polys

# f'(u), from the argument u and the value f.
_SLOPES: Mapping[str, Callable[[Floats, Floats], Floats]] = {
    "sin": lambda u, f: np.cos(u),
    "cos": lambda u, f: -np.sin(u),
    "exp": lambda u, f: f,
    "tanh": lambda u, f: 1 - f * f,
    "log": lambda u, f: 1 / np.maximum(np.abs(u), TINY),
    "sqrt": lambda u, f: f / (2 * u + TINY),
    "power": lambda u, f: f / (u + TINY),  # times the exponent
    "reciprocal": lambda u, f: -f * f,
    "pi": lambda u, f: 0 * u,
    "abs": lambda u, f: np.where(u < 0, -1.0, 1.0),
    "sign": lambda u, f: 0 * u,
    "asin": lambda u, f: 1 / np.sqrt(np.maximum(1 - u * u, 1e-16)),
    "acos": lambda u, f: -1 / np.sqrt(np.maximum(1 - u * u, 1e-16)),
    "atan": lambda u, f: 1 / (1 + u * u),
    "erf": lambda u, f: 2 / np.sqrt(np.pi) * np.exp(-u * u),
}


class Slopes:
    """The result has shape (polys, n + 2, points): each value, then its slope in each state and in time."""

    def __init__(self, geometry: Geometry, polys: Sequence[Poly]) -> None:
        used = reached(geometry, polys)
        terms = {slot: term for slot, term in numbered_terms(geometry).items() if slot in used}
        self._inputs, self._chain = Inputs(geometry, polys), _Chain(polys, set(terms))
        self._terms = [(slot, term, _Chain([term.argument], set(terms))) for slot, term in terms.items()]
        chains = [self._chain, *(chain for _, _, chain in self._terms)]
        self.cost = 2 * self._inputs.cost + sum(chain.cost for chain in chains)

    def __call__(self, states: Floats, time: float | Floats = 0.0) -> Floats:
        values, n = self._inputs(states, time), len(states)
        gradients: dict[int, Floats] = {}
        for slot, term, chain in self._terms:
            (argument,) = chain(values, n, gradients)
            slope = _SLOPES[term.function](argument[0], values[slot]) * float(term.exponent or 1)
            gradients[slot] = slope * argument[1:]
        return self._chain(values, n, gradients)


class _Chain:
    """The chain rule for polynomials, given the gradients of the terms in them."""

    def __init__(self, polys: Sequence[Poly], slots: set[int]) -> None:
        pairs = [(row, k) for row, poly in enumerate(polys) for k in variables_of([poly])]
        direct = [pair for pair in pairs if pair[1] not in slots]
        self._through = [pair for pair in pairs if pair[1] in slots]
        self._table = Polys([*polys, *(polys[row].derivative(k) for row, k in direct + self._through)])
        self._count = len(polys)
        self._places = np.array([(row, -1) for row in range(len(polys))] + direct, int).reshape(-1, 2).T
        self.cost = self._table.cost + 10 * len(self._through)

    def __call__(self, values: Floats, n: int, gradients: Mapping[int, Floats]) -> Floats:
        found, (rows, variables) = self._table(values), self._places
        result = np.zeros((self._count, n + 2, values.shape[1]))
        result[rows, variables + 1] = found[: len(rows)]
        for (row, slot), partial in zip(self._through, found[len(rows) :], strict=True):
            result[row, 1:] += partial * gradients[slot]
        return result


class Levels:
    """Values of polynomials, and exactly 0 where one differs from 0 only by rounding."""

    def __init__(self, geometry: Geometry, polys: Sequence[Poly]) -> None:
        self._inputs, self._values = Inputs(geometry, polys), Polys(polys)
        self._sizes = Polys(
            [poly.context().from_dict({powers: abs(c) for powers, c in poly.terms()}) for poly in polys]
        )

    def __call__(self, states: Floats, time: float | Floats = 0.0, tolerance: float = 1e-14) -> Floats:
        inputs = self._inputs(states, time)
        values = self._values(inputs)
        return np.where(np.abs(values) < tolerance * self._sizes(np.abs(inputs)), 0.0, values)

    def sizes(self, states: Floats) -> Floats:
        """What each value would be at time 0 if nothing in it cancelled."""
        return self._sizes(np.abs(self._inputs(states, 0.0)))
