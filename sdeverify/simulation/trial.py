"""Runs from chosen scenarios, and the pilot run that sizes them and cuts off an infinite horizon.

The cutoff must come after the last hit. With a goal the part of the hits is played by the arrivals, since a
path that is cut off then counts as failed.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from sdeverify.numeric.evaluation import Floats
from sdeverify.numeric.paths.model import Model
from sdeverify.numeric.paths.run import FOREVER, Run, Starts, Watch
from sdeverify.numeric.paths.steering import Steering
from sdeverify.numeric.paths.swarm import Fate
from sdeverify.numeric.shape import Shape

PILOT_PATHS = 1500
PILOT_WORK = 8e8
LATE_SHARE = 0.004  # an infinite horizon ends once doubling the steps adds no more than this share of hits
QUIET_TURNS = 1024  # or after this many steps with no hit at all
TELLING_HITS = 20  # enough for the last of them to show where the hits end
LEAST_TURNS = 150  # that a pilot's work must pay for, by running fewer paths if need be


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

    def launch(
        self,
        scenarios: Starts,
        repeats: int,
        horizon: float,
        units: Floats | None = None,
        watch: Watch | None = None,
    ) -> Run:
        """Each scenario `repeats` times. Repeats of several scenarios are made on common shocks."""
        run = Run(
            self.model,
            scenarios,
            self.rng,
            horizon=horizon,
            repeats=repeats,
            box=(self.box.low, self.box.high) if self.box else None,
            barrier=self.barrier,
            tilted=self.tilted,
            gap_units=units,
            watch=watch,
        )
        self.runs.append(run)
        return run

    def affordable(self, paths: int, work: float) -> int:
        """So many paths, or fewer if a step of each is very costly."""
        cost = self.model.cost + self.model.scheme.cost
        return int(min(paths, max(work / (LEAST_TURNS * cost), 40)))

    def hit_times(self, run: Run) -> Floats:
        return run.times.compress(run.fates == (Fate.ARRIVED if self.model.problem.has_goal else Fate.HIT))

    def pilot(self, scenarios: Starts, repeats: int, work: float, units: Floats | None = None) -> Pilot:
        horizon = self.model.horizon
        run = self.launch(scenarios, repeats, horizon, units)
        if horizon < np.inf:
            run.advance(work=work)
            covered = np.where(run.fates == Fate.RUNNING, run.times / horizon, 1.0).mean()
            return Pilot(run, horizon, run.path_cost(horizon) / max(float(covered), 1e-6), True)

        before = self._failures(run.advance(turns=64, work=work))
        while True:
            after = self._failures(run.advance(turns=2 * run.turns, work=work))
            settled = run.finished or abs(after - before) <= LATE_SHARE * after
            has_hits = len(self.hit_times(run)) > 0
            if run.finished or run.work >= work or (settled and (has_hits or run.turns >= QUIET_TURNS)):
                break
            before = after
        cutoff = self._cutoff(run)
        return Pilot(run, cutoff, run.path_cost(cutoff), run.finished or (settled and run.turns > 64))

    def final_pilot(self, scenario: Starts) -> Pilot:
        """The pilot of the final run. If it cannot place the cutoff, a longer or a larger one follows."""
        if self.is_deterministic:
            return self.pilot(scenario, 1, 4 * PILOT_WORK)
        first = self.pilot(scenario, self.affordable(PILOT_PATHS, PILOT_WORK), PILOT_WORK)
        hits = self.hit_times(first.run)
        # Fewer paths get further for the same work.
        if not first.settled and len(hits) >= 5 * TELLING_HITS:
            return self.pilot(scenario, len(first.run.fates) // 5, 2 * PILOT_WORK)
        is_spent = self.model.horizon == np.inf and first.run.work >= PILOT_WORK
        if self.tilted and is_spent and len(hits) < 5 * TELLING_HITS:
            # Steered paths are meant to hit, so most are likely still on their way.
            return self.pilot(scenario, max(len(first.run.fates) // 10, 40), 2 * PILOT_WORK)
        paths = int(min(0.6 * PILOT_WORK / first.path_cost, first.run.capacity))
        if self.model.horizon < np.inf or not 0 < len(hits) < TELLING_HITS or paths < 1.5 * PILOT_PATHS:
            return first
        run = self.launch(scenario, paths, np.inf).advance(turns=first.run.turns, work=PILOT_WORK)
        cutoff = max(self._cutoff(run), _rounded(float(hits.max())))
        return replace(first, run=run, horizon=cutoff, path_cost=run.path_cost(cutoff))

    def _failures(self, run: Run) -> float:
        """What the scores would add up to if the run were cut off now."""
        pending = (run.fates == Fate.RUNNING) & self.model.problem.has_goal
        return float(run.scores.sum() + np.exp(run.log_weights[pending]).sum())

    def _cutoff(self, run: Run) -> float:
        """A margin past the last hit. It is counted in steps, so that it suits slow tails as well as fast."""
        hits = self.hit_times(run)
        going = run.times[(run.fates == Fate.RUNNING) | (run.fates == Fate.SURVIVED)]
        if not len(going):
            # A path that is cut off short of a goal fails, so there the few slow ones are waited for.
            return _rounded((50 if self.model.problem.has_goal else 8) * float(run.times.max()))
        cutoff = float(np.median(going))
        if len(hits):
            clock = run.clock
            turn = int(np.searchsorted(clock, hits.max()) * (1.15 + 10 / len(hits))) + 5
            cutoff = min(cutoff, clock[min(turn, len(clock) - 1)], (4 + 50 / len(hits)) * hits.max())
            cutoff = max(cutoff, 1.4 * hits.max())
        return _rounded(cutoff)


@dataclass(frozen=True)
class Outcome:
    sampler: Sampler
    scenario: Starts
    pilot: Pilot
    run: Run
    with_shorter_steps: Run | None = None  # only if it disagrees

    @property
    def is_pilot(self) -> bool:
        return self.run is self.pilot.run

    def is_rare(self, fewest_hits: int) -> bool:
        """Whether hits are few because they are unlikely, and not just because the paths are few."""
        return bool(self.run.scores.sum() < fewest_hits and self.run.scores.mean() < 0.005)


def _rounded(time: float) -> float:
    return min(float(f"{1.03 * time:.2g}"), FOREVER) or FOREVER
