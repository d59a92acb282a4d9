"""Rational points where drift and noise both vanish, so that no barrier has a margin there."""

from collections import defaultdict
from typing import TypeAlias

from sdeverify.core.model.boxes import Box, is_within
from sdeverify.core.model.polynomial import (
    Exponents,
    Poly,
    Rational,
    constant_term,
    substitute,
    terms,
    variables_of,
)
from sdeverify.core.model.sets import Region
from sdeverify.core.model.system import System

Equilibrium: TypeAlias = tuple[Rational | None, ...]  # None where the state may be anything

_MAX_BRANCHES = 200


def find_equilibria(system: System) -> list[Equilibrium]:
    """Found by splitting on linear factors, which reaches the equilibria of most models."""
    moves = [jump.rate * size for jump in system.jumps for size in jump.size]
    noise = [row[i] for i, row in enumerate(system.covariance)]
    equations = [
        part
        for poly in (*noise, *moves, *system.drift)
        for part in in_states(poly, system.dimension).values()
    ]
    pending, found = [list(system.ring.gens())], []
    for _ in range(_MAX_BRANCHES):
        if not pending:
            break
        images = pending.pop()
        left = [rest for poly in equations if not (rest := substitute(poly, images)).is_zero()]
        if not left:
            equilibrium = tuple(
                constant_term(x) if x.is_constant() else None for x in images[: system.dimension]
            )
            found += [equilibrium] * (
                equilibrium not in found and any(value is not None for value in equilibrium)
            )
            continue
        factored = [[factor for factor, _ in poly.factor()[1]] for poly in left]
        simplest = min(factored, key=lambda factors: (sum(_solve(f) is None for f in factors), len(factors)))
        for solved in filter(None, map(_solve, simplest)):
            pending.append([substitute(image, solved) for image in images])
    return found


def lies_in(equilibrium: Equilibrium, box: Box) -> bool:
    return all(
        value is None or is_within((value, value), ends)
        for value, ends in zip(equilibrium, box, strict=False)
    )


def at_equilibrium(poly: Poly, equilibrium: Equilibrium) -> Poly:
    return poly.subs({axis: value for axis, value in enumerate(equilibrium) if value is not None})


def is_cut_off(equilibrium: Equilibrium, region: Region) -> bool:
    """Whether each piece has a constraint, such as a hole in the domain, that plainly excludes it."""

    def excludes(poly: Poly) -> bool:
        value = at_equilibrium(poly, equilibrium)
        return bool(value.is_constant() and constant_term(value) < 0)

    return all(any(excludes(constraint.poly) for constraint in piece) for piece in region)


def _solve(poly: Poly) -> list[Poly] | None:
    """The variables, with one replaced by its value where `poly` is zero, if that is a polynomial."""
    images = list(poly.context().gens())
    for axis in sorted(variables_of([poly])):
        slope = poly.derivative(axis)
        if slope.is_constant():
            images[axis] -= poly / constant_term(slope)
            return images
    return None


def in_states(poly: Poly, states: int) -> dict[Exponents, Poly]:
    """Its coefficients as a polynomial in time and the inputs."""
    parts: dict[Exponents, dict[Exponents, Rational]] = defaultdict(dict)
    for powers, value in terms(poly):
        parts[powers[states:]][(*powers[:states], *[0] * (len(powers) - states))] = value
    return {powers: poly.context().from_dict(part) for powers, part in parts.items()}
