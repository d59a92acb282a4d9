"""The barrier of a proof by sums of squares: a function of a polynomial on each cell of a grid."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sdeverify.core.model.polynomial import Poly, Rational, substitute
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.sos import certificate
from sdeverify.numeric.evaluation import Floats, Polys
from sdeverify.report.barrier_arithmetic import Arithmetic, Barrier


def barrier_of(problem: Problem, proof: certificate.UpperProof, arithmetic: Arithmetic) -> Barrier:
    coordinates = proof.view.coordinates
    on_grid = (_expression if arithmetic.is_symbolic else _function)(proof.barrier, arithmetic)

    def barrier(states: Sequence[Any], time: Any) -> Any:
        forms = [arithmetic.polynomial(form, states) for form in coordinates.forms] if coordinates else states
        return on_grid([*forms, time])

    return barrier


def _expression(barrier: certificate.Barrier, arithmetic: Arithmetic) -> Callable[[Sequence[Any]], Any]:
    import sympy

    def expression(axes: Sequence[Any]) -> Any:
        pieces, time, number = [], axes[-1], arithmetic.number
        for cell, patch in barrier.patches.items():
            value = _height(barrier, arithmetic.polynomial(patch.poly, axes), time, arithmetic)
            ends = list(zip(axes, barrier.grid.cell_box(cell), strict=True))
            lows = [
                axis >= number(low) for axis, (low, _) in ends if low is not None and (axis, low) != (time, 0)
            ]
            highs = [axis <= number(high) for axis, (_, high) in ends if high is not None]
            pieces.append((value, sympy.And(*lows, *highs)))
        return sympy.Piecewise(*pieces, (1, True))

    return expression


def _function(barrier: certificate.Barrier, arithmetic: Arithmetic) -> Callable[[Sequence[Any]], Any]:
    knots = [
        np.array([(np.inf if k else -np.inf) if knot is None else float(knot) for k, knot in enumerate(axis)])
        for axis in barrier.grid.knots
    ]
    shape = [len(axis) - 1 for axis in knots]
    local = {}
    for cell in barrier.patches:
        poly, frame = _in_cell_frame(barrier, cell)
        local[int(np.ravel_multi_index(cell, shape))] = Polys([poly]), np.array(frame).T[:, :, None]

    def function(axes: Sequence[Floats]) -> Any:
        points = np.array(axes)
        inside = np.all([(x >= axis[0]) & (x <= axis[-1]) for axis, x in zip(knots, points, strict=True)], 0)
        indices = [np.searchsorted(axis[1:-1], x) for axis, x in zip(knots, points, strict=True)]
        codes = np.where(inside, np.ravel_multi_index(indices, shape), -1)
        values = np.full(len(codes), np.nan)
        for code in np.unique(codes[inside]):
            polys, (centre, radius) = local[int(code)]
            values[codes == code] = polys((points[:, codes == code] - centre) / radius)[0]
        return _height(barrier, values, points[-1], arithmetic)

    return function


def _height(barrier: certificate.Barrier, p: Any, time: Any, arithmetic: Arithmetic) -> Any:
    """The supermartingale of the theorem, from the value of its polynomial."""
    number, exp = arithmetic.number, arithmetic.exp

    def link(level: Any) -> Any:
        if barrier.template == "power":
            return level ** number(barrier.exponent)
        return exp(level) if barrier.template == "log-polynomial" else level

    value = link(p)
    if barrier.leak_rate:
        left = number(barrier.grid.end_time) - time
        value = value + number(barrier.leak_rate) * exp(number(barrier.leak_level)) * left
    if barrier.floor is not None:
        floor = link(number(barrier.floor))
        value = (value - floor) / (1 - floor)
    return value


def _in_cell_frame(
    barrier: certificate.Barrier, cell: certificate.Cell
) -> tuple[Poly, list[tuple[float, float]]]:
    """In the user's units the monomials cancel badly, so each cell gets its own centre and radius."""
    poly, frame = barrier.patches[cell].poly, []
    images = list(poly.context().gens())
    for axis, ends in enumerate(barrier.grid.cell_box(cell)):
        finite = [end for end in ends if end is not None] or [Rational(0)]
        centre, radius = (finite[0] + finite[-1]) / 2, (finite[-1] - finite[0]) / 2 or Rational(1)
        images[axis] = centre + radius * images[axis]
        frame.append((float(centre), float(radius)))
    return substitute(poly, images), frame
