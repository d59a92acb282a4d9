"""From YAML or JSON text to nodes, within the limits."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import yaml

from sdeverify.core.spec.documents import Document, is_json
from sdeverify.core.spec.errors import SpecError, Unknown, quoted
from sdeverify.core.spec.limits import MAX_ALIASES, MAX_CHARACTERS, MAX_NESTING, MAX_VALUES
from sdeverify.core.spec.nodes import Items, Node, Scalar, Table, refuse_dashed

_HARMLESS_TAGS = {f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "null", "seq", "map")}
_DIGITS_BEFORE = re.compile(r"(?<![\w.])\d+$")
_DIGITS_AFTER = re.compile(r",\d+(?![\d.])")
_BRACKETS = re.compile(r'(?<!\S)#.*|(?:\bin|∈) *[(\[]|[*@+] *\[|[][():{}"]')
_OPERATOR = re.compile(r" *(?:[-+*/@<>=≤≥]|\.[T*/^])|'[ *@]")
_MASKS = "\ue000\ue001\ue002"  # from the private use area
_HIDE, _SHOW = str.maketrans(",[]", _MASKS), str.maketrans(_MASKS, ",[]")


def parse_document(document: Document) -> Node:
    if len(document.text) > MAX_CHARACTERS:
        message = f"the spec is longer than the limit of {MAX_CHARACTERS:,} characters"
        raise SpecError(message, None, document.first_line, document.first_column)
    return _Composer(document).root()


class _Composer:
    """Works from the parser's events, since PyYAML's own composer has no limit on depth or aliases."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self._json = is_json(document.text)
        self._text = document.text.replace("\t", " ") if self._json else _soften_tabs(document.text)
        masked = self._text if self._json else _mask_calls(self._text)
        self._unmask = {} if masked == self._text else _SHOW
        self._events: Iterator[Any] = yaml.parse(masked, Loader=yaml.BaseLoader)
        self._anchors: dict[str, tuple[Node, int, int]] = {}
        self._values = self._characters = self._aliases = 0

    def root(self) -> Node:
        try:
            next(self._events)  # the stream starts
            if not isinstance(next(self._events), yaml.DocumentStartEvent):
                raise self._error("the spec is empty", 0)
            node = self._node(next(self._events), 0)
            next(self._events)  # the document ends
            if not isinstance(event := next(self._events), yaml.StreamEndEvent):
                raise self._error("a second spec starts here; put `---` before it", event.start_mark.index)
        except yaml.MarkedYAMLError as error:
            index = error.problem_mark.index if error.problem_mark else 0
            opened = error.context_mark.index if error.context_mark else index
            unknown = Unknown(
                "yaml", self._text, (error.problem or "", error.context or "", str(index), str(opened))
            )
            raise self._error(f"not valid YAML: {error.problem}", index).about(unknown) from None
        except yaml.reader.ReaderError as error:
            char = quoted(self._text[error.position])
            raise self._error(f"remove the control character {char}", error.position) from None
        except SpecError:
            raise
        except (ValueError, OverflowError):  # PyYAML's scanner trips on "\UFFFFFFFF"
            raise self._error("an escape in a quoted text is not a character", 0) from None
        return node

    def _node(self, event: Any, depth: int) -> Node:
        start = event.start_mark.index
        if depth > MAX_NESTING:
            raise self._error(f"lists and mappings are nested deeper than the limit of {MAX_NESTING}", start)
        if isinstance(event, yaml.AliasEvent):
            return self._alias(str(event.anchor), start)
        if event.tag is not None and event.tag not in _HARMLESS_TAGS:
            raise self._error("YAML reads a leading `!` as a tag, and a spec has none; remove it", start)
        values, characters = self._values, self._characters
        self._count(1, len(getattr(event, "value", "")), start)
        place = self._place(event.start_mark.line, event.start_mark.column)
        if isinstance(event, yaml.ScalarEvent):
            node: Node = self._scalar(event, place)
        else:
            node = self._collection(event, place, depth)
        if event.anchor:
            self._anchors[event.anchor] = (node, self._values - values, self._characters - characters)
        return node

    def _scalar(self, event: Any, place: dict[str, Any]) -> Scalar:
        start, end = event.start_mark.index, event.end_mark.index
        # JSON spells a character beyond U+FFFF as two escapes, which PyYAML leaves apart.
        text = (
            event.value.encode("utf-16", "surrogatepass").decode("utf-16", "replace").translate(self._unmask)
        )
        split = self._split_number(end) or self._split_number(start - 1)
        return Scalar(text, self._text[start:end], split_number=split, **place)

    def _collection(self, opening: Any, place: dict[str, Any], depth: int) -> Node:
        children, starts, start = [], [], opening.start_mark.index
        for event in self._events:
            end = event.end_mark.index
            if isinstance(event, yaml.CollectionEndEvent):
                break
            starts.append(event.start_mark.index)
            children.append(self._node(event, depth + 1))
        split = next((child.split_number for child in children if child.split_number), "")
        if isinstance(opening, yaml.SequenceStartEvent):
            for child in children:
                if isinstance(child, Scalar) and ";" in child.text and opening.flow_style:
                    typed = self._text[start:end]
                    raise child.error("`;` does not part the entries of a list").about(
                        Unknown("symbol", ";", (typed,))
                    )
            splits = [self._split_number(each - 1) for each in starts[1:]]
            mixed = any(splits) and any(self._text[each - 1].isspace() for each in starts[1:])
            if any(isinstance(child, Scalar) for child in children):
                refuse_dashed(children)  # among rows it is how programs write a column
            line = self._text[self._text.rfind("\n", 0, start) + 1 : start]
            is_dashed = len(children) == 1 and not opening.flow_style and line.rstrip().endswith("-")
            return Items(tuple(children), mixed, is_dashed, split_number=split, **place)
        entries = []
        for key, value in list(pairwise(children))[::2]:
            if not isinstance(key, Scalar):
                raise key.error("a key must be a name")
            entries.append(
                (key, replace(value, line=key.line, column=key.column) if _blank(value) else value)
            )
        return Table(tuple(entries), **place)

    def _alias(self, anchor: str, start: int) -> Node:
        if anchor not in self._anchors:
            raise self._error(f"YAML reads {quoted('*' + anchor)} as an alias, and none has that name", start)
        self._aliases += 1
        if self._aliases > MAX_ALIASES:
            raise self._error(f"the spec has more than the limit of {MAX_ALIASES:,} aliases", start)
        node, values, characters = self._anchors[anchor]
        self._count(values, characters, start)
        return node

    def _count(self, values: int, characters: int, start: int) -> None:
        self._values += values
        self._characters += characters
        if self._values > MAX_VALUES or self._characters > MAX_CHARACTERS:
            limit = (
                f"{MAX_VALUES:,} values" if self._values > MAX_VALUES else f"{MAX_CHARACTERS:,} characters"
            )
            aliases = "with its aliases written out, " if self._aliases else ""
            raise self._error(f"{aliases}the spec has more than the limit of {limit}", start)

    def _split_number(self, comma: int) -> str:
        """`0,5`, if there is a comma at this index with whole numbers tight on both sides."""
        if self._json or comma < 1 or not (after := _DIGITS_AFTER.match(self._text, comma, comma + 30)):
            return ""
        before = _DIGITS_BEFORE.search(self._text[max(comma - 30, 0) : comma])
        return before[0] + after[0] if before else ""

    def _place(self, line: int, column: int) -> dict[str, Any]:
        first_column = self._document.first_column if line == 0 else 1
        return {"line": self._document.first_line + line, "column": first_column + column}

    def _error(self, message: str, index: int) -> SpecError:
        before = self._text[:index]
        return SpecError(message, **self._place(before.count("\n"), len(before) - before.rfind("\n") - 1))


def _blank(node: Node) -> bool:
    return isinstance(node, Scalar) and not node.source


def _soften_tabs(text: str) -> str:
    """A tab is a space, except where it indents: its width there is anyone's guess."""
    if "\t" not in text:
        return text
    lines = []
    for line in text.split("\n"):
        body = line.lstrip(" \t")
        indent = len(line) - len(body) if body and not body.startswith("#") else 0
        lines.append(line[:indent] + line[indent:].replace("\t", " "))
    return "\n".join(lines)


def _mask_calls(text: str) -> str:
    """Hides from YAML the commas and square brackets within an expression, as in `[max(x, 0), K*[x, y]]`."""
    if re.search(f"[{_MASKS}]", text):
        return text
    chars, opened = list(text), list[tuple[int, str]]()
    masked_to = len(text)
    spans = []
    for found in _BRACKETS.finditer(text):
        word = found[0]
        if word[0] in '#:{}"':
            opened.clear()
        elif word[-1] in "([":
            opened.append((found.end() - 1, word))
        elif opened:
            start, opener = opened.pop()
            is_operand = opener != "[" or _OPERATOR.match(text, found.end())
            if opener.startswith(("in", "∈")) or (is_operand and opener[-1] + word in ("()", "[]")):
                spans.append((start, found.end()))
    for start, end in reversed(spans):  # outermost first, so that no character is visited twice
        if end <= masked_to:
            chars[start:end], masked_to = text[start:end].translate(_HIDE), start
    return "".join(chars)
