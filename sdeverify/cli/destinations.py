"""Refusing, before any work, a destination whose writing would lose something."""

import os
import re
from collections.abc import Mapping, Sequence

import click

from sdeverify.batch.files import require_writable
from sdeverify.cli.inputs import is_certificate
from sdeverify.cli.sources import SPEC_ENDINGS
from sdeverify.core.recheck import read_start
from sdeverify.core.spec import SpecError

_BYTES_LOOKED_AT = 1 << 20
_OUR_OUTPUT = re.compile(rb'\s*(\Z|\{\s*"format": 1,|<\?xml |<!DOCTYPE html>)')
_SPEC_KEYS = [re.compile(rb"\b%b['\"]?\s*:" % key, re.IGNORECASE) for key in (b"variables", b"drift")]


def require_harmless(destinations: Mapping[str, str | None], specs: Sequence[str]) -> None:
    """`destinations` has the path of each flag that writes."""
    uses = {os.path.realpath(spec): "a spec" for spec in specs if not os.path.isdir(spec)}
    folders = [os.path.realpath(spec) for spec in specs if os.path.isdir(spec)]
    for flag, path in destinations.items():
        if path is None or path == os.devnull:
            continue
        if path == "-":
            raise click.UsageError(f"{flag} needs a path, since standard output carries only verdicts")
        if os.path.isfile(path) and (kind := _what_it_holds(path, flag, folders)):
            uses.setdefault(os.path.realpath(path), kind)
        if (use := uses.setdefault(os.path.realpath(path), flag)) != flag:
            raise click.UsageError(f"{flag} would overwrite {path!r}, which is also {use}")
        if flag != "--certificate":  # which may be a folder
            require_writable(path)


def _what_it_holds(path: str, flag: str, folders: Sequence[str]) -> str | None:
    """None for a file that may be replaced, such as the output of an earlier run."""
    try:
        data = read_start(path, _BYTES_LOOKED_AT).replace(b"\0", b"")  # UTF-16 is looked at too
    except SpecError:
        return None
    if path.lower().endswith((".yaml", ".yml")):
        return "a spec"
    if is_certificate(data):
        return None if flag == "--certificate" else "a certificate"
    if _OUR_OUTPUT.match(data):
        return None
    # A spec with a slip in it may look like nothing, but the run would have read it.
    places = (os.path.realpath(path), os.path.join(os.path.realpath(os.path.dirname(path)), ""))
    is_inside = any(place.startswith(os.path.join(folder, "")) for folder in folders for place in places)
    would_be_read = is_inside and path.lower().endswith(SPEC_ENDINGS)
    return "a spec" if would_be_read or all(key.search(data) for key in _SPEC_KEYS) else None
