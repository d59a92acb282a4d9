"""A certificate's barrier in the user's variables: as a SymPy expression, or as a fast function."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from sdeverify.core.model.polynomial import Poly, Rational, substitute, terms
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.file import read_certificate
from sdeverify.core.proof.sos.certificate import Barrier, Cell, UpperProof

if TYPE_CHECKING:
    from sdeverify.engines.sos.programs.program import Floats


def has_barrier(proof_text: str | None) -> bool:
    return proof_text is not None and isinstance(read_certificate(proof_text).upper, UpperProof)


def barrier_expression(problem: Problem, proof_text: str) -> Any:
    """B(t, x), piecewise where the certificate has cells, and 1 off its grid. None with no upper bound."""
    import sympy

    proof = read_certificate(proof_text).upper
    if not isinstance(proof, UpperProof):
        return None
    barrier, coordinates = proof.barrier, proof.view.coordinates
    time = sympy.Symbol("time" if "t" in problem.variables else "t")

    def expression(poly: Poly, symbols: list[Any]) -> Any:
        monomials = (_number(c) * sympy.Mul(*map(pow, symbols, powers)) for powers, c in terms(poly))
        return sympy.Add(*monomials)

    states = [sympy.Symbol(name) for name in problem.variables]
    axes = [*([expression(form, states) for form in coordinates.forms] if coordinates else states), time]
    pieces = []
    for cell, patch in barrier.patches.items():
        value = _height(barrier, expression(patch.poly, axes), time, sympy.exp, _number)
        ends = list(zip(axes, barrier.grid.cell_box(cell), strict=True))
        lows = [
            axis >= _number(low) for axis, (low, _) in ends if low is not None and (axis, low) != (time, 0)
        ]
        highs = [axis <= _number(high) for axis, (_, high) in ends if high is not None]
        pieces.append((value, sympy.And(*lows, *highs)))
    return sympy.Piecewise(*pieces, (1, True))


def barrier_function(
    problem: Problem, proof_text: str
) -> "Callable[[float | Floats, Floats], Floats] | None":
    """B for states of shape (paths, n), at one time or one each; nan off the grid. None with no bound."""
    import numpy as np

    from sdeverify.engines.sos.programs.bases import evaluate, monomial_values

    proof = read_certificate(proof_text).upper
    if not isinstance(proof, UpperProof):
        return None
    barrier, coordinates = proof.barrier, proof.view.coordinates
    knots = [
        np.array([(np.inf if k else -np.inf) if knot is None else float(knot) for k, knot in enumerate(axis)])
        for axis in barrier.grid.knots
    ]
    local = {}
    for cell in barrier.patches:
        poly, frame = _in_cell_frame(barrier, cell)
        powers = np.array([powers[: len(knots)] for powers, _ in terms(poly)], dtype=int).reshape(
            -1, len(knots)
        )
        local[cell] = (powers, np.array([float(c) for c in poly.coeffs()]), np.array(frame, dtype=float).T)

    def function(time: "float | Floats", states: "Floats") -> "Floats":
        if coordinates:
            padded = np.pad(states, ((0, 0), (0, problem.system.ring.nvars() - states.shape[1])))
            states = np.column_stack([evaluate(form, padded) for form in coordinates.forms])
        points = np.column_stack([states, np.full(len(states), time)])
        inside = np.all(
            [(x >= axis[0]) & (x <= axis[-1]) for axis, x in zip(knots, points.T, strict=True)], 0
        )
        shape = [len(axis) - 1 for axis in knots]
        indices = [np.searchsorted(axis[1:-1], x) for axis, x in zip(knots, points.T, strict=True)]
        codes = np.where(inside, np.ravel_multi_index(indices, shape), -1)
        values = np.full(len(points), np.nan)
        for code in np.unique(codes[inside]):
            powers, coefficients, (centre, radius) = local[tuple(map(int, np.unravel_index(code, shape)))]
            chosen = codes == code
            values[chosen] = monomial_values((points[chosen] - centre) / radius, powers) @ coefficients
        with np.errstate(all="ignore"):
            return np.asarray(_height(barrier, values, time, np.exp, float))

    return function


def _height(
    barrier: Barrier, p: Any, time: Any, exp: Callable[[Any], Any], number: Callable[[Rational], Any]
) -> Any:
    """The supermartingale of the theorem, from the value of its polynomial."""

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


def _in_cell_frame(barrier: Barrier, cell: Cell) -> tuple[Poly, list[tuple[float, float]]]:
    """In the user's units the monomials cancel badly, so each cell gets its own centre and radius."""
    poly, frame = barrier.patches[cell].poly, []
    images = list(poly.context().gens())
    for axis, ends in enumerate(barrier.grid.cell_box(cell)):
        finite = [end for end in ends if end is not None] or [Rational(0)]
        centre, radius = (finite[0] + finite[-1]) / 2, (finite[-1] - finite[0]) / 2 or Rational(1)
        images[axis] = centre + radius * images[axis]
        frame.append((float(centre), float(radius)))
    return substitute(poly, images), frame


def _number(value: Rational) -> Any:
    import sympy

    return sympy.Rational(int(value.p), int(value.q))
