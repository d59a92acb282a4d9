"""The names of a spec, and the exact value of an expression in them."""

import operator
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial

from flint import fmpq

from sdeverify.core.model.polynomial import Poly, Rational
from sdeverify.core.spec import functions, matrices
from sdeverify.core.spec.algebra import Algebra, rational_value
from sdeverify.core.spec.errors import Refusal, SpecError, Unknown, quoted
from sdeverify.core.spec.limits import MAX_MAGNITUDE
from sdeverify.core.spec.matrices import Matrix, Value
from sdeverify.core.spec.nodes import Items, Node, Scalar, is_null, row_entries, scalar
from sdeverify.core.spec.parser import CONDITIONS, Expression, infinite_side, parse


class Scope:
    """The ring's order is states, time, disturbances, draws, atoms. Other names are added once read."""

    def __init__(
        self,
        variables: Sequence[str] = (),
        ranged: Sequence[str] = (),
        disturbances: Sequence[str] = (),
        others: Collection[str] = (),
        draws: Sequence[str] = (),
    ) -> None:
        self.states = states = (*variables, *ranged)
        self.algebra = Algebra([*states, "t", *disturbances, *draws], ranged)
        self.declared = {*states, *disturbances, *others, *draws}
        self.first_draw = len(states) + 1 + len(disturbances)
        self.values: dict[str, Value] = {}
        for index, name in enumerate(self.algebra.names[: self.first_draw]):
            if index != len(states) or "t" not in self.declared:
                self.values[name] = self.algebra.ring.gen(index)
        self.places: dict[int, tuple[Node, int]] = {}  # where each atom was first written
        self.random: dict[str, tuple[Node, set[str]]] = {}  # definitions, with the draws that they use
        self.parsed: dict[str, tuple[Scalar, Expression]] = {}
        self._read: dict[str, Value] = {}  # a large matrix is mostly the same few entries

    def syntax(self, node: Scalar) -> Expression:
        if is_null(node) and node.text not in self.declared:
            raise node.error("a value is missing here")
        if node.text not in self.parsed:
            with node.blamed():
                self.algebra.budget.spend(20 + 8 * len(node.text))
                self.parsed[node.text] = node, parse(node.text, self.declared)
        return self.parsed[node.text][1]

    def read(self, node: Node) -> Value:
        """An expression, or a list: a column of its entries, in which a list is a row."""
        if isinstance(node, Items):
            with node.blamed():
                return matrices.stacked(self.algebra, [self._row(entry) for entry in row_entries(node)])
        node = scalar(node, "an expression")
        if node.text not in self._read:
            self._read[node.text] = self.value(self.syntax(node), node)
        return self._read[node.text]

    def expression(self, node: Node) -> Poly:
        value = self.read(scalar(node, "an expression"))
        with node.blamed():
            return self.single(value)

    def single(self, value: Value) -> Poly:
        if isinstance(value, Matrix):
            raise matrices.mismatch(
                self.algebra, f"expected a number, not {matrices.described(value)}", value
            )
        return value

    def constant(self, poly: Poly, what: str) -> Poly:
        if self.algebra.ball(poly) is None:
            name = self.algebra.names[min(self.algebra.reached([poly]))]
            raise Refusal(f"{what} must be a constant, but it depends on {quoted(name)}")
        return poly

    def rational(self, poly: Poly, what: str) -> Rational:
        if (value := rational_value(self.constant(poly, what))) is None:
            close = f"{float(self.algebra.ball(poly) or 0):.6g}"
            raise Refusal(f"{what} must be rational; round it yourself, to {close} or so")
        if 0 < abs(value) < fmpq(10) ** -MAX_MAGNITUDE:
            raise Refusal(f"{what} is smaller than the limit of 1e-{MAX_MAGNITUDE}")
        return value

    def number(self, node: Node, what: str) -> Rational:
        with node.blamed():
            return self.rational(self.expression(scalar(node, f"a number for {what}")), what)

    def value(self, expression: Expression, node: Scalar) -> Value:
        """The value of part of `node`. A refusal points at the smallest part that caused it."""
        if expression.kind in CONDITIONS:
            raise node.error("expected an expression, not a condition", expression.start)
        with node.blamed(expression.start):
            self.algebra.budget.spend(10)
            value = self._value(expression, node)
        self.claim_atoms(node, expression.start)
        return value

    @contextmanager
    def with_draws(self, draws: Mapping[str, Poly]) -> Iterator[None]:
        """The scope of one jump's size: its draws, and the definitions that use no others."""
        outside = self.values, self._read
        self.values, self._read = {**self.values, **draws}, {}
        for name, (node, needed) in self.random.items():
            if needed <= draws.keys():
                self.values[name] = self.read(node)
        yield
        self.values, self._read = outside

    def claim_atoms(self, node: Node, offset: int = 0) -> None:
        for index in range(len(self.places), len(self.algebra.atoms)):
            self.places[len(self.algebra.names) + index] = (node, offset)

    def error_at(self, atom: int, message: str) -> SpecError:
        node, offset = self.places[atom]
        return node.error(message, offset)

    def _row(self, node: Node) -> Value:
        if not isinstance(node, Items):
            return self.read(node)
        blocks = [self.read(scalar(entry, "an entry of a row")) for entry in row_entries(node)]
        with node.blamed():
            return matrices.stacked(self.algebra, blocks, beside=True)

    def _value(self, expression: Expression, node: Scalar) -> Value:
        algebra, kind = self.algebra, expression.kind
        if kind == "number":
            return algebra.checked(algebra.number(fmpq(*expression.value.as_integer_ratio())))
        if kind == "infinity":
            raise Refusal("infinity can stand only as a horizon, or as the end of an interval")
        if kind == "name":
            return self._name(expression.words[0], node.text[: expression.start])
        if kind == "call":
            return self._call(expression, node)
        operands = [self.value(child, node) for child in expression.children]
        match kind, expression.words:
            case "sum", _:
                return matrices.entrywise(algebra, lambda *parts: algebra.add(parts), operands, spread=False)
            case "product", symbols:
                return self._product(operands, symbols)
            case "negative", _:
                return matrices.entrywise(algebra, operator.neg, operands)
            case "column" | "row", _:
                return matrices.stacked(algebra, operands, beside=kind == "row")
            case "transpose", _:
                return self._transposed(operands[0], expression.children[0])
            case _, ("/" | "^" as symbol,) if any(isinstance(each, Matrix) for each in operands):
                raise Refusal(
                    f"`{symbol}` takes a number here, not a matrix; `.{symbol}` works entry by entry"
                )
        operation = algebra.reciprocal if kind == "inverse" else partial(functions.power, algebra)
        return matrices.entrywise(algebra, operation, operands)

    def _product(self, factors: Sequence[Value], symbols: Sequence[str]) -> Value:
        result = factors[0]
        for symbol, factor in zip(symbols, factors[1:], strict=True):
            if symbol.startswith("."):
                numbers = [each for each in (result, factor) if not isinstance(each, Matrix)]
                if len(numbers) == 1 and matrices.ranges_in(self.algebra, *numbers):
                    raise matrices.mismatch(
                        self.algebra, f"`{symbol}` of a range and a vector is ambiguous", *numbers
                    )
                result = matrices.entrywise(self.algebra, self.algebra.multiply, [result, factor])
            else:
                result = matrices.product(self.algebra, result, factor)
        return result

    def _transposed(self, value: Value, operand: Expression) -> Value:
        if not isinstance(value, Matrix) and operand.kind == "name" and self.algebra.ball(value) is None:
            message = f"`'` is the transpose, not a derivative, and {quoted(operand.words[0])} is no vector"
            raise matrices.mismatch(self.algebra, message, value)
        return matrices.transposed(self.algebra, value)

    def _name(self, name: str, before: str) -> Value:
        if name in self.values:
            return self.values[name]
        if name in self.declared:
            raise Refusal(
                f"{quoted(name)} is random, so it can stand only in the size of a jump that draws it"
            )
        if name in ("pi", "π", "np.pi"):
            return functions.pi(self.algebra)
        if name == "np.e":
            return self.algebra.apply("exp", self.algebra.number(1))
        kind = "factor" if before.rstrip()[-1:].isdigit() else "name"
        raise Refusal(f"unknown name {quoted(name)}", None, Unknown(kind, name, tuple(self.values)))

    def _call(self, expression: Expression, node: Scalar) -> Value:
        name, arguments = expression.words[0], list(expression.children)
        if name == "clip" and infinite_side(arguments[2]) > 0:
            name, arguments = "max", arguments[:2]
        elif name == "clip" and infinite_side(arguments[1]) < 0:
            name, arguments = "min", arguments[::2]
        if name in ("min", "max"):
            idle = 1 if name == "min" else -1
            arguments = [each for each in arguments if infinite_side(each) != idle] or arguments
        return functions.call(self.algebra, name, [self.value(each, node) for each in arguments])


def range_ends(node: Node, what: str) -> tuple[Scalar, Scalar]:
    if not isinstance(node, Items) or len(node.items) != 2:
        raise node.error(f"{what} must be a range with two ends, `[low, high]`")
    low, high = (scalar(item, "a number") for item in node.items)
    return low, high
