"""The paths that are in flight."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from sdeverify.numeric.evaluation import Flags, Floats, Indices


class Fate(IntEnum):
    RUNNING = 0
    HIT = 1  # the unsafe set
    LEFT = 2  # the domain
    SURVIVED = 3  # to the horizon
    DIVERGED = 4
    ARRIVED = 5  # in the goal


@dataclass
class Swarm:
    """Every array's last axis runs over the paths. Each path has its own clock and its own step."""

    number: Indices  # the path's place in the results
    states: Floats
    time: Floats
    pace: Floats  # the last step, before any cut at a jump or at the horizon
    inputs: Floats  # the disturbances
    greedy: Flags  # whether an adversary moves them
    log_weight: Floats  # the log likelihood ratio, under importance sampling
    gap: Floats  # the closest approach to the unsafe set so far
    jump_clock: Floats  # the integrated rate that is left until the next jump
    draws: Floats  # for that jump: a row for each candidate and each draw
    tilts: Floats  # under importance sampling, the factor on each jump's rate
    tilted_until: Floats  # the time at which they are next worked out, unless a jump comes first
    debt: Floats  # the overshoot past a wall that the drift has yet to pay back
    memory: Floats  # whatever the scheme keeps to choose its step
    levels: Floats  # each surface's polynomial g
    sides: Floats  # the sign of g
    variances: Floats  # the rate of g's quadratic variation
    bridges: Floats  # the same, averaged over the way to the surface; for a wall, divided by |g|
    drifts: Floats  # the drift of g
    speeds: Floats  # a fading maximum of its size

    def __len__(self) -> int:
        return len(self.number)

    def take(self, chosen: Indices) -> "Swarm":
        return Swarm(**{name: array.take(chosen, axis=-1) for name, array in vars(self).items()})

    def join(self, other: "Swarm") -> "Swarm":
        arrays = vars(other)
        return Swarm(
            **{name: np.concatenate([array, arrays[name]], axis=-1) for name, array in vars(self).items()}
        )
