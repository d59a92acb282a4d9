"""The surfaces across which a coefficient steps, as `sign(x)` does at 0, and the time steps near them."""

import numpy as np

from sdeverify.core.model.polynomial import variables_of
from sdeverify.core.model.system import System
from sdeverify.core.model.terms import depends_on, numbered_terms
from sdeverify.numeric.evaluation import TINY, Floats, Table
from sdeverify.numeric.paths.swarm import Swarm

CLEARANCE = 3.0  # standard deviations of a step, by which a longer one keeps off the surface
PUSH = 0.08  # there, the most that the change in the drift moves a path in a step, in standard deviations
FINE, FINEST = 1 / 30, 1 / 1000  # of the first step


class Switches:
    """Only those that are polynomials in the states and time. A step's own error control meets the others."""

    def __init__(self, system: System) -> None:
        n, rows = system.dimension, []
        for slot, term in numbered_terms(system).items():
            g = term.argument
            is_plain = max(variables_of([g]), default=0) <= n and min(depends_on(system, [g]), default=n) < n
            if term.function == "sign" and is_plain:
                speed = system.diffusion_generator(g)
                rows += [g, speed, system.covariation(g, g), speed.subs({slot: 1}) - speed.subs({slot: -1})]
        self.count, self._table = len(rows) // 4, Table(system, rows)

    def longest_step(self, swarm: Swarm, first: float) -> Floats:
        values = abs(self._table(swarm.states, swarm.time, swarm.inputs)).reshape(self.count, 4, -1)
        distance, speed, variance, change = values.swapaxes(0, 1)
        clear = np.minimum((distance / CLEARANCE) ** 2 / (variance + TINY), distance / (speed + TINY))
        fine = np.clip(variance * (2 * PUSH / (change + TINY)) ** 2, FINEST * first, FINE * first)
        return np.asarray(np.fmax(clear, np.where(variance > 0, fine, FINE * first)).min(axis=0))
