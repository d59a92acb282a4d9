"""Runs many paths side by side until each touches a set that ends it, or reaches the horizon."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from sdeverify.numeric.evaluation import TINY, Flags, Floats, Indices
from sdeverify.numeric.paths.boundaries import Boundaries
from sdeverify.numeric.paths.jumps import Jumps
from sdeverify.numeric.paths.linear import Linear
from sdeverify.numeric.paths.model import Model
from sdeverify.numeric.paths.splitting import Splitting
from sdeverify.numeric.paths.steering import Adversary, Steering, jump_tilts, shock_shift
from sdeverify.numeric.paths.swarm import Fate, Swarm
from sdeverify.numeric.paths.trapezoid import Trapezoid

Watch: TypeAlias = Callable[[Indices, Floats, Floats], None]  # of paths' numbers, times and states

CAPACITY = 8192  # paths in flight, few enough to stay in the cache
MEMORY = 2e7  # numbers that the paths in flight may take
CALL_COST = 1200  # NumPy's fixed cost for a call, in array operations
STEERING_COST = 250  # of one value of a barrier, in array operations
FOREVER = 1e60  # a time or a state beyond this is taken as infinite
GROWTH = 2.0  # of the step, from one to the next
SHIFT_PER_STEP = 0.6  # the tilt, in standard deviations, that steps are shortened to keep
RARE_STEP = 1 / 3  # of the usual step: its error is in the logarithm of the risk, which is large when rare
PER_SURFACE = ("levels", "sides", "variances", "bridges", "drifts", "speeds")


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

    Each of `starts` is run `repeats` times, each time on shocks that all share, which sharpens a comparison
    between them. With a `box`, the state is drawn uniformly from it instead. With `tilted`, the barrier
    steers the paths and `scores` carries their likelihood ratios. A `rough` scheme replaces the model's.

    Work is counted in array operations on one path, never in seconds, so a seed fixes the answer.
    """

    def __init__(
        self,
        model: Model,
        starts: Starts,
        rng: np.random.Generator,
        *,
        horizon: float,
        repeats: int = 1,
        box: tuple[Floats, Floats] | None = None,
        barrier: Steering | None = None,
        tilted: bool = False,
        gap_units: Floats | None = None,
        rough: Trapezoid | None = None,
        watch: Watch | None = None,
    ) -> None:
        # Freeing one large block makes glibc keep freed memory, which saves page faults on every array.
        np.empty(24 << 20, dtype=np.uint8)
        system = model.problem.system
        self._model, self._starts, self._rng, self._horizon = model, starts, rng, min(horizon, FOREVER)
        self._box, self._gap_units, self._watch = box, gap_units, watch
        self._scheme = scheme = rough or model.scheme
        self._boost = rough.boost if rough else 1.0
        self._tilt = barrier if tilted else None
        self._adversary = Adversary(system, barrier) if barrier and starts.greedy.any() else None
        self._jumps = jumps = Jumps(system, bool(self._tilt)) if system.jumps else None
        self._shared = len(starts) if repeats > 1 else 1

        kinds = jumps.kinds if jumps else 0
        probes = (scheme.shocks + kinds + 1) * bool(self._tilt) + 2 * len(starts.inputs) * bool(
            self._adversary
        )
        self.cost = model.cost + scheme.cost + 12 * scheme.shocks + (jumps.cost if jumps else 0)
        self.cost += (STEERING_COST + 4 * system.dimension) * probes + (
            gap_units is not None
        ) * model.unsafe.cost
        self.overhead = CALL_COST * (model.calls + scheme.calls + (jumps.calls if jumps else 0))
        self.overhead += CALL_COST * 200 * (bool(self._tilt) + len(starts.inputs) * bool(self._adversary))
        rows = model.rows + scheme.shocks + system.dimension * (2 * kinds + 6 * probes)
        self.capacity = int(np.clip(MEMORY / rows, 16, CAPACITY))

        count = len(starts) * repeats
        self.fates = np.zeros(count, dtype=np.int8)
        self.times, self.log_weights = np.zeros((2, count))
        self.gaps = np.full(0 if gap_units is None else count, np.inf)
        self.turns = self._launched = 0
        self._census: list[tuple[Floats, int]] = []  # for each turn, some paths' times and how many there are
        self.work = 0.0

        sample = self._fresh(
            np.unique(np.linspace(0, count - 1, min(200, self.capacity)).astype(np.intp)), np.inf
        )
        self._boundaries = Boundaries(model.surfaces, sample.states, self._boost)
        self._timetable = None if rough else model.timetable(sample.states)
        self._first_step = self._find_first_step(sample)
        self._swarm = sample.take(sample.number[:0])

    @property
    def finished(self) -> bool:
        return self._launched == len(self.fates) and not len(self._swarm)

    @property
    def failed(self) -> Flags:
        """With a goal, every path that has ended anywhere else."""
        if self._model.problem.has_goal:
            return np.asarray((self.fates != Fate.ARRIVED) & (self.fates != Fate.RUNNING))
        return np.asarray(self.fates == Fate.HIT)

    @property
    def scores(self) -> Floats:
        """For each path, an unbiased estimate of the failure probability."""
        return np.exp(self.log_weights, out=np.zeros(len(self.fates)), where=self.failed)

    @property
    def may_miss_pulses(self) -> bool:
        return bool(self._timetable and self._timetable.is_exhausted)

    @property
    def clock(self) -> Floats:
        """For each turn so far, the time that a typical path had reached."""
        return np.maximum.accumulate([0.0, *(np.sort(times)[len(times) // 2] for times, _ in self._census)])

    def path_cost(self, horizon: float) -> float:
        """The mean work that a path has taken before this time."""
        steps = sum(
            count * int(np.count_nonzero(times <= horizon)) / len(times) for times, count in self._census
        )
        return self.cost * max(steps / max(self._launched, 1), 1.0)

    def advance(self, *, work: float = np.inf, turns: float = np.inf, stragglers: float = 0.0) -> "Run":
        """Goes on to this total of work or of turns, or until only this share of the paths is running."""
        while not self.finished and self.work < work and self.turns < turns:
            if len(self._swarm) <= 0.8 * self.capacity and self._launched < len(self.fates):
                self._launch()
            if self._launched == len(self.fates) and len(self._swarm) <= stragglers * len(self.fates):
                break
            if len(self._swarm):
                self._step()
        self._record(self._swarm, np.arange(len(self._swarm)))
        return self

    def _launch(self) -> None:
        room = max((self.capacity - len(self._swarm)) // self._shared, 1) * self._shared
        numbers = np.arange(self._launched, min(self._launched + room, len(self.fates)))
        self._launched += len(numbers)
        swarm = self._fresh(numbers, self._first_step)
        swarm.jump_clock = self._rng.standard_exponential(len(numbers))
        self._swarm = self._swarm.join(self._retire(swarm, self._boundaries.place(swarm)))

    def _fresh(self, numbers: Indices, step: float) -> Swarm:
        starts, count = self._starts.take(numbers % len(self._starts)), len(numbers)
        states, surfaces = np.ascontiguousarray(starts.states), self._model.surfaces
        if self._box:
            rounds, own = np.unique(numbers // self._shared, return_inverse=True)
            states = self._rng.uniform(*self._box, (len(states), len(rounds))).take(own, axis=1)
        return Swarm(
            number=numbers,
            states=states,
            time=np.zeros(count),
            pace=np.full(count, step / GROWTH),
            inputs=starts.inputs,
            greedy=starts.greedy,
            log_weight=np.zeros(count),
            gap=np.full(count, np.inf),
            jump_clock=np.zeros(count),
            draws=self._jumps.draw(count, self._rng) if self._jumps else np.zeros((0, 0, count)),
            tilts=np.ones((self._jumps.kinds if self._jumps and self._tilt else 0, count)),
            tilted_until=np.zeros(count),
            debt=np.zeros((len(states) if surfaces.motion.walls else 0, count)),
            memory=np.zeros((self._scheme.memory_rows, count)),
            **{name: np.zeros((len(surfaces.polys), count)) for name in PER_SURFACE},
        )

    def _find_first_step(self, swarm: Swarm) -> float:
        scheme, longest = self._scheme, self._horizon / 16
        if isinstance(scheme, Trapezoid):
            return scheme.step
        self._boundaries.place(swarm)
        limit = np.full(len(swarm), longest)
        reach = self._boundaries.longest_step(swarm, limit, scheme.fine_step, scheme.clearance)
        step = float(reach[reach > 0].min(initial=longest))
        return scheme.first_step(swarm, step if step < FOREVER / 1e3 else 1.0)

    def _step(self) -> None:
        swarm, scheme, jumps = self._swarm, self._scheme, self._jumps
        self.turns += 1
        self._census.append((swarm.time[:: len(swarm) // 16 + 1].copy(), len(swarm)))
        self.work += self.cost * len(swarm) + self.overhead
        if self._adversary:
            self._adversary.play(swarm)
        wait: Floats | float = np.inf
        if jumps:
            rates = jumps.rates(swarm)
            tilts = swarm.tilts if self._tilt else np.full_like(rates, self._boost**2)
            # Steps shorten before a jump. Tilts renewed at each step would foresee it, which is a bias.
            if self._tilt and len(stale := np.flatnonzero(swarm.time >= swarm.tilted_until)):
                some = swarm.take(stale)
                tilts[:, stale] = jump_tilts(self._tilt, some, jumps.sizes(some))
            wait = jumps.wait(swarm, rates * tilts)

        if isinstance(scheme, Trapezoid):
            steps = np.full(len(swarm), scheme.step)
        else:
            steps = self._choose_steps(scheme, swarm, wait)
            if jumps and self._tilt:
                swarm.tilted_until[stale] = swarm.time[stale] + scheme.round_down(swarm.pace[stale])
        steps = scheme.advance(swarm, steps, self._shocks(swarm, steps), self._boundaries.settle, self.turns)
        swarm.time = np.where(
            swarm.time + steps < self._horizon * (1 - 1e-7), swarm.time + steps, self._horizon
        )
        fates = self._boundaries.cross(swarm, steps, self._rng)
        if jumps:
            chosen, sizes = jumps.elapse(swarm, fates == Fate.RUNNING, steps, rates, tilts, self._rng)
            if len(chosen):
                fates[chosen] = self._land(swarm, chosen, sizes)
        self._swarm = self._retire(swarm, fates)

    def _choose_steps(self, scheme: Linear | Splitting, swarm: Swarm, wait: Floats | float) -> Floats:
        share = RARE_STEP if self._tilt and isinstance(scheme, Splitting) else 1.0
        limit = np.minimum(share * scheme.longest_step(swarm, self._first_step), self._horizon / 2)
        limit = self._boundaries.longest_step(swarm, limit, scheme.fine_step, scheme.clearance)
        swarm.pace = np.fmax(np.fmin(np.minimum(GROWTH * swarm.pace, self._model.max_step), limit), TINY)
        steps = np.minimum(np.minimum(swarm.pace, self._horizon - swarm.time), wait)
        if self._timetable:
            steps = np.minimum(steps, self._timetable.longest_step(swarm.time))
        return scheme.round_down(steps)

    def _shocks(self, swarm: Swarm, steps: Floats) -> Floats:
        scheme = self._scheme
        if self._shared > 1:
            groups = (swarm.number - swarm.number[0] // self._shared * self._shared) // self._shared
            shocks = self._rng.standard_normal((scheme.shocks, groups[-1] + 1)).take(groups, axis=1)
        else:
            shocks = self._rng.standard_normal((scheme.shocks, len(swarm)))
        if self._tilt and scheme.shocks and not isinstance(scheme, Trapezoid):
            shift = shock_shift(self._tilt, swarm, *scheme.outlook(swarm, steps))
            square = (shift * shift).sum(axis=0)
            swarm.log_weight -= (shift * shocks).sum(axis=0) + square / 2
            calm = steps * SHIFT_PER_STEP**2 / (GROWTH * square + TINY)
            swarm.pace = np.minimum(swarm.pace, np.maximum(calm, self._first_step / 100))
            shocks += shift
        return np.asarray(shocks)

    def _land(self, swarm: Swarm, chosen: Indices, sizes: Floats) -> Indices:
        """Only where a jump lands counts, so it may pass over the unsafe set or over a gap in the domain."""
        if self._watch:
            self._watch(swarm.number[chosen], swarm.time[chosen], swarm.states[:, chosen])
        landed = swarm.take(chosen)
        landed.states += sizes
        landed.debt[:] = landed.tilted_until[:] = 0.0
        landed.pace = np.minimum(landed.pace, self._first_step)
        fates = self._boundaries.place(landed)
        for name, array in vars(swarm).items():
            array[..., chosen] = vars(landed)[name]
        return fates

    def _retire(self, swarm: Swarm, fates: Indices) -> Swarm:
        if self._watch:
            self._watch(swarm.number, swarm.time, swarm.states)
        if self._gap_units is not None:
            swarm.gap = np.fmin(
                swarm.gap, -self._model.unsafe(swarm.states, self._gap_units, time=swarm.time)
            )
        diverged = ~(np.abs(swarm.states).max(axis=0) < FOREVER)
        ended = (fates != Fate.RUNNING) | diverged | (swarm.time >= self._horizon)
        if not ended.any():
            return swarm
        # A path on its way to infinity has still touched whatever it passed.
        chosen = np.flatnonzero(ended)
        unstopped = np.where(diverged[chosen], Fate.DIVERGED, Fate.SURVIVED)
        self.fates[swarm.number[chosen]] = np.where(fates[chosen] == Fate.RUNNING, unstopped, fates[chosen])
        self._record(swarm, chosen)
        return swarm.take(np.flatnonzero(~ended))

    def _record(self, swarm: Swarm, chosen: Indices) -> None:
        numbers = swarm.number[chosen]
        self.times[numbers], self.log_weights[numbers] = swarm.time[chosen], swarm.log_weight[chosen]
        if self._gap_units is not None:
            self.gaps[numbers] = swarm.gap[chosen]
