"""A few whole paths, for a picture."""

from dataclasses import dataclass, replace

import numpy as np

from sdeverify.core.model.problem import Problem
from sdeverify.core.spec.errors import SpecError
from sdeverify.numeric.evaluation import Floats, Indices
from sdeverify.numeric.paths.model import Model
from sdeverify.numeric.paths.run import Run, Starts
from sdeverify.numeric.paths.steering import Steering
from sdeverify.numeric.paths.swarm import Fate
from sdeverify.numeric.shape import Shape, shapes_of
from sdeverify.simulation.trial import Sampler

POINTS = 800  # the fewest on a path that lasts the whole picture
STEERED_PATHS = 4
WORK = 5e8  # of a run that finds the duration
TRACE_WORK = 3e9  # of a run whose paths are kept
MOST_NUMBERS = 2e7  # that are kept of them


@dataclass(frozen=True)
class Path:
    points: Floats  # a row for each state, and then one for time
    fate: Fate  # RUNNING if the work ran out first
    failed: bool
    steered: bool

    @property
    def hit(self) -> bool:
        return self.fate is Fate.HIT


@dataclass(frozen=True)
class Samples:
    paths: list[Path]
    duration: float
    initial: list[Shape]
    notes: tuple[str, ...] = ()  # what was cut, and why


def sample_paths(problem: Problem, count: int, seed: int, barrier: Steering | None) -> Samples:
    """Paths from all over the initial set. If none of them fails, the barrier steers a few more that do."""
    rng = np.random.Generator(np.random.SFC64(seed))
    with np.errstate(all="ignore"):
        shapes = shapes_of(problem, problem.geometry.sets.initial, rng)
        if not shapes:
            raise SpecError("no point of the initial set was found to draw paths from", path=problem.path)
        model = Model(problem)
        plain = Sampler(model, rng, shapes[0] if problem.uniform_start else None, barrier)
        can_steer = barrier is not None and not problem.system.is_deterministic
        duration = model.horizon
        if duration == np.inf:
            duration = _duration(plain, _starts(plain, shapes, plain.affordable(1000, WORK)), can_steer)
        drawn = plain.affordable(count, TRACE_WORK / 4)
        paths = _trace(plain, _starts(plain, shapes, drawn), duration) if count else []
        if count and can_steer and not any(path.failed for path in paths):
            steered = _trace(replace(plain, tilted=True), _starts(plain, shapes, 6 * STEERED_PATHS), duration)
            paths += [path for path in steered if path.failed][:STEERED_PATHS]
    notes, cause = [], model.burden() or "stiff dynamics or so long a horizon"
    if drawn < count:
        notes.append(f"With {cause}, only {drawn} of the {count} paths were drawn.")
    if unfinished := sum(path.fate is Fate.RUNNING for path in paths):
        notes.append(f"With {cause}, the work ran out before {unfinished} of the paths had ended.")
    return Samples(paths, duration, shapes, tuple(notes))


def _starts(sampler: Sampler, shapes: list[Shape], count: int) -> Starts:
    """Disturbances are held at a random end of their range; an adversary moves them on half the paths."""
    rng, disturbances = sampler.rng, sampler.model.problem.system.disturbances
    states = np.hstack([shape.sample(count // len(shapes) + 1, rng) for shape in shapes])
    ends = [rng.choice([float(each.low), float(each.high)], count) for each in disturbances]
    return Starts(
        states[:, rng.permutation(states.shape[1])[:count]],
        np.array(ends).reshape(len(ends), count),
        (np.arange(count) % 2 == 0) & bool(disturbances and sampler.barrier),
    )


def _duration(sampler: Sampler, starts: Starts, can_steer: bool) -> float:
    """Long enough to show how most paths end, or else how the failing ones do."""
    run = sampler.launch(starts, 1, np.inf).advance(turns=1000, work=WORK, stragglers=0.1)
    ended = np.isin(run.fates, (Fate.HIT, Fate.LEFT, Fate.ARRIVED))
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
    trace: list[tuple[Indices, Floats, Floats]] = []

    def keep(numbers: Indices, times: Floats, states: Floats) -> None:
        trace.append((numbers.copy(), times.copy(), states.copy()))

    run = sampler.launch(starts, 1, duration, watch=keep)
    turns = min(TRACE_WORK / (run.cost * len(starts) + run.overhead), MOST_NUMBERS / starts.states.size)
    sampler.model.max_step = duration / np.clip(turns / 3, 10, POINTS)
    run.advance(turns=turns)
    numbers, times, states = (np.concatenate(arrays, axis=-1) for arrays in zip(*trace, strict=True))
    points = np.vstack([states, times])
    points = np.where(np.isfinite(points), points, np.nan)
    return [
        Path(points[:, numbers == number], Fate(fate), failed, sampler.tilted)
        for number, (fate, failed) in enumerate(zip(run.fates.tolist(), run.failed.tolist(), strict=True))
    ]
