"""An obligation moved into coordinates where its set has size one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from flint import fmpq

from sdeverify.core.model.boxes import Box, Interval, holds_throughout
from sdeverify.core.model.polynomial import Poly, Rational, ring, substitute, terms, variables_of
from sdeverify.core.proof.shared.squares import Multiplier
from sdeverify.core.proof.sos.certificate import Positivity
from sdeverify.core.proof.sos.positivity import Obligation, chebyshev_range
from sdeverify.engines.sos.programs.bases import Caps, evaluate, support
from sdeverify.engines.sos.programs.program import Floats
from sdeverify.engines.sos.programs.unknowns import Linear
from sdeverify.numeric.samples import short

_Z_WEIGHT = 8.0  # the size of the coefficient of z^2, in units of the obligation


@dataclass(frozen=True)
class Demand:
    """What the search knows of an obligation besides its statement.

    `unit` is the size of a value that matters, and `margin` the share of it left for rounding. `scales`
    give a centre and length to each axis. `equilibrium` is a point with no margin, None on axes where it may
    lie anywhere; the obligation vanishes there to at least `order`. The `ignored` axes are inputs so small
    that the margin covers them.
    """

    obligation: Obligation
    states: int
    scales: tuple[tuple[Rational, Rational], ...]
    unit: float = 1.0
    margin: float = 1e-6
    equilibrium: tuple[Rational | None, ...] | None = None
    ignored: frozenset[int] = frozenset()
    order: int = 0


@dataclass(frozen=True)
class Framed:
    """The obligation over its `axes`, the ones that it really uses, followed by z."""

    demand: Demand
    box: Box
    origin: tuple[Rational, ...]
    scale: tuple[Rational, ...]
    axes: tuple[int, ...]
    poly: Linear
    linear: tuple[Linear, ...]
    quadratic: tuple[tuple[Linear, ...], ...]
    constraints: dict[int, Poly]  # by their number as a factor

    @property
    def states(self) -> int:
        return sum(axis < self.demand.states for axis in self.axes)

    @property
    def needs_exact_identity(self) -> bool:
        return self.demand.equilibrium is not None or any(None in self.box[axis] for axis in self.axes)

    def caps(self, expressions: Sequence[Linear | Poly]) -> Caps:
        width = max(len(self.axes), 1)
        caps = Caps.of(np.zeros((0, width), dtype=np.int64), self.states)
        for expression in expressions:
            caps |= Linear.lift(expression).caps(self.states)
        return caps

    def side(self, position: int, high: bool) -> Poly | None:
        """The polynomial of one side of the box, divided by its axis's scale."""
        axis = self.axes[position]
        end = self.box[axis][high]
        u = self.poly.known.context().gens()[position]
        return (
            None if end is None else (u - (end - self.origin[axis]) / self.scale[axis]) * (-1 if high else 1)
        )

    def factor_scale(self, factors: Sequence[int]) -> Rational:
        """The checker's product of these factors, over ours."""
        return math.prod((self.scale[f // 2] for f in factors if f < 2 * len(self.box)), start=fmpq(1))

    def spread(self, powers: Sequence[int]) -> tuple[int, ...]:
        """Exponents over our axes and z, as exponents over the checker's."""
        full = [0] * len(self.box)
        for axis, power in zip(self.axes, powers, strict=False):
            full[axis] = power
        return (*full, *powers[max(len(self.axes), 1) :])

    def proof(self, multipliers: Sequence[Multiplier]) -> Positivity:
        return Positivity(self.box, self.origin, self.scale, tuple(multipliers))


def frame(demand: Demand) -> Framed:
    obligation = demand.obligation
    equilibrium = (*(demand.equilibrium or ()), *[None] * len(obligation.box))
    box = tuple(interval if demand.equilibrium else _tidy(interval) for interval in obligation.box)
    placed = [_place(*each) for each in zip(box, equilibrium, demand.scales, strict=False)]
    origin, scale = [centre for centre, _ in placed], [length for _, length in placed]
    parts = [Linear.lift(p) for p in (obligation.poly, *obligation.linear, *sum(obligation.quadratic, ()))]

    whole = ring(len(box))
    moved = [
        o + (0 if i in demand.ignored else s) * u
        for i, ((o, s), u) in enumerate(zip(placed, whole.gens(), strict=True))
    ]
    used = {axis for part in parts for axis, cap in enumerate(substitute(part, moved).caps(0).axes) if cap}
    constraints = {}
    for index, poly in enumerate(obligation.constraints, 2 * len(box)):
        if not holds_throughout(poly, box) and poly not in obligation.constraints[: index - 2 * len(box)]:
            local = substitute(poly, moved)
            bounded = all(None not in box[axis] for axis in variables_of([local]))
            centre, radius = chebyshev_range(dict(terms(local)))
            if not (bounded and centre >= radius):
                constraints[index] = poly
                used |= variables_of([local])

    axes = tuple(sorted(used))
    small = ring(max(len(axes), 1))
    images = [small.constant(o) for o in origin]
    for axis, u in zip(axes, small.gens(), strict=False):
        images[axis] += scale[axis] * u
    poly, *rest = (substitute(part, images) for part in parts)
    channels = len(obligation.linear)
    quadratic = [rest[channels * (k + 1) : channels * (k + 2)] for k in range(channels)]
    probes = probe_points(small.nvars(), 64)
    sizes = [quadratic[k][k].magnitude(probes) for k in range(channels)]
    z = [short(math.sqrt(_Z_WEIGHT * demand.unit / size), 3) if size else fmpq(1) for size in sizes]
    return Framed(
        demand,
        box,
        (*origin, *[fmpq(0)] * channels),
        (*scale, *z),
        axes,
        poly,
        tuple(entry * z_k for entry, z_k in zip(rest, z, strict=False)),
        tuple(tuple(entry * (z[k] * z[m]) for m, entry in enumerate(row)) for k, row in enumerate(quadratic)),
        {index: substitute(constraint, images) for index, constraint in constraints.items()},
    )


def seems_empty(framed: Framed) -> bool:
    """Whether no probe meets the constraints. A surface counts as met where it changes sign."""
    if not framed.constraints or any(None in framed.box[axis] for axis in framed.axes):
        return False
    polys = list(framed.constraints.values())
    probes = probe_points(len(framed.axes) or 1, 2000)
    inside = np.ones(len(probes), dtype=bool)
    for poly in polys:
        values = evaluate(poly, probes)
        inside &= values >= (-0.02 * np.abs(values).max() if -poly in polys else 0)
    return not inside.any()


def probe_points(width: int, number: int) -> Floats:
    return np.cos(np.pi * np.random.default_rng(1).random((number, width)))


def size_of(poly: Poly) -> Rational:
    """A short number near the polynomial's largest coefficient."""
    return short(max(abs(float(value)) for value in poly.coeffs()), 3) if len(support(poly)) else fmpq(1)


def _tidy(interval: Interval) -> Interval:
    """Long ends, as square roots leave them, are rounded outwards."""
    low, high = interval
    if low is None or high is None or low == high:
        return interval
    step = short(float(high - low), 1) / 4096
    if (low / (high - low)).height_bits() > 24:
        return (low / step).floor() * step, (high / step).ceil() * step
    return interval


def _place(
    interval: Interval, equilibrium: Rational | None, usual: tuple[Rational, Rational]
) -> tuple[Rational, Rational]:
    low, high = interval
    if low is not None and high is not None:
        origin = (low + high) / 2 if equilibrium is None or low == high else equilibrium
        return origin, max(high - origin, origin - low)
    return next(end for end in (equilibrium, low, high, usual[0]) if end is not None), usual[1]
