"""The affine constraints within which a path is in the domain, and each term is close to a polynomial."""

from sdeverify.core.model.boxes import WHOLE_LINE, Interval, box_constraints, holds_throughout, is_within
from sdeverify.core.model.intervals import polynomial_range, term_range
from sdeverify.core.model.polynomial import Poly, Rational, constant_term, variables_of
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import inequalities
from sdeverify.core.model.system import System, Term
from sdeverify.core.model.terms import numbered_terms
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.shared.approximation import Approximation, check_approximation
from sdeverify.core.proof.shared.starts import Start, always_holds
from sdeverify.core.proof.steering.certificate import LowerProof
from sdeverify.core.proof.steering.reference import Reference


def is_affine(system: System, poly: Poly) -> bool:
    """In the states and time, with rational coefficients."""
    return poly.total_degree() <= 1 and max(variables_of([poly]), default=0) <= system.dimension


def first_box(system: System, proof: LowerProof) -> list[Interval]:
    """The ranges of the variables that come before the terms."""
    limits = [(ends[0], ends[1]) if ends else WHOLE_LINE for ends in proof.limits]
    require(len(limits) in (0, system.dimension), "it does not have limits for each state")
    end = max(route.ends[-1] for route in proof.routes)
    return [*(limits or [WHOLE_LINE] * system.dimension), (end * 0, end), *((d, d) for d in proof.held)]


def values_on(term: Term, low: Rational | None, high: Rational | None) -> Interval:
    return term_range(term, (low, high)) or WHOLE_LINE


class Corridor:
    """`approximations` has one that was checked for each term of the states that the drift uses, by slot."""

    def __init__(self, problem: Problem, reference: Reference, proof: LowerProof, start: Start) -> None:
        system, domain = problem.system, problem.inner_sets.domain
        require(0 <= proof.domain_piece < len(domain), "it names a piece of the domain that is not there")
        require(len(proof.approximations) == len(system.terms), "it does not have an entry for each term")
        box = first_box(system, proof)
        self._limits = [c.poly for c in box_constraints(tuple(box[: system.dimension]), system.ring.gens())]
        self.approximations: dict[int, Approximation] = {}
        for (slot, term), found in zip(numbered_terms(system).items(), proof.approximations, strict=True):
            seen = polynomial_range(term.argument, box)
            if slot in reference.state_terms:
                require(found is not None and found.low < found.high, f"{term.text} has no approximation")
                assert found is not None
                check_approximation(term, found)
                self.approximations[slot] = found
                if is_affine(system, term.argument):
                    seen = found.low, found.high
                    self._limits += [term.argument - found.low, found.high - term.argument]
                require(
                    is_within(seen, (found.low, found.high)), f"the argument of {term.text} leaves its range"
                )
            box.append(values_on(term, *seen))
        self._sides, self._start = [], start
        for poly in (constraint.poly for constraint in inequalities(domain[proof.domain_piece])):
            least = polynomial_range(poly, box)[0]
            is_kept = (least is not None and least >= 0) or holds_throughout(poly, tuple(box))
            if not (is_kept or always_holds(problem, poly, [start])):
                require(is_affine(system, poly), "the limits reach past a curved side of the domain")
                self._sides.append(poly)

    def guards(self, target: list[Poly]) -> list[Poly]:
        """For a path that has failed once `target` holds. A side behind that matters only at the start."""

        def is_idle(side: Poly) -> bool:
            return (
                len(target) == 1 and _is_behind(side, target[0]) and holds_throughout(side, self._start.box)
            )

        return [*self._limits, *(side for side in self._sides if not is_idle(side))]


def _is_behind(side: Poly, face: Poly) -> bool:
    """True proves that side >= 0 wherever face <= 0."""
    if face.is_constant() or side.is_constant():
        return False
    ratio = -side.leading_coefficient() / face.leading_coefficient()
    gap = side + ratio * face
    return bool(ratio > 0 and gap.is_constant() and constant_term(gap) >= 0)
