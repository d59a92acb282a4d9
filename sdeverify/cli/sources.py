"""From the files, folders and standard input of a command line to the entries of a batch."""

import math
import os
from collections.abc import Collection, Iterator, Mapping, Sequence

from sdeverify.batch.entry import Entry
from sdeverify.cli.certificates import CERTIFICATE_ENDING
from sdeverify.cli.inputs import documents_in, is_lasting_file
from sdeverify.core.recheck import STANDARD_INPUT
from sdeverify.core.spec import Document, Overrides, SpecError

SPEC_ENDINGS = (".yaml", ".yml", ".json", ".jsonl")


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
                yield from Entry(source, self._overrides, {}, has_own_file).grid(self._sweeps)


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
        yield SpecError(f"cannot read: {error.strerror or error}", path=folder)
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
