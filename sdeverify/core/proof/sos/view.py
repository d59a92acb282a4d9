"""A question in a certificate's own coordinates, with the facts that it states about the sets."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from sdeverify.core.model.boxes import WHOLE_LINE, shrink
from sdeverify.core.model.polynomial import Poly, value_at, variables_of
from sdeverify.core.model.sets import EVERYWHERE, Constraint, Piece, Region
from sdeverify.core.model.system import System
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.shared.question import Question, overlap, point_piece
from sdeverify.core.proof.shared.work import spend, words
from sdeverify.core.proof.sos.certificate import Coordinates, View
from sdeverify.core.proof.sos.positivity import Obligation, compose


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
            return point_piece(reduced, [value_at(form, [low for low, _ in box]) for form in forms])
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
