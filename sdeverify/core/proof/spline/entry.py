"""The check of a spline barrier. It measures by how much each condition is broken, and charges for that."""

from math import prod

import numpy as np
from flint import fmpq

from sdeverify.core.model import features
from sdeverify.core.model.boxes import is_within
from sdeverify.core.model.intervals import precise
from sdeverify.core.model.polynomial import Rational
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.evidence import Bound, Split, claimed, prove_tail
from sdeverify.core.proof.shared.balls import tail_probability
from sdeverify.core.proof.shared.functions import OVERFLOWED, at_most
from sdeverify.core.proof.shared.taylor import Array, lifted
from sdeverify.core.proof.spline.certificate import SplineProof, read_lower, read_upper
from sdeverify.core.proof.spline.conditions import Conditions
from sdeverify.core.proof.spline.generator import Generator
from sdeverify.core.proof.spline.patches import Patches
from sdeverify.core.proof.spline.question import Question
from sdeverify.core.proof.spline.start import mean_start, worst_start
from sdeverify.core.proof.spline.witness import witness_region

__all__ = ["SUPPORTS", "prove_lower", "prove_upper", "read_lower", "read_upper"]

SUPPORTS = features.JUMP_DIFFUSIONS
MAX_WORK = 6e10  # multiplications: about 20 seconds
MAX_NUMBERS = 1e8  # held at once
_LEEWAY = fmpq(1, 2**22)


def prove_upper(problem: Problem, proof: SplineProof, exact: bool) -> Bound:
    conditions, value, _ = _proved(problem, proof, 1, exact)
    method, split = "static" if problem.horizon is None else "finite", None
    if proof.tail is not None:
        method, split = "reduction", _with_tail(problem, proof, conditions, value)
        value += split.tail
    value = claimed(min(value, fmpq(1)), proof.bound, 1, _LEEWAY)
    return Bound(value, method, "spline", proof.spline.degree, split)


def prove_lower(problem: Problem, proof: SplineProof, exact: bool) -> Bound:
    _, value, witness = _proved(problem, proof, -1, exact)
    return Bound(claimed(-value, proof.bound, -1, _LEEWAY), witness=witness)


def _proved(
    problem: Problem, proof: SplineProof, sign: int, exact: bool
) -> tuple[Conditions, Rational, tuple[Rational, ...] | None]:
    """An upper bound on `sign` times the probability, and a point near the witness."""
    require(
        (proof.witness is not None) == (sign < 0 and not problem.uniform_start),
        "a witness is needed for a lower bound from the worst start, and only then",
    )
    with np.errstate(all="ignore"):
        question = Question(problem)
        conditions = Conditions(question, proof, sign, exact)
        grid, factors, worst = conditions.grid, conditions.factors, conditions.worst
        copies = 2 * len(factors.values) + len(problem.system.jumps) * (4 + 4 ** len(grid.shape))
        require(grid.size * prod(factors.shape) * copies <= MAX_NUMBERS, "its check needs too much memory")
        frames = sign * lifted(proof.spline.frames(grid.size, factors.degree * factors.slabs + 1), exact)
        slack = slack_of(conditions, frames)
        if problem.uniform_start:
            return conditions, max(mean_start(conditions, frames[:, :1], slack), worst - 1), None
        starts, witness = question.overlap(question.initial, question.initial_hull), None
        if proof.witness is not None:
            starts, witness = witness_region(question, proof.witness, proof.reach, exact)
        value, cost = worst_start(conditions, starts, frames[:, :1])
    value = min(worst, cost if value is None else max(cost, value + slack))
    # With no noise a path either fails or does not.
    is_certain = problem.system.is_deterministic and value < worst and proof.tail is None
    return conditions, worst - 1 if is_certain else value, witness


def slack_of(conditions: Conditions, frames: Array) -> Rational:
    """What must be added to the signed barrier at the start to make up for all that it breaks."""
    sign, work = conditions.sign, 0
    shortfalls, excesses, covers, late = [fmpq(0)], [], [], [fmpq(0)] * len(conditions.late_totals)
    for generator in conditions.generators():
        operators = (*generator.parts, *generator.parts[1:], *generator.jumps, generator.identity)
        work += sum(each.matrix.size * (1 + len(each.errors)) for each in operators) * prod(
            conditions.factors.shape
        )
        require(work <= MAX_WORK, f"its check would take over {MAX_WORK:.0e} multiplications")
        excesses.append(_excess(conditions, generator, frames))
        covers.append(generator.patches)
        if conditions.factors.degree:
            shortfalls.append(sign * conditions.timeout + at_most(_deepest(generator, frames[:, -1:])))
        if conditions.proof.fades:
            require(not generator.is_undefined.any(), "a coefficient may be undefined where paths run")
            for k, part in enumerate(generator.parts[1:]):
                late[k] = max(late[k], *(at_most(part(side * frames[:, -1:])) for side in (1, -1)))
    for boundary in conditions.boundaries():
        work += 2 * boundary.operator.matrix.size * frames.shape[1]
        require(work <= MAX_WORK, f"its check would take over {MAX_WORK:.0e} multiplications")
        step = max(1, 2_000_000 // boundary.operator.index.size)
        for first in range(0, frames.shape[1], step):
            shortfalls.append(
                sign * boundary.end.cost + at_most(boundary.operator(-frames[:, first : first + step]))
            )
    require(max([*shortfalls, *late, *conditions.late_totals]) < OVERFLOWED, "the barrier overflows")
    slack = max(shortfalls) + sum(
        size * total for size, total in zip(late, conditions.late_totals, strict=True)
    )
    if covers:
        stay, times = conditions.stays(Patches.joined(covers))
        excess, killed = np.concatenate(excesses), conditions.proof.discount * conditions.worst
        for k, time in enumerate(times):
            if (stay == k).any():
                most = at_most(excess[stay == k])
                require(most < OVERFLOWED, "the barrier overflows")
                slack += time * max(most + killed, fmpq(0))
    return slack


def _deepest(generator: Generator, frame: Array) -> Array:
    """For each patch, a bound on minus the frame. The coefficients need no rounding, but reach further."""
    by_coefficients = (-frame[generator.identity.index, 0]).max(axis=1)
    return np.asarray(np.minimum(by_coefficients, generator.identity(-frame).max(axis=(1, 2))))


def _excess(conditions: Conditions, generator: Generator, frames: Array) -> Array:
    """For each patch, a bound on the generator in the slabs where the barrier is not yet the worst cost."""
    factors, found = conditions.factors, []
    least = factors.windows(frames).min(axis=2)
    for run, bounds in generator.bounds(factors, frames):
        by_input = bounds.max(axis=1).max(axis=(2, 4))
        by_slab = by_input.max(axis=1) if conditions.sign > 0 else by_input.min(axis=1)
        is_needed = ~(least[generator.identity.index[run]].min(axis=1) >= int(conditions.worst))
        require(
            not (is_needed & generator.is_undefined[run, None]).any(),
            "a coefficient may be undefined where paths run",
        )
        found.append(np.where(is_needed, by_slab, -(10**18)).max(axis=1))
    return np.concatenate(found)


def _with_tail(problem: Problem, proof: SplineProof, conditions: Conditions, head: Rational) -> Split:
    """The paper's split: what fails after the head's end is bounded by an exponential certificate."""
    end = conditions.end_time
    assert proof.tail is not None and end is not None
    require(
        problem.sets == problem.inner_sets, "a tail needs sets that are rational polynomials of the states"
    )
    tail = prove_tail(problem, proof.tail)
    # The head counts leaving its own box as failure, which must include leaving the tail's.
    require(all(map(is_within, conditions.grid.box, tail.box)), "the tail's box does not hold the head's")
    with precise(64):
        return Split(end, head, tail.alpha, tail.rate, tail_probability(tail.alpha, tail.rate, end))
