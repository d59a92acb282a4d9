"""From a problem to the one question that a barrier answers: how likely is a path to end in a target?

An upper bound on failure is one on the ways to fail, and a lower bound is one on the ways not to. Either is
the chance of hitting a set or that of missing one, and a goal only swaps the two.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from sdeverify.core.model.boxes import WHOLE_LINE, box_constraints, shrink
from sdeverify.core.model.polynomial import Poly, Rational, value_at, variables_of
from sdeverify.core.model.problem import Problem, Sets
from sdeverify.core.model.sets import EVERYWHERE, Constraint, Piece, Region, closure, contains, inequalities
from sdeverify.core.model.system import Disturbance, System
from sdeverify.core.proof.errors import MAX_PIECES, require
from sdeverify.core.proof.sos.certificate import Coordinates, View
from sdeverify.core.proof.sos.positivity import Obligation, compose
from sdeverify.core.proof.sos.work import spend, words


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
        start = (_point(system, list(witness)),)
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


def fact_obligations(question: Question, view: View) -> Iterator[Obligation]:
    """Each of the view's facts must hold on its set, in the spec's own variables."""
    system = question.system
    anywhere = (WHOLE_LINE,) * system.ring.nvars()
    for label, region, facts in (
        ("domain", question.domain, view.domain_facts),
        ("initial", question.start, view.initial_facts),
    ):
        for i, fact in enumerate(facts):
            poly = fact if view.coordinates is None else _lift(system, view.coordinates)(fact)
            require(poly.context() == system.ring, "a fact has the wrong number of variables")
            require(variables_of([poly]) <= set(range(system.dimension)), "a fact is not about states")
            for j, piece in enumerate(region):
                yield from Obligation.on(f"{label} fact {i}, piece {j}", "fact", poly, piece, anywhere)


def seen_through(question: Question, view: View) -> Question:
    """The question in the view's coordinates, with its facts added. The facts are proved elsewhere."""
    if view.coordinates is not None:
        question = _change_coordinates(question, view.coordinates)

    def knowing(region: Region, facts: tuple[Poly, ...]) -> Region:
        return overlap(question.system, region, (tuple(map(Constraint, facts)),))

    return replace(
        question,
        start=knowing(question.start, (*view.initial_facts, *(() if question.escape else view.domain_facts))),
        running=knowing(question.running, view.domain_facts),
        entry=knowing(question.entry, view.domain_facts),
    )


def _change_coordinates(question: Question, coordinates: Coordinates) -> Question:
    """By Ito's formula y = forms(x) has drift A y_i and covariance grad y_i^T a grad y_j."""
    system, forms = question.system, coordinates.forms
    require(not (system.jumps or system.terms or question.average), "this problem allows no new coordinates")
    require(len(coordinates.drift) == len(coordinates.covariance) == len(forms) > 0, "ill-sized coordinates")
    require(all(len(row) == len(forms) for row in coordinates.covariance), "ill-sized coordinates")
    require(all(form.context() == system.ring for form in forms), "a form has the wrong number of variables")
    require(variables_of(forms) <= set(range(system.dimension)), "a form is not a function of the states")
    require(len(forms) <= system.dimension, "there are more forms than states")
    require(all(form.total_degree() <= 2 for form in forms), "a form is not linear or quadratic")
    lift, size = _lift(system, coordinates), sum(map(len, forms))
    spend(size**2 * (1 + words(value for form in forms for value in form.coeffs())) ** 2 / 10)
    for form, drift, row in zip(forms, coordinates.drift, coordinates.covariance, strict=True):
        require(lift(drift) == system.diffusion_generator(form), "the drift of a form is wrong")
        for other, entry in zip(forms, row, strict=True):
            require(lift(entry) == system.covariation(form, other), "the covariance of the forms is wrong")
    reduced = System(coordinates.drift, coordinates.covariance, disturbances=system.disturbances)
    require(variables_of(coordinates.constraints) <= set(range(len(forms))), "a constraint is not on states")
    restated = {str(lift(poly)): poly for poly in coordinates.constraints}

    def project(piece: Piece) -> Piece:
        # Leaving out a constraint that has no restatement only makes the piece larger.
        kept = tuple(Constraint(restated[str(c.poly)], c.relation) for c in piece if str(c.poly) in restated)
        box = (shrink((WHOLE_LINE,) * system.ring.nvars(), piece) or ())[: system.dimension]
        if box and all(low is not None and low == high for low, high in box):
            return _point(reduced, [value_at(form, [low for low, _ in box]) for form in forms])
        return kept

    start, running, entry, target = (
        tuple(map(project, region))
        for region in (question.start, question.running, question.entry, question.target)
    )
    return Question(
        reduced, start, running, entry, target, EVERYWHERE, question.escape, is_lower=question.is_lower
    )


def _lift(system: System, coordinates: Coordinates) -> Callable[[Poly], Poly]:
    images = [*coordinates.forms, *system.ring.gens()[system.dimension :]]

    def lift(poly: Poly) -> Poly:
        require(poly.context().nvars() == len(images), "a polynomial has the wrong number of variables")
        return compose(poly, images)

    return lift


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


def _point(system: System, values: list[Rational]) -> Piece:
    return box_constraints(tuple((value, value) for value in values), system.ring.gens())


def _hold_disturbances(system: System, values: tuple[Rational, ...]) -> System:
    """The adversary may hold each disturbance constant, so a lower bound for that choice is one for all."""
    require(len(values) == len(system.disturbances), "a lower bound needs a value for each disturbance")
    held = []
    for disturbance, value in zip(system.disturbances, values, strict=True):
        require(disturbance.low <= value <= disturbance.high, f"{disturbance.name} is out of its range")
        held.append(Disturbance(disturbance.name, value, value))
    return replace(system, disturbances=tuple(held))
