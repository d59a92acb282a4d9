"""The functions behind `sdeverify.check`, `sdeverify.verify` and `sdeverify.barrier`."""

import logging
import os
from collections import deque
from contextlib import closing
from dataclasses import replace
from typing import Any, TypeAlias

from sdeverify.batch.certificates import read_certificate_file
from sdeverify.core.judge import unproved, verify_text
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.errors import MalformedCertificate
from sdeverify.core.spec import SpecError, with_search
from sdeverify.core.verdict import Failure, Verdict

Certificate: TypeAlias = Verdict | str | os.PathLike[str]


def check(problem: Problem, *, timeout: float | None = None, jobs: int = 1, **search: object) -> Verdict:
    """Search for bounds on the failure probability, and check them exactly.

    `search` takes the keys of a spec's `search` section, and `solver`, `horizon` and `threshold`. With a
    `timeout` in seconds the search runs in a process of its own, and the best verdict by then is returned.
    Raises SpecError for a setting that is wrong or cannot apply.
    """
    _require_problem(problem)
    if timeout is not None and not timeout > 0:
        raise SpecError(f"timeout must be a positive number of seconds, not {timeout!r}")
    if jobs < 1:
        raise SpecError(f"jobs must be at least 1, not {jobs!r}")
    problem = with_search(problem, search)
    if timeout is not None:
        return _check_in_worker(problem, jobs, timeout)

    from sdeverify.search.schedule import verdicts

    return deque(verdicts(problem, jobs), maxlen=1).pop()


def verify(problem: Problem, certificate: Certificate) -> Verdict:
    """Check a certificate exactly, with no solver: a file's path, its text, or the Verdict that holds it.

    The verdict is `rejected` if it proves nothing for this problem, and `error` if it cannot be read.
    """
    _require_problem(problem)
    if isinstance(certificate, Verdict):
        if certificate.proof is None:
            return _unreadable(problem, "the verdict holds no certificate, since it proves nothing")
        return _verify_text(problem, certificate.proof)
    if isinstance(certificate, str) and _is_text(certificate):
        return _verify_text(problem, certificate)
    return verify_file(problem, os.fspath(certificate))


def verify_file(problem: Problem, path: str) -> Verdict:
    try:
        verdict = _verify_text(problem, read_certificate_file(path))
    except SpecError as error:
        verdict = _unreadable(problem, error.message)
    return replace(verdict, certificate=path)


def barrier(problem: Problem, certificate: Certificate) -> Any:
    """The barrier behind the upper bound, as a SymPy expression in the problem's own variables.

    The certificate is checked first. Raises ValueError unless it proves an upper bound for this problem.
    """
    from sdeverify.report.barrier import barrier_expression

    verdict = verify(problem, certificate)
    if verdict.error:
        raise ValueError(verdict.error.message)
    if verdict.verdict == "rejected":
        raise ValueError(f"the certificate is rejected for this problem: {' '.join(verdict.notes)}")
    if verdict.proof is None or verdict.upper_bound >= 1:
        raise ValueError("the certificate proves no upper bound, so it has no barrier")
    return barrier_expression(problem, verdict.proof)


def _check_in_worker(problem: Problem, jobs: int, timeout: float) -> Verdict:
    from sdeverify.batch.supervisor import Supervisor, Watcher
    from sdeverify.batch.task import Task

    watcher = Watcher(on_log=logging.getLogger("sdeverify").info)
    with closing(Supervisor()) as supervisor:
        verdict = supervisor.run(Task(problem, cores=jobs, timeout=timeout), watcher)
    if verdict.error and not verdict.error.internal:
        error = verdict.error
        raise SpecError(error.message, path=verdict.spec, line=error.line, column=error.column)
    return verdict


def _verify_text(problem: Problem, text: str) -> Verdict:
    try:
        return verify_text(problem, text)
    except MalformedCertificate as error:
        return _unreadable(problem, str(error))


def _unreadable(problem: Problem, message: str) -> Verdict:
    return replace(unproved(problem), verdict="error", notes=(), error=Failure(message))


def _is_text(certificate: str) -> bool:
    return certificate.lstrip().startswith("{") and not os.path.isfile(certificate)


def _require_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(f"expected a Problem, not a {type(problem).__name__}; use sdeverify.load(spec)")
