"""Guesses at what a system keeps: conserved sums, clocks, ratios, and an energy that rules out explosion."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from flint import fmpq_mat

from sdeverify.core.model.polynomial import Exponents, Poly, Rational, constant_term, terms, variables_of
from sdeverify.core.model.system import System
from sdeverify.core.proof.simplified.certificate import Ratios, Shear
from sdeverify.core.proof.simplified.paths import is_still
from sdeverify.core.proof.simplified.restating import MAX_BITS

Row = dict[int, Rational]

_MOST_RATES = 3


def conserved_quantities(system: System, watched: set[int], with_clocks: bool) -> Iterator[Shear]:
    """Linear forms, less a function of time, that never change, or that may rest where they start.

    The state that one replaces is, if it can be, not among those that the unsafe set watches.
    """
    size, x = system.dimension, system.ring.gens()
    free = {axis for axis in range(size) if not is_still(system, axis)}
    quiet = [
        row
        for polys in (*system.covariance, *(j.size for j in system.jumps))
        for row in _rows(polys).values()
    ]
    axes = {axis for vector in _null_space(quiet, free) for axis in vector}
    # A total with births and deaths relaxes at a rate that is some state's own.
    rates = sorted({constant_term(system.drift[axis].derivative(axis)) for axis in axes} - {0}, key=abs)
    for rate in (0, *rates[:_MOST_RATES]) if axes else ():
        speeds = [b - rate * x[axis] if axis in axes else b * 0 for axis, b in enumerate(system.drift)]
        rows = (
            row
            for powers, row in _rows(speeds).items()
            if (any(powers) if rate else not with_clocks or sum(powers) > powers[size])
        )
        for vector in _null_space([*quiet, *rows], axes):
            state = max(vector, key=lambda axis: (axis not in watched, axis))
            weights = {axis: value / vector[state] for axis, value in vector.items()}
            if all(value.height_bits() <= MAX_BITS for value in weights.values()):
                form: Poly = sum(value * x[axis] for axis, value in weights.items())
                speed: Poly = sum(value * speeds[axis] for axis, value in weights.items())
                yield Shear(form if rate else form - speed.integral(size), state)


def _rows(polys: Sequence[Poly]) -> dict[Exponents, Row]:
    """For each monomial, its coefficient in each polynomial."""
    rows: dict[Exponents, Row] = defaultdict(dict)
    for axis, poly in enumerate(polys):
        if poly:
            for powers, value in [((), constant_term(poly))] if poly.is_constant() else terms(poly):
                rows[powers or (0,) * poly.context().nvars()][axis] = value
    return rows


def _null_space(rows: Sequence[Row], axes: set[int]) -> list[Row]:
    """A basis of the vectors on these axes that every row takes to zero."""
    while forced := {min(used) for row in rows if len(used := row.keys() & axes) == 1}:
        axes = axes - forced
    columns = sorted(axes)
    rows = [row for row in rows if row.keys() & axes]
    reduced, rank = fmpq_mat(len(rows), len(columns), [row.get(i, 0) for row in rows for i in columns]).rref()
    pivots = [next(k for k in range(len(columns)) if reduced[r, k]) for r in range(rank)]
    return [
        {columns[k]: Rational(1)}
        | {columns[p]: -reduced[r, k] for r, p in enumerate(pivots) if reduced[r, k]}
        for k in range(len(columns))
        if k not in pivots
    ]


def ratios(system: System, seeds: Sequence[Poly]) -> Iterator[Ratios]:
    """Where the sets and the motion look the same at every scale, only ratios of the states matter."""
    watched = variables_of(seeds)
    for below in reversed(range(system.dimension)):
        x = system.ring.gen(below)
        if is_still(system, below) or system.drift[below] % x or system.covariance[below][below] % x**2:
            continue
        group = watched | {below}
        for _ in range(system.dimension):
            group |= _feeding((system.drift[axis] for axis in sorted(group)), group, system.dimension)
        degrees = ({sum(powers[axis] for axis in group) for powers, _ in terms(seed)} for seed in seeds)
        if len(group) > 1 and all(len(each) == 1 for each in degrees):
            yield Ratios(tuple(sorted(group - {below})), below)


def _feeding(drifts: Iterable[Poly], group: set[int], size: int) -> set[int]:
    """The states in those terms of the drifts that have no state of the group."""
    outside = (powers for poly in drifts for powers, _ in terms(poly) if not any(powers[i] for i in group))
    return {axis for powers in outside for axis in range(size) if powers[axis]}


def energy(system: System) -> Poly | None:
    """For each stiffening spring, x' = a v and v' = -c x^k + ..., the part of the energy that v^2 lacks."""
    x, total = system.ring.gens(), system.ring.constant(0)
    for position, speed in enumerate(system.drift):
        axes = variables_of([speed])
        if len(speed) == speed.total_degree() == 1 and min(axes) < system.dimension:
            force = terms(system.drift[min(axes)])
            k, c = max(((p[position], c) for p, c in force if sum(p) == p[position]), default=(0, 0))
            if k > 1 and k % 2 and (weight := -2 * c / speed.leading_coefficient() / (k + 1)) > 0:
                total += weight * x[position] ** (k + 1)
    return total or None
