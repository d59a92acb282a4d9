"""A spline proof's barrier, for pictures and for people. It leaves out the slack that the checker adds."""

from collections.abc import Callable
from math import prod

import numpy as np
from scipy.interpolate import NdBSpline

from sdeverify.core.model.polynomial import Rational
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.spline.certificate import SplineProof
from sdeverify.core.proof.spline.generator import TIME_DEGREE
from sdeverify.numeric.evaluation import Floats


def pieces(proof: SplineProof) -> tuple[list[list[Rational]], list[int], Floats]:
    """The barrier as one tensor B-spline: each axis's repeated knots, its degree, and the coefficients.

    The axes are the states, and then time if the barrier depends on it.
    """
    spline, degree = proof.spline, proof.spline.degree
    knots = [[*[axis[0]] * degree, *axis, *[axis[-1]] * degree] for axis in spline.knots]
    shape, count = (
        [len(axis) - 1 + degree for axis in spline.knots],
        TIME_DEGREE * (len(spline.times) - 1) + 1,
    )
    if not spline.times:
        return knots, [degree] * len(knots), spline.frames(prod(shape), 1).reshape(shape)
    times = [spline.times[0], *(time for time in spline.times for _ in range(TIME_DEGREE)), spline.times[-1]]
    return (
        [*knots, times],
        [*[degree] * len(knots), TIME_DEGREE],
        spline.frames(prod(shape), count).reshape(*shape, count),
    )


def barrier_function(problem: Problem, proof: SplineProof) -> Callable[[float | Floats, Floats], Floats]:
    """B for states of shape (paths, n), at one time or one each; nan off its grid."""
    knots, degrees, coefficients = pieces(proof)
    spline = NdBSpline(
        tuple(np.array(list(map(float, axis))) for axis in knots),
        coefficients,
        tuple(degrees),
        extrapolate=False,
    )

    def function(time: float | Floats, states: Floats) -> Floats:
        return np.asarray(spline(np.column_stack([states, np.full(len(states), time)])[:, : len(knots)]))

    return function
