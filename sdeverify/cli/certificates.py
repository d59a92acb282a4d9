"""Where `--certificate` keeps each spec's certificate, and finding it there again."""

import hashlib
import json
import os
import re
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from sdeverify.core.recheck import read_certificate_file, recheck
from sdeverify.core.spec import Document, Overrides, SpecError
from sdeverify.core.verdict import Verdict

if TYPE_CHECKING:
    from sdeverify.batch.entry import Entry

CERTIFICATE_ENDING = ".cert.json"
READABLE_CHARACTERS = 80
DIGEST_CHARACTERS = 16


@dataclass(frozen=True)
class CertificateStore:
    path: str
    is_folder: bool

    @classmethod
    def prepare(cls, path: str, is_batch: bool) -> "CertificateStore":
        """A path names one file only for a single spec, and only if it is a file or has an ending."""
        from sdeverify.batch.files import WriteError, require_writable

        is_file = not os.path.isdir(path) and (os.path.exists(path) or bool(os.path.splitext(path)[1]))
        if is_file and not is_batch:
            require_writable(path)
            return cls(path, is_folder=False)
        if is_file and os.path.exists(path):
            raise WriteError(path, "a batch needs a folder for its certificates, and this is a file")
        try:
            os.makedirs(path, exist_ok=True)
        except OSError as error:
            raise WriteError(path, error) from None
        return cls(path, is_folder=True)

    def path_for(self, entry: "Entry") -> str:
        if not self.is_folder:
            return self.path
        assert isinstance(entry.source, Document)
        digest = _digest(self.path, entry.source, entry.overrides, entry.has_own_file)
        return os.path.join(self.path, _file_name(entry.label(entry.default_name), digest))


def find_certificate(path: str, document: Document, overrides: Overrides, has_own_file: bool) -> str:
    """`path`, or in a folder the spec's own file, be it from `--set`, a sweep or a margin."""
    if not os.path.isdir(path):
        return path
    digest = _digest(path, document, overrides, has_own_file)
    plain = _file_name(document.default_name, digest)
    try:
        names = sorted(name for name in os.listdir(path) if name.endswith(f"-{digest}{CERTIFICATE_ENDING}"))
    except OSError:
        names = []
    # The points of a sweep over the threshold share a digest.
    own_threshold = f"-{_readable(f'threshold={overrides.threshold}')}-"
    best = min(names, key=lambda name: (own_threshold not in name, name != plain), default=plain)
    return os.path.join(path, best)


def proved_by(path: str, entry: "Entry") -> Verdict:
    """For the commands that use a certificate's barrier: one that is rejected is bad input."""
    assert isinstance(entry.source, Document)
    path = find_certificate(path, entry.source, entry.overrides, entry.has_own_file)
    verdict = recheck(entry.problem(), read_certificate_file(path))
    if verdict.error or verdict.verdict == "rejected":
        raise SpecError(verdict.error.message if verdict.error else verdict.notes[0], path=path)
    return replace(verdict, certificate=path)


def _file_name(label: str, digest: str) -> str:
    return f"{_readable(label) or 'spec'}-{digest}{CERTIFICATE_ENDING}"


def _readable(label: str) -> str:
    return re.sub(r"[^A-Za-z0-9=.]+", "-", label)[:READABLE_CHARACTERS].strip("-.")


def _digest(folder: str, document: Document, overrides: Overrides, has_own_file: bool) -> str:
    """A file is known by its path from the folder, which survives both edits and a moved checkout.

    A spec among others in a file, or from a pipe, has no lasting place, so it is known by its text.
    """
    origin = "text", document.text.strip()
    if has_own_file:
        path = os.path.realpath(document.path)
        try:
            path = os.path.relpath(path, os.path.realpath(folder))
        except ValueError:  # on another drive
            path = os.path.normcase(path)
        origin = "path", path.replace(os.sep, "/")
    identity = [origin, sorted(overrides.parameters.items()), overrides.horizon]
    return hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:DIGEST_CHARACTERS]
