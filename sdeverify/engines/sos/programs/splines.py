"""Bases of piecewise polynomials on a grid that meet the checker's seam conditions by construction.

Each axis has a basis sorted into levels, where level k first needs degree k. Products whose levels fit
the caps span the splines of those degrees.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from flint import fmpq_poly, fmpz_poly

from sdeverify.core.model.polynomial import Rational
from sdeverify.core.proof.sos.certificate import Cell
from sdeverify.engines.sos.programs.bases import Caps, exponents
from sdeverify.engines.sos.programs.unknowns import AxisFunctions, Family

_Spline = dict[int, fmpq_poly]  # the piece on each cell where it is not zero, in that cell's coordinate

_U = fmpq_poly([0, 1])
_RISE, _FALL = (1 + _U) / 2, (1 - _U) / 2


def spline_families(
    knots: Sequence[Sequence[Rational]], smooth: Sequence[bool], caps: Caps
) -> tuple[dict[Cell, Family], int]:
    """The family of each cell, and the number of unknowns. An infinite end is given by a stand-in knot."""
    bases = [_axis_basis(axis, cap, flag) for axis, cap, flag in zip(knots, caps.axes, smooth, strict=True)]
    chosen = exponents(caps)
    for i, basis in enumerate(bases):
        # Turn column i from a level into each function of that level.
        sizes = np.array([len(level) for level in basis])
        repeats, firsts = sizes[chosen[:, i]], (np.cumsum(sizes) - sizes)[chosen[:, i]]
        chosen = np.repeat(chosen, repeats, axis=0)
        chosen[:, i] = np.repeat(firsts - np.cumsum(repeats) + repeats, repeats) + np.arange(len(chosen))

    local = []
    for axis, basis in zip(knots, bases, strict=True):
        splines = [spline for level in basis for spline in level]
        local.append([_on_cell(splines, index, *ends) for index, ends in enumerate(pairwise(axis))])
    families = {}
    for cell in np.ndindex(*(len(axis) - 1 for axis in knots)):
        choices = np.column_stack([local[i][index][1][chosen[:, i]] for i, index in enumerate(cell)])
        (columns,) = np.nonzero((choices >= 0).all(axis=1))
        families[cell] = Family(columns, tuple(local[i][k][0] for i, k in enumerate(cell)), choices[columns])
    return families, len(chosen)


def _on_cell(
    splines: list[_Spline], index: int, low: Rational, high: Rational
) -> tuple[AxisFunctions, np.ndarray]:
    """The pieces on one cell, and the position among them of each spline (-1 if it is zero there)."""
    present = np.array([index in spline for spline in splines])
    pieces = tuple(spline[index] for spline in splines if index in spline)
    return AxisFunctions((low + high) / 2, (high - low) / 2, pieces), np.where(
        present, np.cumsum(present) - 1, -1
    )


def _axis_basis(knots: Sequence[Rational], degree: int, smooth: bool) -> list[list[_Spline]]:
    cells = range(len(knots) - 1)
    if len(cells) == 1:
        return [[{0: _chebyshev(k)}] for k in range(degree + 1)]
    levels: list[list[_Spline]] = [[{j: _chebyshev(0) for j in cells}]]
    if smooth:
        span = knots[-1] - knots[0]
        line = {
            j: (a + b - knots[0] - knots[-1] + (b - a) * _U) / span
            for j, (a, b) in enumerate(pairwise(knots))
        }
        step = _RISE**2 * (3 - 2 * _RISE)
        steps = [{j - 1: step, j: 1 - step} for j in cells[1:]]
        levels += [[line], [_quadratic_bump(knots, j) for j in cells], [{0: _FALL**3}, *steps]]
    else:
        levels.append([{j: _RISE} | ({j + 1: _FALL} if j + 1 in cells else {}) for j in cells])
    order = len(levels)
    bubble = (1 - _U**2) ** (order // 2)
    levels += [[{j: bubble * _chebyshev(k - order)} for j in cells] for k in range(order, degree + 1)]
    return levels[: degree + 1]


def _quadratic_bump(knots: Sequence[Rational], j: int) -> _Spline:
    """The quadratic B-spline centred on cell j, in Bernstein form."""
    widths = [b - a for a, b in pairwise(knots)]
    spline = {j: 2 * _RISE * _FALL}
    for other, inner, outer in ((j - 1, _FALL, _RISE), (j + 1, _RISE, _FALL)):
        if 0 <= other < len(widths):
            at_seam = widths[other] / (widths[other] + widths[j])
            spline[j] += at_seam * inner**2
            spline[other] = at_seam * outer**2
    return spline


def _chebyshev(degree: int) -> fmpq_poly:
    return fmpq_poly(fmpz_poly.chebyshev_t(degree))
