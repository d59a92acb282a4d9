"""What a verdict's notes tell the user to try next."""

from collections.abc import Iterator

from sdeverify.core.model.problem import Problem
from sdeverify.core.verdict import Result, Verdict
from sdeverify.engines.interface import LOWER
from sdeverify.search.record import Record

_WIDE = 0.1
_REMOTE = 1e-12
_REMEDY = "Give a horizon, or cut a target region out of the domain so that paths end there."


def advice(problem: Problem, verdict: Verdict, record: Record) -> Iterator[str]:
    is_endless = problem.horizon is None and not problem.has_goal and not problem.system.is_deterministic
    if is_endless and verdict.lower_bound >= 0.99 and problem.unsafe_start is None:
        chance = "1" if verdict.lower_bound == 1 else "1, or all but"
        yield (
            f"Failure has probability {chance}: over an infinite horizon, noise that never dies down reaches "
            f"the unsafe set in the end, however stable the system is. {_REMEDY}"
        )
    if verdict.verdict == "unknown":
        yield from _for_unknown(problem, verdict, record)
    elif verdict.verdict == "bounded" and _is_wide(problem, verdict):
        if not record.obstacles:
            yield _why_wide(problem, verdict, record)
        yield _next_try(problem, record)


def _is_wide(problem: Problem, verdict: Verdict) -> bool:
    return verdict.upper_bound > verdict.lower_bound * (1 + max(_WIDE, float(problem.settings.width)))


def _why_wide(problem: Problem, verdict: Verdict, record: Record) -> str:
    """For when no engine has said what makes the problem hard."""
    lower, upper, states = verdict.lower_bound, verdict.upper_bound, problem.system.dimension
    gap = (
        "No lower bound above 0 was proved"
        if not lower
        else f"The bounds are {upper / lower:.3g} times apart"
    )
    if _fixed_settings(problem):
        return f"{gap}: the search kept to the settings that it was given."
    if not lower and upper < _REMOTE:
        return f"{gap}: the risk is too small for one to be found, and may be 0."
    if states > 2:
        return f"{gap}: with {states} states, only a nearly linear or separable system gets close bounds."
    reason = record.reasons.get(LOWER if not lower else None) or "finer barriers no longer fit the effort"
    return f"{gap}: {reason}."


def _may_yield_to_effort(result: Result) -> bool:
    return not (result.reason or "").endswith("too large for the memory")


def _for_unknown(problem: Problem, verdict: Verdict, record: Record) -> Iterator[str]:
    if verdict.threshold is not None and (verdict.lower_bound > 0 or verdict.upper_bound < 1):
        yield (
            f"The threshold {verdict.threshold:g} lies between the proved bounds. "
            "`sdeverify simulate` shows on which side the probability is likely to be."
        )
    else:
        reasons = dict.fromkeys(result.reason for result in verdict.results if result.reason)
        yield f"Nothing was proved: {'; '.join(reasons)}. `sdeverify simulate` gives an estimate."
    if _fixed_settings(problem) or any(_may_yield_to_effort(result) for result in verdict.results):
        yield _next_try(problem, record)


def _fixed_settings(problem: Problem) -> list[str]:
    names = ("method", "template", "degree", "rate", "split_time", "tail")
    return [name for name in names if getattr(problem.settings, name) is not None]


def _next_try(problem: Problem, record: Record) -> str:
    if fixed := _fixed_settings(problem):
        return f"Try leaving {', '.join(fixed)} on auto."
    if problem.settings.effort != "thorough" and not record.is_stuck:
        return f"Try --effort {'normal' if problem.settings.effort == 'quick' else 'thorough'}."
    return "Try a smaller domain, a shorter horizon or a model with fewer states."
