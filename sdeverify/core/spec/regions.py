"""From conditions to unions of intersections of polynomial constraints."""

import re
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import cast

from sdeverify.core.model.polynomial import Poly, ring
from sdeverify.core.model.problem import Geometry, Sets
from sdeverify.core.model.sets import EVERYWHERE, Constraint, Piece, Region
from sdeverify.core.model.system import Function, Term
from sdeverify.core.spec.algebra import rational_value
from sdeverify.core.spec.balls import rational_bounds
from sdeverify.core.spec.errors import Refusal, quoted
from sdeverify.core.spec.limits import MAX_CONSTRAINTS, MAX_MAGNITUDE, MAX_PIECES
from sdeverify.core.spec.nodes import Items, Node, Scalar, Table, by_variable, scalar
from sdeverify.core.spec.parser import Expression
from sdeverify.core.spec.scope import Scope, range_ends

NOWHERE: Region = ()
_RELATION = re.compile(r"[<>=≤≥⩽⩾≦≧∈]|\bin\b")
_JOINT = r"(?:\b(?i:and|or)\b|[∧∨&])"


class RegionReader:
    """Regions stay in the scope's ring, irrational constants and all, until they are `rounded`."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._algebra = scope.algebra
        self._keys: dict[
            int, tuple[str, Constraint]
        ] = {}  # holds each constraint, so that its id stays its own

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

    def rounded(self, region: Region, outwards: bool) -> Region:
        """The region with rational constants: a superset if `outwards`, or else a subset."""
        return self._union(
            self.intersection(self._rounded(constraint, outwards) for constraint in piece) for piece in region
        )

    def is_rational(self, region: Region) -> bool:
        constants = self._algebra.constants
        polys = (constraint.poly for piece in region for constraint in piece)
        return not constants or not any(i in constants for poly in polys for i in self._algebra.used(poly))

    def in_ring(self, region: Region, size: int) -> Region:
        """A rational region in the problem's ring, whose states have the same positions."""
        distinct = {id(each): each for piece in region for each in piece}
        self._algebra.budget.spend(sum(50 + 5 * len(each.poly) for each in distinct.values()))
        moved = {
            key: Constraint(each.poly.project_to_context(ring(size)), each.relation)
            for key, each in distinct.items()
        }
        return tuple(tuple(moved[id(each)] for each in piece) for piece in region)

    def geometry(self, regions: Mapping[str, Region]) -> Geometry:
        """The regions as they are, in a ring of the states, time and the atoms that they use."""
        algebra, named = self._algebra, len(self._scope.states) + 1
        distinct = {id(each): each for region in regions.values() for piece in region for each in piece}
        polys = [each.poly for each in distinct.values()]
        kept = sorted(algebra.reached(polys) & algebra.atoms.keys()) if algebra.constants else []
        target = ring(named + len(kept))
        positions = {old: new for new, old in enumerate([*range(named), *kept])}

        def move(poly: Poly) -> Poly:
            if poly.is_constant():
                return target.constant(poly.leading_coefficient() if poly else 0)
            return poly.project_to_context(target, mapping=positions)

        moved = {key: Constraint(move(each.poly), each.relation) for key, each in distinct.items()}
        sets = {
            name: tuple(tuple(moved[id(each)] for each in piece) for piece in region)
            for name, region in regions.items()
        }
        atoms = [algebra.atoms[index] for index in kept]
        terms = tuple(Term(cast(Function, atom.function), move(atom.argument), atom.text) for atom in atoms)
        return Geometry(Sets(**sets), terms)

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
                return self._zero(state - self._scope.expression(node))
            ends = range_ends(node, quoted(self._scope.states[index]))
            low, high = (self._operand(self._scope.syntax(end), end) for end in ends)
            if not isinstance(low, float) and not isinstance(high, float):
                return self.between(index, low, high)
            return self.intersection([self._compare(low, "<=", state), self._compare(state, "<=", high)])

    def _condition(self, expression: Expression, node: Scalar) -> Region:
        try:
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
        except Refusal as refusal:
            raise node.error(refusal.message, expression.start) from None

    def _operand(self, expression: Expression, node: Scalar) -> Poly | float:
        """The only floats are the two infinities."""
        if expression.kind == "infinity":
            return float("inf")
        if expression.kind == "negative" and expression.children[0].kind == "infinity":
            return -float("inf")
        return self._scope.value(expression, node)

    def _compare(self, left: Poly | float, relation: str, right: Poly | float) -> Region:
        if relation == "<=":
            left, right = right, left
        if isinstance(left, float) or isinstance(right, float):
            high, low = (side if isinstance(side, float) else 0.0 for side in (left, right))
            return EVERYWHERE if relation != "==" and high > low else NOWHERE
        difference = self._algebra.checked(left - right)
        return self._zero(difference) if relation == "==" else self._non_negative(difference)

    def _non_negative(self, poly: Poly) -> Region:
        if (value := rational_value(poly)) is not None:
            return EVERYWHERE if value >= 0 else NOWHERE
        if (split := self._split_abs(poly)) is None:
            return ((Constraint(poly),),)
        rest, factor, inner = split
        product = self._algebra.multiply(factor, inner)
        cases = [self._non_negative(rest + product), self._non_negative(rest - product)]
        # c |u| is the larger of c u and -c u if c > 0, and the smaller if c < 0.
        if (value := rational_value(factor)) is not None:
            return self._union(cases) if value > 0 else self.intersection(cases)
        return self._by_sign(inner, cases)

    def _zero(self, poly: Poly) -> Region:
        if (value := rational_value(poly)) is not None:
            return EVERYWHERE if value == 0 else NOWHERE
        if (split := self._split_abs(poly)) is None:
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
        """(a, b, u) with poly = a + b |u| for its outermost absolute value; None if poly is fit for a set."""
        algebra, states = self._algebra, len(self._scope.states)
        algebra.budget.spend(80 + 4 * len(poly))
        others = [index for index in algebra.used(poly) if index >= states]
        for index in reversed(others):
            atom = algebra.atoms.get(index)
            if atom is None:
                raise Refusal(
                    f"a set cannot depend on {quoted(algebra.names[index])}; "
                    + (
                        "for a set that moves, add a variable `clock` with drift 1 that starts at 0"
                        if index == states
                        else "for a bound that is not known exactly, use a parameter with a range"
                    )
                )
            if atom.function == "abs":
                factor, rest = divmod(poly, algebra.ring.gen(index))
                return rest, factor, atom.argument
            if index not in algebra.constants:
                way_out = {"sqrt": "square both sides", "reciprocal": "multiply by the denominator"}.get(
                    atom.function, "solve for the variable, as in `x <= log(2)` or `abs(x) <= pi/6`"
                )
                raise Refusal(f"a set must be polynomial, and {quoted(atom.text)} is not; {way_out}")
        for index in others:
            if algebra.ball(poly.derivative(index)) is None:
                raise Refusal(
                    f"in a set, the irrational {quoted(algebra.atoms[index].text)} can be added but cannot "
                    "multiply a variable; move it to the other side (`abs(x - pi) <= 1`, not "
                    "`(x - pi)^2 <= 1`), or round it yourself"
                )
        return None

    def _rounded(self, constraint: Constraint, outwards: bool) -> Region:
        algebra = self._algebra
        if self.is_rational(((constraint,),)):
            return ((constraint,),)
        constant = constraint.poly.subs(dict.fromkeys(range(len(self._scope.states)), 0))
        ball = algebra.ball(constant)
        if ball is None or not abs(ball) < 10**MAX_MAGNITUDE:
            raise Refusal(f"a number here is larger than the limit of 1e{MAX_MAGNITUDE}")
        low, high = rational_bounds(ball)
        varying = constraint.poly - constant
        if constraint.relation == ">=":
            return self._non_negative(varying + (high if outwards else low))
        if not outwards:
            return NOWHERE
        return self.intersection([self._non_negative(varying + high), self._non_negative(-varying - low)])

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
        """The same for constraints that differ only by a factor."""
        self._algebra.budget.spend(1)
        if id(constraint) not in self._keys:
            poly, leading = constraint.poly, constraint.poly.leading_coefficient()
            self._algebra.budget.spend(20 + 10 * len(poly))
            scaled = poly / (leading if constraint.relation == "==" else abs(leading))
            self._keys[id(constraint)] = (f"{scaled} {constraint.relation} 0", constraint)
        return self._keys[id(constraint)][0]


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
