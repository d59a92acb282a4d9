"""Writing files so that a reader sees the old contents or the new, never a part."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


class WriteError(Exception):
    """A file that the user asked for cannot be written. The command line exits 2 with the message."""

    def __init__(self, path: str | Path, cause: str | OSError) -> None:
        super().__init__(f"{path}: cannot write: {getattr(cause, 'strerror', None) or cause}")


def require_writable(path: str | Path) -> None:
    """Fail now, rather than after the work whose result would go to `path`."""
    target = Path(os.path.realpath(path))
    if os.path.isdir(target):
        raise WriteError(path, "it is a folder")
    if _is_stream(path):
        return
    if not os.path.isdir(target.parent):
        raise WriteError(path, f"there is no folder {Path(path).parent}")
    if not os.access(target.parent, os.W_OK) or (os.path.exists(target) and not os.access(target, os.W_OK)):
        raise WriteError(path, "permission denied")


def write_atomically(path: str | Path, content: str | bytes) -> None:
    with replacing(path) as file:
        file.write(content.encode(errors="backslashreplace") if isinstance(content, str) else content)


@contextmanager
def replacing(path: str | Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` if the block ends without an exception."""
    try:
        with open(path, "ab") if _is_stream(path) else _draft_of(Path(os.path.realpath(path))) as file:
            yield file
    except BrokenPipeError:
        raise
    except OSError as error:
        raise WriteError(path, error) from error


@contextmanager
def _draft_of(target: Path) -> Iterator[BinaryIO]:
    draft = target.with_name(f".sdeverify-{os.urandom(6).hex()}.tmp")
    try:
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _is_stream(path: str | Path) -> bool:
    """Devices, pipes and the process's own descriptors are written to, never replaced."""
    if str(path).startswith(("/dev/stdout", "/dev/stderr", "/dev/fd/")):
        return True
    return os.path.exists(path) and not os.path.isfile(path)
