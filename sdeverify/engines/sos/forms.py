"""A few linear or quadratic forms of the state in which the system closes, if there are any."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations_with_replacement
from math import comb, prod

from flint import fmpq

from sdeverify.core.model.polynomial import Poly, constant_term, ring, terms, variables_of
from sdeverify.core.model.sets import Region
from sdeverify.core.model.system import System
from sdeverify.core.proof.shared.question import Question
from sdeverify.core.proof.sos.certificate import Coordinates
from sdeverify.engines.sos.equilibria import in_states
from sdeverify.engines.sos.programs.echelon import Echelon

_MAX_PRODUCTS = 3000


def closed_coordinates(question: Question, regions: Sequence[Region]) -> Coordinates | None:
    """The fewest forms that express these regions, if they are fewer than the states."""
    system = question.system
    if system.jumps or system.terms or question.average:
        return None
    seeds = [constraint.poly for region in regions for piece in region for constraint in piece]
    found = [forms for close in (_linear_forms, _quadratic_forms) if (forms := close(system, seeds))]
    return _restated(question, min(found, key=len)) if found else None


class _Restater:
    """Writes polynomials of the states as polynomials of the forms, by linear algebra on their products."""

    def __init__(self, system: System, forms: Sequence[Poly], degree: int) -> None:
        self.system, self.forms = system, forms
        self.ring = ring(len(forms) + system.ring.nvars() - system.dimension)
        self.span: Echelon[tuple[str, tuple[int, ...]]] = Echelon(lambda key: key[0] == "x")
        lowest = min(int(form.total_degree()) for form in forms) if forms else 1
        for count in range(degree // lowest + 1):
            if comb(len(forms) + count, count) <= _MAX_PRODUCTS:
                for chosen in combinations_with_replacement(range(len(forms)), count):
                    product = prod((forms[k] for k in chosen), start=system.ring.constant(1))
                    self.span.add({("x", m): v for m, v in terms(product)} | {("y", chosen): fmpq(1)})

    def split(self, poly: Poly) -> tuple[Poly, list[Poly]]:
        """The part that the forms express, in their ring, and the leftovers."""
        y, expressed, leftovers = self.ring.gens(), self.ring.constant(0), []
        for powers, part in in_states(poly, self.system.dimension).items():
            inputs = self.ring.from_dict({(*[0] * len(self.forms), *powers): 1})
            reduced = self.span.reduce({("x", m): v for m, v in terms(part)})
            expressed -= inputs * sum(
                v * prod(y[k] for k in key) for (kind, key), v in reduced.items() if kind == "y"
            )
            rest = {key: value for (kind, key), value in reduced.items() if kind == "x"}
            leftovers += [self.system.ring.from_dict(rest)] if rest else []
        return expressed, leftovers


def _linear_forms(system: System, seeds: list[Poly]) -> list[Poly] | None:
    forms: list[Poly] = []
    span: Echelon[tuple[int, ...]] = Echelon(lambda key: True)
    needed = list(seeds)
    for poly in needed:
        for direction in _directions(system, poly):
            if rest := span.reduce(dict(terms(direction))):
                forms.append(_normalised(system.ring.from_dict(rest)))
                span.add(dict(terms(forms[-1])))
                needed += _dynamics(system, forms, first=len(forms) - 1)
    return forms if len(forms) < system.dimension else None


def _directions(system: System, poly: Poly) -> Iterable[Poly]:
    """A polynomial depends on just the linear forms whose coefficients occur together in its gradient."""
    directions: dict[tuple[int, ...], Poly] = {}
    for axis in sorted(variables_of([poly]) & set(range(system.dimension))):
        for powers, value in terms(poly.derivative(axis)):
            directions[powers] = value * system.ring.gen(axis) + directions.get(powers, 0)
    return directions.values()


def _quadratic_forms(system: System, seeds: list[Poly]) -> list[Poly] | None:
    forms: list[Poly] = []
    while len(forms) < system.dimension:
        needed = [*seeds, *_dynamics(system, forms)]
        restater = _Restater(system, forms, _degree(needed))
        missing = next((rest for poly in needed for rest in restater.split(poly)[1]), None)
        if missing is None:
            return forms
        if missing.total_degree() > 2 or len(forms) >= 3:
            break
        forms.append(_normalised(missing))
    return None


def _normalised(form: Poly) -> Poly:
    return (form - constant_term(form)) / form.leading_coefficient()


def _dynamics(system: System, forms: list[Poly], first: int = 0) -> Iterator[Poly]:
    for i, form in enumerate(forms[first:], first):
        yield system.diffusion_generator(form)
        yield from (system.covariation(form, other) for other in forms[: i + 1])


def _restated(question: Question, forms: list[Poly]) -> Coordinates | None:
    system = question.system
    regions = (question.start, question.running, question.entry, question.target)
    constraints = list(
        {str(c.poly): c.poly for region in regions for piece in region for c in piece}.values()
    )
    restater = _Restater(system, forms, _degree([*constraints, *_dynamics(system, forms)]))
    if any(restater.split(poly)[1] for poly in _dynamics(system, forms)):
        return None
    return Coordinates(
        tuple(forms),
        tuple(restater.split(system.diffusion_generator(form))[0] for form in forms),
        tuple(tuple(restater.split(system.covariation(f, g))[0] for g in forms) for f in forms),
        tuple(expressed for expressed, leftovers in map(restater.split, constraints) if not leftovers),
    )


def _degree(polys: Iterable[Poly]) -> int:
    return max((int(poly.total_degree()) for poly in polys), default=0)
