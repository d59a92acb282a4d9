"""Vectors and matrices of expressions. A 1 by 1 matrix is a number, so a value is one or the other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from sdeverify.core.model.polynomial import Poly
from sdeverify.core.spec.algebra import Algebra
from sdeverify.core.spec.errors import Refusal, Unknown
from sdeverify.core.spec.limits import MAX_MATRIX_SIDE

Rows: TypeAlias = Sequence[Sequence[Poly]]


@dataclass(frozen=True)
class Matrix:
    rows: Rows


Value: TypeAlias = Poly | Matrix


def rows_of(value: Value) -> Rows:
    return value.rows if isinstance(value, Matrix) else [[value]]


def entries(value: Value) -> list[Poly]:
    return [entry for row in rows_of(value) for entry in row]


def shape(value: Value) -> tuple[int, int]:
    return len(rows_of(value)), len(rows_of(value)[0])


def described(value: Value) -> str:
    return "a {} by {} matrix".format(*shape(value)) if isinstance(value, Matrix) else "a number"


def mismatch(algebra: Algebra, message: str, *values: Value) -> Refusal:
    """A wrong shape is often due to a range that was meant as a vector, so the ranges in use go along."""
    return Refusal(message, None, Unknown("shape", "", ranges_in(algebra, *values)))


def ranges_in(algebra: Algebra, *values: Value) -> tuple[str, ...]:
    used = algebra.reached(entry for value in values for entry in entries(value)) if algebra.ranged else set()
    return tuple(name for name in algebra.ranged if algebra.names.index(name) in used)


def from_rows(algebra: Algebra, rows: Rows) -> Value:
    if max(len(rows), len(rows[0])) > MAX_MATRIX_SIDE:
        raise Refusal(f"a matrix has more than the limit of {MAX_MATRIX_SIDE} rows or columns")
    algebra.budget.spend(len(rows) * len(rows[0]))
    return rows[0][0] if len(rows) == len(rows[0]) == 1 else Matrix(rows)


def transposed(algebra: Algebra, value: Value) -> Value:
    return from_rows(algebra, list(zip(*rows_of(value), strict=True)))


def stacked(algebra: Algebra, blocks: Sequence[Value], beside: bool = False) -> Value:
    """The blocks one below another, or side by side."""
    if not blocks:
        raise Refusal("this list is empty")
    for block in blocks:
        if shape(block)[not beside] != shape(blocks[0])[not beside]:
            where = "beside" if beside else "below"
            message = (
                f"the shapes do not match: {described(block)} cannot stand {where} {described(blocks[0])}"
            )
            raise mismatch(algebra, message, *blocks)
        algebra.budget.spend(shape(block)[0] * shape(block)[1])
    if beside:
        lines = zip(*map(rows_of, blocks), strict=True)
        return from_rows(algebra, [[entry for part in line for entry in part] for line in lines])
    return from_rows(algebra, [row for block in blocks for row in rows_of(block)])


def diagonal(algebra: Algebra, values: Sequence[Poly]) -> Value:
    zero, size = algebra.number(0), min(len(values), MAX_MATRIX_SIDE + 1)
    return from_rows(algebra, [[values[i] if i == j else zero for j in range(size)] for i in range(size)])


def entrywise(
    algebra: Algebra, operation: Callable[..., Poly], values: Sequence[Value], spread: bool = True
) -> Value:
    """`operation` on matching entries. With `spread`, a number stands for itself at every entry."""
    first = next((value for value in values if isinstance(value, Matrix)), None)
    if first is None:
        return operation(*values)
    for value in values:
        if shape(value) != shape(first) and (isinstance(value, Matrix) or not spread):
            message = f"the shapes do not match: {described(first)} and {described(value)}"
            raise mismatch(algebra, message, *values)
    height, width = shape(first)
    algebra.budget.spend(height * width * len(values))
    rows = [value.rows if isinstance(value, Matrix) else [[value] * width] * height for value in values]
    return Matrix([list(map(operation, *lines)) for lines in zip(*rows, strict=True)])


def product(algebra: Algebra, left: Value, right: Value) -> Value:
    if not isinstance(left, Matrix) or not isinstance(right, Matrix):
        return entrywise(algebra, algebra.multiply, [left, right])
    if shape(left)[1] != shape(right)[0]:
        message = f"the shapes do not match: {described(left)} cannot multiply {described(right)}"
        raise mismatch(algebra, message, left, right)
    algebra.budget.spend(shape(left)[0] * shape(left)[1] * shape(right)[1] // 4)

    def dot(row: Sequence[Poly], column: Sequence[Poly]) -> Poly:
        return algebra.add([algebra.multiply(a, b) for a, b in zip(row, column, strict=True) if a and b])

    columns = list(zip(*right.rows, strict=True))
    return from_rows(algebra, [[dot(row, column) for column in columns] for row in left.rows])
