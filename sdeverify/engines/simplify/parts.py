"""The problems and proofs inside a simplified proof, and the way to their states from the user's own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdeverify.core.model.polynomial import Poly, terms
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.evidence import Proof, Side
from sdeverify.core.proof.simplified.certificate import (
    Constants,
    Forms,
    Product,
    Ratios,
    Shear,
    SimplifiedProof,
    Step,
    Union,
)
from sdeverify.core.proof.simplified.derivation import derive

Floats = NDArray[np.float64]


class FloatPoly:
    """A polynomial of the leading variables, for values that are numbers or arrays of one shape."""

    def __init__(self, poly: Poly) -> None:
        self._terms = [(float(c), [(i, k) for i, k in enumerate(powers) if k]) for powers, c in terms(poly)]

    def __call__(self, values: Sequence[Any] | Floats) -> Any:
        total = 0.0 * values[0]
        for product, powers in self._terms:
            for axis, power in powers:
                product = product * values[axis] ** power
            total = total + product
        return total


@dataclass(frozen=True)
class Chart:
    """Maps states to those of a derived problem. Each stage is a list of quotients of polynomials."""

    stages: tuple[tuple[tuple[FloatPoly, FloatPoly], ...], ...] = ()

    def __call__(self, states: Floats, time: float | Floats = 0.0) -> Floats:
        """`states` has a row for each state of the user's, and the result one for each derived state."""
        rows = list(np.asarray(states, dtype=float))
        for stage in self.stages:
            values = [*rows, time]
            rows = [above(values) / below(values) for above, below in stage]
        return np.array(rows)

    def through(self, problem: Problem, step: Step, part: int) -> "Chart":
        """This chart, which ends in `problem`, continued to one of the parts that the step derives."""
        x = list(problem.system.ring.gens()[: problem.system.dimension])
        tops, divided = x, {}
        match step:
            case Forms():
                tops = list(step.forms)
            case Constants():
                tops = [each for axis, each in enumerate(x) if axis not in step.constants]
            case Shear():
                tops = [step.quantity if axis == step.state else each for axis, each in enumerate(x)]
            case Ratios():
                divided = dict.fromkeys(step.numerators, x[step.denominator])
            case Union(blocks=blocks) | Product(factors=blocks) if blocks:
                tops = [x[axis] for axis in blocks[part]]
            case _:
                return self
        one = problem.system.ring.constant(1)
        stage = tuple((FloatPoly(top), FloatPoly(divided.get(i, one))) for i, top in enumerate(tops))
        return Chart((*self.stages, stage))


@dataclass(frozen=True)
class Part:
    """`proof`, which is not a simplified one, bounds `problem`, whose states are `chart` of the user's."""

    problem: Problem
    proof: Proof
    chart: Chart


def parts_of(side: Side, problem: Problem, proof: Proof) -> list[Part]:
    """The innermost proofs, the largest bound first. Any other kind of proof is its own single part.

    This checks the simplifications, and raises `Rejected`, but does not check the parts.
    """
    return sorted(_parts(side, problem, proof, Chart()), key=lambda part: -part.proof.bound)


def _parts(side: Side, problem: Problem, proof: Proof, chart: Chart) -> Iterator[Part]:
    if not isinstance(proof, SimplifiedProof):
        yield Part(problem, proof, chart)
        return
    derived = derive(side, problem, proof.step).parts
    for index, (part, inner) in enumerate(zip(derived, proof.parts, strict=False)):
        if inner is not None:
            yield from _parts(side, part, inner, chart.through(problem, proof.step, index))
