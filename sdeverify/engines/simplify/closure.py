"""The fewest states, linear forms or curved forms that express some polynomials and move by themselves."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from math import gcd

from flint import fmpq, fmpq_mat

from sdeverify.core.model.polynomial import Exponents, Poly, Rational, constant_term, terms, variables_of
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import Region
from sdeverify.core.model.terms import reached
from sdeverify.core.proof.simplified.paths import landed
from sdeverify.core.proof.simplified.restating import MAX_BITS, Restater, moved

FEW = 3  # states: what a grid can cover
Vector = dict[int, Rational]


class Dependence:
    """What the coefficients and the sets of a problem take from its states."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.system = problem, problem.system
        self.size = problem.system.dimension
        self.first_term = self.system.ring.nvars() - len(self.system.terms)

    def seeds(self, *regions: Region) -> list[Poly]:
        """Polynomials of the states alone, in the system's ring, that determine these exact sets."""
        polys = [c.poly for region in regions for piece in region for c in piece]
        listed, first = self.problem.geometry.terms, self.size + 1
        polys += [
            listed[slot - first].argument
            for slot in sorted(reached(self.problem.geometry, polys))
            if slot >= first
        ]
        return [moved(part, self.system.ring.nvars()) for poly in polys for part in self._parts(poly)]

    def in_states(self, poly: Poly) -> list[Poly]:
        """The same for a coefficient."""
        if poly.is_constant():
            return []
        slots = sorted(slot for slot in reached(self.system, [poly]) if slot >= self.first_term)
        polys = [poly, *(self.system.terms[slot - self.first_term].argument for slot in slots)]
        return [part for each in polys for part in self._parts(each)]

    def states_in(self, poly: Poly) -> set[int]:
        return {axis for axis in reached(self.system, [poly]) if axis < self.size}

    @cached_property
    def varying_noise(self) -> list[dict[int, Poly]]:
        return [{j: a for j, a in enumerate(row) if not a.is_constant()} for row in self.system.covariance]

    def states_for(self, seeds: Iterable[Poly]) -> list[int]:
        """The states that the seeds use, and all that act on those."""
        found = variables_of(seeds)
        waiting = list(found)
        while waiting:
            axis = waiting.pop()
            jumps = [poly for j in self.system.jumps if j.size[axis] for poly in (j.rate, j.size[axis])]
            noise = [a for j, a in self.varying_noise[axis].items() if j in found]
            for poly in (self.system.drift[axis], *noise, *jumps):
                new = self.states_in(poly) - found
                found |= new
                waiting += new
        return sorted(found)

    def _parts(self, poly: Poly) -> list[Poly]:
        """The coefficients of `poly` as a polynomial in all that is not a state."""
        if max(variables_of([poly]), default=0) < self.size:
            return [] if poly.is_constant() else [poly]
        parts: dict[Exponents, dict[Exponents, Rational]] = defaultdict(dict)
        for powers, value in terms(poly):
            rest = powers[self.size :]
            parts[rest][(*powers[: self.size], *[0] * len(rest))] = value
        polys = (poly.context().from_dict(part) for part in parts.values())
        return [part for part in polys if not part.is_constant()]


def closed_forms(dependence: Dependence, seeds: Sequence[Poly]) -> tuple[Poly, ...]:
    """The best new states. They are the old ones where nothing is gained."""
    system = dependence.system
    best = tuple(system.ring.gen(axis) for axis in dependence.states_for(seeds))
    # Mixing many states costs the sparsity and the box of starts that the engines live on.
    if linear := _linear_forms(dependence, seeds, min(len(best) - 1, max(FEW, len(best) // 2))):
        best = linear
    return _curved_forms(dependence, seeds, min(len(best) - 1, FEW)) or best


def _linear_forms(dependence: Dependence, seeds: Sequence[Poly], most: int) -> tuple[Poly, ...] | None:
    system, zero = dependence.system, dependence.system.ring.constant(0)
    rows: dict[int, Vector] = {}  # by pivot; each is zero at the pivots before it
    waiting = deque(seeds)
    while waiting:
        for direction in _directions(waiting.popleft()):
            for pivot, row in rows.items():
                if factor := direction.get(pivot):
                    direction |= {i: direction.get(i, 0) - factor * value for i, value in row.items()}
            if not (new := {i: value for i, value in direction.items() if value}):
                continue
            new = {i: value / new[min(new)] for i, value in new.items()}
            if len(rows) >= most or any(value.height_bits() > MAX_BITS for value in new.values()):
                return None
            rows[min(new)] = new
            needed = [_dot(new, system.drift)]
            pushed: dict[int, Poly] = defaultdict(lambda: zero)
            for i, value in new.items():
                for j, entry in dependence.varying_noise[i].items():
                    pushed[j] = pushed[j] + value * entry
            needed += [sum((row[j] * pushed[j] for j in row if j in pushed), zero) for row in rows.values()]
            for jump in system.jumps:
                needed += [size, jump.rate] if (size := _dot(new, jump.size)) else []
            waiting += (part for poly in needed for part in dependence.in_states(poly))
    if not rows:
        return None
    axes = range(system.dimension)
    reduced, _ = fmpq_mat([[row.get(i, 0) for i in axes] for row in rows.values()]).rref()
    return tuple(_dot(dict(enumerate(row)), system.ring.gens()) for row in reduced.tolist())


def _directions(poly: Poly) -> Iterator[Vector]:
    """A polynomial depends on just the linear forms whose coefficients occur together in its gradient."""
    found: dict[tuple[tuple[int, int], ...], Vector] = defaultdict(dict)
    axes = sorted(variables_of([poly]))
    for powers, value in poly.terms():
        used = [(axis, int(powers[axis])) for axis in axes if powers[axis]]
        for axis, power in used:
            lowered = tuple((i, k - (i == axis)) for i, k in used if k - (i == axis))
            found[lowered][axis] = value * power
    yield from found.values()


def _dot(vector: Vector, polys: Sequence[Poly]) -> Poly:
    return sum((value * polys[i] for i, value in vector.items() if value), polys[0] * 0)


def _curved_forms(dependence: Dependence, seeds: Sequence[Poly], most: int) -> tuple[Poly, ...] | None:
    """Whatever the forms so far leave unexpressed gives the next one: a quadratic, or a monomial."""
    if all(seed.total_degree() == 1 for seed in seeds) and dependence.size > 2 * FEW + 2:
        return None  # a curved form is then a rare find, and dear to rule out
    forms: list[Poly] = []
    restater = Restater([None] * max(most, 1))
    for poly in _needed(dependence, seeds, forms):
        while rest := restater.divide(poly)[1]:
            form = _leading_form(rest)
            if form is None or len(forms) >= most:
                return None
            restater.allow(len(forms), form)
            forms.append(form)
    return tuple(forms) or None


def _needed(dependence: Dependence, seeds: Sequence[Poly], forms: list[Poly]) -> Iterator[Poly]:
    """All that the forms must express, as their list grows. Drifts come first, since they are cheap."""
    system, with_drift, with_noise = dependence.system, 0, 0
    yield from sorted(seeds, key=lambda seed: seed.total_degree())
    while with_noise < len(forms):
        if with_drift < len(forms):
            polys = [system.diffusion_generator(forms[with_drift])]
            with_drift += 1
        else:
            form = forms[with_noise]
            with_noise += 1
            polys = [system.covariation(form, other) for other in forms[:with_noise]]
            for jump in system.jumps:
                polys += [size, jump.rate] if (size := landed(system, jump.size, form) - form) else []
        yield from (part for poly in polys for part in dependence.in_states(poly))


def _leading_form(poly: Poly) -> Poly | None:
    """A form of which the leading part of `poly` is a power."""
    form = poly - constant_term(poly)
    listed = terms(form)
    if form.total_degree() > 2 or len(listed) == 1:
        top = {powers: value for powers, value in listed if sum(powers) == form.total_degree()}
        if len(top) == 1:
            (powers,) = top
            return form.context().from_dict({tuple(k // gcd(*powers) for k in powers): fmpq(1)})
        factors = form.context().from_dict(top).factor_squarefree()[1]
        if len(factors) > 1 or factors[0][0].total_degree() > 2:
            return None
        form = factors[0][0]
    return form / form.leading_coefficient()
