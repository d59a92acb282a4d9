"""A short, rough simulation that shows the search where paths go. Nothing is proved from it."""

from dataclasses import dataclass

import numpy as np

from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import Region
from sdeverify.numeric.evaluation import Flags, Floats, Indices, Table
from sdeverify.numeric.paths.model import Model
from sdeverify.numeric.paths.run import Run, Starts, Watch
from sdeverify.numeric.paths.stiffness import smooth_part
from sdeverify.numeric.paths.swarm import Fate
from sdeverify.numeric.paths.trapezoid import Trapezoid
from sdeverify.numeric.samples import spread_over

_PATHS = 600
_FEWEST_STEPS, _MOST_STEPS = 200, 2000
_MOST_SECONDS = 3.0  # of all runs together
_SPEED = 1.3e9  # array operations in a second
_SNAPSHOTS = 100
_ENOUGH_HITS = 12
_BOOSTS = (1.0, 1.5, 2.2, 3.3, 5.0, 8.0, 14.0, 30.0)


class NoStart(ArithmeticError):
    """No point of the initial set was found."""


@dataclass(frozen=True)
class Paths:
    """`states[snapshot, axis, path]`, which stay put once a path has ended."""

    times: Floats
    states: Floats
    hit: Flags  # whether it failed; with a goal, by not reaching it
    ended_at: Floats  # infinite for a path still running
    disturbances: Floats


@dataclass(frozen=True)
class Pilot:
    """`plain` follows the system. `boosted` has its noise raised by `boost`, until some paths fail."""

    starts: Floats
    plain: Paths
    boosted: Paths
    boost: float
    time_scale: float
    seconds: float = 0.0  # an estimate from the work, the same on every machine
    note: str | None = None  # why the paths were cut short, if they were

    @property
    def risk(self) -> float:
        """The order of magnitude of the failure probability, by the scaling of large deviations."""
        share = float(self.boosted.hit.mean())
        return max(float(min(share, 0.5) ** (self.boost**2)), 1e-100) if share else 1 / _PATHS

    @property
    def lifetime(self) -> float:
        return float(np.minimum(self.plain.ended_at, self.plain.times[-1]).mean())


def run_pilot(problem: Problem, start: Region, seconds: float = _MOST_SECONDS) -> Pilot:
    """The paths are as many and as long as about `seconds` allow, by a count of the work."""
    work = _SPEED * min(seconds, _MOST_SECONDS)
    system = problem.system
    starts = spread_over(start, system.ring, system.dimension, _PATHS)
    if not starts.size:
        raise NoStart("no point of the initial set was found to start the search from")
    starts = starts[:, np.random.default_rng(0).permutation(max(_PATHS, starts.shape[1])) % starts.shape[1]]
    with np.errstate(all="ignore"):
        plan = _Plan(Model(problem), starts, work / 3)
        plain = boosted = plan.run(1.0)
        boost = 1.0
        for trial in _BOOSTS[1:] if not system.is_deterministic else ():
            if boosted.hit.sum() >= _ENOUGH_HITS or plan.work > work * 2 / 3:
                break
            boost, boosted = trial, plan.run(trial)
            if trial <= _BOOSTS[2]:
                moderate = boost, boosted
    if not boosted.hit.any() and boost > 1:
        # Noise does not bring paths to the unsafe set, so a moderate boost says more about where they go.
        boost, boosted = moderate
    return Pilot(plan.starts.states, plain, boosted, boost, plan.time_scale, plan.work / _SPEED, plan.note)


class _Plan:
    """The paths, the step and the duration that all runs of a pilot share."""

    def __init__(self, model: Model, states: Floats, work_per_run: float) -> None:
        system = model.problem.system
        self._model, self._drift = model, Table(system, system.drift)
        ends = np.array([[float(d.low), float(d.high)] for d in system.disturbances]).reshape(-1, 2)
        sides = np.random.default_rng(0).integers(0, 2, (len(ends), states.shape[1]))
        self.starts = Starts(states, np.take_along_axis(ends, sides, axis=1), np.zeros(states.shape[1], bool))

        self._jacobian = smooth_part(lambda scale: self._differences(states.mean(axis=1), scale))
        rates = np.linalg.eigvals(self._jacobian)
        # Fast decay needs no small step; turning and growth do.
        lively = np.maximum(np.abs(rates.imag), rates.real).max()
        slowest = min((rate for rate in np.abs(rates) if rate > 1e-9 * np.abs(rates).max()), default=0.0)
        self.time_scale = 1 / (max(lively, slowest, self._approach_rate()) or 1.0)
        end = 40 * self.time_scale if model.horizon == np.inf else model.horizon
        jumps = np.nan_to_num(Table(system, [jump.rate for jump in system.jumps])(states), posinf=0)
        wanted = end * max(12 / self.time_scale, 2 * jumps.sum(axis=0).mean())
        self._steps = int(np.clip(wanted, _FEWEST_STEPS, _MOST_STEPS))
        self._step = end / self._steps

        self.work, self.note = 0.0, None
        sizing = self._launch(1.0, None)
        # Fewer paths come first, then longer steps, and last a shorter time.
        affordable = int((work_per_run / self._steps - sizing.overhead) / sizing.cost)
        count = min(len(self.starts), sizing.capacity, max(affordable, 100))
        self.starts = self.starts.take(np.arange(count))
        steps = max(int(work_per_run / (sizing.cost * count + sizing.overhead)), 10)
        self._steps, self._step = min(steps, self._steps), min(3 * self._step, max(self._step, end / steps))
        if self._steps * self._step < 0.99 * end:
            self.note = (
                f"With {model.burden() or 'so many steps'}, the search's trial paths covered only "
                f"t <= {self._steps * self._step:.2g}."
            )

    def run(self, boost: float) -> Paths:
        latest = self.starts.states.copy()

        def watch(numbers: Indices, times: Floats, states: Floats) -> None:
            if not np.abs(states).max(initial=0) < 1e100:
                finite = (np.abs(states) < 1e100).all(axis=0)
                numbers, states = numbers[finite], states[:, finite]
            latest[:, numbers] = states

        run = self._launch(boost, watch)
        times, snapshots = [0.0], [latest.copy()]
        while len(times) < 2 or not run.finished:
            run.advance(turns=run.turns + max(self._steps // _SNAPSHOTS, 1))
            times.append(max(run.turns, 1) * self._step)
            snapshots.append(latest.copy())
        self.work += run.work
        ended_at = np.where(run.fates == Fate.SURVIVED, np.inf, np.maximum(run.times, self._step))
        return Paths(np.array(times), np.array(snapshots), run.failed, ended_at, self.starts.inputs)

    def _launch(self, boost: float, watch: Watch | None) -> Run:
        scheme = Trapezoid(self._drift, self._model.noise, self._jacobian, self._step, boost)
        rng, end = np.random.default_rng(0), self._steps * self._step
        return Run(self._model, self.starts, rng, horizon=end, rough=scheme, watch=watch)

    def _differences(self, point: Floats, scale: float) -> Floats:
        nudges = 1e-6 * scale * np.where(np.abs(point) > 0, np.abs(point), 1.0)
        ahead, behind = (self._drift(point[:, None] + sign * np.diag(nudges)) for sign in (1, -1))
        return np.asarray((ahead - behind) / (2 * nudges))

    def _approach_rate(self) -> float:
        """One over the time that drift or noise takes to cover the way to the unsafe set or the goal."""
        surfaces, starts = self._model.surfaces, self.starts.take(np.arange(0, len(self.starts), 4))
        motion = surfaces.motion(starts.states, np.zeros(len(starts)), starts.inputs)
        gap, speed, variance = (np.abs(rows[surfaces.bounds_target]).mean(axis=1) for rows in motion[:3])
        return float(np.nan_to_num(np.maximum(speed / gap, variance / gap**2), posinf=0).max(initial=0))
