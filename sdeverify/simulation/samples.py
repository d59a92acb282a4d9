"""A few whole paths, for a picture."""

from dataclasses import dataclass, replace

import numpy as np

from sdeverify.core.model.problem import Problem
from sdeverify.core.spec.errors import SpecError
from sdeverify.simulation.model import Model
from sdeverify.simulation.paths import Fate, Run, Starts
from sdeverify.simulation.shape import Shape, shapes_of
from sdeverify.simulation.steering import Steering
from sdeverify.simulation.table import Floats
from sdeverify.simulation.trial import Sampler

POINTS = 800  # the fewest on a path that lasts the whole picture
STEERED_PATHS = 4
WORK = 5e8  # of each run


@dataclass(frozen=True)
class Path:
    points: Floats  # a row for each state, and then one for time
    hit: bool
    steered: bool


@dataclass(frozen=True)
class Samples:
    paths: list[Path]
    duration: float
    initial: list[Shape]


def sample_paths(problem: Problem, count: int, seed: int, barrier: Steering | None) -> Samples:
    """Paths from all over the initial set. If none of them fails, the barrier steers a few more that do."""
    rng = np.random.Generator(np.random.SFC64(seed))
    with np.errstate(all="ignore"):
        shapes = shapes_of(problem.system, problem.sets.initial, rng)
        if not shapes:
            raise SpecError("no point of the initial set was found to draw paths from", path=problem.path)
        plain = Sampler(Model(problem), rng, shapes[0] if problem.uniform_start else None, barrier)
        can_steer = barrier is not None and not problem.system.is_deterministic
        duration = plain.model.horizon
        if duration == np.inf:
            duration = _duration(plain, _starts(plain, shapes, 1000), can_steer)
        plain = replace(plain, model=Model(problem, duration / POINTS))
        paths = _trace(plain, _starts(plain, shapes, count), duration) if count else []
        if count and can_steer and not any(path.hit for path in paths):
            steered = _trace(replace(plain, tilted=True), _starts(plain, shapes, 6 * STEERED_PATHS), duration)
            paths += [path for path in steered if path.hit][:STEERED_PATHS]
    return Samples(paths, duration, shapes)


def _starts(sampler: Sampler, shapes: list[Shape], count: int) -> Starts:
    """Disturbances are held at a random end of their range; an adversary moves them on half the paths."""
    rng, disturbances = sampler.rng, sampler.model.problem.system.disturbances
    states = np.hstack([shape.sample(count, rng) for shape in shapes])
    ends = [rng.choice([float(each.low), float(each.high)], count) for each in disturbances]
    return Starts(
        states[:, rng.permutation(states.shape[1])[:count]],
        np.array(ends).reshape(len(ends), count),
        (np.arange(count) % 2 == 0) & bool(disturbances and sampler.barrier),
    )


def _duration(sampler: Sampler, starts: Starts, can_steer: bool) -> float:
    """Long enough to show how most paths end, or else how the failing ones do."""
    run = sampler.launch(starts, 1, np.inf).advance(turns=1000, work=WORK, stragglers=0.1)
    ended = (run.fates == Fate.HIT) | (run.fates == Fate.LEFT)
    times = run.times[ended if ended.mean() > 0.8 else run.fates == Fate.HIT]
    if len(times) < 3 and can_steer:
        steered = replace(sampler, tilted=True).launch(starts, 1, np.inf)
        times = steered.advance(turns=500, work=WORK, stragglers=0.3).times[steered.fates == Fate.HIT]
    if len(times) >= 3 and np.quantile(times, 0.75) > 0:
        return float(f"{2 * np.quantile(times, 0.75):.2g}")
    return float(f"{_settling_time(run):.2g}")


def _settling_time(run: Run) -> float:
    """Some hundreds of steps, or fewer if they only double because nothing more happens."""
    clock = run.clock[1:251]
    steps = np.diff(clock)
    if len(steps) and clock[-1] > 1e4 * steps[0] and (idle := np.flatnonzero(steps > 64 * steps[0])).size:
        return float(clock[idle[0]]) or 1.0
    return float(clock[-1]) or 1.0


def _trace(sampler: Sampler, starts: Starts, duration: float) -> list[Path]:
    run = sampler.launch(starts, 1, duration)
    run.trace = []
    run.advance(work=4 * WORK)
    numbers, times, states = (np.concatenate(arrays, axis=-1) for arrays in zip(*run.trace, strict=True))
    points = np.vstack([states, times])
    points = np.where(np.isfinite(points), points, np.nan)
    return [
        Path(points[:, numbers == number], bool(fate == Fate.HIT), sampler.tilted)
        for number, fate in enumerate(run.fates)
    ]
