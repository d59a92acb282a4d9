"""An upper bound on a barrier's average over a box of initial states."""

from itertools import product
from math import prod

from flint import arb, fmpq

from sdeverify.core.model.boxes import WHOLE_LINE, Box, meet, shrink
from sdeverify.core.model.polynomial import Poly, Rational, terms
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.sos.certificate import Barrier
from sdeverify.core.proof.sos.levels import height
from sdeverify.core.proof.sos.positivity import compose

_PARTS = 1024


def initial_box(problem: Problem) -> Box:
    """The reader allows a uniform start only on a box, whose bounds interval reasoning finds exactly."""
    is_exact = len(problem.sets.initial) == 1 and problem.sets.initial == problem.inner_sets.initial
    require(is_exact, "the initial set is not a rational box")
    (piece,) = problem.sets.initial
    box = shrink((WHOLE_LINE,) * problem.system.ring.nvars(), piece) or ()
    return box[: problem.system.dimension]


def average_height(barrier: Barrier, box: Box, deterministic: bool) -> arb:
    """The mean of min(B, 1) at time 0, from above. A state off the grid counts as 1."""
    require(box and all(None not in interval for interval in box), "the initial set is not a box")
    wide = sum(low != high for low, high in box)
    steps = max(1, int(_PARTS ** (1 / max(wide, 1)))) if wide else 1
    axes = [
        _segments(low, high, steps, knots)
        for (low, high), knots in zip(box, barrier.grid.knots, strict=False)
    ]
    total, covered = arb(0), fmpq(0)
    for part in product(*axes):
        p = barrier.patches[(*(index for index, _, _, _ in part), 0)].poly
        share = prod(share for _, _, _, share in part)
        total += _mean_height(barrier, p, [(low, high) for _, low, high, _ in part], deterministic) * share
        covered += share
    return total + (1 - covered)


def _segments(
    low: Rational, high: Rational, steps: int, knots: tuple[Rational | None, ...]
) -> list[tuple[int, Rational, Rational, Rational]]:
    """Short intervals within single cells: the cell's index, the ends, and the share of the whole."""
    segments = []
    for index, cell in enumerate(zip(knots, knots[1:], strict=False)):
        if low == high and meet(cell, (low, high)) == (low, high):
            return [(index, low, high, fmpq(1))]
        for k in range(steps):
            a, b = meet(cell, (low + (high - low) * k / steps, low + (high - low) * (k + 1) / steps))
            if a is not None and b is not None and a < b:
                segments.append((index, a, b, (b - a) / (high - low)))
    return segments


def _mean_height(
    barrier: Barrier, p: Poly, part: list[tuple[Rational, Rational]], deterministic: bool
) -> arb:
    variables = p.context().gens()
    images = [
        (low + high) / 2 + (high - low) / 2 * u for (low, high), u in zip(part, variables, strict=False)
    ]
    local = terms(compose(p, [*images, *[p.context().constant(0)] * (len(variables) - len(images))]))
    centre = sum((value for powers, value in local if not any(powers)), fmpq(0))
    radius = sum((abs(value) for powers, value in local if any(powers)), fmpq(0))
    low, high = height(barrier, centre - radius), height(barrier, centre + radius)
    if deterministic and low < 1 and high < 1:
        return arb(0)
    mean = sum(
        value / prod(k + 1 for k in powers) for powers, value in local if not any(k % 2 for k in powers)
    )
    if radius == 0 or (barrier.template == "power" and 0 < barrier.exponent < 1):
        estimate = high
    else:
        # B is convex in p, so it lies under its chord.
        estimate = low + (high - low) * ((mean - centre + radius) / (2 * radius))
    return estimate if estimate < 1 else arb(1)
