"""The barrier of a proof by a spline."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sdeverify.core.model.polynomial import Rational
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.spline.certificate import SplineProof
from sdeverify.core.proof.spline.conditions import Conditions
from sdeverify.core.proof.spline.entry import slack_of
from sdeverify.core.proof.spline.question import Question
from sdeverify.engines.spline.evaluation import barrier_function, pieces
from sdeverify.numeric.evaluation import Floats
from sdeverify.report.barrier_arithmetic import Arithmetic, Barrier


def barrier_of(problem: Problem, proof: SplineProof, arithmetic: Arithmetic) -> Barrier:
    (knots, degrees, coefficients), number = pieces(proof), arithmetic.number
    slack = number(_slack(problem, proof, coefficients))
    if not arithmetic.is_symbolic:
        function = barrier_function(problem, proof)
        return lambda states, time: function(time, np.column_stack(states)) + slack

    import sympy

    from sdeverify.report.spline_expression import Axis, TensorSpline

    axes = tuple(Axis(tuple(each), degree) for each, degree in zip(knots, degrees, strict=True))
    spline = TensorSpline(axes, coefficients)

    def barrier(states: Sequence[Any], time: Any) -> Any:
        arguments = [*states, time][: len(axes)]
        ends = list(zip(arguments, knots, strict=True))
        lows = [x >= number(each[0]) for x, each in ends if x != time]
        inside = sympy.And(*lows, *(x <= number(each[-1]) for x, each in ends))
        return sympy.Piecewise((spline.expression(arguments) + slack, inside), (1, True))

    return barrier


def _slack(problem: Problem, proof: SplineProof, coefficients: Floats) -> Rational:
    """What the checker adds for the little by which the spline breaks its conditions."""
    frames = coefficients.reshape(math.prod(coefficients.shape[: len(proof.spline.knots)]), -1)
    with np.errstate(all="ignore"):
        return slack_of(Conditions(Question(problem), proof, 1), frames)
