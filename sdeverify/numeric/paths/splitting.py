"""The general scheme: half a step of the drift, a step of each noise, and the other half (Strang).

Each part is at least of weak order two, and so is the whole wherever the coefficients are smooth.
"""

from collections.abc import Callable

import numpy as np

from sdeverify.core.model.polynomial import variables_of
from sdeverify.core.model.system import System
from sdeverify.numeric.evaluation import TINY, Flags, Floats, Table
from sdeverify.numeric.paths.diffusion import Noise
from sdeverify.numeric.paths.stiffness import smooth_part
from sdeverify.numeric.paths.swarm import Swarm
from sdeverify.numeric.paths.switches import Switches

ACCURACY = 0.3  # the step times the fastest local rate of the dynamics
WARM_UP = 8  # steps before the measured rate takes over from the first step
FADING = 0.95  # of the remembered sizes of the coefficients, per step
LOOKAHEAD = 3.0  # in standard deviations of a step's noise
CURVATURE = 0.7  # the step times the rate, for a second difference there as large as the drift
RUNAWAY = 30  # the growth of the drift within a step beyond which the step is not trusted


class Splitting:
    """Measures how fast the coefficients changed over each step, and takes the next step from that.

    A half step over which the drift runs away is taken back, to be done in smaller steps. Noise that has
    been seen is never taken back, since that would bias the paths.
    """

    name = "second-order splitting"
    fine_step = np.inf
    clearance = 4.2  # more than an exact scheme needs, since a step's far tail is its least accurate part

    def __init__(self, system: System, noise: Noise, has_walls: bool) -> None:
        n = system.dimension
        self._drift = Table(system, system.drift)
        self._noise = noise
        self._has_walls = has_walls
        self._is_affine = all(each.total_degree() <= 1 for each in system.drift) and (
            max(variables_of(system.drift), default=0) < n
        )
        # Next to a discontinuity the drift looks rough on every scale, so there steps must stop shrinking.
        self._least_share = 1 / 30 if any(term.function == "sign" for term in system.terms) else 0.0
        self._switches = Switches(system)
        self.shocks = noise.count
        self.memory_rows = 1 + (3 if noise.varying else 1) * n
        self.cost = 8 * self._drift.cost + 3 * noise.cost + n * (60 + 25 * len(noise.varying))
        self.calls = 110 + 8 * self._drift.calls + 3 * noise.calls + 40 * len(noise.varying)

    def first_step(self, swarm: Swarm, longest: float) -> float:
        """Halves a trial step, on copies of these paths, until it is accurate."""
        step = min(longest, ACCURACY / (2 * self._spectral_radius(swarm) + TINY))
        # A component that starts as a power of t looks as rough on every scale, and no halving helps it.
        allowed = max(ACCURACY / 2, 1.3 * self._roughness(swarm, step / 4096))
        for _ in range(60):
            if self._roughness(swarm, step) <= allowed:
                break
            step /= 2
        return step

    def longest_step(self, swarm: Swarm, first: float) -> Floats:
        least = np.where(swarm.time < WARM_UP * first, first, self._least_share * first)
        steps: Floats = np.maximum(ACCURACY / swarm.memory[0], least)
        return np.minimum(steps, self._switches.longest_step(swarm, first)) if self._switches.count else steps

    def round_down(self, steps: Floats) -> Floats:
        return steps

    def outlook(self, swarm: Swarm, steps: Floats) -> tuple[Floats, Floats, Floats]:
        """The time and state at which the noise acts, and the move that each unit shock causes."""
        time = swarm.time + steps / 2
        centre = swarm.states + self._drift(swarm.states, swarm.time, swarm.inputs) * (steps / 2)
        return time, centre, self._noise.columns(centre, time, swarm.inputs) * np.sqrt(steps)

    def advance(
        self,
        swarm: Swarm,
        steps: Floats,
        shocks: Floats,
        settle: Callable[[Swarm, Floats], Floats],
        turn: int,
    ) -> Floats:
        """Returns the time that each path has covered."""
        planned, inputs = steps, swarm.inputs
        slope = self._drift(swarm.states, swarm.time, inputs)
        before, slope_midway, slope_before = self._flow(swarm.states, slope, swarm.time, steps / 2, inputs)
        wild = self._ran_away(slope, slope_midway, slope_before)
        if wild.any():
            wild &= np.isfinite(slope).all(axis=0)  # with no slope to follow, the path has diverged
            before[:, wild], slope_before[:, wild] = swarm.states[:, wild], slope[:, wild]
            steps = np.where(wild, 1e-12 * steps, steps)
        half = steps / 2
        middle = swarm.time + half
        before = settle(swarm, before)
        after, noise_rate = self._shake(swarm, before, middle, steps, shocks, turn)
        after = settle(swarm, after)
        slope = self._drift(after, middle, inputs)
        states, slope_midway, slope_end = self._flow(after, slope, middle, half, inputs)
        halted = self._ran_away(slope, slope_midway, slope_end)
        swarm.states = settle(swarm, np.where(halted, after, states) if halted.any() else states)

        # The rate r of the flow has r^2 |b| + r |b'| = |b''|, which stays finite where b changes sign.
        size = np.abs(slope)
        change = slope_end - slope
        bend = np.abs(change - 2 * (slope_midway - slope))
        bend /= size + np.abs(change) / ACCURACY + TINY
        rate = np.maximum(np.sqrt(bend.max(axis=0)) / half, noise_rate)
        if self.shocks and not self._is_affine:
            sizes = swarm.memory[1 : len(slope) + 1]
            np.maximum(size, FADING * sizes, out=sizes)
            # The drift's curvature is probed as far as the next noise may well reach, since a drift that
            # turns steep, as an exponential does, gives no warning where the path has been.
            reach = (after - before) * (LOOKAHEAD / np.sqrt((shocks * shocks).mean(axis=0) + TINY))
            sides = [self._drift(each, middle, inputs) for each in (after + reach, after - reach)]
            bend = np.abs(sides[0] + sides[1] - 2 * slope) / (sizes + np.abs(slope_before) + TINY)
            rate = np.maximum(rate, np.fmin(CURVATURE * bend.max(axis=0), 4.0) / steps)
        swarm.memory[0] = np.maximum(0.7 * swarm.memory[0] + 0.3 * rate, 0.5 * rate)
        if (wild := wild | halted).any():
            swarm.pace[wild] = planned[wild] / 16
            swarm.memory[0, wild] = 8 * ACCURACY / planned[wild]
            steps = np.where(halted, half, steps)
        return steps

    def _ran_away(self, start: Floats, midway: Floats, end: Floats) -> Flags:
        """From the slopes over a step. A component that starts at rest has no size to compare with."""
        if self._is_affine:
            return np.zeros(start.shape[1], dtype=bool)
        tame = np.abs(end) < RUNAWAY * np.maximum(np.abs(start), np.abs(midway))
        return np.asarray(~(tame | (start == 0)).all(axis=0))

    def _roughness(self, swarm: Swarm, step: float) -> float:
        trial = swarm.take(np.arange(len(swarm)))
        self.advance(trial, np.full(len(trial), step), np.ones((self.shocks, len(trial))), lambda _, x: x, 0)
        return 2 * step * float(np.nan_to_num(trial.memory[0], nan=np.inf).max())

    def _spectral_radius(self, swarm: Swarm) -> float:
        """The largest over some of the paths, for the drift's Jacobian by differences."""
        swarm = swarm.take(np.arange(0, len(swarm), len(swarm.states) // 3 + 1))
        slope = self._drift(swarm.states, swarm.time, swarm.inputs)
        nudges = 1e-7 * np.abs(swarm.states).max(axis=1) + 1e-12

        def differences(scale: float) -> Floats:
            columns = [
                (self._drift(swarm.states + nudge[:, None], swarm.time, swarm.inputs) - slope) / nudge.sum()
                for nudge in np.diag(scale * nudges)
            ]
            return np.array(columns).T

        return float(np.abs(np.linalg.eigvals(smooth_part(differences))).max())

    def _flow(
        self, states: Floats, slope: Floats, time: Floats, span: Floats, inputs: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Kutta's third-order step. Returns the new states, and the slopes midway and at the end."""
        half = span / 2
        midway = self._drift(states + slope * half, time + half, inputs)
        twice = midway + midway
        end = self._drift(states + (twice - slope) * span, time + span, inputs)
        return states + (slope + twice + twice + end) * (span / 6), midway, end

    def _shake(
        self, swarm: Swarm, states: Floats, time: Floats, steps: Floats, shocks: Floats, turn: int
    ) -> tuple[Floats, Floats | float]:
        """The noises one after another, in an order that alternates so that commutators cancel."""
        root = np.sqrt(steps)
        noise = self._noise
        fixed = noise.fixed.shape[1]
        additive = (noise.fixed @ shocks[:fixed]) * root
        if not noise.varying:
            return states + additive, 0.0

        last, sizes = swarm.memory[1:].reshape(3, *states.shape)[1:]
        variance = np.diag(noise.constant_covariance)[:, None] + np.zeros_like(states)
        rate = np.zeros(len(swarm))
        states = states + additive if turn % 2 else states
        for column in noise.varying if turn % 2 else reversed(noise.varying):
            # Platen's derivative-free step of weak order two for dx = s(x) dW.
            shock, here = column.own(shocks, len(states)), column.at(states, time, swarm.inputs)
            reach = here * root
            up, down = (column.at(each, time, swarm.inputs) for each in (states + reach, states - reach))
            skew, square = up - down, shock * shock
            move = (up + down + 2 * here) * shock + skew * (square - 1)
            variance += here * here
            if not self._has_walls:  # at a wall s' is unbounded, and the wall sets the step
                units = np.maximum(sizes, np.abs(here)) + TINY
                along, across = here / units, skew / units
                products = [along * along, across * across, along * across]
                norm, turning, overlap = (
                    products if column.states else (x.sum(0, keepdims=True) for x in products)
                )
                norm += TINY
                rate = np.maximum(rate, (turning / (2 * norm)).max(axis=0))
                # The next Hermite term, s'^2 s (z^3 - 3 z) / 6, mends the tails of multiplicative noise.
                stretch = np.clip(overlap / norm, -1.0, 1.0)
                move += skew * (stretch * shock * (square - 3) / 6)
            states = states + move * (root / 4)
        states = states if turn % 2 else states + additive

        deviation = np.sqrt(variance)
        change = (deviation - last) / (
            np.maximum((deviation + last) / 2, sizes * (1.0 if self._has_walls else 0.25)) + TINY
        )
        rate = np.maximum(rate, np.where(sizes > 0, change * change, 0.0).max(axis=0))
        last[:] = deviation
        np.maximum(deviation, sizes * (1.0 if self._has_walls else FADING), out=sizes)
        return states, rate / steps
