"""From a problem to an estimate."""

import logging
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

import numpy as np
from threadpoolctl import threadpool_limits

from sdeverify.core.model.problem import Problem
from sdeverify.core.spec.errors import SpecError
from sdeverify.numeric.evaluation import Floats
from sdeverify.numeric.paths.model import Model
from sdeverify.numeric.paths.run import Starts
from sdeverify.numeric.paths.steering import Steering
from sdeverify.numeric.paths.swarm import Fate
from sdeverify.numeric.samples import some_pieces
from sdeverify.numeric.shape import Shape, shapes_of
from sdeverify.simulation.estimate import Estimate
from sdeverify.simulation.intervals import binomial_interval, effective_hits
from sdeverify.simulation.summary import summarise
from sdeverify.simulation.trial import PILOT_PATHS, Outcome, Sampler
from sdeverify.simulation.worst import worst_scenario

Sampling = Literal["auto", "plain", "importance"]

WORK = 7.5e9  # of a whole estimate, in array operations: a few seconds
WANTED_HITS = 2500  # a standard error of 2%
FEWEST_HITS = 150  # below this an event is rare
FEWEST_PATHS, MOST_PATHS = 200, 1_000_000
PATH_LIMIT = 20_000_000
SHORTER = 8  # how many times the steps of a second, smaller run are
AGREEMENT = 0.999  # the confidence at which the two runs' intervals must meet

_log = logging.getLogger("sdeverify")


def simulate(
    problem: Problem,
    *,
    paths: int | None = None,
    seed: int = 0,
    confidence: float = 0.95,
    initial: Mapping[str, float] | Sequence[float] | None = None,
    sampling: Sampling = "auto",
    steering: Steering | None = None,
    find_steering: Callable[[], Steering | None] | None = None,
    max_step: float | None = None,
) -> Estimate:
    """Estimate the failure probability from `initial`, or else from the worst initial state found.

    The same arguments give the same estimate. A rare event is sampled under the tilt of a barrier:
    `steering(times, states)` if given, which may be any positive function of arrays with one row for each
    path, or else what `find_steering` returns, which is called only if need be. Raises SpecError for an
    argument that is wrong.
    """
    started = time.monotonic()
    _check_arguments(problem, paths, seed, confidence, sampling, max_step)
    find_barrier = cache(lambda: steering or (find_steering() if find_steering else None))
    with np.errstate(all="ignore"), threadpool_limits(1):
        job = _Job.prepare(problem, seed, initial, max_step, paths)
        outcome, notes = job.sample(sampling, find_barrier)
        outcome = _tried_with_shorter_steps(outcome)
    if job.given is None and not all(shape.bounded for shape in job.shapes):
        notes.append(
            "The initial set is unbounded; only its part around the origin and its boundary was searched."
        )
    pieces = problem.geometry.sets.initial
    if job.given is None and (searched := len(some_pieces(pieces))) < len(pieces):
        notes.append(f"The initial set has {len(pieces)} pieces; only {searched} of them were searched.")
    start: Literal["given", "average", "worst-found"]
    start = "given" if initial is not None else "average" if problem.uniform_start else "worst-found"
    estimate = summarise(outcome, start, seed, confidence, notes)
    return replace(estimate, seconds=time.monotonic() - started)


@dataclass(frozen=True)
class _Job:
    plain: Sampler
    shapes: list[Shape]
    given: Floats | None
    paths: int | None

    @staticmethod
    def prepare(
        problem: Problem,
        seed: int,
        initial: Mapping[str, float] | Sequence[float] | None,
        max_step: float | None,
        paths: int | None,
    ) -> "_Job":
        rng = np.random.Generator(np.random.SFC64(seed))
        model = Model(problem, max_step)
        if initial is not None:
            return _Job(Sampler(model, rng), [], _given_state(model, initial), paths)
        if problem.unsafe_start and not problem.uniform_start:
            return _Job(Sampler(model, rng), [], np.array([[float(x)] for x in problem.unsafe_start]), paths)
        shapes = shapes_of(problem, problem.geometry.sets.initial, rng)
        if not shapes:
            message = "no point of the initial set was found; give a state to start from, with --initial"
            raise SpecError(message, path=problem.path)
        return _Job(Sampler(model, rng, shapes[0] if problem.uniform_start else None), shapes, None, paths)

    def sample(
        self, sampling: Sampling, find_barrier: Callable[[], Steering | None]
    ) -> tuple[Outcome, list[str]]:
        system = self.plain.model.problem.system
        sampler = replace(self.plain, barrier=find_barrier()) if system.disturbances else self.plain
        scenario = None
        if sampling != "importance" or system.is_deterministic:
            scenario = self._scenario(sampler)
            plain = self._run(sampler, scenario, give_up=sampling == "auto" and not system.is_deterministic)
            if (
                sampling == "plain"
                or system.is_deterministic
                or not (plain.is_pilot or plain.is_rare(FEWEST_HITS))
            ):
                return plain, []

        _log.info("the event is rare: looking for a barrier to steer by")
        barrier = find_barrier()
        reason = "no barrier was found to steer by"
        if barrier:
            tilted = replace(sampler, barrier=barrier, tilted=True, runs=[])
            _log.info("sampling under the barrier's tilt")
            worst = self._scenario(tilted)
            steered = self._run(tilted, worst)
            worth = effective_hits(steered.run.scores)
            if worth > (0 if scenario is None else max(plain.run.scores.sum(), 3)):
                return steered, []
            reason = "steering by the barrier gave no more hits"
        if scenario is None or plain.is_pilot:
            plain = self._run(sampler, scenario or self._scenario(sampler))
        return plain, [f"Importance sampling was not used: {reason}."]

    def _scenario(self, sampler: Sampler) -> Starts:
        _log.info("looking for the worst initial state")
        return worst_scenario(sampler, self.shapes, self.given)

    def _run(self, sampler: Sampler, scenario: Starts, give_up: bool = False) -> Outcome:
        """A pilot fixes the number of paths beforehand, as an exact interval requires."""
        pilot = sampler.final_pilot(scenario)
        hits, tried = effective_hits(pilot.run.scores), len(pilot.run.fates)
        affordable = min(
            max(WORK - sum(run.work for run in sampler.runs), WORK / 3) / pilot.path_cost, MOST_PATHS
        )
        expected = (hits + 2) / tried * (self.paths or affordable)
        if give_up and (hits == 0 or (hits < 3 and tried >= PILOT_PATHS and expected < FEWEST_HITS)):
            return Outcome(sampler, scenario, pilot, pilot.run)
        fewest = sampler.affordable(FEWEST_PATHS, WORK / 4)
        wanted = max(min(WANTED_HITS * tried / max(hits, 0.5), affordable), fewest)
        paths = 1 if sampler.is_deterministic else self.paths or int(float(f"{wanted:.2g}"))
        _log.info("running %d paths", paths)
        patience = 2.5 * WORK * max(paths / max(affordable, FEWEST_PATHS), 1)
        run = sampler.launch(scenario, paths, pilot.horizon).advance(work=patience)
        return Outcome(sampler, scenario, pilot, run)


def _tried_with_shorter_steps(outcome: Outcome) -> Outcome:
    """A narrow peak in a coefficient leaves no trace on a step that passes over it."""
    sampler, run = outcome.sampler, outcome.run
    if sampler.tilted or not run.finished or not run.times.any():
        return outcome
    paths, hits = len(run.fates), int(run.failed.sum())
    step = float(np.median(run.times[run.times > 0])) * run.cost / run.path_cost(np.inf) / SHORTER
    finer = replace(sampler, model=Model(sampler.model.problem, min(step, sampler.model.max_step)))
    tried = min(paths, max(paths // (5 * SHORTER), FEWEST_PATHS))
    check = finer.launch(outcome.scenario, tried, outcome.pilot.horizon).advance(work=WORK / 5)
    failed, unfinished = int(check.failed.sum()), int((check.fates == Fate.RUNNING).sum())
    if paths == 1:
        return outcome if unfinished or failed == hits else replace(outcome, with_shorter_steps=check)
    low, high = binomial_interval(hits, paths, AGREEMENT)
    is_apart = high < binomial_interval(failed, tried, AGREEMENT)[0]
    is_apart |= binomial_interval(failed + unfinished, tried, AGREEMENT)[1] < low
    return replace(outcome, with_shorter_steps=check) if is_apart else outcome


def _check_arguments(
    problem: object, paths: object, seed: object, confidence: float, sampling: str, max_step: float | None
) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(f"expected a Problem, not a {type(problem).__name__}; use sdeverify.load(spec)")
    if paths is not None and not (isinstance(paths, int) and 2 <= paths <= PATH_LIMIT):
        raise SpecError(f"paths must be a whole number from 2 to {PATH_LIMIT:,}, not {paths!r}")
    if not (isinstance(seed, int) and seed >= 0):
        raise SpecError(f"seed must be a whole number, 0 or more, not {seed!r}")
    if not 0 < confidence < 1:
        raise SpecError(f"confidence must be between 0 and 1, as in 0.95, not {confidence!r}")
    if sampling not in ("auto", "plain", "importance"):
        raise SpecError(f"sampling must be auto, plain or importance, not {sampling!r}")
    if max_step is not None and not max_step > 0:
        raise SpecError(f"the longest step must be a positive number, not {max_step!r}")


def _given_state(model: Model, initial: Mapping[str, float] | Sequence[float]) -> Floats:
    names = model.problem.variables
    if isinstance(initial, Mapping):
        if set(initial) != set(names):
            given = ", ".join(map(str, initial)) or "none"
            raise SpecError(f"the initial state needs a value for each of {', '.join(names)}; it has {given}")
        initial = [initial[name] for name in names]
    if len(initial) != len(names):
        raise SpecError(
            f"the initial state needs {len(names)} values ({', '.join(names)}), not {len(initial)}"
        )
    try:
        values = [float(value) for value in initial]
    except (TypeError, ValueError, OverflowError):
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise SpecError(f"the initial state must be finite numbers, not {list(initial)!r}")
    state = np.array(values)[:, None]
    if not model.surfaces.in_domain(state)[0]:
        raise SpecError("the initial state is outside the domain", path=model.problem.path)
    return state
