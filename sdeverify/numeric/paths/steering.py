"""Three uses of a barrier B: to tilt the noise, to tilt the jumps, and to play the adversary.

The tilts follow Doob's transform by B. Each is fixed before the randomness that it acts on is drawn, and
its likelihood ratio is exact, so a poor B costs variance and never bias.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from sdeverify.core.model.system import System
from sdeverify.numeric.evaluation import Floats, Table
from sdeverify.numeric.paths.swarm import Swarm

# B(times, states), with one time and one row of states for each path; nan where B is not defined.
Steering: TypeAlias = Callable[[Floats, Floats], Floats]

PROBE = 1e-3  # the share of a step's move over which B is differenced
LARGEST_SHIFT = 2.5  # of a step's shocks, in standard deviations
JUMP_TILTS = (1e-2, 1e3)


def log_barrier(steering: Steering, time: Floats, states: Floats) -> Floats:
    """log B at states of shape (probes, n, paths), with shape (probes, paths); nan unless B > 0."""
    probes, n, paths = states.shape
    values = steering(np.tile(time, probes), states.transpose(0, 2, 1).reshape(-1, n))
    logs = np.log(np.asarray(values, dtype=float)).reshape(probes, paths)
    return np.where(np.isfinite(logs), logs, np.nan)


def shock_shift(steering: Steering, swarm: Swarm, time: Floats, centre: Floats, moves: Floats) -> Floats:
    """The mean to give each shock: the slope of log B along the move that it causes."""
    shift = _slopes(steering, time, centre, moves)
    lost = np.flatnonzero(np.isnan(shift).any(axis=0))
    if len(lost):
        shift[:, lost] = _slopes(steering, swarm.time[lost], swarm.states[:, lost], moves[:, :, lost])
    shift = np.nan_to_num(shift)
    return np.asarray(shift / np.maximum(np.sqrt((shift * shift).sum(axis=0)) / LARGEST_SHIFT, 1.0))


def jump_tilts(steering: Steering, swarm: Swarm, sizes: Floats) -> Floats:
    """The factor on each jump's rate: B where it would land over B here."""
    logs = log_barrier(steering, swarm.time, np.concatenate([[swarm.states], swarm.states + sizes]))
    ratios = np.exp(np.nan_to_num(np.minimum(logs[1:], 0.0) - np.minimum(logs[0], 0.0)))
    return np.asarray(np.clip(ratios, *JUMP_TILTS))


def _slopes(steering: Steering, time: Floats, centre: Floats, moves: Floats) -> Floats:
    logs = log_barrier(steering, time, np.concatenate([[centre], centre + PROBE * moves]))
    return np.asarray((logs[1:] - logs[0]) / PROBE)


class Adversary:
    """Sets each disturbance in turn to the end of its range where the drift climbs B faster."""

    def __init__(self, system: System, steering: Steering) -> None:
        self._steering = steering
        self._drift = Table(system, system.drift)
        self._ranges = [(float(each.low), float(each.high)) for each in system.disturbances]

    def play(self, swarm: Swarm) -> None:
        chosen = np.flatnonzero(swarm.greedy)
        if not len(chosen):
            return
        states, time, inputs = swarm.states[:, chosen], swarm.time[chosen], swarm.inputs[:, chosen]
        for index, (low, high) in enumerate(self._ranges):
            current = inputs[index].copy()
            outcomes = []
            for value in (low, high):
                inputs[index] = value
                outcomes.append(states + self._drift(states, time, inputs) * (PROBE * swarm.pace[chosen]))
            at_low, at_high = log_barrier(self._steering, time, np.array(outcomes))
            inputs[index] = np.where(at_high > at_low, high, np.where(at_low > at_high, low, current))
        swarm.inputs[:, chosen] = inputs
