"""The functions of the Python API that answer one question: `load`, `check`, `verify` and the like."""

import os
import warnings
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from sdeverify.core.model.problem import Problem, Settings
from sdeverify.core.recheck import read_certificate_file, recheck, unchecked
from sdeverify.core.spec import SpecError
from sdeverify.core.verdict import Verdict

if TYPE_CHECKING:
    from sdeverify.numeric.paths.steering import Steering
    from sdeverify.simulation.estimate import Estimate

Spec: TypeAlias = Problem | str | os.PathLike[str] | Mapping[str, object]
Certificate: TypeAlias = Verdict | str | os.PathLike[str]


def load(path_or_mapping: Spec, set: Mapping[Any, object] | None = None) -> Problem:
    """The problem in a file that holds one spec, or in a mapping with a spec's keys.

    `set` gives other values to its parameters, and then the first argument may be a Problem too.
    """
    from sdeverify.advice import reading

    if isinstance(path_or_mapping, Problem):
        return reading.revised(path_or_mapping, set=set)
    return reading.load(path_or_mapping, set)


def check(problem: Spec, *, timeout: float | None = None, jobs: int = 1, **search: object) -> Verdict:
    """Search for bounds on the failure probability, and check their proofs.

    `search` takes the keys of a spec's `search` section, and `solver`, `horizon` and `threshold`. With a
    `timeout` in seconds the search runs in a process of its own, and the best verdict by then is returned.
    Raises SpecError for a setting that is wrong or cannot apply.
    """
    problem = revised(problem, **search)
    require_limits(timeout, jobs)
    if timeout is None:
        from sdeverify.search.schedule import verdicts

        return deque(verdicts(problem, jobs), maxlen=1).pop()

    from sdeverify.batch.entry import Entry
    from sdeverify.batch.runner import unless_bad_input
    from sdeverify.batch.supervisor import run_alone
    from sdeverify.batch.task import Search

    return unless_bad_input(run_alone(Search(Entry(problem), cores=jobs, timeout=timeout)))


def verify(
    problem: Spec,
    certificate: Certificate,
    *,
    horizon: object = None,
    threshold: object = None,
    exact: bool = False,
    timeout: float | None = None,
) -> Verdict:
    """Check a certificate, with no solver: a file's path, its text, or the Verdict that holds it.

    Give the `horizon` that it was made for. `exact` asks for rational arithmetic throughout. The verdict is
    `rejected` if it proves nothing for this problem, and `error` if it cannot be read or the time runs out.
    """
    problem = revised(problem, horizon=horizon, threshold=threshold)
    require_limits(timeout, 1)
    path = None
    try:
        if isinstance(certificate, Verdict):
            if (text := certificate.proof) is None:
                raise SpecError("the verdict holds no certificate, since it proves nothing")
        elif isinstance(certificate, str) and _is_text(certificate):
            text = certificate
        else:
            text = read_certificate_file(path := os.fspath(certificate))
    except SpecError as error:
        return replace(unchecked(problem, error.message), certificate=path)
    if timeout is None:
        return replace(recheck(problem, text, exact), certificate=path)

    from sdeverify.batch.supervisor import run_alone
    from sdeverify.batch.task import Recheck

    return replace(run_alone(Recheck(problem, text, exact, timeout)), certificate=path)


def barrier(problem: Spec, certificate: Certificate, *, horizon: object = None) -> Any:
    """The barrier behind the upper bound, as a SymPy expression in the problem's own variables.

    The certificate is checked first. Raises ValueError unless it proves an upper bound for this problem.
    Where it does so without a barrier, one is searched for, and a warning gives the bound that this proves.
    """
    from sdeverify.report.barrier import barrier_expression, has_barrier

    problem = revised(problem, horizon=horizon)
    verdict = accepted(problem, certificate)
    if verdict.upper_bound >= 1:
        raise ValueError("the certificate proves no upper bound, so it has no barrier")
    if not has_barrier(verdict.proof):
        verdict = _search_for_barrier(problem, problem.settings.effort)
        if verdict.upper_bound >= 1:
            raise ValueError("the certificate proves its bound without a barrier, and no barrier was found")
        message = "the certificate has no barrier; this one was searched for, and proves the bound "
        warnings.warn(f"{message}{verdict.upper_bound}", stacklevel=2)
    assert verdict.proof is not None
    return barrier_expression(problem, verdict.proof)


def simulate(
    problem: Spec,
    *,
    paths: int | None = None,
    seed: int = 0,
    confidence: float = 0.95,
    initial: Mapping[str, float] | Sequence[float] | None = None,
    sampling: Literal["auto", "plain", "importance"] = "auto",
    steering: "Steering | None" = None,
    certificate: Certificate | None = None,
    max_step: float | None = None,
    horizon: object = None,
) -> "Estimate":
    """Estimate the failure probability from `initial`, or else from the worst initial state found.

    The same arguments give the same estimate. A rare event is sampled under the tilt of a barrier:
    `steering(times, states)`, which may be any positive function of arrays with one row for each path; or
    that of `certificate`; or that of a quick search. Raises SpecError for an argument that is wrong.
    """
    from sdeverify import simulation

    problem = revised(problem, horizon=horizon)
    verdict = None if certificate is None else accepted(problem, certificate)
    return simulation.simulate(
        problem,
        paths=paths,
        seed=seed,
        confidence=confidence,
        initial=initial,
        sampling=sampling,
        steering=steering,
        find_steering=lambda: find_steering(problem, verdict),
        max_step=max_step,
    )


def find_steering(problem: Problem, verdict: Verdict | None = None) -> "Steering | None":
    """The barrier of a verdict that has been checked, or else that of a quick search."""
    from sdeverify.report.barrier import barrier_function, has_barrier

    if verdict is None or not has_barrier(verdict.proof):
        verdict = _search_for_barrier(problem, "quick")
    return barrier_function(problem, verdict.proof) if verdict.proof and verdict.upper_bound < 1 else None


def accepted(problem: Problem, certificate: Certificate) -> Verdict:
    """What the certificate proves. Raises SpecError if it cannot be read, or is rejected."""
    verdict = verify(problem, certificate)
    if verdict.error:
        raise SpecError(verdict.error.message)
    if verdict.verdict == "rejected":
        raise SpecError(f"the certificate is rejected for this problem: {' '.join(verdict.notes)}")
    return verdict


def revised(problem: Spec, /, **settings: object) -> Problem:
    if not isinstance(problem, Problem | str | os.PathLike | Mapping):
        raise TypeError(f"expected a Problem, a path or a mapping, not a {type(problem).__name__}")
    from sdeverify.advice import reading

    return reading.revised(problem if isinstance(problem, Problem) else reading.load(problem), settings)


def require_limits(timeout: float | None, jobs: int | None) -> None:
    if timeout is not None and not timeout > 0:
        raise SpecError(f"timeout must be a positive number of seconds, not {timeout!r}")
    if jobs is not None and jobs < 1:
        raise SpecError(f"jobs must be at least 1, not {jobs!r}")


def _search_for_barrier(problem: Problem, effort: Literal["quick", "normal", "thorough"]) -> Verdict:
    """With no threshold, which would end the search at the first barrier that decides it."""
    from sdeverify.engines.catalogue import names_for
    from sdeverify.search.schedule import verdicts

    settings = Settings(effort=effort, solver=problem.settings.solver)
    engines = [name for name in names_for(settings) if name not in ("gaussian", "steering")]
    return deque(verdicts(replace(problem, threshold=None, settings=settings), 1, engines), maxlen=1).pop()


def _is_text(certificate: str) -> bool:
    return certificate.lstrip().startswith("{") and not os.path.isfile(certificate)
