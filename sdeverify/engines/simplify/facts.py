"""Facts that bound the image of the initial set more tightly than intervals do."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
from flint import fmpq, fmpq_mat

from sdeverify.core.model.polynomial import Poly, Rational, constant_term, ring, substitute, variables_of
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import inequalities
from sdeverify.core.proof.simplified.certificate import MAX_FACTS, Fact, Forms
from sdeverify.core.proof.simplified.ranges import fixing, floor_on, interval, least_value, pinned
from sdeverify.core.proof.simplified.restating import MAX_BITS, Restater
from sdeverify.engines.simplify.closure import FEW
from sdeverify.engines.simplify.parts import FloatPoly
from sdeverify.engines.simplify.starts import StartPiece, simplest, start_pieces

_MOST_EDGES = 6  # pairs of them, of a box's shadow in the plane
_ACTIVE = 1e-5


def sharpened(problem: Problem, step: Forms) -> Forms:
    if problem.uniform_start:
        return step
    forms, restate = step.forms, Restater(step.forms)
    y = ring(len(forms)).gens()
    facts: list[Fact] = []
    for index, piece in start_pieces(problem):
        constraints = [c.poly for c in inequalities(piece.piece)]
        if not piece.free or all(restate(poly) is not None for poly in constraints):
            continue
        found = list(_ellipsoids(forms, piece))
        directions = [sign * each for each in (*y, *_edges(forms, piece)) for sign in (1, -1)]
        for direction in directions if len(forms) <= FEW else ():
            multipliers = _multipliers(substitute(direction, forms), piece) if piece.joint else ()
            if multipliers or len(direction) > 1:
                found.append((direction, multipliers))
        facts += [Fact(poly, (*[()] * index, multipliers)) for poly, multipliers in found]
    return replace(step, facts=tuple(facts[:MAX_FACTS]))


def _edges(forms: Sequence[Poly], piece: StartPiece) -> Iterator[Poly]:
    """In two linear forms a box is a polygon, with a pair of edges along each of its own axes."""
    if len(forms) != 2 or any(form.total_degree() > 1 for form in forms):
        return
    first, second = ring(2).gens()
    slopes = [[constant_term(form.derivative(axis)) for form in forms] for axis in piece.free]
    yield from islice(
        (first - ratio * second for ratio in sorted({a / b for a, b in slopes if a and b})), _MOST_EDGES
    )


def _ellipsoids(forms: Sequence[Poly], piece: StartPiece) -> Iterator[tuple[Poly, tuple[Rational, ...]]]:
    """Under y = L x, the set (x - c)^T Q (x - c) <= r becomes (y - L c)^T (L Q^-1 L^T)^-1 (y - L c) <= r."""
    values, y = pinned(piece.box), ring(len(forms)).gens()
    if any(form.total_degree() > 1 for form in forms):
        return
    for position, constraint in enumerate(inequalities(piece.piece)):
        bowl = -fixing(constraint.poly, values)
        axes = sorted(variables_of([bowl]))
        chosen = {
            k: f
            for k, form in enumerate(forms)
            if {*axes} >= variables_of([f := fixing(form, values)]) > set()
        }
        if bowl.total_degree() != 2 or len(chosen) < 2 or least_value(bowl) is None:
            continue
        slopes = [bowl.derivative(axis) / 2 for axis in axes]
        shape = fmpq_mat([[constant_term(slope.derivative(axis)) for axis in axes] for slope in slopes])
        linear = fmpq_mat(
            [[constant_term(form.derivative(axis)) for axis in axes] for form in chosen.values()]
        )
        try:
            pushed = linear * shape.inv()
            metric = (pushed * linear.transpose()).inv()
        except ZeroDivisionError:
            continue
        centre = -pushed * fmpq_mat([[constant_term(slope)] for slope in slopes])
        gaps = [y[k] - constant_term(form) - centre[row, 0] for row, (k, form) in enumerate(chosen.items())]
        poly: Poly = -sum(metric[i, j] * a * b for i, a in enumerate(gaps) for j, b in enumerate(gaps))
        if all(value.height_bits() <= MAX_BITS for value in poly.coeffs()):
            yield poly, (*[fmpq(0)] * position, fmpq(1))


def _multipliers(poly: Poly, piece: StartPiece) -> tuple[Rational, ...]:
    """Lagrange's multipliers at the least value of `poly`, made exact. Empty if they gain nothing."""
    from scipy.optimize import nnls

    function = FloatPoly(poly)
    unit = max(abs(function(piece.place(u)) - function(piece.centre)) for u in np.eye(len(piece.free)))
    if not variables_of([poly]) & set(piece.free):
        return ()
    x = piece.minimise(lambda x: float(function(x) / (unit or 1.0)))
    slopes = [piece.slope(constraint, x) for constraint in piece.constraints]
    active = [
        index
        for index, (constraint, slope) in enumerate(zip(piece.constraints, slopes, strict=True))
        if slope.any() and abs(constraint(x)) <= _ACTIVE * np.abs(slope).max()
    ]
    if not active:
        return ()
    try:
        weights = nnls(np.array([slopes[index] for index in active]).T, piece.slope(function, x))[0]
    except (RuntimeError, ValueError):  # it did not converge, or a slope has overflowed
        return ()
    used = {index: float(weight) for index, weight in zip(active, weights, strict=True) if weight > 0}
    box = (*piece.box, *[(None, None)] * (poly.context().nvars() - len(piece.box)))
    best, chosen = interval(poly, box)[0], tuple[Rational, ...]()
    for guess in zip(*map(simplest, used.values()), strict=True):
        exact = dict(zip(used, guess, strict=True))
        multipliers = tuple(exact.get(index, fmpq(0)) for index in range(max(used) + 1))
        level = floor_on(poly, piece.piece, box, multipliers)
        if level is not None and (best is None or level > best):
            best, chosen = level, multipliers
    return chosen
