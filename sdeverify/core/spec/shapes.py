"""The vectors and matrices of a spec, in each of their spellings."""

import re
from collections.abc import Sequence

from sdeverify.core.spec.errors import counted, quoted
from sdeverify.core.spec.limits import MAX_NOISES
from sdeverify.core.spec.nodes import Items, Node, Scalar, Table, by_variable, decimal_point_advice, is_null

_ZERO = Scalar("0")


def vector(node: Node, variables: Sequence[str], key: str, complete: bool) -> list[Node]:
    """One entry for each variable. Unless `complete`, a mapping may leave out the zeros."""
    if isinstance(node, Table):
        given = by_variable(node, variables)
        missing = [name for index, name in enumerate(variables) if index not in given]
        if missing and complete:
            raise node.error(f"`{key}` has no entry for {quoted(missing[0])}; write 0 if it has none")
        return [given.get(index, _ZERO) for index in range(len(variables))]
    entries = row_entries(node)
    if len(entries) != len(variables):
        raise node.error(
            f"`{key}` has {counted(len(entries), 'entry', 'entries')} for {_the_variables(variables)}; "
            "write a list with one for each, `[a, b]`"
        )
    return entries


def diffusion_rows(node: Node, variables: Sequence[str]) -> list[list[Node]]:
    """One row for each variable, one column for each noise."""
    if isinstance(node, Table):
        given = by_variable(node, variables)
    elif isinstance(node, Items) and any(isinstance(item, Items) for item in node.items):
        given = dict(enumerate(node.items))
        if len(given) != len(variables):
            raise node.error(
                f"`diffusion` has {counted(len(given), 'row')} for {_the_variables(variables)}; it needs a "
                "row for each variable and a column for each noise, as in `[[0], [sigma]]`"
            )
    elif len(variables) == 1:
        given = {0: node}
    else:
        raise node.error(_flat_advice(row_entries(node), len(variables)))
    bare = [row for row in given.values() if isinstance(row, Scalar) and row.text != "0"]
    if len(bare) > 1:
        entries = [given.get(index, _ZERO) for index in range(len(variables))]
        raise node.error(_flat_advice(entries, len(variables)))

    rows = {
        i: row_entries(row) for i, row in given.items() if not (isinstance(row, Scalar) and row.text == "0")
    }
    width = len(next(iter(rows.values()), []))
    if width > MAX_NOISES:
        raise node.error(f"`diffusion` has more than the limit of {MAX_NOISES} noises")
    for index, row in rows.items():
        if len(row) != width:
            culprit = given[index] if given[index].split_number or not node.split_number else node
            raise culprit.error(
                f"the rows of `diffusion` differ in length: that of {quoted(variables[index])} has "
                f"{counted(len(row), 'entry', 'entries')} and the first has {width}; each needs one for "
                "each noise, so fill in zeros"
            )
    if not width and (rows or not given):
        raise node.error("`diffusion` is empty; leave it out for a system with no noise")
    _check_decimal_commas(list(rows.values()))
    if width == 1 and len(rows) > 1 and all(_has_gap(row[0]) for row in rows.values()):
        raise node.error(
            "a space in each row of `diffusion` is ambiguous; put a comma between entries, `[a, b]`, "
            "or write the product, `[a*b]`"
        )
    return [rows.get(index, [_ZERO] * width) for index in range(len(variables))]


def square_rows(node: Node, key: str, size: int | None = None) -> list[list[Node]]:
    """A square matrix; a lone entry is one of size 1."""
    rows = [row_entries(row) for row in row_entries(node)]
    size = size or len(rows)
    if not rows or len(rows) != size or any(len(row) != size for row in rows):
        shape = f"{size} by {size}" if size else "square"
        raise node.error(f"`{key}` must be a {shape} matrix, a list of rows such as `[[1, 0], [0, 1]]`")
    return rows


def row_entries(node: Node) -> list[Node]:
    if not isinstance(node, Items):
        return [node]
    if node.mixed_commas:
        raise node.error(_ambiguous_comma(node))
    return list(node.items)


def _check_decimal_commas(rows: list[list[Node]]) -> None:
    """`[[0,5]]` has the shape of two noises, but nobody writes a column of zeros, or two for one state."""
    for column in list(zip(*rows, strict=True))[:-1]:
        suspect = len(rows) == 1 or all(isinstance(e, Scalar) and e.text.lstrip("-") == "0" for e in column)
        split = [entry for entry in column if entry.split_number]
        if split and suspect:
            raise split[0].error(_ambiguous_comma(split[0]))


def _has_gap(entry: Node) -> bool:
    """As in a row typed the MATLAB way, `[a b]` or `[a -b]`."""
    return isinstance(entry, Scalar) and re.search(r"[\w)] +-?[\w(]", entry.text) is not None


def _ambiguous_comma(node: Node) -> str:
    advice = decimal_point_advice(node.split_number)
    return f"ambiguous comma: {advice}; if it is two entries, put a space after the comma"


def _flat_advice(entries: Sequence[Node], size: int) -> str:
    texts = [entry.text if isinstance(entry, Scalar) and not is_null(entry) else "0" for entry in entries]
    if len(texts) == 1:
        texts *= size
    if len(texts) != size or size > 4:
        texts = ["a", "b"]
    shared = ", ".join(f"[{text}]" for text in texts)
    independent = ", ".join(
        "[" + ", ".join(text if i == j else "0" for j in range(len(texts))) + "]"
        for i, text in enumerate(texts)
    )
    return (
        f"a flat `diffusion` is ambiguous for {size} variables; write {quoted(f'[{shared}]', 200)} for one "
        f"shared noise, or {quoted(f'[{independent}]', 200)} for independent ones"
    )


def _the_variables(variables: Sequence[str]) -> str:
    return f"{counted(len(variables), 'variable')} ({quoted(', '.join(variables))[1:-1]})"
