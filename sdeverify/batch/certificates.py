"""Where `--certificate` keeps each spec's certificate."""

import hashlib
import json
import os
import re
from dataclasses import dataclass

from sdeverify.batch.files import WriteError, require_writable
from sdeverify.batch.sources import CERTIFICATE_ENDING, Entry, read_bytes
from sdeverify.core.proof.errors import MAX_CERTIFICATE_BYTES
from sdeverify.core.spec import SpecError

READABLE_CHARACTERS = 80
DIGEST_CHARACTERS = 16


@dataclass(frozen=True)
class CertificateStore:
    path: str
    is_folder: bool

    @classmethod
    def prepare(cls, path: str, is_batch: bool) -> "CertificateStore":
        """A path names one file only for a single spec, and only if it is a file or has an ending."""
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

    def path_for(self, entry: Entry) -> str:
        """In a folder: a readable part of harmless characters, and a digest that tells entries apart."""
        if not self.is_folder:
            return self.path
        readable = re.sub(r"[^A-Za-z0-9=.]+", "-", entry.label(entry.default_name))[:READABLE_CHARACTERS]
        identity = [self._origin(entry), sorted(entry.overrides.parameters.items()), entry.overrides.horizon]
        digest = hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:DIGEST_CHARACTERS]
        return os.path.join(self.path, f"{readable.strip('-.') or 'spec'}-{digest}{CERTIFICATE_ENDING}")

    def _origin(self, entry: Entry) -> tuple[str, str]:
        """A file is known by its path from the folder, which survives both edits and a moved checkout.

        A spec among others in a file, or from a pipe, has no lasting place, so it is known by its text.
        """
        assert not isinstance(entry.source, SpecError)
        if entry.has_own_file and entry.source.path:
            return "path", os.path.relpath(os.path.realpath(entry.source.path), os.path.realpath(self.path))
        return "text", entry.source.text.strip()


def read_certificate_file(path: str) -> str:
    try:
        return read_bytes(path, MAX_CERTIFICATE_BYTES).decode("utf-8-sig")
    except UnicodeDecodeError:
        raise SpecError("this is not a certificate: it is not UTF-8 text", path=path) from None


def saved_certificate(path: str) -> str | None:
    try:
        return read_certificate_file(path) if os.path.isfile(path) else None
    except SpecError:
        return None
