"""The command that rechecks a report's proof, and the files that it needs."""

import os
import re
import shlex
from dataclasses import dataclass

from sdeverify.core.model.problem import Problem
from sdeverify.core.spec import SpecError, build_problem, read_documents
from sdeverify.core.verdict import Verdict

LARGEST_ATTACHMENT = 4_000_000


@dataclass(frozen=True)
class Recheck:
    commands: list[str]
    attachments: dict[str, str]  # the text of each file that the commands name and the page must carry


def recheck(problem: Problem, verdict: Verdict, may_attach: bool) -> Recheck | None:
    """None if nothing was proved."""
    if not (verdict.proof or verdict.certificate):
        return None
    stem = re.sub(r"[^\w.]+", "-", problem.name, flags=re.ASCII).strip("-.")[:60] or "spec"
    attachments = {}
    spec = problem.path if problem.path and _is_whole_file(problem.path) else f"{stem}.yaml"
    if spec != problem.path:
        attachments[spec] = problem.text
    flags = _overrides(problem)

    certificate = verdict.certificate or f"{stem}.certificate.json"
    commands = [["sdeverify", "verify", _operand(spec), _operand(certificate), *flags]]
    if verdict.proof and may_attach and len(verdict.proof) <= LARGEST_ATTACHMENT:
        attachments[os.path.basename(certificate)] = verdict.proof
    elif not verdict.certificate:
        commands.insert(
            0, ["sdeverify", "check", _operand(spec), *flags, "--certificate", _operand(certificate)]
        )
    return Recheck([shlex.join(command) for command in commands], attachments)


def _operand(path: str) -> str:
    return f"./{path}" if path.startswith("-") else path


def _is_whole_file(path: str) -> bool:
    """Whether `verify` can read the spec from there: not a pipe, and not one spec among several."""
    if not os.path.isfile(path) or path.startswith(("/dev/", "/proc/")):
        return False
    try:
        with open(path, "rb") as file:
            return len(read_documents(file.read(), path)) == 1
    except (OSError, SpecError):
        return False


def _overrides(problem: Problem) -> list[str]:
    """The flags that turn the spec as it is written into this problem."""
    try:
        written = build_problem(read_documents(problem.text.encode(), problem.name)[0])
    except (SpecError, IndexError, UnicodeError):
        written = None  # it is valid only with its overrides, so give them all
    flags = []
    for name, value in problem.parameters.items():
        if written is None or written.parameters.get(name) != value:
            flags += ["--set", f"{name}={value}"]
    if written is None or written.horizon != problem.horizon:
        flags += ["--horizon", "inf" if problem.horizon is None else str(problem.horizon)]
    if problem.threshold is not None and (written is None or written.threshold != problem.threshold):
        flags += ["--threshold", str(problem.threshold)]
    return flags
