"""Runs many paths side by side until each hits the unsafe set, leaves the domain or reaches the horizon."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from sdeverify.simulation.boundaries import Boundaries
from sdeverify.simulation.model import Model
from sdeverify.simulation.steering import Adversary, Steering, jump_tilts, shock_shift
from sdeverify.simulation.swarm import Swarm
from sdeverify.simulation.table import TINY, Flags, Floats, Indices

CAPACITY = 8192  # paths in flight, few enough to stay in the cache
OVERHEAD = 900  # NumPy's fixed cost for each step, in paths
STEERING_COST = 250  # of one value of a barrier, in array operations
FOREVER = 1e60  # a time or a state beyond this is taken as infinite
GROWTH = 2.0  # of the step, from one to the next
SHIFT_PER_STEP = 0.6  # the tilt, in standard deviations, that steps are shortened to keep
PER_SURFACE = ("levels", "sides", "variances", "bridges", "drifts", "speeds")


class Fate(IntEnum):
    RUNNING = 0
    HIT = 1
    LEFT = 2
    SURVIVED = 3
    DIVERGED = 4


@dataclass(frozen=True)
class Starts:
    """For each path, its first state, its disturbances, and whether an adversary then moves them."""

    states: Floats
    inputs: Floats
    greedy: Flags

    def __len__(self) -> int:
        return len(self.greedy)

    def take(self, chosen: Indices) -> "Starts":
        return Starts(self.states[:, chosen], self.inputs[:, chosen], self.greedy[chosen])

    def join(self, other: "Starts") -> "Starts":
        return Starts(*(np.hstack([own, vars(other)[name]]) for name, own in vars(self).items()))


class Run:
    """One batch of paths and, as they end, their results.

    With `tilted`, the barrier steers the paths and `scores` carries their likelihood ratios. Each run of
    `shared` consecutive paths draws the same shocks, which sharpens a comparison between their starts.
    """

    def __init__(
        self,
        model: Model,
        starts: Starts,
        rng: np.random.Generator,
        *,
        horizon: float,
        barrier: Steering | None = None,
        tilted: bool = False,
        shared: int = 1,
        gap_units: Floats | None = None,
    ) -> None:
        # Freeing one large block makes glibc keep freed memory, which saves page faults on every array.
        np.empty(24 << 20, dtype=np.uint8)
        self._model, self._starts, self._rng, self._horizon = model, starts, rng, min(horizon, FOREVER)
        self._tilt = barrier if tilted else None
        self._adversary = (
            Adversary(model.problem.system, barrier) if barrier and starts.greedy.any() else None
        )
        self._shared, self._gap_units = shared, gap_units
        probes = (model.scheme.shocks + 1) * bool(self._tilt) + 2 * len(starts.inputs) * bool(self._adversary)
        self._cost = model.cost + STEERING_COST * probes

        self.fates = np.zeros(len(starts), dtype=np.int8)
        self.times, self.log_weights = np.zeros((2, len(starts)))
        self.gaps = np.full(len(starts), np.inf)
        self.turns = self._launched = 0
        self._census: list[tuple[Floats, int]] = []  # for each turn, some paths' times and how many there are
        self.work = 0.0
        self.trace: list[tuple[Indices, Floats, Floats]] | None = None

        sample = np.unique(np.linspace(0, len(starts) - 1, 200).astype(np.intp))
        self._boundaries = Boundaries(model.surfaces, starts.states[:, sample], model.scheme.clearance)
        self._first_step = self._find_first_step(self._fresh(sample, np.inf))
        self._swarm = self._fresh(sample[:0], self._first_step)

    @property
    def finished(self) -> bool:
        return self._launched == len(self._starts) and not len(self._swarm)

    @property
    def scores(self) -> Floats:
        """For each path, an unbiased estimate of the failure probability."""
        return np.where(self.fates == Fate.HIT, np.exp(self.log_weights), 0.0)

    @property
    def clock(self) -> Floats:
        """For each turn so far, the time that a typical path had reached."""
        return np.maximum.accumulate([0.0, *(np.sort(times)[len(times) // 2] for times, _ in self._census)])

    def path_cost(self, horizon: float) -> float:
        """The mean work that a path has taken before this time."""
        steps = sum(
            count * int(np.count_nonzero(times <= horizon)) / len(times) for times, count in self._census
        )
        return self._cost * max(steps / max(self._launched, 1), 1.0)

    def advance(self, *, work: float = np.inf, turns: float = np.inf, stragglers: float = 0.0) -> "Run":
        """Goes on to this total of work or of turns, or until only this share of the paths is running."""
        while not self.finished and self.work < work and self.turns < turns:
            if len(self._swarm) <= 0.8 * CAPACITY and self._launched < len(self._starts):
                self._launch()
            if self._launched == len(self._starts) and len(self._swarm) <= stragglers * len(self._starts):
                break
            if len(self._swarm):
                self._step()
        self._record(self._swarm, np.arange(len(self._swarm)))
        return self

    def _launch(self) -> None:
        room = max((CAPACITY - len(self._swarm)) // self._shared, 1) * self._shared
        numbers = np.arange(self._launched, min(self._launched + room, len(self._starts)))
        self._launched += len(numbers)
        swarm = self._fresh(numbers, self._first_step)
        swarm.jump_clock = self._rng.standard_exponential(len(numbers))
        self._swarm = self._swarm.join(self._retire(swarm, *self._boundaries.place(swarm)))

    def _fresh(self, numbers: Indices, step: float) -> Swarm:
        starts, count = self._starts.take(numbers), len(numbers)
        surfaces = len(self._model.surfaces.polys)
        return Swarm(
            number=numbers,
            states=np.ascontiguousarray(starts.states),
            time=np.zeros(count),
            pace=np.full(count, step / GROWTH),
            inputs=starts.inputs,
            greedy=starts.greedy,
            log_weight=np.zeros(count),
            gap=np.full(count, np.inf),
            jump_clock=np.zeros(count),
            debt=np.zeros((len(starts.states) if self._model.surfaces.walls else 0, count)),
            memory=np.zeros((self._model.scheme.memory_rows, count)),
            **{name: np.zeros((surfaces, count)) for name in PER_SURFACE},
        )

    def _find_first_step(self, swarm: Swarm) -> float:
        scheme = self._model.scheme
        self._boundaries.place(swarm)
        reach = self._boundaries.longest_step(
            swarm, np.full(len(swarm), self._horizon / 16), scheme.fine_step
        )
        step = float(reach[reach > 0].min(initial=self._horizon / 16))
        return scheme.first_step(swarm, step if step < FOREVER / 1e3 else 1.0)

    def _step(self) -> None:
        model, swarm, scheme, jumps = self._model, self._swarm, self._model.scheme, self._model.jumps
        self.turns += 1
        self._census.append((swarm.time[:: len(swarm) // 16 + 1].copy(), len(swarm)))
        self.work += self._cost * (len(swarm) + OVERHEAD)
        if self._adversary:
            self._adversary.play(swarm)

        limit = np.minimum(scheme.longest_step(swarm, self._first_step), self._horizon / 2)
        limit = self._boundaries.longest_step(swarm, limit, scheme.fine_step)
        swarm.pace = np.fmax(np.fmin(np.minimum(GROWTH * swarm.pace, model.max_step), limit), TINY)
        steps = np.minimum(swarm.pace, self._horizon - swarm.time)
        if jumps:
            rates = jumps.rates(swarm)
            tilts = jump_tilts(self._tilt, swarm, jumps.sizes(swarm)) if self._tilt else np.ones_like(rates)
            steps = np.minimum(steps, jumps.wait(swarm, rates * tilts))
        steps = scheme.round_down(steps)

        scheme.advance(swarm, steps, self._shocks(swarm, steps), self._boundaries.settle, self.turns)
        swarm.time = swarm.time + steps
        hit, left = self._boundaries.cross(swarm, steps, self._rng)
        if jumps:
            chosen, sizes = jumps.elapse(swarm, ~(hit | left), steps, rates, tilts, self._rng)
            if len(chosen):
                self._land(swarm, chosen, sizes, hit, left)
        self._swarm = self._retire(swarm, hit, left)

    def _shocks(self, swarm: Swarm, steps: Floats) -> Floats:
        scheme = self._model.scheme
        if self._shared > 1:
            groups = (swarm.number - swarm.number[0] // self._shared * self._shared) // self._shared
            shocks = self._rng.standard_normal((scheme.shocks, groups[-1] + 1)).take(groups, axis=1)
        else:
            shocks = self._rng.standard_normal((scheme.shocks, len(swarm)))
        if self._tilt and scheme.shocks:
            shift = shock_shift(self._tilt, swarm, *scheme.outlook(swarm, steps))
            square = (shift * shift).sum(axis=0)
            swarm.log_weight -= (shift * shocks).sum(axis=0) + square / 2
            calm = steps * SHIFT_PER_STEP**2 / (GROWTH * square + TINY)
            swarm.pace = np.minimum(swarm.pace, np.maximum(calm, self._first_step / 100))
            shocks += shift
        return np.asarray(shocks)

    def _land(self, swarm: Swarm, chosen: Indices, sizes: Floats, hit: Flags, left: Flags) -> None:
        """Only where a jump lands counts, so it may pass over the unsafe set or over a gap in the domain."""
        if self.trace is not None:
            self.trace.append((swarm.number[chosen], swarm.time[chosen], swarm.states[:, chosen]))
        landed = swarm.take(chosen)
        landed.states += sizes
        landed.debt[:] = 0.0
        landed.pace = np.minimum(landed.pace, self._first_step)
        hit[chosen], left[chosen] = self._boundaries.place(landed)
        for name, array in vars(swarm).items():
            array[..., chosen] = vars(landed)[name]

    def _retire(self, swarm: Swarm, hit: Flags, left: Flags) -> Swarm:
        if self.trace is not None:
            self.trace.append((swarm.number.copy(), swarm.time.copy(), swarm.states.copy()))
        if self._gap_units is not None:
            swarm.gap = np.fmin(swarm.gap, -self._model.unsafe(swarm.states, self._gap_units))
        diverged = ~(np.abs(swarm.states).max(axis=0) < FOREVER)
        ended = hit | left | diverged | (swarm.time >= self._horizon * (1 - 1e-7))
        chosen = np.flatnonzero(ended)
        if not len(chosen):
            return swarm
        self.fates[swarm.number[chosen]] = Fate.SURVIVED
        for fate, flags in ((Fate.LEFT, left), (Fate.HIT, hit), (Fate.DIVERGED, diverged)):
            self.fates[swarm.number[flags]] = fate
        self._record(swarm, chosen)
        return swarm.take(np.flatnonzero(~ended))

    def _record(self, swarm: Swarm, chosen: Indices) -> None:
        numbers = swarm.number[chosen]
        self.times[numbers], self.gaps[numbers] = swarm.time[chosen], swarm.gap[chosen]
        self.log_weights[numbers] = swarm.log_weight[chosen]
