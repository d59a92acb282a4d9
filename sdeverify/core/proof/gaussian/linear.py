"""A problem as dx = (A x + inputs) dt + noise. The signals of time are more states, after the spec's own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from flint import arb, arb_mat

from sdeverify.core.model.intervals import term_ball
from sdeverify.core.model.polynomial import Poly, variables_of
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.system import System
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.gaussian.affine import Affine, Expander
from sdeverify.core.proof.gaussian.certificate import MAX_POWER, Part
from sdeverify.core.proof.shared.balls import largest

MAX_PARTS = 128
_MAX_MONOMIALS = 100_000
_SLICES = 1024


@dataclass(frozen=True)
class LinearSystem:
    """`inputs` has a column for each input, which ranges over [-1, 1]: the disturbances, then the parts.

    `signals` are the starting values of the added states, and `forms` the rows of those that were asked for.
    """

    drift: arb_mat
    covariance: arb_mat
    inputs: list[list[arb]]
    signals: list[arb]
    forms: list[list[arb]]

    @property
    def size(self) -> int:
        return int(self.drift.nrows())


def system_expander(system: System) -> Expander:
    return Expander(system.dimension, system.ring.nvars(), system.terms)


def geometry_expander(problem: Problem) -> Expander:
    dimension, ring_terms = problem.system.dimension, problem.geometry.terms
    return Expander(dimension, dimension + 1 + len(ring_terms), ring_terms)


def linearise(problem: Problem, forms: Sequence[Poly], parts: Sequence[Part] = ()) -> LinearSystem:
    """`forms` are in the geometry's ring. The result is exact as long as each part is within its range."""
    require(len(parts) <= MAX_PARTS, f"the drift has over {MAX_PARTS} nonlinear parts")
    require(all(1 <= part.power <= MAX_POWER for part in parts), "a part's power is out of range")
    sizes = (len(part.form) ** part.power * (1 + sum(map(len, part.column))) for part in parts)
    require(sum(sizes) <= _MAX_MONOMIALS, "the parts are too large to expand")
    system, dimension = problem.system, problem.system.dimension
    dynamics, geometry = system_expander(system), geometry_expander(problem)
    drifts, inputs = _affine_drift(system, dynamics, parts)
    rows = [geometry.expand(form, "a constraint") for form in forms]

    own, of_sets = dynamics.signals(drifts), geometry.signals(rows)
    size, first_of_sets = dimension + len(own) + len(of_sets), dimension + len(own)

    def spread(affine: Mapping[Any, arb], signals: Sequence[object], first: int) -> list[arb]:
        row = [arb(0)] * size
        for key, value in affine.items():
            row[key if isinstance(key, int) else first + signals.index(key)] = value
        return row

    drift = [spread(affine, own, dimension) for affine in drifts]
    drift += [spread(dynamics.derivative(signal), own, dimension) for signal in own]
    drift += [spread(geometry.derivative(signal), of_sets, first_of_sets) for signal in of_sets]
    covariance = arb_mat(size, size)
    for i, entries in enumerate(system.covariance):
        for j, entry in enumerate(entries):
            if not entry.is_zero():
                covariance[i, j] = dynamics.constant(entry, "the noise")
    return LinearSystem(
        arb_mat(drift),
        covariance,
        [column + [arb(0)] * (size - dimension) for column in inputs],
        [*map(dynamics.initial_value, own), *map(geometry.initial_value, of_sets)],
        [spread(row, of_sets, first_of_sets) for row in rows],
    )


def _affine_drift(
    system: System, expander: Expander, parts: Sequence[Part]
) -> tuple[list[Affine], list[list[arb]]]:
    """The drift with every input at the middle of its range, and the inputs' columns."""
    polys = list(system.drift)
    for part in parts:
        bend = _function(system, part) - part.slope * part.form
        polys = [poly - entry * bend for poly, entry in zip(polys, part.column, strict=True)]
    drifts = [expander.expand(poly, "the drift") for poly in polys]

    ranges = [
        ([drift.pop(slot, arb(0)) for drift in drifts], arb(each.low), arb(each.high))
        for slot, each in enumerate(system.disturbances, system.dimension + 1)
    ]
    ranges += [
        ([expander.constant(entry, "a part's column") for entry in part.column], *_remainder(system, part))
        for part in parts
    ]
    for column, low, high in ranges:
        for drift, entry in zip(drifts, column, strict=True):
            drift[()] = drift.get((), arb(0)) + entry * (low + high) / 2
    return drifts, [[entry * (high - low) / 2 for entry in column] for column, low, high in ranges]


def _function(system: System, part: Part) -> Poly:
    form, states = part.form, set(range(system.dimension))
    fits = len(part.column) == len(states) and all(p.context() == system.ring for p in (form, *part.column))
    require(fits, "a part has the wrong number of variables")
    require(form.total_degree() <= 1 and variables_of([form]) <= states, "a part's form is not affine")
    require(part.low < part.high, "a part's range is empty")
    if part.term is None:
        return form**part.power
    is_known = 0 <= part.term < len(system.terms) and system.terms[part.term].argument == form
    require(is_known, "a part's form is not the argument of its term")
    return system.ring.gen(system.ring.nvars() - len(system.terms) + part.term)


def _remainder(system: System, part: Part) -> tuple[arb, arb]:
    """Below and above the function less its line, on the part's range."""
    width, values = arb(part.high - part.low) / _SLICES, []
    for index in range(_SLICES):
        piece = (part.low + width * index).union(part.low + width * (index + 1))
        if part.term is None:
            value = piece
            for _ in range(part.power - 1):  # python-flint's ** gives nan for a ball around zero
                value *= piece
        else:
            value = term_ball(system.terms[part.term], piece)
        values.append(value - part.slope * piece)
    require(all(value.is_finite() for value in values), "a part is not defined on its range")
    return -largest(-value.lower() for value in values), largest(value.upper() for value in values)
