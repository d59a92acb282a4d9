"""The command that rechecks a report's proof, and the files that it needs."""

import os
import re
import shlex
from dataclasses import dataclass

from sdeverify.report.checked import Checked


@dataclass(frozen=True)
class Recheck:
    commands: list[str]
    attachments: dict[str, str]  # the text of each file that the commands name and the page must carry


def recheck(checked: Checked, may_attach: bool) -> Recheck | None:
    """None if nothing was proved."""
    verdict, source, overrides = checked.verdict, checked.source, checked.overrides
    if source is None or (verdict.upper_bound - verdict.lower_bound == 1 and not verdict.certificate):
        return None
    stem = re.sub(r"[^\w.]+", "-", checked.label, flags=re.ASCII).strip("-.")[:80] or "spec"
    spec = source.path if checked.has_own_file else f"{stem}.yaml"
    attachments = {} if checked.has_own_file else {spec: source.text}
    flags = [word for name, value in overrides.parameters.items() for word in ("--set", f"{name}={value}")]
    for flag, value in (("--horizon", overrides.horizon), ("--threshold", overrides.threshold)):
        flags += [] if value is None else [flag, value]

    certificate = verdict.certificate or f"{stem}.cert.json"
    commands = [["sdeverify", "verify", _operand(spec), _operand(certificate), *flags]]
    if verdict.proof and may_attach:
        attachments[os.path.basename(certificate)] = verdict.proof
    elif not verdict.certificate:
        commands.insert(
            0, ["sdeverify", "check", _operand(spec), *flags, "--certificate", _operand(certificate)]
        )
    return Recheck([shlex.join(command) for command in commands], attachments)


def _operand(path: str) -> str:
    return f"./{path}" if path.startswith("-") else path
