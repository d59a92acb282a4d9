"""A second line of defence: a few simulated paths, set against the bounds that were proved."""

import math

import numpy as np

from sdeverify.core.model.problem import Problem
from sdeverify.core.verdict import PLEASE_REPORT, Verdict
from sdeverify.numeric.paths.model import Model
from sdeverify.numeric.paths.run import Run, Starts
from sdeverify.numeric.paths.swarm import Fate
from sdeverify.numeric.samples import spread_over

PATHS = 200
WORK = 6e7  # array operations: a twentieth of a second
CHANCE = 1e-9
BIAS = 0.25, 0.02  # that the paths may have: as a share of a probability, and outright


def contradiction(problem: Problem, verdict: Verdict) -> str:
    """A warning, if the paths contradict a bound beyond chance. One that is unfinished counts for neither."""
    sets = problem.geometry.sets
    is_thin = any(sum(c.relation == "==" for c in piece) > 1 for piece in (*sets.unsafe, *(sets.goal or ())))
    if is_thin or (verdict.lower_bound, verdict.upper_bound) == (0, 1):  # a simulation thickens such a set
        return ""
    with np.errstate(all="ignore"):
        if (run := _run(problem, verdict)) is None:
            return ""
    failed, unfinished = int(run.failed.sum()), int((run.fates == Fate.RUNNING).sum())
    if problem.horizon is None:  # paths that are taken for infinite, or for everlasting, might have gone on
        failed = int(np.isin(run.fates, (Fate.HIT, Fate.LEFT) if problem.has_goal else Fate.HIT).sum())
        unfinished += int(np.isin(run.fates, (Fate.SURVIVED, Fate.DIVERGED)).sum())
    # A lower bound holds from its witness alone, and only under the disturbances of its proof.
    is_like_for_like = (verdict.witness or problem.uniform_start) and not problem.system.disturbances
    if _is_unlikely(failed, verdict.upper_bound):
        bound = f"at most {verdict.upper_bound:.4g}"
    elif is_like_for_like and _is_unlikely(PATHS - failed - unfinished, 1 - verdict.lower_bound):
        bound = f"at least {verdict.lower_bound:.4g}"
    else:
        return ""
    return (
        f"WARNING: {failed} of {PATHS} simulated paths failed, but the risk was proved to be {bound}. Either "
        f"the proof or the simulation is wrong, so do not rely on this verdict. {PLEASE_REPORT}"
    )


def _run(problem: Problem, verdict: Verdict) -> Run | None:
    system, rng = problem.system, np.random.default_rng(0)
    if verdict.witness:
        states = np.array(list(verdict.witness.values()))[:, None]
    else:
        states = spread_over(problem.inner_sets.initial, system.ring, system.dimension, PATHS)
    if not states.size:
        return None
    box = None
    if problem.uniform_start:
        box = states.min(axis=1, keepdims=True), states.max(axis=1, keepdims=True)
    ends = np.array([[float(d.low), float(d.high)] for d in system.disturbances]).reshape(-1, 2)
    inputs = np.take_along_axis(ends, rng.integers(0, 2, (len(ends), PATHS)), axis=1)
    starts = Starts(states[:, np.arange(PATHS) % states.shape[1]], inputs, np.zeros(PATHS, bool))
    model = Model(problem)
    return Run(model, starts, rng, horizon=model.horizon, box=box).advance(work=WORK)


def _is_unlikely(count: int, bound: float) -> bool:
    """Whether so many paths would have a chance under CHANCE, if each had at most this probability."""
    p = min(bound * (1 + BIAS[0]) + BIAS[1], 1.0)
    return sum(math.comb(PATHS, k) * p**k * (1 - p) ** (PATHS - k) for k in range(count, PATHS + 1)) < CHANCE
