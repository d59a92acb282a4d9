"""From conditions to unions of intersections of polynomial constraints."""

import re
from collections.abc import Iterable, Mapping
from itertools import pairwise

from sdeverify.core.model.polynomial import Poly
from sdeverify.core.model.problem import Geometry, Sets
from sdeverify.core.model.sets import EVERYWHERE, NOWHERE, Constraint, Piece, Region
from sdeverify.core.spec import matrices
from sdeverify.core.spec.algebra import rational_value
from sdeverify.core.spec.errors import Refusal, quoted
from sdeverify.core.spec.inverses import solved
from sdeverify.core.spec.limits import MAX_CONSTRAINTS, MAX_PIECES
from sdeverify.core.spec.matrices import Matrix, Value
from sdeverify.core.spec.nodes import Items, Node, Scalar, Table, by_variable, scalar
from sdeverify.core.spec.parser import Expression, infinite_side
from sdeverify.core.spec.scope import Scope, range_ends

_RELATION = re.compile(r"[<>=≤≥⩽⩾≦≧∈]|\bin\b")
_JOINT = r"(?:\b(?i:and|or)\b|[∧∨&])"


class RegionReader:
    """Reads the set under one key, in the scope's ring."""

    def __init__(self, scope: Scope, key: str = "") -> None:
        self._scope = scope
        self._algebra = scope.algebra
        self._set = key
        self._keys: dict[int, tuple[str, Constraint]] = {}  # holds each constraint, so its id stays its own

    def read(self, node: Node) -> Region:
        with node.blamed():
            if isinstance(node, Items):
                return self.intersection(self._entry(item) for item in node.items)
            return self._entry(node)

    def between(self, index: int, low: Poly, high: Poly) -> Region:
        state = self._algebra.ring.gen(index)
        if low == high:
            return self._zero(state - low)
        return self.intersection([self._non_negative(state - low), self._non_negative(high - state)])

    def intersection(self, regions: Iterable[Region]) -> Region:
        result = EVERYWHERE
        for region in regions:
            _check_pieces(len(result) * len(region))
            result = tuple(self._merged(left, right) for left in result for right in region)
        return self._union([result])

    def _entry(self, node: Node) -> Region:
        if isinstance(node, Table):
            sides = by_variable(node, self._scope.states)
            return self.intersection(self._side(index, side) for index, side in sorted(sides.items()))
        if isinstance(node, Items):
            raise node.error(
                "expected a condition, not a list; write a box as `{x: [-1, 1]}`, a union with `or`"
            )
        node = scalar(node, "a condition")
        _check_lines(node)
        return self._condition(self._scope.syntax(node), node)

    def _side(self, index: int, node: Node) -> Region:
        """One axis of a box."""
        state = self._algebra.ring.gen(index)
        with node.blamed():
            if isinstance(node, Scalar):
                return self._compare(
                    state, "==", self._scope.single(self._operand(self._scope.syntax(node), node))
                )
            ends = range_ends(node, quoted(self._scope.states[index]))
            low, high = (self._scope.single(self._operand(self._scope.syntax(end), end)) for end in ends)
            if not isinstance(low, float) and not isinstance(high, float):
                return self.between(index, low, high)
            return self.intersection([self._compare(low, "<=", state), self._compare(state, "<=", high)])

    def _condition(self, expression: Expression, node: Scalar) -> Region:
        with node.blamed(expression.start):
            if expression.kind in ("or", "and"):
                parts = (self._condition(child, node) for child in expression.children)
                return self._union(parts) if expression.kind == "or" else self.intersection(parts)
            if expression.kind != "comparison":
                raise Refusal(
                    f"{quoted(node.text[expression.start : expression.end])} is not a condition; write a "
                    "comparison such as `x <= 1`, or a box such as `{x: [-1, 1]}`"
                )
            sides = pairwise([self._operand(child, node) for child in expression.children])
            links = zip(sides, expression.words, strict=True)
            return self.intersection(self._compare(left, word, right) for (left, right), word in links)

    def _operand(self, expression: Expression, node: Scalar) -> Value | float:
        """The only floats are the two infinities."""
        if side := infinite_side(expression):
            return side * float("inf")
        algebra, time = self._algebra, len(self._scope.states)
        value = self._scope.value(expression, node)
        if self._set == "initial":
            value = matrices.entrywise(algebra, lambda entry: algebra.at_zero(entry, time), [value])
        if self._scope.first_draw > time + 1:
            for index in algebra.reached(matrices.entries(value)) & set(
                range(time + 1, self._scope.first_draw)
            ):
                raise Refusal(
                    f"a set cannot depend on the disturbance {quoted(algebra.names[index])}; for a bound "
                    "that is not known exactly, use a parameter with a range"
                )
        return value

    def _compare(self, left: Value | float, relation: str, right: Value | float) -> Region:
        """Vectors are compared entry by entry, and all entries must hold."""
        algebra = self._algebra
        if relation == "<=":
            left, right = right, left
        if isinstance(left, float) or isinstance(right, float):
            high, low = (side if isinstance(side, float) else 0.0 for side in (left, right))
            return EVERYWHERE if relation != "==" and high > low else NOWHERE
        difference = matrices.entrywise(algebra, lambda a, b: algebra.checked(a - b), [left, right])
        is_spread = isinstance(left, Matrix) != isinstance(right, Matrix)
        if is_spread and (self._set == "unsafe" or matrices.ranges_in(algebra, difference)):
            message = (
                f"comparing {matrices.described(difference)} with a number is ambiguous: all entries, or "
                "any; compare `min(...)` or `max(...)` of it"
            )
            raise matrices.mismatch(algebra, message, difference)
        regions = list(
            map(self._zero if relation == "==" else self._non_negative, matrices.entries(difference))
        )
        return regions[0] if len(regions) == 1 else self.intersection(regions)

    def _non_negative(self, poly: Poly) -> Region:
        if (value := rational_value(poly)) is not None:
            return EVERYWHERE if value >= 0 else NOWHERE
        if (split := self._split_abs(poly)) is None:
            if (parts := solved(self._algebra, poly, len(self._scope.states))) is not None:
                return self.intersection(map(self._non_negative, parts))
            return ((Constraint(poly),),)
        rest, factor, inner = split
        product = self._algebra.multiply(factor, inner)
        cases = [self._non_negative(rest + product), self._non_negative(rest - product)]
        # c |u| is the larger of c u and -c u if c > 0, and the smaller if c < 0.
        if (sign := self._algebra.known_sign(factor)) is not None:
            return self._union(cases) if sign > 0 else self.intersection(cases)
        return self._by_sign(inner, cases)

    def _zero(self, poly: Poly) -> Region:
        if (value := rational_value(poly)) is not None:
            return EVERYWHERE if value == 0 else NOWHERE
        if (split := self._split_abs(poly)) is None:
            if (parts := solved(self._algebra, poly, len(self._scope.states), is_equality=True)) is not None:
                return self._zero(parts[0])
            return ((Constraint(poly, "=="),),)
        rest, factor, inner = split
        product = self._algebra.multiply(factor, inner)
        cases = [self._zero(rest + product), self._zero(rest - product)]
        # |u| = v says that u = v or u = -v, and that v >= 0.
        if (value := rational_value(factor)) is not None:
            return self.intersection([self._union(cases), self._non_negative(-rest / value)])
        return self._by_sign(inner, cases)

    def _by_sign(self, inner: Poly, cases: list[Region]) -> Region:
        signs = [self._non_negative(inner), self._non_negative(-inner)]
        return self._union(self.intersection(pair) for pair in zip(signs, cases, strict=True))

    def _split_abs(self, poly: Poly) -> tuple[Poly, Poly, Poly] | None:
        """(a, b, u) with poly = a + b |u| for its outermost absolute value, if it has one."""
        algebra = self._algebra
        algebra.budget.spend(40 + 4 * len(poly))
        for index in reversed(algebra.roots_in(poly)):
            if algebra.atoms[index].function == "abs":
                factor, rest = divmod(poly, algebra.ring.gen(index))
                return rest, factor, algebra.atoms[index].argument
        return None

    def _merged(self, left: Piece, right: Piece) -> Piece:
        constraints: dict[str, Constraint] = {}
        for constraint in left + right:
            constraints.setdefault(self._key(constraint), constraint)
        if len(constraints) > MAX_CONSTRAINTS:
            raise Refusal(f"a piece of the set has more than the limit of {MAX_CONSTRAINTS} constraints")
        return tuple(constraints.values())

    def _union(self, regions: Iterable[Region]) -> Region:
        pieces: dict[frozenset[str], Piece] = {}
        for region in regions:
            for piece in region:
                pieces.setdefault(frozenset(map(self._key, piece)), piece)
            _check_pieces(len(pieces))
        return EVERYWHERE if frozenset() in pieces else tuple(pieces.values())

    def _key(self, constraint: Constraint) -> str:
        self._algebra.budget.spend(1)
        if id(constraint) not in self._keys:
            self._algebra.budget.spend(20 + 10 * len(constraint.poly))
            self._keys[id(constraint)] = (constraint.key(), constraint)
        return self._keys[id(constraint)][0]


def to_geometry(scope: Scope, regions: Mapping[str, Region]) -> Geometry:
    """The regions in a ring of the states, time and the atoms that they use.

    A condition on irrational constants alone, such as `pi >= 3`, is decided here. The pieces keep their
    order, on which saved certificates depend.
    """
    algebra = scope.algebra
    distinct = {id(each): each for region in regions.values() for piece in region for each in piece}
    algebra.budget.spend(sum(5 * len(each.poly) for each in distinct.values()))
    signs = {key: sign for key, each in distinct.items() if (sign := algebra.known_sign(each.poly))}
    false = {key for key, sign in signs.items() if sign < 0 or distinct[key].relation == "=="}
    undecided = {key: each for key, each in distinct.items() if key not in signs}
    move, terms = algebra.export(range(len(scope.states) + 1), (each.poly for each in undecided.values()))
    moved = {key: Constraint(move(each.poly), each.relation) for key, each in undecided.items()}
    sets = {
        name: tuple(
            tuple(moved[id(each)] for each in piece if id(each) in moved)
            for piece in region
            if false.isdisjoint(map(id, piece))
        )
        for name, region in regions.items()
    }
    return Geometry(Sets(**sets), terms)


def _check_pieces(count: int) -> None:
    if count > MAX_PIECES:
        raise Refusal(f"written as a union, the set has more than the limit of {MAX_PIECES} pieces")


def _check_lines(node: Scalar) -> None:
    """YAML joins lines, which would turn `x <= 1` above `-y <= 2` into the chain `x <= 1 - y <= 2`."""
    source = node.source or node.text
    if source[:1] in "|>" and node.source:
        source = source.partition("\n")[2]
    for part in re.split(_JOINT, source) if "\n" in source else ():
        lines = [line.strip() for line in part.split("\n") if _RELATION.search(line)]
        for above, below in pairwise(lines):
            if not _RELATION.match(below) and not _RELATION.match(above[-1]):
                raise node.error(
                    f"{quoted(above)} and {quoted(below)} would be read as one condition; start each line "
                    "with `- ` at the same indentation, or join them with `and`"
                )
