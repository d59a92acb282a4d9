"""From the bytes of a file to the texts of the specs in it."""

import codecs
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import PurePath

from sdeverify.core.spec.errors import SpecError
from sdeverify.core.spec.limits import MAX_CHARACTERS, MAX_DOCUMENTS, MAX_FILE_BYTES

# UTF-32 comes first, because its little-endian mark starts like that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ZERO_BYTES = (("000x", "utf-32-be"), ("x000", "utf-32-le"), ("0x", "utf-16-be"), ("x0", "utf-16-le"))
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060\u00ad"
_SPACES = "\u00a0\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))
_SEPARATOR = re.compile(r"^(?:---(?=\s|\Z)|\.\.\.(?=[ \t]*(?:#.*)?$))", re.MULTILINE)
_CONTENT = re.compile(r"^(?!%)[ \t]*[^\s#]", re.MULTILINE)
_JSON_GAP = re.compile(r"[\s,]*")
_JSON = json.JSONDecoder(parse_int=str, parse_float=str)

_Span = tuple[int, int]


@dataclass(frozen=True)
class Document:
    """The text of one spec, not yet parsed, and where it starts in its file."""

    text: str
    path: str
    first_line: int = 1
    default_name: str = "spec"
    first_column: int = 1


def read_documents(data: bytes, path: str) -> list[Document]:
    """The specs in a file: YAML documents, one JSON object, a JSON array, or JSON Lines.

    Nothing is parsed here, so a slip in one spec does not cost the others.
    """
    if len(data) > MAX_FILE_BYTES:
        raise SpecError(f"the file is larger than the limit of {MAX_FILE_BYTES // 10**6} MB", path)
    text = _decode(data)
    if "\0" in text:
        raise SpecError("this is not a text file; a spec is YAML or JSON", path)
    spans = _json_array(text) or _json_objects(text) or list(islice(_yaml_spans(text), MAX_DOCUMENTS + 1))
    if len(spans) > MAX_DOCUMENTS:
        raise SpecError(f"the file holds more than the limit of {MAX_DOCUMENTS:,} specs", path)
    spans = [(start, end) for start, end in spans if _has_content(text[start:end])]
    if not spans:
        raise SpecError("the file holds no spec; `sdeverify init` writes one to start from", path)

    stem = "stdin" if path in ("-", "<stdin>") else PurePath(path).stem
    documents = []
    line, line_start, previous = 1, 0, 0
    for number, (start, end) in enumerate(spans, 1):
        line += text.count("\n", previous, start)
        line_start = max(line_start, text.rfind("\n", previous, start) + 1)
        previous = start
        name = stem if len(spans) == 1 else f"{stem}-{number}"
        documents.append(Document(text[start:end], path, line, name, start - line_start + 1))
    return documents


def is_json(text: str) -> bool:
    return _json_end(text, len(text) - len(text.lstrip()), len(text)) == len(text.rstrip())


def _decode(data: bytes) -> str:
    """Bytes of a legacy code page become U+FFFD: harmless in a comment, and refused where they matter."""
    text = data.decode(_encoding(data), errors="replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")
    if not text.isascii():
        for char in _INVISIBLE:
            text = text.replace(char, "")
        for char in _SPACES:
            text = text.replace(char, " ")
    return text


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, the zero bytes around a first ASCII character tell, as in the YAML standard.
    shape = "".join("x" if byte else "0" for byte in data[:4])
    return next((encoding for start, encoding in _ZERO_BYTES if shape.startswith(start)), "utf-8")


def _has_content(text: str) -> bool:
    return len(text) > MAX_CHARACTERS or _CONTENT.search(text.rstrip()) is not None


def _yaml_spans(text: str) -> Iterator[_Span]:
    start = 0
    for separator in _SEPARATOR.finditer(text):
        yield start, separator.start()
        start = separator.end()
    yield start, len(text)


def _json_end(text: str, start: int, stop: int) -> int | None:
    """Where the JSON object at `start` ends, or None if there is none within the size limit."""
    if not text.startswith("{", start):
        return None
    for width in (4096, MAX_CHARACTERS):  # the short try saves copying in a long batch
        try:
            return start + _JSON.raw_decode(text[start : min(start + width, stop)])[1]
        except (ValueError, RecursionError):
            if start + width >= stop:
                break
    return None


def _skip_gap(text: str, position: int) -> int:
    gap = _JSON_GAP.match(text, position)
    return gap.end() if gap else position


def _json_array(text: str) -> list[_Span]:
    """The objects of an array. From a broken one on, the rest is one span, which fails when it is built."""
    position, last = _skip_gap(text, 0), len(text.rstrip()) - 1
    if not text.startswith("[", position) or text[last] != "]":
        return []
    spans: list[_Span] = []
    position = _skip_gap(text, position + 1)
    while position < last and len(spans) <= MAX_DOCUMENTS:
        end = _json_end(text, position, last)
        if end is None:
            return [*spans, (position, last)] if spans else []
        spans.append((position, end))
        position = _skip_gap(text, end)
    return spans


def _json_objects(text: str) -> list[_Span]:
    """Objects one after another, as in JSON Lines or the output of jq. A broken line is its own span."""
    position = _skip_gap(text, 0)
    if not text.startswith("{", position) or _SEPARATOR.search(text):
        return []
    spans: list[_Span] = []
    stop = len(text) if is_json(text) else position
    while position < len(text) and len(spans) <= MAX_DOCUMENTS:
        if position >= stop:  # a broken object reaches no further than the next line that opens one
            stop = text.find("\n{", position) + 1 or len(text)
        end = _json_end(text, position, stop) or stop
        spans.append((position, end))
        position = _skip_gap(text, end)
    return spans
