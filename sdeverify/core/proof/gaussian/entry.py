"""The way in to this kind of evidence. Its check is always in ball arithmetic, which `exact` allows."""

from collections.abc import Sequence

from flint import arb

from sdeverify.core.model import features
from sdeverify.core.model.intervals import precise
from sdeverify.core.model.polynomial import Poly, variables_of
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.errors import Rejected, require
from sdeverify.core.proof.evidence import Bound
from sdeverify.core.proof.gaussian import comparison, moments, upcrossings
from sdeverify.core.proof.gaussian.budget import Budget
from sdeverify.core.proof.gaussian.certificate import (
    Crossing,
    Guard,
    LowerProof,
    Part,
    UpperProof,
    read_lower,
    read_upper,
)
from sdeverify.core.proof.gaussian.flow import Flow
from sdeverify.core.proof.gaussian.linear import linearise
from sdeverify.core.proof.gaussian.output import Output
from sdeverify.core.proof.gaussian.question import (
    combination,
    corners,
    entry_conditions,
    part_limits,
    unsafe_pieces,
)
from sdeverify.core.proof.shared.balls import BITS, largest, probability_above, probability_below
from sdeverify.core.proof.shared.starts import Start, always_holds, initial_starts, lower_starts

__all__ = ["SUPPORTS", "prove_lower", "prove_upper", "read_lower", "read_upper"]

SUPPORTS = features.DIFFUSIONS
MAX_ENTRIES = 2_000_000  # of the targets' rows, which are all held at once


def prove_upper(problem: Problem, proof: UpperProof, exact: bool) -> Bound:
    """A path that fails has reached a face, or left a part's range before. The domain is not needed."""
    if problem.horizon is None:
        raise Rejected("the Gaussian law gives no upper bound without a horizon")
    pieces, starts = unsafe_pieces(problem), initial_starts(problem)
    require(len(proof.faces) == len(pieces), "it does not have a face for each piece of the unsafe set")
    require(all(m >= 0 for face in proof.faces for m in face.multipliers), "a multiplier is negative")
    faces = [combination(problem, f.multipliers, piece) for f, piece in zip(proof.faces, pieces, strict=True)]
    limits = [(poly, None) for poly in part_limits(problem, proof.parts)]
    breaches, cases = _breaches(problem, starts, faces, limits, proof.guards), corners(starts, proof.axes)
    require(all(len(f.crossings) == len(cases) for f in proof.faces), "it does not cover each corner")
    with precise(BITS):
        system = linearise(problem, [*faces, *(poly for poly, _ in breaches)], proof.parts)
        flow = Flow(system, starts, problem.horizon, Budget())
        # The chance of staying on one side of all faces is log-concave in the start, so a corner is worst.
        reached = largest(
            _total_risk(flow, system.forms[: len(faces)], [f.crossings[k] for f in proof.faces], case)
            for k, case in enumerate(cases)
        )
        breached = _total_risk(flow, system.forms[len(faces) :], [way for _, way in breaches], starts)
        bound = probability_above(reached + breached)
    return Bound(bound, "finite", "gaussian", notes=(_note(proof.parts),))


def prove_lower(problem: Problem, proof: LowerProof, exact: bool) -> Bound:
    """A path that reaches a target, and breaches no guard, has failed."""
    is_in_time = proof.end > 0 and (problem.horizon is None or proof.end <= problem.horizon)
    require(is_in_time, "the certificate goes on past the horizon")
    is_ordered = all(list(steps) == sorted(steps) and min(steps, default=0) >= 0 for steps in proof.switches)
    fits = is_ordered and len(proof.switches) == len(problem.system.disturbances)
    require(fits, "it does not have rising switches for each disturbance")
    starts = lower_starts(problem, proof.witness)
    targets, conditions = entry_conditions(problem, proof.targets, proof.domain_piece)
    conditions += [(poly, None) for poly in part_limits(problem, proof.parts)]
    breaches = _breaches(problem, starts, targets, conditions, proof.guards)
    with precise(BITS):
        system = linearise(problem, [*targets, *(poly for poly, _ in breaches)], proof.parts)
        flow = Flow(system, starts, proof.end, Budget())
        require(len(targets) * system.size * 2**proof.level <= MAX_ENTRIES, "its grids are too large")
        outputs = [Output(flow, form, proof.level) for form in system.forms[: len(targets)]]
        highest = (s.shapes[-1].highest(system.forms[: len(targets)], system.signals) for s in starts)
        require(all(value < 0 for values in highest for value in values), "a start is already at a target")
        if proof.events:
            levels = [output.levels(-1, proof.switches) for output in outputs]
            reached = moments.crossing_below(outputs, levels, proof.events, proof.tilt)
        else:
            require(_are_opposite(problem, targets), "a comparison is for one target, or two opposite ones")
            reached = comparison.crossing_below(outputs[0], [o.boundary(-1, proof.switches) for o in outputs])
        breached = _total_risk(flow, system.forms[len(targets) :], [way for _, way in breaches], starts)
        bound = probability_below(reached - breached)
    return Bound(bound, witness=proof.witness, notes=(_note(proof.parts),))


def _breaches(
    problem: Problem,
    starts: Sequence[Start],
    faces: Sequence[Poly],
    conditions: Sequence[tuple[Poly, int | None]],
    guards: Sequence[Guard],
) -> list[tuple[Poly, Crossing]]:
    """Forms such that, while they are negative, each condition holds up to the first arrival at a face.

    No face is positive until then. A condition that matters on one face only takes any multiple of it.
    """
    require(len(guards) == len(conditions), "it does not have a guard for each constraint on the way")
    breaches = []
    for (condition, own_face), guard in zip(conditions, guards, strict=True):
        require(
            all(m >= 0 or i == own_face for i, m in enumerate(guard.multipliers)), "a multiplier is negative"
        )
        poly = condition + combination(problem, guard.multipliers, faces)
        if guard.crossing is None:
            require(always_holds(problem, poly, starts), "a constraint on the way is not shown to hold")
        else:
            breaches.append((-poly, guard.crossing))
    return breaches


def _total_risk(
    flow: Flow, forms: Sequence[Sequence[arb]], crossings: Sequence[Crossing], starts: Sequence[Start]
) -> arb:
    total = arb(0)
    for form, crossing in zip(forms, crossings, strict=True):
        output = Output(flow, form, crossing.level, starts)
        if crossing.block is None:
            total += upcrossings.crossing_above(output, crossing.sigmas)
        else:
            total += comparison.crossing_above(output, crossing.block)
    return total


def _are_opposite(problem: Problem, targets: Sequence[Poly]) -> bool:
    """Of two forms that are known to be affine."""
    if len(targets) == 1:
        return True
    states = set(range(problem.system.dimension))
    return len(targets) == 2 and not variables_of([targets[0] + targets[1]]) & states


def _note(parts: Sequence[Part]) -> str:
    if parts:
        return "The system is nearly linear: it was bounded by a Gaussian law, with the rest as inputs."
    return "The system is linear, with constant noise: it was bounded by its Gaussian law."
