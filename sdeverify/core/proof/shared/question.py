"""From a problem to the one question that a barrier answers: how likely is a path to end in a target?

An upper bound on failure is one on the ways to fail, and a lower bound is one on the ways not to. Either is
the chance of hitting a set or that of missing one, and a goal only swaps the two.
"""

from dataclasses import dataclass, replace

from sdeverify.core.model.boxes import WHOLE_LINE, box_constraints, shrink
from sdeverify.core.model.polynomial import Poly, Rational, variables_of
from sdeverify.core.model.problem import Problem, Sets
from sdeverify.core.model.sets import Constraint, Piece, Region, closure, contains, inequalities
from sdeverify.core.model.system import Disturbance, System
from sdeverify.core.proof.errors import MAX_PIECES, require
from sdeverify.core.proof.shared.work import spend, words


@dataclass(frozen=True)
class Question:
    """Paths begin in `start` and run while in `running`. `entry` is where they can run into `target`.

    With `escape`, running out of time counts as reaching the target, and so does running for ever. `domain`
    holds `running` and `entry`, and each region may be a superset. `is_lower` says that the target is every
    way not to fail.
    """

    system: System
    start: Region
    running: Region
    entry: Region
    target: Region
    domain: Region
    escape: bool = False
    average: bool = False
    is_lower: bool = False


def failure_question(problem: Problem, inner_goal: Poly | None = None) -> Question:
    """With `inner_goal`, paths are followed until it is not negative, in place of a goal of many sides."""
    system, outer, inner = problem.system, problem.sets, problem.inner_sets
    if not problem.has_goal:
        require(inner_goal is None, "the spec has no goal")
        question = _hitting(
            system, overlap(system, outer.initial, outer.domain), outer.domain, outer.unsafe, ()
        )
    else:
        ends = (
            (*outer.unsafe, *(inner.goal or ())) if inner_goal is None else _within(system, inner_goal, inner)
        )
        question = _missing(system, outer.initial, inner.domain, ends, outer.unsafe)
    return replace(question, average=problem.uniform_start)


def escape_question(
    problem: Problem, witness: tuple[Rational, ...] | None, disturbances: tuple[Rational, ...]
) -> Question:
    system, outer, inner = _hold_disturbances(problem.system, disturbances), problem.sets, problem.inner_sets
    require((witness is None) == problem.uniform_start, "a witness is needed, except for an average")
    start = inner.initial
    if witness is not None:
        require(len(witness) == system.dimension, "the witness has the wrong number of states")
        require(contains(inner.initial, witness), "the witness is not an initial state")
        start = (point_piece(system, list(witness)),)
    if not problem.has_goal:
        question = _missing(system, start, inner.domain, inner.unsafe, ())
    else:
        require(witness is None or contains(inner.domain, witness), "the witness is outside the domain")
        question = _hitting(system, start, outer.domain, outer.goal or (), inner.unsafe)
    return replace(question, average=witness is None, is_lower=True)


def _hitting(system: System, start: Region, domain: Region, target: Region, obstacles: Region) -> Question:
    """How likely a path is to hit the target before it hits an obstacle or leaves the domain."""
    running = _complement(system, (*target, *obstacles), domain)
    return Question(
        system, start, running, _entry(system, running, target), overlap(system, target, domain), domain
    )


def _missing(system: System, start: Region, domain: Region, ends: Region, obstacles: Region) -> Question:
    """How likely a path is to hit an obstacle, leave the domain or run out of time before it is in `ends`."""
    running = _complement(system, ends, domain)
    entry = (
        *overlap(system, running, _faces(system, domain, inwards=False)),
        *_entry(system, running, obstacles),
    )
    target = (*_complement(system, domain, ((),)), *obstacles)
    return Question(system, start, running, entry, target, domain, escape=True)


def _entry(system: System, running: Region, region: Region) -> Region:
    return overlap(system, tuple(map(closure, running)), _faces(system, region, inwards=True))


def _within(system: System, poly: Poly, sets: Sets) -> Region:
    """The set poly >= 0, once it is shown to lie in the goal."""
    is_plain = (
        poly.context() == system.ring and poly.total_degree() <= 2 and len(poly) <= 2 * system.dimension + 1
    )
    require(is_plain and words(poly.coeffs()) <= 100, "the inner goal is not a short quadratic")
    require(variables_of([poly]) <= set(range(system.dimension)), "the inner goal is not about states")
    region = ((Constraint(poly),),)
    is_within = any(not _complement(system, (piece,), region) for piece in sets.goal or ())
    require(is_within, "the inner goal is not within the goal")
    return region


def overlap(system: System, first: Region, second: Region) -> Region:
    """The intersection, less the pieces that interval reasoning shows to be empty."""
    require(len(first) * len(second) <= MAX_PIECES, f"the sets split into over {MAX_PIECES} pieces")
    constraints = len(second) * sum(map(len, first)) + len(first) * sum(map(len, second))
    spend(20 * (len(first) * len(second) + constraints))
    anywhere = (WHOLE_LINE,) * system.ring.nvars()
    pieces = (_distinct((*a, *b)) for a in first for b in second)
    kept = {str(sorted(map(str, piece))): piece for piece in pieces if shrink(anywhere, piece) is not None}
    return tuple(kept.values())


def crossing(system: System, poly: Poly) -> Piece | None:
    """Where a continuous path can take `poly` from below zero to above. None if nowhere.

    Where no noise acts on `poly` it moves with the speed A poly, which cannot be negative at a crossing.
    """
    face = Constraint(poly, "==")
    if not system.covariation(poly, poly).is_zero():
        return (face,)
    speed = system.diffusion_generator(poly)
    if speed.is_zero():
        return None
    return (face,) if variables_of([speed]) - set(range(system.dimension)) else (face, Constraint(speed))


def _complement(system: System, region: Region, within: Region) -> Region:
    for piece in region:
        within = overlap(system, within, tuple((Constraint(-c.poly, ">"),) for c in inequalities(piece)))
    return within


def _faces(system: System, region: Region, inwards: bool) -> Region:
    """Where a continuous path can enter, or leave, a piece of a closed region."""
    faces = []
    for piece in region:
        for constraint in inequalities(piece):
            face = crossing(system, constraint.poly if inwards else -constraint.poly)
            if face is not None:
                faces.append((*face, *piece))
    return tuple(faces)


def _distinct(piece: Piece) -> Piece:
    return tuple({str(constraint): constraint for constraint in piece}.values())


def point_piece(system: System, values: list[Rational]) -> Piece:
    return box_constraints(tuple((value, value) for value in values), system.ring.gens())


def _hold_disturbances(system: System, values: tuple[Rational, ...]) -> System:
    """The adversary may hold each disturbance constant, so a lower bound for that choice is one for all."""
    require(len(values) == len(system.disturbances), "a lower bound needs a value for each disturbance")
    held = []
    for disturbance, value in zip(system.disturbances, values, strict=True):
        require(disturbance.low <= value <= disturbance.high, f"{disturbance.name} is out of its range")
        held.append(Disturbance(disturbance.name, value, value))
    return replace(system, disturbances=tuple(held))
