"""The exact scheme for dx = (L x + f) dt + sigma dW with constant L and sigma, however stiff."""

from collections.abc import Callable

import numpy as np

from sdeverify.core.model.system import System
from sdeverify.core.model.terms import depends_on, numbered_terms, reached
from sdeverify.numeric.evaluation import TINY, Floats, Indices, Table
from sdeverify.numeric.paths.diffusion import Noise, square_root
from sdeverify.numeric.paths.swarm import Swarm

LOWEST_LEVEL = -80


def is_linear(system: System, noise: Noise, horizon: float) -> bool:
    n = system.dimension
    slopes = [drift.derivative(j) for drift in system.drift for j in range(n)]
    used = reached(system, system.drift)
    arguments = [term.argument for slot, term in numbered_terms(system).items() if slot in used]
    return not (
        noise.varying
        or depends_on(system, slopes)
        or any(index < n for index in depends_on(system, arguments))
        or (horizon == np.inf and n in depends_on(system, system.drift))
    )


class Linear:
    """x(t + h) = x + M(h) b(x) + R(h) z, where M integrates exp(L s) and R R^T is the step's covariance.

    Steps are `unit` times a power of two, so that few matrices are needed and doubling gives them all.
    It takes several such steps to meet a jump, so with jumps and L = 0 a step may have any length.
    """

    name = "exact Gaussian transitions"
    memory_rows = 0
    clearance = 3.0

    def __init__(self, system: System, noise: Noise, horizon: float) -> None:
        n = system.dimension
        self._drift = Table(system, system.drift)
        slopes = [drift.derivative(j) for drift in system.drift for j in range(n)]
        matrix = Table(system, slopes)(np.zeros((n, 1))).reshape(n, n)
        self.shocks = n if noise.count else 0
        self.cost = 80 + self._drift.cost + n * (14 + n / 3)
        self.calls = 60 + self._drift.calls

        # Decay needs no small step away from the boundaries; turning, growth and forcing do.
        spectrum = np.linalg.eigvals(matrix)
        lively = max(
            np.abs(spectrum.imag).max(), spectrum.real.max(), 4 * self._forcing_rate(system, horizon)
        )
        self._longest = 0.5 / max(float(lively), TINY)
        fastest = float(np.abs(spectrum).max())
        self.fine_step = 0.1 / fastest if fastest > 0 else np.inf

        self._unit = horizon if horizon < np.inf else min(self.fine_step, 1.0)
        self._steps = np.ldexp(self._unit, np.arange(LOWEST_LEVEL, 1025))
        least = self._steps[0]
        self._doublings = [(matrix * least, np.eye(n) * least, noise.constant_covariance * least)]
        self._matrices: dict[int, Floats] = {}
        self._any_length = bool(system.jumps) and not matrix.any()
        self._root = square_root(noise.constant_covariance)[:, : self.shocks]

    def first_step(self, swarm: Swarm, longest: float) -> float:
        return min(longest, self.fine_step)

    def longest_step(self, swarm: Swarm, first: float) -> Floats:
        return np.full(len(swarm), self._longest)

    def round_down(self, steps: Floats) -> Floats:
        return steps if self._any_length else np.asarray(self._steps.take(self._levels(steps)))

    def outlook(self, swarm: Swarm, steps: Floats) -> tuple[Floats, Floats, Floats]:
        """The time and mean state after the step, and the move that each unit shock causes."""
        n = len(swarm.states)
        slope = self._drift(swarm.states, swarm.time + steps / 2, swarm.inputs)
        if self._any_length:
            return swarm.time + steps, swarm.states + slope * steps, self._root.T[:, :, None] * np.sqrt(steps)
        centre, moves = swarm.states.copy(), np.empty((self.shocks, n, len(swarm)))
        order, groups = self._groups(steps)
        for matrix, span in groups:
            chosen = order[span]
            centre[:, chosen] += matrix[:, :n] @ slope[:, chosen]
            moves[:, :, chosen] = matrix[:, n:].T[:, :, None]
        return swarm.time + steps, centre, moves

    def advance(
        self,
        swarm: Swarm,
        steps: Floats,
        shocks: Floats,
        settle: Callable[[Swarm, Floats], Floats],
        turn: int,
    ) -> Floats:
        slope = self._drift(swarm.states, swarm.time + steps / 2, swarm.inputs)
        if self._any_length:
            swarm.states = swarm.states + slope * steps + (self._root @ shocks) * np.sqrt(steps)
            return steps
        order, groups = self._groups(steps)
        causes = np.concatenate([slope, shocks]).take(order, axis=1)
        moves = np.concatenate([matrix @ causes[:, span] for matrix, span in groups], axis=1)
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        swarm.states = swarm.states + moves.take(places, axis=1)
        return steps

    def _levels(self, steps: Floats) -> Indices:
        exponents = ((steps * ((1 + 1e-7) / self._unit)).view(np.int64) >> 52) - 1023  # floor of log2
        return np.asarray(np.maximum(exponents - LOWEST_LEVEL, 0))

    def _groups(self, steps: Floats) -> tuple[Indices, list[tuple[Floats, slice]]]:
        """An order that sorts the paths by step, and the matrix for each stretch of it."""
        levels = self._levels(steps).astype(np.int16)
        counts = np.bincount(levels)
        present = np.flatnonzero(counts)
        ends = [0, *np.cumsum(counts[present]).tolist()]
        spans = map(slice, ends, ends[1:])
        return np.argsort(levels, kind="stable"), list(
            zip(map(self._matrix, present.tolist()), spans, strict=True)
        )

    def _matrix(self, level: int) -> Floats:
        """M beside R."""
        while len(self._doublings) <= level:
            growth, integral, covariance = self._doublings[-1]  # growth is exp(L h) - 1, to keep its digits
            flow = np.eye(len(growth)) + growth
            self._doublings.append(
                (growth + flow @ growth, integral + flow @ integral, covariance + flow @ covariance @ flow.T)
            )
        if level not in self._matrices:
            _, integral, covariance = self._doublings[level]
            root = square_root(covariance) if np.isfinite(covariance).all() else covariance
            self._matrices[level] = np.hstack([integral, root[:, : self.shocks]])
        return self._matrices[level]

    def _forcing_rate(self, system: System, horizon: float) -> float:
        if system.dimension not in depends_on(system, system.drift):
            return 0.0
        times = np.linspace(0.0, horizon, 20011)
        inputs = np.array([[float(each.high - each.low)] for each in system.disturbances])
        forcing = self._drift(np.zeros((system.dimension, len(times))), times, inputs)
        rates = np.abs(np.diff(forcing)).max(axis=1) / (np.ptp(forcing, axis=1) + TINY) / times[1]
        return max(2 * float(np.nan_to_num(rates).max()), 4 / horizon)
