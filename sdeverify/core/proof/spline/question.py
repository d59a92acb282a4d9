"""From a problem to what a barrier must answer: where paths run, how they can end, and what each end costs.

The cost of an end is 1 for a failure and 0 otherwise. An end that the barrier cannot see past, such as a
wall of its box, costs the worst for its side: 1 for an upper bound and 0 for a lower one.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import TypeAlias

from flint import fmpq

from sdeverify.core.model.boxes import WHOLE_LINE, Box, shrink
from sdeverify.core.model.polynomial import Poly, Rational, ring, substitute, terms, variables_of
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import EVERYWHERE, Constraint, Piece, Region, closure, inequalities
from sdeverify.core.model.terms import broken_terms, numbered_terms, reached
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.shared.quotients import least_multiple

Wall: TypeAlias = tuple[int, int]  # an axis, and 0 for its low side or 1 for its high one

MAX_PIECES = 400


@dataclass(frozen=True)
class End:
    """Paths can stop on `piece`, as `face` rises through zero."""

    piece: Piece
    face: Poly
    cost: Rational
    wall: Wall | None = None


class Question:
    """A problem with its system and its exact sets in one ring. The pieces of `running` are disjoint."""

    def __init__(self, problem: Problem) -> None:
        self.problem, old, sets = problem, problem.system, problem.geometry.sets
        count, named = old.ring.nvars(), old.dimension + 1
        of_sets, broken = problem.geometry.terms, [slot - named for slot in broken_terms(problem.geometry)]
        variables = ring(count + len(of_sets) + len(broken)).gens()
        set_images = variables[:named] + variables[count : count + len(of_sets)]
        twins = dict(zip((count + k for k in broken), variables[count + len(of_sets) :], strict=True))
        self._a_moment_later = [twins.get(slot, x) for slot, x in enumerate(variables)]

        def placed(region: Region, images: tuple[Poly, ...] = set_images) -> Region:
            return tuple(inequalities(_substituted(piece, images)) for piece in region)

        of_sets = tuple(replace(term, argument=substitute(term.argument, set_images)) for term in of_sets)
        later = (
            replace(of_sets[k], argument=substitute(of_sets[k].argument, self._a_moment_later))
            for k in broken
        )
        system = old.mapped(lambda poly: substitute(poly, variables[:count]))
        self.system = replace(system, terms=(*system.terms, *of_sets, *later))
        self.anywhere: Box = (WHOLE_LINE,) * len(variables)
        domain, unsafe, goal = placed(sets.domain), placed(sets.unsafe), placed(sets.goal or ())
        self.initial = placed(sets.initial)
        # The rounded set adds no restriction, but it lets interval reasoning see irrational bounds.
        self.initial_hull = placed(problem.sets.initial, variables[:count])
        self.domain_hull = placed(problem.sets.domain, variables[:count])
        self.timeout = fmpq(int(problem.has_goal))
        self.running = self.without((*unsafe, *goal), self.disjoint(domain))
        self.targets = ((self.overlap(unsafe, domain), fmpq(1)), (self.overlap(goal, domain), fmpq(0)))
        self.outside = self.without(domain, EVERYWHERE)
        self.stopped = (*self.targets, (self.outside, self.timeout))

    def overlap(self, first: Region, second: Region) -> Region:
        """The intersection, less the pieces that interval reasoning shows to be empty."""
        require(len(first) * len(second) <= 10 * MAX_PIECES, f"the sets split into over {MAX_PIECES} pieces")
        pieces = (tuple({str(c): c for c in (*a, *b)}.values()) for a in first for b in second)
        kept = tuple(piece for piece in pieces if shrink(self.anywhere, piece) is not None)
        require(len(kept) <= MAX_PIECES, f"the sets split into over {MAX_PIECES} pieces")
        return kept

    def without(self, region: Region, within: Region) -> Region:
        for piece in region:
            broken = ((*piece[:k], _opposite(constraint)) for k, constraint in enumerate(piece))
            within = self.overlap(within, tuple(broken))
        return within

    def disjoint(self, region: Region) -> Region:
        return tuple(part for k, piece in enumerate(region) for part in self.without(region[:k], (piece,)))

    def beyond(self, box: Box) -> dict[Wall, Constraint]:
        """What holds past each side of a box."""
        x = self.system.ring.gens()
        return {
            (axis, side): Constraint(x[axis] - end if side else end - x[axis], ">")
            for axis, ends in enumerate(box)
            for side, end in enumerate(ends)
        }

    def ends(self, box: Box, wall_costs: Mapping[Wall, Rational]) -> Iterator[End]:
        """Every way for a path to stop between jumps, short of running out of time.

        A term that has a step or a pole, or is undefined, need not keep its value from one moment to the
        next. So where the path goes is stated in a twin of that term, which is free of where it was. Let the
        twin move from the old value to the new one: it meets a face of the new piece on the way.
        """
        for region, cost in self.targets:
            for piece, running in product(map(self._later, region), self.running):
                for c in piece:
                    # Just before it arrives, the path is running and breaks a constraint of the piece.
                    if self.overlap((running,), ((_opposite(c),),)):
                        yield from self._end(c.poly, (*piece, *closure(running)), cost, is_touch=True)
        for piece, running in product(map(self._later, self.outside), self.running):
            for c in piece:
                if c.relation == ">":
                    yield from self._end(c.poly, (*closure(piece), *running), self.timeout)
        for wall, past in self.beyond(box).items():
            for piece, running in product(
                map(self._later, self.overlap(self.running, ((past,),))), self.running
            ):
                for end in self._end(past.poly, (*closure(piece), *running), wall_costs[wall]):
                    yield replace(end, wall=wall)

    def _later(self, piece: Piece) -> Piece:
        return _substituted(piece, self._a_moment_later)

    def _end(self, face: Poly, piece: Piece, cost: Rational, is_touch: bool = False) -> Iterator[End]:
        """Where no noise acts on the face it moves with the speed A face, which cannot then be negative.

        Noise that vanishes on the face takes a path to it, but not across (docs/internals/method-spline.md).
        """
        system, on_face = self.system, (Constraint(face), Constraint(-face))
        if not self._has_varying_terms(face) and not face.is_constant():
            noise, speed = system.covariation(face, face), system.diffusion_generator(face)
            if noise.is_zero() or (not is_touch and (noise % face).is_zero()):
                if speed.is_zero() or (not is_touch and (speed % face).is_zero()):
                    return
                piece = (*piece, Constraint(speed))
        for found in self.overlap((on_face,), (piece,)):
            yield End(found, face, cost)

    def _has_varying_terms(self, poly: Poly) -> bool:
        x = self.system.ring.gens()
        used = [x[slot] for slot in variables_of([poly]) & numbered_terms(self.system).keys()]
        return any(slot <= self.system.dimension for slot in reached(self.system, used))

    @cached_property
    def never_negative(self) -> set[int]:
        """The roots and powers whose argument is proved to be at least 0 wherever paths run."""
        roots = {s: t for s, t in numbered_terms(self.system).items() if t.function in ("sqrt", "power")}
        return {slot for slot, term in roots.items() if self._sign(term.argument) > 0}

    def _sign(self, poly: Poly) -> int:
        """1 proves that the polynomial is at least 0 on the closure of `running`, and -1 at most 0."""
        unsigned = {s for s, t in numbered_terms(self.system).items() if t.function in ("abs", "exp", "sqrt")}
        is_even = all(k % 2 == 0 or s in unsigned for powers, _ in terms(poly) for s, k in enumerate(powers))
        for sign in (1, -1):
            if is_even and all(sign * value > 0 for _, value in terms(poly)):
                return sign
            if least_multiple(sign * poly, poly * 0) is not None:
                return sign
            if not self.overlap(self.running, ((Constraint(-sign * poly, ">"),),)):
                return sign
        constant, factors = poly.factor()
        if len(factors) == 1 and factors[0][1] == 1:
            return 0
        sign = 1 if constant > 0 else -1
        for factor, power in factors:
            sign *= self._sign(factor) if power % 2 else 1
        return sign


def _substituted(piece: Piece, images: Sequence[Poly]) -> Piece:
    return tuple(Constraint(substitute(c.poly, images), c.relation) for c in piece)


def _opposite(constraint: Constraint) -> Constraint:
    return Constraint(-constraint.poly, ">=" if constraint.relation == ">" else ">")
