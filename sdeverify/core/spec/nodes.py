"""The values of a spec with their places. A scalar keeps its text, so `0.1` stays one tenth."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from sdeverify.core.spec.errors import Refusal, SpecError, Unknown, quoted

NOT_UTF8 = "this is not UTF-8 text, and its code page cannot be told; save the file as UTF-8"


@dataclass(frozen=True, kw_only=True)
class Node:
    line: int | None = None
    column: int | None = None
    origin: str = ""  # for a value that is not in a file: the flag or key that gave it
    split_number: str = ""  # `0,5`, if a comma between digits parts this value from a neighbour

    def error(self, message: str, offset: int | None = None) -> SpecError:
        if self.split_number and "decimal" not in message:
            message += f" ({decimal_point_advice(self.split_number)})"
        line, column = self.place(offset or 0)
        return SpecError(f"{self.origin}: {message}" if self.origin else message, None, line, column)

    def place(self, offset: int) -> tuple[int | None, int | None]:
        return self.line, self.column

    @contextmanager
    def blamed(self, offset: int | None = None) -> Iterator[None]:
        """Give this node's place to any refusal within."""
        try:
            yield
        except Refusal as refusal:
            place = offset if refusal.offset is None else refusal.offset
            raise self.error(refusal.message, place).about(refusal.unknown) from None


@dataclass(frozen=True)
class Scalar(Node):
    text: str
    source: str = ""  # as typed, with its quotes and line breaks

    def place(self, offset: int) -> tuple[int | None, int | None]:
        if self.line is None or self.column is None:
            return None, None
        # Quoting and folding add characters, so the visible ones of the text occur in order in the source.
        index = -1
        for char in self.text[: offset + 1]:
            if not char.isspace():
                index = max(index, self.source.find(char, index + 1))
        before = self.source[: max(index, 0)]
        if "\n" in before:
            return self.line + before.count("\n"), len(before) - before.rfind("\n")
        return self.line, self.column + len(before)


@dataclass(frozen=True)
class Items(Node):
    items: tuple[Node, ...]
    mixed_commas: bool = False  # as in `[0,5, 1]`: some commas have a space after them and some do not
    is_dashed: bool = False  # its one entry follows a second dash, as in `- - x`


@dataclass(frozen=True)
class Table(Node):
    pairs: tuple[tuple[Scalar, Node], ...]


def decimal_point_advice(number: str) -> str:
    advice = f"if {quoted(number)} is one number, write it with a decimal point: {number.replace(',', '.')}"
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", number):
        advice += f", or with no separator: {number.replace(',', '')}"
    return advice


def ambiguous_comma(node: Node) -> SpecError:
    advice = decimal_point_advice(node.split_number)
    return node.error(f"ambiguous comma: {advice}; if it is two entries, put a space after the comma")


def refuse_dashed(entries: Sequence[Node]) -> None:
    """`- - x` is a list within a list, and not -x. Nobody writes a minus before a minus."""
    dashed = [each.items[0] for each in entries if isinstance(each, Items) and each.is_dashed]
    texts = [each.text for each in dashed if isinstance(each, Scalar)]
    if texts and not any(text.startswith("-") for text in texts):
        raise dashed[0].error(
            f"YAML reads {quoted(f'- - {texts[0]}')} as a list within a list, and drops the minus; write "
            f"{quoted(f'- -{texts[0]}')} for a minus, or {quoted(f'- [{texts[0]}]')} for a row"
        )


def row_entries(node: Node) -> list[Node]:
    if not isinstance(node, Items):
        return [node]
    if node.mixed_commas:
        raise ambiguous_comma(node)
    return list(node.items)


def is_null(node: Node) -> bool:
    if not isinstance(node, Scalar):
        return False
    return not node.text.strip() or (node.source or node.text).lower() in ("~", "null")


def scalar(node: Node, expected: str) -> Scalar:
    if isinstance(node, Table) and node.pairs and re.match(r"lambda\b", node.pairs[0][0].text):
        raise node.error("Python's `lambda` is not read").about(Unknown("python", "lambda"))
    if not isinstance(node, Scalar):
        raise node.error(f"expected {expected}, not a {'list' if isinstance(node, Items) else 'mapping'}")
    return node


def normal_word(text: str) -> str:
    """A key or a keyword, whatever its letter case and its way of joining words."""
    return re.sub(r"[\s_\-\u2010-\u2015\u2212]+", "_", text.strip().lower())


def normal_name(text: str) -> str:
    """One spelling for `x₁` and `x1`, or for the micro sign and the Greek mu."""
    return unicodedata.normalize("NFKC", text.strip())


def choice(node: Node, key: str, choices: Sequence[str]) -> str:
    text = scalar(node, f"one of {', '.join(choices)}").text
    word = normal_word(normal_name(text)).replace("ô", "o").replace("ō", "o").replace("_", "")
    for candidate in choices:
        if normal_word(candidate).replace("_", "") == word:
            return candidate
    raise node.error(f"`{key}` cannot be {quoted(text)}").about(Unknown("word", text, tuple(choices)))


def pairs(node: Node, expected: str) -> tuple[tuple[Scalar, Node], ...]:
    if not isinstance(node, Table):
        raise node.error(f"expected {expected}")
    for key, value in node.pairs:
        if "\ufffd" in key.text:
            raise key.error(NOT_UTF8)
        if is_null(value) and (joined := re.fullmatch(r"(\w+)\s*[:=]\s*(.+)", key.text)):
            raise key.error(f"write a colon and then a space: {quoted(f'{joined[1]}: {joined[2]}')}")
    return node.pairs


def fields(node: Node, keys: Collection[str], expected: str) -> dict[str, Node]:
    """A mapping with fixed keys."""
    found: dict[str, Node] = {}
    spellings = {key.replace("_", ""): key for key in keys}
    for key, value in pairs(node, expected):
        word = normal_word(key.text)
        known = spellings.get(word.replace("_", ""))
        if known is None:
            raise key.error(f"unknown key {quoted(key.text)}").about(Unknown("key", word, tuple(keys)))
        if known in found:
            raise duplicate(key, found[known])
        found[known] = value
    return found


def by_variable(node: Node, variables: Sequence[str]) -> dict[int, Node]:
    """A mapping whose keys are variables, by their positions."""
    found: dict[int, Node] = {}
    for key, value in pairs(node, "a mapping by variable"):
        name = normal_name(key.text)
        if name not in variables:
            raise key.error(f"{quoted(key.text)} is not a variable").about(
                Unknown("word", name, tuple(variables))
            )
        if (index := variables.index(name)) in found:
            raise duplicate(key, found[index])
        found[index] = value
    return found


def duplicate(key: Scalar, first: Node) -> SpecError:
    where = f" (see line {first.line})" if first.line else ""
    return key.error(f"duplicate key: {quoted(key.text)} is given twice{where}; keep one, or merge them")
