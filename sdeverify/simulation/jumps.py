"""Poisson jumps with rates and sizes that depend on the state."""

import numpy as np

from sdeverify.core.model.system import System
from sdeverify.simulation.swarm import Swarm
from sdeverify.simulation.table import TINY, Flags, Floats, Indices, Table

SLACK = 1e-3  # how closely a step must meet a jump's time, in mean waiting times
RATE_CHANGE = 0.2  # the relative change in a rate that one step may see


class Jumps:
    """A path jumps when the integral of its total rate uses up an exponential draw, its `jump_clock`."""

    def __init__(self, system: System) -> None:
        self._rates = Table(system, [jump.rate for jump in system.jumps])
        self._sizes = Table(system, [size for jump in system.jumps for size in jump.size])
        self.cost = 2 * self._rates.cost + 25 * len(system.jumps)

    def rates(self, swarm: Swarm) -> Floats:
        return np.maximum(self._rates(swarm.states, swarm.time, swarm.inputs), 0.0)

    def sizes(self, swarm: Swarm) -> Floats:
        """With shape (jumps, n, paths)."""
        return self._sizes(swarm.states, swarm.time, swarm.inputs).reshape(-1, *swarm.states.shape)

    def wait(self, swarm: Swarm, rates: Floats) -> Floats:
        """The time to the next jump, if the rates stay as they are."""
        return np.asarray(np.maximum(swarm.jump_clock, SLACK) / rates.sum(axis=0))

    def elapse(
        self,
        swarm: Swarm,
        going: Flags,
        steps: Floats,
        before: Floats,
        tilts: Floats,
        rng: np.random.Generator,
    ) -> tuple[Indices, Floats]:
        """Runs the clocks over a step. Returns the paths that jump at its end, and by how much."""
        after = self.rates(swarm)
        exposure = (before + after) * (steps / 2)
        tilted = (tilts * exposure).sum(axis=0)
        swarm.jump_clock -= tilted
        swarm.log_weight += tilted - exposure.sum(axis=0)
        change = (np.abs(after - before) / (np.maximum(after, before) + 0.05 / steps)).max(axis=0)
        swarm.pace = np.minimum(swarm.pace, steps * RATE_CHANGE / (2 * change + TINY))

        due = swarm.jump_clock < SLACK / 2
        chosen = np.flatnonzero(due & (after.sum(axis=0) > 0))
        shares = np.cumsum(tilts[:, chosen] * after[:, chosen], axis=0)
        kinds = (shares < rng.random(len(chosen)) * shares[-1]).sum(axis=0)
        swarm.log_weight[chosen] -= np.log(tilts[kinds, chosen])
        swarm.jump_clock[chosen] += rng.standard_exponential(len(chosen))
        # A path that ended within the step pays for the jump that set the step's length, but stays put.
        chosen, kinds = chosen[going[chosen]], kinds[going[chosen]]
        if not len(chosen):
            return chosen, swarm.states[:, chosen]
        return chosen, self.sizes(swarm.take(chosen))[kinds, :, np.arange(len(chosen))].T
