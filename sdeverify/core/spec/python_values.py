"""Nodes for values that come from no file: a Python mapping, or the text of a flag."""

import sys
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from sdeverify.core.spec.documents import Document
from sdeverify.core.spec.errors import AS_TEXT, SpecError
from sdeverify.core.spec.limits import MAX_CHARACTERS, MAX_DIGITS, MAX_NESTING, MAX_VALUES
from sdeverify.core.spec.nodes import Items, Node, Scalar, Table, is_null
from sdeverify.core.spec.yaml_tree import parse_document


def node_of(value: object, origin: str = "") -> Node:
    """A float stands for its shortest decimal, as typed. Errors name the path of keys in place of a line."""
    values = characters = 0
    texts, eulers = set[str](), list[str]()

    def convert(value: Any, origin: str, depth: int) -> Node:
        nonlocal values, characters
        values += 1
        if depth > MAX_NESTING or values > MAX_VALUES:
            raise SpecError(f"the spec is past the limit of {MAX_VALUES:,} values or {MAX_NESTING} levels")
        if type(value).__name__ == "Interval" and _is_sympy(value):
            value = [value.start, value.end]
        if hasattr(value, "tolist"):  # arrays and matrices of NumPy and SymPy
            value = value.tolist()
        if isinstance(value, Mapping):
            entries = []
            for key, entry in value.items():
                texts.add(name := _text(key))
                inner = convert(entry, f"{origin}.{name}" if origin else name, depth + 1)
                entries.append((Scalar(name, origin=origin), inner))
            return Table(tuple(entries), origin=origin)
        if isinstance(value, Sequence) and not isinstance(value, str | bytes):
            items = (convert(item, f"{origin}[{index}]", depth + 1) for index, item in enumerate(value))
            return Items(tuple(items), origin=origin)
        if callable(value) and not _is_sympy(value):
            raise SpecError(f"{origin}: a Python function cannot be proved; {AS_TEXT}, or in SymPy")
        texts.add(text := _text(value))
        if _is_sympy(value) and "exp(1)" in text:
            eulers.append(origin)
        characters += len(text)
        if characters > MAX_CHARACTERS:
            raise SpecError(f"the spec is longer than the limit of {MAX_CHARACTERS:,} characters")
        return Scalar(text, origin=origin)

    root = convert(value, origin, 0)
    if eulers and "E" in texts:
        raise SpecError(
            f"{eulers[0]}: SymPy's E is Euler's number; write `Symbol('E')` for the spec's E, or 'exp(1)'"
        )
    return root


def flag_node(value: object, origin: str) -> Node:
    """As `node_of`, but text in square brackets is a list, as it is in a file."""
    if isinstance(value, str) and value.lstrip().startswith("["):
        try:
            value = plain_value(parse_document(Document(value, origin)))
        except SpecError as error:
            raise SpecError(f"{origin}: {error.message}").about(error.unknown) from None
    return node_of(value, origin)


def plain_value(node: Node) -> object:
    if isinstance(node, Table):
        return {key.text: plain_value(value) for key, value in node.pairs}
    if isinstance(node, Items):
        return [plain_value(item) for item in node.items]
    return node.text if isinstance(node, Scalar) and not is_null(node) else None


def _is_sympy(value: object) -> bool:
    return "sympy" in sys.modules and isinstance(value, sys.modules["sympy"].Basic)


def _text(value: object) -> str:
    if isinstance(value, int | Fraction) and max(abs(value.numerator), value.denominator) > 10**MAX_DIGITS:
        raise SpecError(f"a number has more than the limit of {MAX_DIGITS:,} digits")
    if _is_sympy(value):
        from sdeverify.core.spec.sympy_text import Printer  # late, since SymPy is slow to import

        return str(Printer().doprint(value))
    return "null" if value is None else str(value)
