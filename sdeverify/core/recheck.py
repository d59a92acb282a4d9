"""From a saved certificate to a verdict, whatever is wrong with the file."""

import sys
from dataclasses import replace

from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.errors import MAX_CERTIFICATE_BYTES, MalformedCertificate
from sdeverify.core.spec.errors import SpecError
from sdeverify.core.verdict import Failure, Verdict

STANDARD_INPUT = "-"


def read_start(source: str, size: int) -> bytes:
    """At most `size` bytes of a file, or of standard input."""
    try:
        if source == STANDARD_INPUT:
            return sys.stdin.buffer.read(size) if sys.stdin else b""
        with open(source, "rb") as file:
            return file.read(size)
    except OSError as error:
        path = "<stdin>" if source == STANDARD_INPUT else source
        raise SpecError(f"cannot read: {error.strerror or error}", path=path) from None


def read_certificate_file(path: str) -> str:
    data = read_start(path, MAX_CERTIFICATE_BYTES + 1)
    if len(data) > MAX_CERTIFICATE_BYTES:
        raise SpecError(f"the file is larger than the limit of {MAX_CERTIFICATE_BYTES:,} bytes", path=path)
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        raise SpecError("this is not a certificate: it is not UTF-8 text", path=path) from None


def recheck(problem: Problem, text: str, exact: bool = False) -> Verdict:
    from sdeverify.core.judge import verify_text  # late: the parent of a batch only reads the files

    try:
        return verify_text(problem, text, exact)
    except MalformedCertificate as error:
        return unchecked(problem, str(error))


def unchecked(problem: Problem, cause: str) -> Verdict:
    """The verdict for a certificate that was neither accepted nor rejected."""
    from sdeverify.core.judge import unproved

    return replace(unproved(problem), verdict="error", notes=(), error=Failure(cause))
