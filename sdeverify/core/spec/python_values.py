"""Nodes for values that come from no file: a Python mapping, or the text of a flag."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

from sdeverify.core.spec.documents import Document
from sdeverify.core.spec.errors import SpecError
from sdeverify.core.spec.limits import MAX_CHARACTERS, MAX_DIGITS, MAX_NESTING, MAX_VALUES
from sdeverify.core.spec.nodes import Items, Node, Scalar, Table, is_null
from sdeverify.core.spec.yaml_tree import parse_document


def node_of(value: object, origin: str = "") -> Node:
    """A float stands for its shortest decimal, as typed. Errors name the path of keys in place of a line."""
    values = characters = 0

    def convert(value: object, origin: str, depth: int) -> Node:
        nonlocal values, characters
        values += 1
        if depth > MAX_NESTING or values > MAX_VALUES:
            raise SpecError(f"the spec is past the limit of {MAX_VALUES:,} values or {MAX_NESTING} levels")
        if hasattr(value, "tolist"):  # arrays and matrices of NumPy and SymPy
            value = value.tolist()
        if isinstance(value, Mapping):
            entries = []
            for key, entry in value.items():
                name = _text(key)
                inner = convert(entry, f"{origin}.{name}" if origin else name, depth + 1)
                entries.append((Scalar(name, origin=origin), inner))
            return Table(tuple(entries), origin=origin)
        if isinstance(value, Sequence) and not isinstance(value, str | bytes):
            items = (convert(item, f"{origin}[{index}]", depth + 1) for index, item in enumerate(value))
            return Items(tuple(items), origin=origin)
        text = _text(value)
        characters += len(text)
        if characters > MAX_CHARACTERS:
            raise SpecError(f"the spec is longer than the limit of {MAX_CHARACTERS:,} characters")
        return Scalar(text, origin=origin)

    return convert(value, origin, 0)


def flag_node(value: object, origin: str) -> Node:
    """As `node_of`, but text in square brackets is a list, as it is in a file."""
    if isinstance(value, str) and value.lstrip().startswith("["):
        try:
            value = plain_value(parse_document(Document(value, origin)))
        except SpecError as error:
            raise SpecError(f"{origin}: {error.message}") from None
    return node_of(value, origin)


def plain_value(node: Node) -> object:
    if isinstance(node, Table):
        return {key.text: plain_value(value) for key, value in node.pairs}
    if isinstance(node, Items):
        return [plain_value(item) for item in node.items]
    return node.text if isinstance(node, Scalar) and not is_null(node) else None


def _text(value: object) -> str:
    if isinstance(value, int | Fraction) and max(abs(value.numerator), value.denominator) > 10**MAX_DIGITS:
        raise SpecError(f"a number has more than the limit of {MAX_DIGITS:,} digits")
    return "null" if value is None else str(value)
