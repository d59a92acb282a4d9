"""Floating-point evaluation of a system and its sets, at many states at once."""

from collections.abc import Callable, Sequence

import numpy as np

from sdeverify.core.model.polynomial import Poly, terms
from sdeverify.core.model.sets import Region, inequalities
from sdeverify.core.model.system import System
from sdeverify.engines.sos.programs.program import Floats

_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "sin": np.sin,
    "cos": np.cos,
    "exp": np.exp,
    "tanh": np.tanh,
    "log": np.log,
    "sqrt": lambda x: np.sqrt(np.maximum(x, 0)),
    "reciprocal": lambda x: 1 / x,
    "pi": lambda x: np.full_like(x, np.pi),
}


class Polys:
    """Several polynomials of one ring. Arguments and results have a row for each variable or polynomial."""

    def __init__(self, polys: Sequence[Poly]) -> None:
        listed = [dict(terms(poly)) for poly in polys]
        monomials = sorted({powers for poly in listed for powers in poly})
        self.factors = [[axis for axis, k in enumerate(powers) for _ in range(k)] for powers in monomials]
        table = [[float(poly.get(powers, 0)) for powers in monomials] for poly in listed]
        self.table = np.array(table).reshape(len(listed), len(monomials))

    def __call__(self, values: Floats) -> Floats:
        monomials = np.ones((len(self.factors), values.shape[1]))
        for row, axes in zip(monomials, self.factors, strict=True):
            for axis in axes:
                row *= values[axis]
        return np.asarray(self.table @ monomials)


class Inputs:
    """Continues states to all variables of the system's ring."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.terms = [(_FUNCTIONS[term.function], Polys([term.argument])) for term in system.terms]

    def __call__(self, states: Floats, time: float | Floats, disturbances: Floats | None = None) -> Floats:
        n, count = self.system.dimension, len(self.system.disturbances)
        values = np.zeros((self.system.ring.nvars(), states.shape[1]))
        values[:n], values[n] = states, time
        for k, disturbance in enumerate(self.system.disturbances):
            middle = float(disturbance.low + disturbance.high) / 2
            values[n + 1 + k] = middle if disturbances is None else disturbances[k]
        for slot, (function, argument) in enumerate(self.terms, n + 1 + count):
            values[slot] = function(argument(values)[0])
        return values


class Membership:
    """Which states are in a region."""

    def __init__(self, region: Region) -> None:
        self.pieces = [Polys([c.poly for c in inequalities(piece)]) for piece in region]

    def __call__(self, states: Floats) -> np.ndarray:
        inside = np.zeros(states.shape[1], dtype=bool)
        for piece in self.pieces:
            inside |= (piece(states) >= 0).all(axis=0)
        return inside

    def crossed(self, before: Floats, after: Floats) -> np.ndarray:
        """Whether a step may have met the region, which can be thinner than the step."""
        met = np.zeros(before.shape[1], dtype=bool)
        for piece in self.pieces:
            met |= (np.maximum(piece(before), piece(after)) >= 0).all(axis=0)
        return met
