"""From the exact sets to rational polynomial sets, the same at all times, around them and within them."""

from collections.abc import Sequence
from dataclasses import dataclass

from flint import arb, fmpq

from sdeverify.core.model import intervals
from sdeverify.core.model.boxes import shrink
from sdeverify.core.model.intervals import WHOLE_LINE, Box, Interval
from sdeverify.core.model.polynomial import Exponents, Poly, Ring, monomials, terms, variables_of
from sdeverify.core.model.problem import Geometry, Sets
from sdeverify.core.model.sets import EVERYWHERE, Constraint, Piece, Region


def polynomial_sets(geometry: Geometry, ring: Ring) -> tuple[Sets, Sets]:
    """Supersets and subsets of the exact sets, in a ring whose first variables are the states.

    For the unsafe set and the goal, which count only within the domain, that holds within the domain.
    """
    exact = geometry.sets
    regions = [region for region in vars(exact).values() if region]
    first = next((each.poly for region in regions for piece in region for each in piece), None)
    if first is None:
        return exact, exact
    states = first.context().nvars() - len(geometry.terms) - 1
    anywhere = within = _Rounding(geometry, ring, (WHOLE_LINE,) * states)
    domain = anywhere.region(exact.domain, 1)
    if geometry.terms and (boxes := list(filter(None, (shrink(anywhere.box, piece) for piece in domain)))):
        within = _Rounding(geometry, ring, tuple(map(intervals.hull, zip(*boxes, strict=True))))
    outer, inner = (
        Sets(
            anywhere.region(exact.domain, side),
            anywhere.region(exact.initial, side),
            within.region(exact.unsafe, side),
            None if exact.goal is None else within.region(exact.goal, side),
        )
        for side in (1, -1)
    )
    return outer, outer if inner == outer else inner


@dataclass(frozen=True)
class _Rounded:
    """The constraints that stand for one. None is a constraint that never holds."""

    outer: Piece | None
    inner: Piece | None


class _Rounding:
    def __init__(self, geometry: Geometry, ring: Ring, box: Box) -> None:
        self.box = box
        self._ring = ring
        self._rounded: dict[int, _Rounded] = {}  # by identity, since polynomials have no hash
        self._keys: dict[int, str] = {}
        self._constants: dict[int, arb] = {}
        self._ranges: list[Interval] = [*box, (fmpq(0), None)]
        self._undefined: set[int] = set()
        for index, term in enumerate(geometry.terms, len(box) + 1):
            used = variables_of([term.argument])
            if used <= self._constants.keys():
                argument = intervals.polynomial_ball(monomials(term.argument), self._constants)
                self._constants[index] = intervals.term_ball(term, argument)
                values: Interval | None = intervals.outwards(self._constants[index])
            else:
                values = intervals.term_range(term, self._range(term.argument))
            if values is None or used & self._undefined:
                self._undefined.add(index)
            # A huge end is dropped, so that nested powers cannot make numbers of any length.
            low, high = (
                None if end is None or end.height_bits() > 4_000 else end for end in values or WHOLE_LINE
            )
            self._ranges.append((low, high))

    def region(self, region: Region, side: int) -> Region:
        """A superset if `side` is 1, and a subset if it is -1."""
        pieces: dict[frozenset[str], Piece] = {}
        for piece in region:
            parts = [each.outer if side > 0 else each.inner for each in map(self._constraint, piece)]
            if all(part is not None for part in parts):
                distinct: dict[str, Constraint] = {}
                for each in (each for part in parts for each in part or ()):
                    distinct.setdefault(self._keys[id(each)], each)
                pieces.setdefault(frozenset(distinct), tuple(distinct.values()))
        return EVERYWHERE if frozenset() in pieces else tuple(pieces.values())

    def _constraint(self, constraint: Constraint) -> _Rounded:
        if id(constraint) not in self._rounded:
            poly = constraint.poly
            if all(index < len(self.box) for index in variables_of([poly])):
                same = (Constraint(poly.project_to_context(self._ring), constraint.relation),)
                rounded = _Rounded(same, same)
            elif constraint.relation == "==":
                above, below = self._inequality(poly, 1), self._inequality(-poly, 1)
                rounded = _Rounded(None if above is None or below is None else above + below, None)
            else:
                rounded = _Rounded(self._inequality(poly, 1), self._inequality(poly, -1))
            self._rounded[id(constraint)] = rounded
            self._keys |= {id(each): each.key() for each in (*(rounded.outer or ()), *(rounded.inner or ()))}
        return self._rounded[id(constraint)]

    def _inequality(self, poly: Poly, side: int) -> Piece | None:
        bound = self._above(side * poly)
        if bound is None:
            return () if side > 0 else None
        if bound.is_constant():
            return () if side * sum(bound.coeffs()) >= 0 else None
        return (Constraint(side * bound),)

    def _above(self, poly: Poly) -> Poly | None:
        """A rational polynomial of the states that is never below `poly`, or below a positive multiple."""
        if variables_of([poly]) & self._undefined:
            return None
        states = len(self.box)
        groups: dict[Exponents, dict[Exponents, fmpq]] = {}
        for powers, value in terms(poly):
            groups.setdefault(powers[:states], {})[(0,) * states + powers[states:]] = value
        factors = {powers: self._range(poly.context().from_dict(group)) for powers, group in groups.items()}
        constant = factors.pop((0,) * states, (fmpq(0), fmpq(0)))
        if len(factors) == 1:  # c m + d has the sign of +-m + d/|c|, which keeps the degree
            [(powers, (low, high))] = factors.items()
            if low is not None and high is not None and low != high and low * high > 0:
                constant = intervals.times(constant, intervals.hull([(1 / abs(x),) * 2 for x in (low, high)]))
                factors[powers] = (low / abs(low),) * 2
        parts = [self._product_above(powers, factor) for powers, factor in factors.items()]
        if constant[1] is None or any(part is None for part in parts):
            return None
        return sum(filter(None, parts), self._ring.constant(constant[1]))

    def _product_above(self, powers: Sequence[int], factor: Interval) -> Poly | None:
        """A bound on c m, for every c in `factor` and the monomial m with these powers."""
        monomial = self._ring.from_dict({(*powers, *[0] * (self._ring.nvars() - len(powers))): 1})
        (low, high), (least, most) = factor, intervals.polynomial_range(monomial, self.box)
        if low == high or (least is not None and least >= 0):
            return None if high is None else high * monomial
        if most is not None and most <= 0:
            return None if low is None else low * monomial
        if low is None or high is None:
            return None
        size = (1 + monomial**2) / 2 if least is None or most is None else max(-least, most)
        return (low + high) / 2 * monomial + (high - low) / 2 * size

    def _range(self, poly: Poly) -> Interval:
        if (used := variables_of([poly])) and used <= self._constants.keys():
            return intervals.outwards(intervals.polynomial_ball(monomials(poly), self._constants))
        return intervals.polynomial_range(poly, self._ranges)
