"""What a verdict's notes tell the user to try next."""

from collections.abc import Iterator

from sdeverify.core.model.problem import Problem
from sdeverify.core.verdict import Result, Verdict

_REMEDY = "Give a horizon, or cut a target region out of the domain so that paths end there."


def advice(problem: Problem, verdict: Verdict) -> Iterator[str]:
    is_endless = problem.horizon is None and not problem.has_goal and not problem.system.is_deterministic
    if is_endless and verdict.lower_bound >= 0.99 and problem.unsafe_start is None:
        chance = "1" if verdict.lower_bound == 1 else "1, or all but"
        yield (
            f"Failure has probability {chance}: over an infinite horizon, noise that never dies down reaches "
            f"the unsafe set in the end, however stable the system is. {_REMEDY}"
        )
    if verdict.verdict == "unknown":
        yield from _for_unknown(problem, verdict)


def _may_yield_to_effort(result: Result) -> bool:
    return not (result.reason or "").endswith("too large for the memory")


def _for_unknown(problem: Problem, verdict: Verdict) -> Iterator[str]:
    settings = problem.settings
    if verdict.threshold is not None and (verdict.lower_bound > 0 or verdict.upper_bound < 1):
        yield (
            f"The threshold {verdict.threshold:g} lies between the proved bounds. "
            "`sdeverify simulate` shows on which side the probability is likely to be."
        )
    else:
        reasons = dict.fromkeys(result.reason for result in verdict.results if result.reason)
        yield f"Nothing was proved: {'; '.join(reasons)}. `sdeverify simulate` gives an estimate."
    names = ("method", "template", "degree", "rate", "split_time", "tail")
    if fixed := [name for name in names if getattr(settings, name) is not None]:
        yield f"Try leaving {', '.join(fixed)} on auto."
    elif not any(_may_yield_to_effort(result) for result in verdict.results):
        return
    elif settings.effort != "thorough":
        yield f"Try --effort {'normal' if settings.effort == 'quick' else 'thorough'}."
    else:
        yield "Try a smaller domain, a shorter horizon or a model with fewer states."
