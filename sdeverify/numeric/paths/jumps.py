"""Poisson jumps, with rates and sizes that depend on the state, and sizes that may be random."""

import numpy as np

from sdeverify.core.model.system import System
from sdeverify.numeric.evaluation import TINY, Flags, Floats, Indices, Table
from sdeverify.numeric.paths.swarm import Swarm

SLACK = 1e-3  # how closely a step must meet a jump's time, in mean waiting times
RATE_CHANGE = 0.2  # the relative change in a rate that one step may see
CANDIDATES = 12  # values of the draws among which a steered jump chooses


class Jumps:
    """A path jumps when the integral of its total rate uses up an exponential draw, its `jump_clock`.

    The draws of its next jump are made beforehand, one candidate from each of some equally likely slices of
    their law. Each candidate counts as a kind of jump with its share of the rate, so that a tilt of the
    rates tilts the law too.
    """

    def __init__(self, system: System, steered: bool) -> None:
        self._rates = Table(system, [jump.rate for jump in system.jumps])
        self._sizes = Table(system, [size for jump in system.jumps for size in jump.size])
        origin = np.zeros((system.dimension, 1))
        self._laws = [(draw.law, Table(system, draw.parameters)(origin)[:, 0]) for draw in system.draws]
        self._candidates = CANDIDATES if steered and system.draws else 1
        self.kinds = self._candidates * len(system.jumps)
        self.cost = 2 * self._rates.cost + 25 * self.kinds + steered * self._candidates * self._sizes.cost
        self.calls = 60 + 2 * self._rates.calls + self._sizes.calls

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """With shape (candidates, draws, paths)."""
        shape = (self._candidates, len(self._laws), count)
        slices = rng.permuted(np.broadcast_to(np.arange(shape[0])[:, None, None], shape), axis=0)
        shares = np.clip((slices + rng.random(shape)) / shape[0], TINY, 1 - 2.0**-53)
        for k, (law, parameters) in enumerate(self._laws):
            shares[:, k] = _quantile(law, parameters, shares[:, k])
        return np.asarray(shares)

    def rates(self, swarm: Swarm) -> Floats:
        rates = np.maximum(self._rates(swarm.states, swarm.time, swarm.inputs), 0.0)
        return rates if self._candidates == 1 else np.tile(rates / self._candidates, (self._candidates, 1))

    def sizes(self, swarm: Swarm) -> Floats:
        """With shape (kinds, n, paths)."""
        sizes = [self._sizes(swarm.states, swarm.time, swarm.inputs, draws) for draws in swarm.draws]
        return np.concatenate(sizes).reshape(-1, *swarm.states.shape)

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
        sizes = self.sizes(swarm.take(chosen))[kinds, :, np.arange(len(chosen))].T
        if self._laws:
            swarm.draws[..., chosen] = self.draw(len(chosen), rng)
        return chosen, sizes


def _quantile(law: str, parameters: Floats, shares: Floats) -> Floats:
    from scipy.special import gammaincinv, ndtri

    first, last = parameters[0], parameters[-1]
    if law == "exponential":
        return np.asarray(-first * np.log1p(-shares))
    if law == "uniform":
        return np.asarray(first + (last - first) * shares)
    if law == "gamma":
        return np.asarray(last * gammaincinv(first, shares))
    normal = first + last * ndtri(shares)
    return np.asarray(np.exp(normal) if law == "lognormal" else normal)
