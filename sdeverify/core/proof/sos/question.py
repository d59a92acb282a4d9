"""From a problem to the one question that a barrier answers: how likely is a path to end in a target?

For an upper bound the target is the unsafe set. For a lower bound it is every other way to end.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from sdeverify.core.model.boxes import WHOLE_LINE, box_constraints, shrink
from sdeverify.core.model.polynomial import Poly, Rational, value_at, variables_of
from sdeverify.core.model.problem import Problem, Sets
from sdeverify.core.model.sets import Constraint, Piece, Region, closure, contains, inequalities
from sdeverify.core.model.system import Disturbance, System
from sdeverify.core.proof.errors import MAX_PIECES, require
from sdeverify.core.proof.sos.certificate import Coordinates, View
from sdeverify.core.proof.sos.positivity import Obligation, compose
from sdeverify.core.proof.sos.work import spend, words


@dataclass(frozen=True)
class Question:
    """Paths begin in `start` and run while in `running`. `entry` is where they can run into `target`.

    With `escape`, running out of time counts as reaching the target. Each region may be a superset.
    """

    system: System
    start: Region
    running: Region
    entry: Region
    target: Region
    escape: bool = False
    average: bool = False


def failure_question(problem: Problem) -> Question:
    _require_plain(problem)
    system, sets = problem.system, problem.sets
    running = _running(system, sets)
    entry = overlap(system, tuple(map(closure, running)), _faces(system, sets.unsafe, inwards=True))
    start = overlap(system, sets.initial, sets.domain)
    target = overlap(system, sets.unsafe, sets.domain)
    return Question(system, start, running, entry, target, average=problem.uniform_start)


def escape_question(
    problem: Problem, witness: tuple[Rational, ...] | None, disturbances: tuple[Rational, ...]
) -> Question:
    _require_plain(problem)
    system, sets = _hold_disturbances(problem.system, disturbances), problem.inner_sets
    require((witness is None) == problem.uniform_start, "a witness is needed, except for an average")
    start = sets.initial
    if witness is not None:
        require(len(witness) == system.dimension, "the witness has the wrong number of states")
        require(contains(sets.initial, witness), "the witness is not an initial state")
        start = (_point(system, list(witness)),)
    running = _running(system, sets)
    exits = overlap(system, running, _faces(system, sets.domain, inwards=False))
    outside = _complement(system, sets.domain, ((),))
    return Question(system, start, running, exits, outside, escape=True, average=witness is None)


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


def fact_obligations(problem: Problem, question: Question, view: View) -> Iterator[Obligation]:
    """Each of the view's facts must hold on its set, in the spec's own variables."""
    system = question.system
    anywhere = (WHOLE_LINE,) * system.ring.nvars()
    domain = (problem.inner_sets if question.escape else problem.sets).domain
    for label, region, facts in (
        ("domain", domain, view.domain_facts),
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


def _require_plain(problem: Problem) -> None:
    require(not problem.has_goal, "sums of squares do not apply to a goal")
    require(not problem.system.draws, "sums of squares do not apply to jumps of random size")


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
    return Question(reduced, start, running, entry, target, question.escape)


def _lift(system: System, coordinates: Coordinates) -> Callable[[Poly], Poly]:
    images = [*coordinates.forms, *system.ring.gens()[system.dimension :]]

    def lift(poly: Poly) -> Poly:
        require(poly.context().nvars() == len(images), "a polynomial has the wrong number of variables")
        return compose(poly, images)

    return lift


def _running(system: System, sets: Sets) -> Region:
    return _complement(system, sets.unsafe, sets.domain)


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
