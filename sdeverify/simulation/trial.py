"""Runs from chosen scenarios, and the pilot run that sizes them and cuts off an infinite horizon."""

from dataclasses import dataclass, field, replace

import numpy as np

from sdeverify.simulation.model import Model
from sdeverify.simulation.paths import CAPACITY, FOREVER, Fate, Run, Starts
from sdeverify.simulation.shape import Shape
from sdeverify.simulation.steering import Steering
from sdeverify.simulation.table import Floats

PILOT_PATHS = 1500
PILOT_WORK = 8e8
LATE_SHARE = 0.004  # an infinite horizon ends once doubling the steps adds no more than this share of hits
QUIET_TURNS = 1024  # or after this many steps with no hit at all
TELLING_HITS = 20  # enough for the last of them to show where the hits end


@dataclass(frozen=True)
class Pilot:
    run: Run
    horizon: float  # the problem's own, or the time at which to cut it off
    path_cost: float  # the work of one path up to then
    settled: bool  # False if hits were still coming when the work ran out


@dataclass(frozen=True)
class Sampler:
    """A way to draw paths. With a `box`, they start uniformly in it, whatever the scenario's state."""

    model: Model
    rng: np.random.Generator
    box: Shape | None = None
    barrier: Steering | None = None
    tilted: bool = False
    runs: list[Run] = field(default_factory=list)  # all that it has launched

    @property
    def is_deterministic(self) -> bool:
        return self.model.problem.system.is_deterministic and not self.box

    def launch(self, scenarios: Starts, repeats: int, horizon: float, units: Floats | None = None) -> Run:
        """Each scenario `repeats` times. Repeats of several scenarios are made on common shocks."""
        count = len(scenarios)
        starts = scenarios.take(np.tile(np.arange(count), repeats))
        shared = count if repeats > 1 else 1
        if self.box:
            draws = self.rng.uniform(self.box.low, self.box.high, (len(starts.states), len(starts) // shared))
            starts.states[:] = np.repeat(draws, shared, axis=1)
        run = Run(
            self.model,
            starts,
            self.rng,
            horizon=horizon,
            barrier=self.barrier,
            tilted=self.tilted,
            shared=shared,
            gap_units=units,
        )
        self.runs.append(run)
        return run

    def pilot(self, scenarios: Starts, repeats: int, work: float, units: Floats | None = None) -> Pilot:
        horizon = self.model.horizon
        run = self.launch(scenarios, repeats, horizon, units)
        if horizon < np.inf:
            run.advance(work=work)
            covered = np.where(run.fates == Fate.RUNNING, run.times / horizon, 1.0).mean()
            return Pilot(run, horizon, run.path_cost(horizon) / max(float(covered), 1e-6), True)

        before = run.advance(turns=64).scores.sum()
        while True:
            after = run.advance(turns=2 * run.turns, work=work).scores.sum()
            settled = run.finished or bool(after - before <= LATE_SHARE * after)
            if run.finished or run.work >= work or (settled and (after > 0 or run.turns >= QUIET_TURNS)):
                break
            before = after
        cutoff = _cutoff(run)
        return Pilot(run, cutoff, run.path_cost(cutoff), settled)

    def final_pilot(self, scenario: Starts) -> Pilot:
        """The pilot of the final run. Too few hits to place the cutoff by call for a second, larger one."""
        if self.is_deterministic:
            return self.pilot(scenario, 1, 4 * PILOT_WORK)
        first = self.pilot(scenario, PILOT_PATHS, PILOT_WORK)
        hits = np.count_nonzero(first.run.fates == Fate.HIT)
        paths = int(min(0.6 * PILOT_WORK / first.path_cost, CAPACITY))
        if self.model.horizon < np.inf or not 0 < hits < TELLING_HITS or paths < 1.5 * PILOT_PATHS:
            return first
        run = self.launch(scenario, paths, np.inf).advance(turns=first.run.turns, work=PILOT_WORK)
        cutoff = max(_cutoff(run), _rounded(float(first.run.times[first.run.fates == Fate.HIT].max())))
        return replace(first, run=run, horizon=cutoff, path_cost=run.path_cost(cutoff))


@dataclass(frozen=True)
class Outcome:
    sampler: Sampler
    scenario: Starts
    pilot: Pilot
    run: Run

    @property
    def is_pilot(self) -> bool:
        return self.run is self.pilot.run

    def is_rare(self, fewest_hits: int) -> bool:
        """Whether hits are few because they are unlikely, and not just because the paths are few."""
        return bool(self.run.scores.sum() < fewest_hits and self.run.scores.mean() < 0.005)


def _cutoff(run: Run) -> float:
    """A margin past the last hit. It is counted in steps, so that it suits slow tails as well as fast."""
    hits = run.times[run.fates == Fate.HIT]
    going = run.times[(run.fates == Fate.RUNNING) | (run.fates == Fate.SURVIVED)]
    if not len(going):
        return _rounded(8 * float(run.times.max()))
    cutoff = float(np.median(going))
    if len(hits):
        clock = run.clock
        turn = int(np.searchsorted(clock, hits.max()) * (1.15 + 10 / len(hits))) + 5
        cutoff = min(cutoff, clock[min(turn, len(clock) - 1)], (4 + 50 / len(hits)) * hits.max())
        cutoff = max(cutoff, 1.4 * hits.max())
    return _rounded(cutoff)


def _rounded(time: float) -> float:
    return min(float(f"{1.03 * time:.2g}"), FOREVER) or FOREVER
