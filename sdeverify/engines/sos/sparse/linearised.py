"""The system linearised about the mean of the pilot's paths, from each of its times to the next."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from sdeverify.core.model.system import System
from sdeverify.engines.sos.programs.program import Floats
from sdeverify.numeric.evaluation import Table
from sdeverify.numeric.pilot import Paths


@dataclass(frozen=True)
class Linearised:
    """Step k takes a deviation y to flows[k] y plus noise of covariance kicks[k], at a mean rate `noise`."""

    flows: list[Floats]
    kicks: list[Floats]
    noise: Floats

    def covariances(self, first: Floats) -> Floats:
        found = [first]
        for flow, kick in zip(self.flows, self.kicks, strict=True):
            found.append(flow @ found[-1] @ flow.T + kick)
        return np.array(found)


def linearise(system: System, paths: Paths, forms: Floats, pivots: list[int]) -> Linearised:
    """For y = forms x, where each form has 1 at its own pivot and 0 at the others."""
    n, drift = system.dimension, Table(system, system.drift)
    covariance = Table(system, [entry for row in system.covariance for entry in row])
    inputs = paths.disturbances.mean(axis=1, keepdims=True)
    sizes = 1e-3 * paths.states.std(axis=(0, 2)) + 1e-9 * np.abs(paths.states).mean(axis=(0, 2)) + 1e-100
    nudges, repeated = np.diag(sizes)[:, pivots], np.repeat(inputs, len(pivots), axis=1)
    flows, kicks, noises = [], [], []
    for time, step, states in zip(paths.times, np.diff(paths.times), paths.states, strict=False):
        mean = states.mean(axis=1, keepdims=True)
        ahead, behind = (drift(mean + sign * nudges, time, repeated) for sign in (1, -1))
        slope = forms @ (ahead - behind) / (2 * sizes[pivots])
        noises.append(forms @ covariance(mean, time, inputs).reshape(n, n) @ forms.T)
        flow, kick = _step(np.nan_to_num(slope, posinf=0, neginf=0), np.nan_to_num(noises[-1]), step)
        flows.append(flow)
        kicks.append(kick)
    return Linearised(flows, kicks, np.nan_to_num(np.mean(noises, axis=0)))


def _step(slope: Floats, noise: Floats, duration: float) -> tuple[Floats, Floats]:
    """By Van Loan's block exponential, over a time short enough for it, and then by doubling."""
    n, doublings = len(slope), max(math.frexp(np.abs(slope).sum(axis=1).max() * duration)[1], 0)
    block = expm(np.block([[-slope, noise], [np.zeros((n, n)), slope.T]]) * duration / 2**doublings)
    flow = block[n:, n:].T
    kick = flow @ block[:n, n:]
    for _ in range(doublings):
        flow, kick = flow @ flow, flow @ kick @ flow.T + kick
    return flow, kick
