"""The barrier of a sparse proof: on its ellipsoid, the chance to fail there plus the chance to leave it."""

from collections.abc import Sequence
from math import comb
from typing import Any

from flint import fmpq, fmpq_mat

from sdeverify.core.model.intervals import precise
from sdeverify.core.model.polynomial import Rational
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.sparse.certificate import Slab, UpperProof
from sdeverify.core.proof.sparse.checker import Leaks, levels_of
from sdeverify.core.proof.sparse.conditions import upper_question
from sdeverify.report.barrier_arithmetic import Arithmetic, Barrier


def barrier_of(problem: Problem, proof: UpperProof, arithmetic: Arithmetic) -> Barrier:
    ellipsoid, question = proof.ellipsoid, upper_question(problem)
    offsets = [x - centre for x, centre in zip(problem.system.ring.gens(), ellipsoid.centre, strict=False)]
    inverse = fmpq_mat([list(row) for row in ellipsoid.matrix]).inv().tolist()[: ellipsoid.confined]
    forms = [sum(a * x for a, x in zip(row, offsets, strict=True)) for row in inverse]
    parts = []
    for slabs, is_guard in ((proof.barrier, False), (proof.guard, True)):
        with precise(53):
            _, success, leaks = levels_of(question, ellipsoid, slabs, is_guard)
        if success is not None:
            parts.append(_supermartingale(slabs, success, leaks, arithmetic))

    def barrier(states: Sequence[Any], time: Any) -> Any:
        u = [arithmetic.polynomial(form, states) for form in forms]
        value = arithmetic.total([0 * u[0], *(part(u, time) for part in parts)])
        outside = 1 if arithmetic.is_symbolic else float("nan")
        return arithmetic.where(sum(each**2 for each in u) <= 1, value, outside)

    return barrier


def _supermartingale(
    slabs: Sequence[Slab], success: Rational, leaks: list[Leaks], arithmetic: Arithmetic
) -> Barrier:
    """exp(p) and what is still to leak in, over the least that exp(p) is at a success."""
    number, exp, ends = arithmetic.number, arithmetic.exp, [slab.end for slab in slabs]
    gains = [[number(weight) * exp(number(level - success)) for weight, level in each] for each in leaks]

    def value(u: Sequence[Any], time: Any) -> Any:
        values = []
        for k, (slab, begin) in enumerate(zip(slabs, [fmpq(0), *ends], strict=False)):
            share, count = (time - number(begin)) / number(slab.end - begin), len(slab.controls)
            controls = (arithmetic.polynomial(control - success, u) for control in slab.controls)
            p = sum(
                weight * control
                for weight, control in zip(_bernstein(count - 1, share), controls, strict=True)
            )
            # The integral of a Bernstein polynomial to the slab's end is a sum of those of the next degree.
            higher = _bernstein(count, share)
            left = sum(gain * sum(higher[: index + 1]) for index, gain in enumerate(gains[k]))
            values.append(exp(p) + left + sum(map(sum, gains[k + 1 :])))
        return arithmetic.by_stretch(time, ends[:-1], values)

    return value


def _bernstein(degree: int, share: Any) -> list[Any]:
    return [comb(degree, k) * share**k * (1 - share) ** (degree - k) for k in range(degree + 1)]
