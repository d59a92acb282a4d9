"""A problem made ready for floating point."""

from functools import cached_property

import numpy as np

from sdeverify.core.model import features
from sdeverify.core.model.problem import Problem
from sdeverify.core.spec.errors import SpecError
from sdeverify.numeric.evaluation import Floats
from sdeverify.numeric.margin import Margin
from sdeverify.numeric.paths.diffusion import Noise
from sdeverify.numeric.paths.linear import Linear, is_linear
from sdeverify.numeric.paths.splitting import Splitting
from sdeverify.numeric.paths.surfaces import Surfaces
from sdeverify.numeric.paths.timetable import Timetable, of_time

SUPPORTS = features.JUMP_DIFFUSIONS


class Model:
    """Apart from its scheme and its jumps, a step makes `calls` into NumPy.

    For each path it takes `cost` array operations, and holds `rows` numbers.
    """

    def __init__(self, problem: Problem, max_step: float | None = None) -> None:
        if reason := features.refusal("the simulator", SUPPORTS, problem):
            raise SpecError(reason, path=problem.path)
        self.problem = problem
        self._timetable: Timetable | None = None
        self.horizon = np.inf if problem.horizon is None else float(problem.horizon)
        self.max_step = max_step or np.inf
        self.surfaces, self.noise = Surfaces(problem), Noise(problem.system)

        n, walls = problem.system.dimension, len(self.surfaces.motion.walls)
        self.cost = 120 + self.surfaces.cost + 25 * n * walls
        self.calls = 130 + self.surfaces.motion.calls + 120 * walls
        self.rows = 30 * n + 2 * problem.system.ring.nvars() + self.surfaces.rows + self.noise.rows

    @cached_property
    def scheme(self) -> Linear | Splitting:
        if is_linear(self.problem.system, self.noise, self.horizon):
            return Linear(self.problem.system, self.noise, self.horizon)
        return Splitting(self.problem.system, self.noise, bool(self.surfaces.motion.walls))

    @cached_property
    def unsafe(self) -> Margin:
        return Margin(self.problem.geometry, self.problem.geometry.sets.unsafe)

    def timetable(self, starts: Floats) -> Timetable | None:
        """Made for the first starts that it is asked for. None if nothing depends on time."""
        system, geometry, n = self.problem.system, self.problem.geometry, len(starts)
        coefficients = of_time(system, system.coefficients(), n)
        if self._timetable is None and (coefficients or self.surfaces.moving):
            # A state beside the start shows a function that is multiplied by zero there.
            states = starts[:, :1] + np.outer(abs(starts[:, 0]) + (starts[:, 0] == 0), [0, 0.137])
            moving = [self.surfaces.polys[k] for k in self.surfaces.moving]
            self._timetable = Timetable([(system, coefficients), (geometry, moving)], states, self.horizon)
        return self._timetable

    def burden(self) -> str:
        """What makes a step costly, in words."""
        system, sets = self.problem.system, self.problem.geometry.sets
        pieces = len(sets.domain) + len(sets.unsafe) + len(sets.goal or ())
        counts = {
            "states": (system.dimension, 12),
            "function values": (len(system.terms), 12),
            "monomials in the dynamics": (sum(map(len, system.coefficients())), 300),
            "noises that vary": (len(self.noise.varying), 6),
            "kinds of jump": (len(system.jumps), 12),
            "pieces of sets": (pieces, 24),
            "faces of sets": (len(self.surfaces.polys), 48),
        }
        return " and ".join(f"{count:,} {name}" for name, (count, usual) in counts.items() if count > usual)
