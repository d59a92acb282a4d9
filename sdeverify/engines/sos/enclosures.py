"""Polynomials that follow the non-polynomial terms on a cell, with errors for the checker to confirm."""

import itertools

import numpy as np
from flint import fmpq

from sdeverify.core.model.boxes import Box
from sdeverify.core.model.polynomial import constant_term, rational, ring, substitute
from sdeverify.core.model.system import System
from sdeverify.core.proof.shared.enclosure import BOUNDED_BY_ONE, Enclosure, dependencies
from sdeverify.core.proof.shared.work import spend
from sdeverify.core.proof.sos.certificate import Grid
from sdeverify.core.proof.sos.theorem import input_ranges
from sdeverify.engines.sos import grids
from sdeverify.engines.sos.ansatz import Setup
from sdeverify.engines.sos.programs import bases
from sdeverify.engines.sos.programs.frames import probe_points
from sdeverify.engines.sos.programs.program import NoProof
from sdeverify.numeric.evaluation import Inputs, Table
from sdeverify.numeric.samples import short

_DEGREE = 3  # each further two raise the degree of every Gram matrix
_SAFETY = 1.15
_MOST_TERMS = 12  # each is one more variable, so with more no finer grid is affordable
_FIRST_CUTS = 2
_FIRST_ERROR = 0.01


class Encloser:
    """Remembers its fits, since a term is the same on all cells that agree on its own axes."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.axes = [sorted(dependencies(system, index)[1]) for index in range(len(system.terms))]
        self.fits: dict[tuple[int, Box], Enclosure] = {}

    def __call__(self, box: Box) -> tuple[Enclosure, ...]:
        """`box` has the ranges of the states and of time."""
        keys = [
            (index, tuple(box[axis] for axis in axes if axis < len(box)))
            for index, axes in enumerate(self.axes)
        ]
        self.fits |= {key: _enclose_term(self.system, key[0], box) for key in keys if key not in self.fits}
        return tuple(self.fits[key] for key in keys)


def fitted_to_terms(setup: Setup, grid: Grid) -> Grid:
    """A first grid, cut until the enclosures are fairly close where paths go."""
    for _ in range(_FIRST_CUTS if setup.problem.settings.degree is None else 0):
        grid = cut_for_terms(setup, grid, _FIRST_ERROR)
    return grid


def cut_for_terms(setup: Setup, grid: Grid, tolerance: float = 1e-4) -> Grid:
    """Halve the cell where each term's error, relative to its size and weighed by visits, is largest.

    The dual solution does not show this loss: the error acts as a disturbance, and leaves no slack.
    """
    system = setup.question.system
    if not system.terms or system.jumps or len(system.terms) > _MOST_TERMS:
        return grid
    with np.errstate(all="ignore"):
        sizes = np.abs(
            Inputs(system)(setup.visited[:, :-1].T, setup.visited[:, -1])[-len(system.terms) :]
        ).max(axis=1)
    cuts: list[tuple[int, int]] = []
    for index, size in enumerate(sizes.tolist()):
        axes = [axis for axis in dependencies(system, index)[1] if axis <= system.dimension]
        worst, worst_cell = tolerance * size, None
        for cell in itertools.product(*(range(len(grid.knots[axis]) - 1) for axis in axes)):
            box = list(grid.box)
            for axis, slab in zip(axes, cell, strict=True):
                box[axis] = grid.knots[axis][slab], grid.knots[axis][slab + 1]
            low, high = grids.float_box(tuple(box))
            visits = ((low <= setup.visited) & (setup.visited <= high)).all(axis=1).mean()
            try:
                error = float(_enclose_term(system, index, tuple(box)).error) * (visits + 0.1) ** 0.5
            except NoProof:
                continue
            if error > worst:
                worst, worst_cell = error, cell
        cuts += list(zip(axes, worst_cell or (), strict=False))
    return grids.halved(grid, cuts)


def is_negligible(enclosure: Enclosure) -> bool:
    """Whether it encloses a constant, so tightly that the margin covers its error."""
    return bool(
        enclosure.poly.is_constant() and enclosure.error < abs(constant_term(enclosure.poly)) / 10**11
    )


def _enclose_term(system: System, index: int, box: Box) -> Enclosure:
    term, n = system.terms[index], system.dimension
    box = (*box, *input_ranges(system))
    axes = sorted(dependencies(system, index)[1])
    ends = [(low, high) for low, high in (box[axis] for axis in axes) if low is not None and high is not None]
    if len(ends) < len(axes):
        if term.function in BOUNDED_BY_ONE:
            return Enclosure(system.ring.constant(0), fmpq(1))
        raise NoProof(f"{term.text} needs a bounded region; give the spec a bounded domain or a horizon")

    local = probe_points(max(len(axes), 1), 3000)
    local[:300] = np.where(np.abs(local[:300]) > 0.5, np.sign(local[:300]), local[:300])
    values = np.zeros((len(box), len(local)))
    for axis, (low, high), column in zip(axes, ends, local.T, strict=False):
        values[axis] = float(low + high) / 2 + float(high - low) / 2 * column
    with np.errstate(all="ignore"):
        spend(3000 + 30 * len(box))
        polys = Table(system, [system.ring.gens()[len(box) + index], term.argument])
        truth, argument = polys(values[:n], values[n], values[n + 1 : n + 1 + len(system.disturbances)])
    if term.function == "sign" and np.abs(argument).min() <= 0.02 * np.ptp(argument):
        return Enclosure(system.ring.constant(0), fmpq(1))
    if not np.isfinite(truth).all():
        raise NoProof(f"{term.text} is not defined on all of the region that the search needs")

    size = float(np.abs(truth).max()) or 1.0
    for order in range(_DEGREE + 1):
        caps = tuple(order if axis <= n else 0 for axis in axes) or (0,)
        rows = bases.exponents(bases.Caps(caps, 0, 0, order))
        table = bases.chebyshev_values(local, rows)
        fitted = np.linalg.lstsq(table, truth)[0]
        step = short(size * 2.0**-44, 1)
        integers = np.rint(fitted / float(step) * (np.abs(fitted) > 1e-13 * size))
        error = float(np.abs(table @ integers * float(step) - truth).max())
        # The lowest degree that is nearly exact keeps the programs small.
        if error < 1e-5 * size:
            break
    listed = [tuple(row) for row in rows.tolist()]
    monomials = integers.astype(np.int64).astype(object) @ np.array(
        bases.chebyshev_in_monomials(listed), dtype=object
    )
    images = [
        (2 * system.ring.gens()[a] - low - high) / (high - low)
        for a, (low, high) in zip(axes, ends, strict=True)
    ]
    poly = (
        ring(len(caps)).from_dict({powers: int(c) for powers, c in zip(listed, monomials, strict=True)})
        * step
    )
    floor = 1e-6 * size if axes else 1e-13 * size
    return Enclosure(
        substitute(poly, images or [system.ring.constant(0)]),
        rational(float(short(_SAFETY * error + floor, 8))),
    )
