"""The rough scheme: fixed steps, whose number and cost are known beforehand."""

from collections.abc import Callable

import numpy as np

from sdeverify.numeric.evaluation import Floats, Table
from sdeverify.numeric.paths.diffusion import Noise
from sdeverify.numeric.paths.swarm import Swarm

STIFF, VERY_STIFF = 0.5, 30.0  # the step times the fastest rate


class Trapezoid:
    """The trapezoid rule, with the noise raised by `boost` and the jumps' rates by its square.

    Where `jacobian` is stiff the rule is linearly implicit, and so stable at any step.
    """

    memory_rows = 0

    def __init__(self, drift: Table, noise: Noise, jacobian: Floats, step: float, boost: float) -> None:
        self._drift, self._noise, self.step, self.boost = drift, noise, step, boost
        n, self.shocks = len(jacobian), noise.count
        stiffness = np.abs(np.linalg.eigvals(jacobian)).max() * step
        # A weight near a half keeps the spread of fast modes, but is unstable if they are very fast and
        # grow a little faster. Rosenbrock's complex weight damps those fully, and spares the slow ones.
        weight = 0.55 if stiffness < VERY_STIFF else 0.5 + 0.5j
        implicit = np.eye(n) - weight * step * jacobian
        self._damping = np.linalg.pinv(implicit).real if stiffness > STIFF else None
        self.cost = 2 * drift.cost + noise.cost + n * (12 + n / 6 + 2 * len(noise.varying))
        self.calls = 2 * drift.calls + noise.calls

    def advance(
        self,
        swarm: Swarm,
        steps: Floats,
        shocks: Floats,
        settle: Callable[[Swarm, Floats], Floats],
        turn: int,
    ) -> Floats:
        states, time, inputs, step = swarm.states, swarm.time, swarm.inputs, self.step
        shocks = shocks * (self.boost * np.sqrt(step))
        slope = self._drift(states, time, inputs)
        move = step * slope + self._noise.fixed @ shocks[: self._noise.fixed.shape[1]]
        for column in self._noise.varying:
            move += column.at(states, time, inputs) * column.own(shocks, len(states))
        if self._damping is None:
            correction = step / 2 * (self._drift(states + move, time + step, inputs) - slope)
            # Where the drift runs away, the correction is held to a size that still says something.
            limit = np.where(states == 0, np.inf, 4 * (np.abs(move) + np.abs(states)))
            move += np.fmax(np.fmin(correction, limit), -limit)
        else:
            move = self._damping @ move
        swarm.states = settle(swarm, states + move)
        return steps
