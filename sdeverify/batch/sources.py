"""From the files, folders and standard input of a command line to the entries of a batch."""

import itertools
import math
import os
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from sdeverify.core.spec import Document, Overrides, SpecError, read_documents
from sdeverify.core.spec.limits import MAX_FILE_BYTES

STANDARD_INPUT = "-"
STANDARD_INPUT_NAME = "<stdin>"
SPEC_ENDINGS = (".yaml", ".yml", ".json", ".jsonl")
CERTIFICATE_ENDING = ".cert.json"


@dataclass(frozen=True)
class Entry:
    """One spec at one point of the sweep, or the reason why a file gave no spec."""

    source: Document | SpecError
    overrides: Overrides = Overrides()
    swept: Mapping[str, str] = field(default_factory=dict)
    has_own_file: bool = False

    @property
    def default_name(self) -> str:
        if isinstance(self.source, SpecError):
            return name_of(self.source.path or "")
        return self.source.default_name

    def label(self, name: str) -> str:
        values = ", ".join(f"{parameter}={value}" for parameter, value in self.swept.items())
        return f"{name} [{values}]" if values else name


def name_of(spec: str) -> str:
    """What to call a spec that could not be read."""
    return "stdin" if spec in (STANDARD_INPUT, STANDARD_INPUT_NAME) else Path(spec).stem or spec


def documents_in(spec: str) -> list[Document]:
    """The specs in one file, or on standard input for `-`; at least one."""
    path = STANDARD_INPUT_NAME if spec == STANDARD_INPUT else spec
    return read_documents(read_bytes(spec, MAX_FILE_BYTES), path)


def read_bytes(source: str, limit: int) -> bytes:
    path = STANDARD_INPUT_NAME if source == STANDARD_INPUT else source
    try:
        if source != STANDARD_INPUT:
            with open(source, "rb") as file:
                data = file.read(limit + 1)
        else:
            data = sys.stdin.buffer.read(limit + 1) if sys.stdin else b""
    except OSError as error:
        raise _unreadable(path, error) from None
    if len(data) > limit:
        raise SpecError(f"the file is larger than the limit of {limit:,} bytes", path=path)
    return data


class Sources:
    """The entries of a batch, in order. Files are read only when their turn comes.

    `ignored` holds what the run itself writes, so that a second run does not take that for specs.
    """

    def __init__(
        self,
        arguments: Sequence[str],
        overrides: Overrides,
        sweeps: Mapping[str, Sequence[str]],
        ignored: Collection[str] = (),
    ) -> None:
        self._overrides = overrides
        self._sweeps = sweeps
        skipped = {os.path.realpath(path) for path in ignored}
        self._files = [file for argument in arguments for file in _expand(argument, skipped)]
        # The first file settles whether this is a batch, and a pipe must not keep running workers waiting.
        self._read_early = {
            index: _documents_or_error(file)
            for index, file in enumerate(self._files)
            if index == 0 or not (isinstance(file, str) and os.path.isfile(file))
        }
        self._grid_size = math.prod(map(len, sweeps.values()))
        self._documents = len(self._files) + sum(len(found) - 1 for found in self._read_early.values())
        self.is_batch = self._documents > 1 or bool(sweeps) or any(map(os.path.isdir, arguments))

    @property
    def expected(self) -> int:
        """The number of entries, counting one spec for each file that is not yet read."""
        return self._documents * self._grid_size

    def __iter__(self) -> Iterator[Entry]:
        for index, file in enumerate(self._files):
            found = self._read_early.pop(index, None)
            if found is None:
                found = _documents_or_error(file)
                self._documents += len(found) - 1
            has_own_file = len(found) == 1 and isinstance(file, str) and is_lasting_file(file)
            for source in found:
                yield from self._sweep(source, has_own_file)

    def _sweep(self, source: Document | SpecError, has_own_file: bool) -> Iterator[Entry]:
        for values in itertools.product(*self._sweeps.values()):
            swept = dict(zip(self._sweeps, values, strict=True))
            overrides = replace(self._overrides, parameters={**self._overrides.parameters, **swept})
            yield Entry(source, overrides, swept, has_own_file)


def is_lasting_file(path: str) -> bool:
    return path != STANDARD_INPUT and os.path.isfile(path) and not path.startswith(("/dev/stdin", "/dev/fd/"))


def _expand(argument: str, skipped: set[str]) -> list[str | SpecError]:
    if argument == STANDARD_INPUT or not os.path.isdir(argument):
        return [argument]
    return list(_walk(argument, skipped, set())) or [
        SpecError(f"this folder has no spec (no file ends in {', '.join(SPEC_ENDINGS)})", path=argument)
    ]


def _walk(folder: str, skipped: set[str], visited: set[str]) -> Iterator[str | SpecError]:
    visited.add(os.path.realpath(folder))
    try:
        names = sorted(os.listdir(folder))
    except OSError as error:
        yield _unreadable(folder, error)
        return
    for name in names:
        path = os.path.join(folder, name)
        if name.startswith(".") or name.endswith(CERTIFICATE_ENDING):
            continue
        if os.path.isdir(path):
            if os.path.realpath(path) not in visited:
                yield from _walk(path, skipped, visited)
        elif name.lower().endswith(SPEC_ENDINGS) and os.path.realpath(path) not in skipped:
            yield path


def _documents_or_error(file: str | SpecError) -> Sequence[Document | SpecError]:
    try:
        return documents_in(file) if isinstance(file, str) else [file]
    except SpecError as error:
        return [error]


def _unreadable(path: str, error: OSError) -> SpecError:
    return SpecError(f"cannot read: {error.strerror or error}", path=path)
