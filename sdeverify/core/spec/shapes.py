"""The vectors and matrices of the dynamics, in each of their spellings."""

import re
from collections.abc import Sequence

from sdeverify.core.model.polynomial import Poly
from sdeverify.core.spec import matrices
from sdeverify.core.spec.errors import Unknown, counted, quoted
from sdeverify.core.spec.limits import MAX_NOISES
from sdeverify.core.spec.matrices import Matrix, Rows
from sdeverify.core.spec.nodes import (
    Items,
    Node,
    Scalar,
    Table,
    ambiguous_comma,
    by_variable,
    is_null,
    refuse_dashed,
    row_entries,
)
from sdeverify.core.spec.scope import Scope
from sdeverify.core.spec.tokens import GAP, spaced_row

_ZERO = Scalar("0")
_SURELY_TWO = re.compile(
    r"[-−–]?(?:0\s+[-+−–]?[\w(.√].*|[\d.]+(?:[eE]-?\d+)?(?:\s+[-+−–][\d.]+(?:[eE]-?\d+)?)+)"
)


def vector(scope: Scope, node: Node, variables: Sequence[str], key: str, complete: bool) -> list[Poly]:
    """One entry for each variable. Unless `complete`, a mapping may leave out the zeros."""
    if isinstance(node, Table):
        given = by_variable(node, variables)
        missing = [name for index, name in enumerate(variables) if index not in given]
        if missing and complete:
            raise node.error(f"`{key}` has no entry for {quoted(missing[0])}; write 0 if it has none")
        return [scope.expression(given.get(index, _ZERO)) for index in range(len(variables))]
    refuse_dashed(node.items if isinstance(node, Items) else ())
    value = scope.read(node)
    height, width = matrices.shape(value)
    if (height, width) != (len(variables), 1):
        found = (
            f"has {counted(height, 'entry', 'entries')}" if width == 1 else f"is {matrices.described(value)}"
        )
        message = f"`{key}` {found} for {_the_variables(variables)}, which need {len(variables)} by 1"
        with node.blamed():
            raise matrices.mismatch(scope.algebra, f"{message}: a list with one for each, `[a, b]`", value)
    return matrices.entries(value)


def diffusion_columns(scope: Scope, node: Node, variables: Sequence[str]) -> Rows:
    """One column for each noise, with one entry for each variable."""
    value = scope.read(node) if isinstance(node, Scalar) else None
    if (
        value is not None
        and not isinstance(value, Matrix)
        and len(variables) > 1
        and matrices.ranges_in(scope.algebra, value)
    ):
        with node.blamed():
            raise matrices.mismatch(
                scope.algebra, f"`diffusion` is a number for {_the_variables(variables)}", value
            )
    if not isinstance(value, Matrix):
        columns = zip(*_diffusion_rows(node, variables), strict=True)
        return [[scope.expression(entry) for entry in column] for column in columns]
    if len(value.rows) != len(variables):
        raise node.error(
            f"`diffusion` is {matrices.described(value)} for {_the_variables(variables)}, which need "
            f"{len(variables)} by {len(value.rows[0])}: a row for each variable, a column for each noise"
        )
    return list(zip(*value.rows, strict=True))


def square_matrix(scope: Scope, node: Node, key: str, size: int | None = None) -> Rows:
    """A lone entry is a matrix of size 1."""
    if size != 1:
        check_rows(node)
    value = scope.read(node)
    if matrices.shape(value) != (size or len(matrices.rows_of(value)),) * 2:
        wanted = f"{size} by {size}" if size else "square"
        message = (
            f"`{key}` must be a {wanted} matrix, such as `[[1, 0], [0, 1]]`, not {matrices.described(value)}"
        )
        with node.blamed():
            raise matrices.mismatch(scope.algebra, message, value)
    return matrices.rows_of(value)


def check_rows(node: Node, is_noise: bool = False) -> None:
    """Refuses a matrix with a space for a comma, or with a decimal comma, that still has a valid shape."""
    rows = node.items if isinstance(node, Items) else [row for _, row in getattr(node, "pairs", ())]
    if isinstance(node, Items) and not any(isinstance(row, Items) for row in rows):
        rows = [node]
    lists = [row.items for row in rows if isinstance(row, Items)]
    spaced = [
        row[0] for row in lists if len(row) == 1 and isinstance(row[0], Scalar) and GAP.search(row[0].text)
    ]
    for entry in spaced:
        if not is_noise or len(spaced) == len(lists) > 1 or _SURELY_TWO.fullmatch(entry.text.strip()):
            raise entry.error(spaced_row(entry.text))
    # `[[0,5]]` has the shape of two noises, but nobody writes a column of zeros, or two for one state.
    for column in list(zip(*lists, strict=False))[:-1] if is_noise else ():
        suspect = len(lists) == 1 or all(isinstance(e, Scalar) and e.text.lstrip("-") == "0" for e in column)
        split = [entry for entry in column if entry.split_number]
        if split and suspect:
            raise ambiguous_comma(split[0])


def _diffusion_rows(node: Node, variables: Sequence[str]) -> list[list[Node]]:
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
        raise _flat(node, row_entries(node), len(variables))
    written = {i: row for i, row in given.items() if not (isinstance(row, Scalar) and row.text == "0")}
    if sum(isinstance(row, Scalar) for row in written.values()) > 1:
        raise _flat(node, [given.get(index, _ZERO) for index in range(len(variables))], len(variables))
    rows = {index: row_entries(row) for index, row in written.items()}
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
    check_rows(node, is_noise=True)
    return [rows.get(index, [_ZERO] * width) for index in range(len(variables))]


def _flat(node: Node, entries: Sequence[Node], size: int) -> Exception:
    texts = tuple(
        entry.text if isinstance(entry, Scalar) and not is_null(entry) else "0" for entry in entries
    )
    message = f"a flat `diffusion` is ambiguous for {size} variables"
    return node.error(message).about(Unknown("flat", str(size), texts))


def _the_variables(variables: Sequence[str]) -> str:
    return f"{counted(len(variables), 'variable')} ({quoted(', '.join(variables))[1:-1]})"
