"""A certificate's barrier in the user's variables: as a SymPy expression, or as a fast function.

A simplified proof has its parts' barriers, each in its own states, combined as their bounds are.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeAlias

from sdeverify.core.model.polynomial import Poly
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.evidence import Proof
from sdeverify.core.proof.file import read_certificate
from sdeverify.core.proof.simplified import certificate as steps
from sdeverify.core.proof.simplified.derivation import derive
from sdeverify.report.barrier_arithmetic import Arithmetic, Barrier, numeric, symbolic

if TYPE_CHECKING:
    from sdeverify.numeric.evaluation import Floats

# For each kind of evidence that has a barrier, a module with `barrier_of(problem, proof, arithmetic)`.
KINDS = {"sos": "barrier_sos", "sparse": "barrier_sparse", "spline": "barrier_spline"}

Function: TypeAlias = "Callable[[float | Floats, Floats], Floats]"


def has_barrier(proof_text: str | None) -> bool:
    return proof_text is not None and _is_by_barriers(read_certificate(proof_text).upper)


def barrier_expression(problem: Problem, proof_text: str) -> Any:
    """B(x, t), which is 1 off its grid. None if the certificate has no barrier."""
    import sympy

    if not _is_by_barriers(proof := read_certificate(proof_text).upper):
        return None
    time = sympy.Symbol("time" if "t" in problem.variables else "t")
    return sympy.sympify(
        _barrier(problem, proof, symbolic())(list(map(sympy.Symbol, problem.variables)), time)
    )


def barrier_function(problem: Problem, proof_text: str) -> "Function | None":
    """B for states of shape (paths, n), at one time or one each; nan off its grid."""
    import numpy as np

    if not _is_by_barriers(proof := read_certificate(proof_text).upper):
        return None
    barrier = _barrier(problem, proof, numeric())

    def function(time: "float | Floats", states: "Floats") -> "Floats":
        with np.errstate(all="ignore"):
            values = barrier(list(states.T), np.full(len(states), time))
        return np.full(len(states), values, float)

    return function


def _is_by_barriers(proof: Proof | None) -> bool:
    if isinstance(proof, steps.SimplifiedProof):
        parts = [part for part in proof.parts if part is not None]
        return bool(parts) and all(map(_is_by_barriers, parts))
    return proof is not None and proof.evidence in KINDS


def _barrier(problem: Problem, proof: Proof | None, arithmetic: Arithmetic) -> Barrier:
    if proof is None:
        return lambda states, time: 1
    if not isinstance(proof, steps.SimplifiedProof):
        module = import_module(f"sdeverify.report.{KINDS[proof.evidence]}")
        leaf: Barrier = module.barrier_of(problem, proof, arithmetic)
        return leaf
    step, derivation = proof.step, derive("upper", problem, proof.step)
    parts = [_barrier(*pair, arithmetic) for pair in zip(derivation.parts, proof.parts, strict=True)]

    def barrier(states: Sequence[Any], time: Any) -> Any:
        def value_of(poly: Poly) -> Any:
            return arithmetic.polynomial(poly, [*states, time])

        values = [part(_states_of(step, index, states, value_of), time) for index, part in enumerate(parts)]
        if len(values) == 1:
            return values[0]
        if isinstance(step, steps.Cases):
            # The case of a state that never moves has a barrier that need not hold for the others.
            if _is_constant(problem, step.state):
                return arithmetic.by_stretch(states[step.state], sorted(step.cuts), values)
            return reduce(arithmetic.minimum, values)
        if derivation.rule == "union":
            return sum(values)
        risks = [arithmetic.minimum(value, 1) for value in values]
        if derivation.rule == "product":
            return math.prod(risks)
        return reduce(lambda first, second: first + (1 - first) * second, risks)

    return barrier


def _is_constant(problem: Problem, state: int) -> bool:
    system = problem.system
    moves = (
        system.drift[state],
        system.covariance[state][state],
        *(jump.size[state] for jump in system.jumps),
    )
    return all(move.is_zero() for move in moves)


def _states_of(
    step: steps.Step, part: int, states: Sequence[Any], value_of: Callable[[Poly], Any]
) -> list[Any]:
    """The states of one of the problems that a step derives."""
    match step:
        case steps.Forms():
            return list(map(value_of, step.forms))
        case steps.Constants():
            return [state for axis, state in enumerate(states) if axis not in step.constants]
        case steps.Shear():
            return [value_of(step.quantity) if axis == step.state else x for axis, x in enumerate(states)]
        case steps.Ratios():
            return [
                x / states[step.denominator] if axis in step.numerators else x
                for axis, x in enumerate(states)
            ]
        case steps.Union(blocks=blocks) | steps.Product(factors=blocks) if blocks:
            return [states[axis] for axis in blocks[part]]
    return list(states)
