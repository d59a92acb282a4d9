"""Turns a finished run into an estimate, and says in words what the estimate leaves out."""

from typing import Literal

import numpy as np

from sdeverify.core.model.terms import broken_terms, numbered_terms
from sdeverify.core.spec.errors import quoted
from sdeverify.numeric.paths.swarm import Fate
from sdeverify.simulation.estimate import Estimate
from sdeverify.simulation.intervals import binomial_interval, effective_hits, weighted_interval
from sdeverify.simulation.trial import Outcome

TRUSTED_HITS = 50  # effective hits below which the normal approximation is doubtful


def summarise(
    outcome: Outcome,
    start: Literal["given", "average", "worst-found"],
    seed: int,
    confidence: float,
    notes: list[str],
) -> Estimate:
    sampler, run, scenario = outcome.sampler, outcome.run, outcome.scenario
    problem = sampler.model.problem
    counts = np.bincount(run.fates, minlength=len(Fate)).tolist()
    paths, hits, unfinished = len(run.fates), int(run.failed.sum()), counts[Fate.RUNNING]
    cut_off = counts[Fate.SURVIVED] if problem.horizon is None else 0

    method: Literal["monte-carlo", "importance-sampling", "deterministic"]
    kind: Literal["exact-binomial", "importance-sampling-normal", "none"]
    if sampler.tilted:
        method, kind = "importance-sampling", "importance-sampling-normal"
        low, high = weighted_interval(run.scores, confidence)
        high = min(high + float(np.exp(run.log_weights[run.fates == Fate.RUNNING]).sum()) / paths, 1.0)
    elif paths == 1:
        method, kind = "deterministic", "none"
        low, high = float(hits), float(hits + unfinished)
    else:
        method, kind = "monte-carlo", "exact-binomial"
        low = binomial_interval(hits, paths, confidence)[0]
        high = binomial_interval(hits + unfinished, paths, confidence)[1]

    if finer := outcome.with_shorter_steps:
        failed, tried = int(finer.failed.sum()), len(finer.fates)
        ends = binomial_interval(failed, tried, confidence) if tried > 1 else (failed, failed)
        low, high = min(low, ends[0]), max(high, ends[1])
        notes = [
            f"With shorter time steps {failed:,} of {tried:,} paths failed, so the steps miss something and "
            "the truth may be far from the estimate. The interval covers both runs. Try a small --max-step.",
            *notes,
        ]

    state = dict(zip(problem.variables, scenario.states[:, 0].tolist(), strict=True))
    names = [each.name for each in problem.system.disturbances]
    constants = dict(zip(names, scenario.inputs[:, 0].tolist(), strict=True))
    return Estimate(
        name=problem.name,
        spec=problem.path,
        estimate=min(float(run.scores.mean()), 1.0),
        interval=(low, high),
        confidence=confidence,
        method=method,
        interval_method=kind,
        paths=paths,
        hits=hits,
        effective_hits=round(effective_hits(run.scores), 1) if sampler.tilted else None,
        seed=seed,
        start=start,
        initial=None if start == "average" else state,
        disturbances="greedy" if scenario.greedy[0] else constants or None,
        horizon=None if problem.horizon is None else float(problem.horizon),
        cutoff=outcome.pilot.horizon if cut_off else None,
        undecided=cut_off + unfinished,
        left_domain=min(float(np.exp(run.log_weights[run.fates == Fate.LEFT]).sum()) / paths, 1.0),
        scheme=sampler.model.scheme.name,
        parameters=problem.parameters,
        notes=(
            *_horizon_notes(outcome, counts),
            *_ending_notes(outcome, counts),
            *_sampling_notes(outcome),
            *_stepping_notes(outcome),
            *notes,
        ),
    )


def _horizon_notes(outcome: Outcome, counts: list[int]) -> list[str]:
    sampler, pilot = outcome.sampler, outcome.pilot
    if sampler.model.problem.horizon is not None:
        return []
    if not counts[Fate.SURVIVED]:
        return (
            []
            if counts[Fate.RUNNING]
            else ["The infinite horizon needed no cutoff: every path ended by itself."]
        )
    has_goal = sampler.model.problem.has_goal
    hits, way, verdict = ("arrivals", "lower", "failed") if has_goal else ("hits", "higher", "safe")
    if not pilot.settled:
        why = f"when {hits} were still coming, so the truth may be far {way}"
    elif len(sampler.hit_times(pilot.run)):
        why = f"when a pilot run's {hits} had died out"
    else:
        why = f"where a pilot run with no {hits} ended, so the truth may be {way}"
    return [
        f"The infinite horizon was cut off at t = {pilot.horizon:g}, {why}. Paths still running then "
        f"({counts[Fate.SURVIVED]:,} of {sum(counts):,}) count as {verdict}."
    ]


def _ending_notes(outcome: Outcome, counts: list[int]) -> list[str]:
    notes, paths, model = [], sum(counts), outcome.sampler.model
    if counts[Fate.RUNNING]:
        cause = "as happens with stiff nonlinear dynamics or a very long horizon"
        if burden := model.burden():
            cause = f"since each step is costly with {burden}"
        notes.append(
            f"The work ran out with {counts[Fate.RUNNING]:,} of {paths:,} paths unfinished, {cause}. "
            "The interval's upper end counts them as hits."
        )
    if counts[Fate.DIVERGED]:
        verdict = "failed" if model.problem.has_goal else "safe"
        notes.append(
            f"{counts[Fate.DIVERGED]:,} of {paths:,} paths ran off to infinity, and count as {verdict}."
        )
    on_face = (model.surfaces.locate(outcome.scenario.states)[model.surfaces.domain.surfaces] == 0).any()
    if counts[Fate.LEFT] == paths and on_face and not outcome.sampler.box:
        notes.append(
            "Every path left the domain. The start is on its boundary, and noise across a boundary takes a "
            "path out at once; drop that face of the domain if it is not meant to end paths."
        )
    return notes


def _sampling_notes(outcome: Outcome) -> list[str]:
    notes, sampler = [], outcome.sampler
    system = sampler.model.problem.system
    if system.disturbances:
        tried = "constant values at the ends and the middle of their ranges"
        tried += (
            ", and an adversary that climbs the barrier" if sampler.barrier else " (no barrier was found)"
        )
        used = "The adversary" if outcome.scenario.greedy[0] else "A constant"
        notes.append(
            f"Tried for the disturbances: {tried}. {used} was the worst; another may be worse still."
        )
    sets = sampler.model.problem.geometry.sets
    pieces = (*sets.unsafe, *(sets.goal or ()))
    if not system.is_deterministic and any(sum(c.relation == "==" for c in piece) > 1 for piece in pieces):
        notes.append(
            "A set with two equalities is too thin for most noise to touch. It is simulated as slightly "
            "thickened, so the truth may be far from the estimate."
        )
    if len(outcome.run.fates) == 1:
        notes.append("There is no noise, so one path decides, and the estimate is 0 or 1.")
    elif sampler.tilted and effective_hits(outcome.run.scores) < TRUSTED_HITS:
        notes.append(
            "A few paths carry most of the weight, so the interval may be too narrow. Use more --paths, or "
            "a tighter --certificate."
        )
    elif not outcome.run.failed.any():
        mishap = "failed" if sampler.model.problem.has_goal else "hit the unsafe set"
        notes.append(f"No path {mishap}, so only the interval's upper end says anything.")
    return notes


def _stepping_notes(outcome: Outcome) -> list[str]:
    notes, geometry = [], outcome.sampler.model.problem.geometry
    if outcome.run.may_miss_pulses:
        notes.append(
            "A function of time changes too often to follow throughout, so a short pulse may have been "
            "stepped over, and the truth may be far from the estimate."
        )
    broken = [numbered_terms(geometry)[slot] for slot in broken_terms(geometry)]
    if steps := [term.text for term in broken if term.function in ("sign", "reciprocal")]:
        notes.append(
            f"If paths get to where {quoted(steps[0])} steps or has a pole, a set that they then pass over "
            "may count as touched, so the truth may be far from the estimate."
        )
    return notes
