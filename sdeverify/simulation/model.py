"""A problem made ready for floating point."""

import numpy as np

from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import Region
from sdeverify.core.model.system import System
from sdeverify.simulation.jumps import Jumps
from sdeverify.simulation.linear import Linear, is_linear
from sdeverify.simulation.noise import Noise
from sdeverify.simulation.splitting import Splitting
from sdeverify.simulation.surfaces import Surfaces
from sdeverify.simulation.table import Floats, Table


class Model:
    def __init__(self, problem: Problem, max_step: float | None = None) -> None:
        system = problem.system
        self.problem = problem
        self.horizon = np.inf if problem.horizon is None else float(problem.horizon)
        self.max_step = max_step or np.inf
        self.surfaces = Surfaces(system, problem.sets)
        self.unsafe = Margin(system, problem.sets.unsafe)
        self.jumps = Jumps(system) if system.jumps else None
        noise = Noise(system)
        self.scheme: Linear | Splitting
        if is_linear(system, noise, self.horizon):
            self.scheme = Linear(system, noise, self.horizon)
        else:
            self.scheme = Splitting(system, noise, bool(self.surfaces.walls))

        # Work is counted in array operations on one path, never in seconds, so a seed fixes the answer.
        self.cost = (
            130
            + self.scheme.cost
            + 12 * self.scheme.shocks
            + self.surfaces.motion.cost
            + 28 * len(self.surfaces.polys)
            + 25 * system.dimension * len(self.surfaces.walls)
            + (self.jumps.cost if self.jumps else 0)
        )


class Margin:
    """A continuous function of the state that is at least 0 exactly on a region."""

    def __init__(self, system: System, region: Region) -> None:
        constraints = [constraint for piece in region for constraint in piece]
        self.table = Table(system, [constraint.poly for constraint in constraints])
        self.equalities = np.array([constraint.relation == "==" for constraint in constraints], dtype=bool)
        ends = np.cumsum([len(piece) for piece in region])
        self.pieces = [slice(end - len(piece), end) for piece, end in zip(region, ends, strict=True)]

    def units(self, states: Floats) -> Floats:
        """A typical size of each constraint, to make them comparable."""
        sizes = np.abs(self.table(states)).mean(axis=1, keepdims=True)
        return np.where(sizes > 0, sizes, 1.0)

    def __call__(
        self, states: Floats, units: Floats | float = 1.0, pieces: list[slice] | None = None
    ) -> Floats:
        values = self.table(states) / units
        values[self.equalities] = -np.abs(values[self.equalities])
        best = np.full(states.shape[1], -np.inf)
        for piece in pieces or self.pieces:
            np.maximum(best, values[piece].min(axis=0, initial=np.inf), out=best)
        return best
