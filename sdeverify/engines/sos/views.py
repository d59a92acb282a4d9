"""The view in which barriers are sought: reduced coordinates if any, and proved facts about the sets."""

from dataclasses import replace
from math import lcm

import numpy as np
from flint import fmpq

from sdeverify.core.model.boxes import WHOLE_LINE, finite, holds_throughout, shrink
from sdeverify.core.model.polynomial import Poly, Rational, constant_term, terms
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import inequalities
from sdeverify.core.proof.shared.question import Question
from sdeverify.core.proof.shared.squares import Multiplier
from sdeverify.core.proof.sos.certificate import Coordinates, Positivity, View
from sdeverify.core.proof.sos.positivity import Obligation
from sdeverify.core.proof.sos.view import fact_obligations, seen_through
from sdeverify.engines.sos.noise import eliminate
from sdeverify.engines.sos.programs.frames import Demand
from sdeverify.engines.sos.programs.program import Floats, NoProof
from sdeverify.engines.sos.programs.synthesis import Goal, Solver, Task
from sdeverify.engines.sos.programs.unknowns import Family, Linear
from sdeverify.numeric.evaluation import Polys
from sdeverify.numeric.samples import short


def build_view(
    question: Question,
    coordinates: Coordinates | None,
    inner_goal: Poly | None,
    starts: Floats,
    solver: Solver,
) -> View:
    view = View(coordinates, inner_goal=inner_goal)
    seen = seen_through(question, view)
    y = seen.system.ring.gens()
    forms = coordinates.forms if coordinates else y[: seen.system.dimension]

    proofs: dict[str, Positivity] = {}
    floors = []
    for y_i, form in zip(y, forms, strict=False):
        if found := _completed_square(form):
            floors.append(y_i - found[0])
            for obligation in fact_obligations(question, replace(view, domain_facts=tuple(floors))):
                size = len(obligation.box)
                proof = Positivity(obligation.box, (fmpq(0),) * size, (fmpq(1),) * size, found[1])
                proofs.setdefault(obligation.name, proof)
    view = replace(view, domain_facts=tuple(floors), proofs=proofs)

    boxes = [shrink((WHOLE_LINE,) * len(y), piece) for piece in seen.start]
    for axis, form in enumerate(forms):
        for high in (0, 1):
            lost = coordinates is not None and not question.is_lower
            if lost or any(box is not None and box[axis][high] is None for box in boxes):
                sign = 1 if high else -1
                view = _with_initial_bound(question, view, sign * y[axis], sign * form, starts, solver)
    return view


def ball_in_goal(problem: Problem) -> Poly | None:
    """The largest ellipsoid in a goal that is a box of several states, as a polynomial >= 0."""
    system = problem.system
    for piece in problem.inner_sets.goal or ():
        if (box := shrink((WHOLE_LINE,) * system.ring.nvars(), piece)) is None:
            continue
        limited = [(x, ends) for x, ends in zip(system.ring.gens(), box, strict=True) if ends != WHOLE_LINE]
        is_box = all(holds_throughout(constraint.poly, box) for constraint in inequalities(piece))
        if (
            is_box
            and len(limited) > 1
            and all(None not in ends and ends[0] != ends[1] for _, ends in limited)
        ):
            sides = ((x, *finite(ends)) for x, ends in limited)
            return 1 - sum(((2 * x - low - high) / (high - low)) ** 2 for x, low, high in sides)
    return None


def _with_initial_bound(
    question: Question, view: View, y: Poly, form: Poly, starts: Floats, solver: Solver
) -> View:
    """The view with one more fact, y <= level on the initial set, if the solver finds one."""
    values = Polys([form])(starts)[0]
    unit = short(float(np.ptp(values)) or float(np.abs(values).max()) or 1.0, 2)
    guess = round(float(values.max()) / float(unit) * 64) * unit / 64
    trial = replace(view, domain_facts=(), initial_facts=(*view.initial_facts, guess - y))
    asked = [o for o in fact_obligations(question, trial) if o.name not in view.proofs]
    slack = Linear.of(Family.number(0), question.system.ring) * unit
    centres, widths = starts.mean(axis=1).tolist(), np.ptp(starts, axis=1).tolist()
    scales = [(short(c, 20), short(w or 1.0, 2)) for c, w in zip(centres, widths, strict=True)]
    scales += [(fmpq(0), fmpq(1))] * (question.system.ring.nvars() - len(scales))

    def demand(obligation: Obligation) -> Demand:
        relaxed = replace(obligation, poly=slack + obligation.poly)
        return Demand(relaxed, question.system.dimension, tuple(scales), float(unit), margin=1e-5)

    try:
        found = Task(list(map(demand, asked)), Goal({0: 1.0}, np.array([1e3]), 1e-5)).solve(solver)
    except NoProof:
        return view
    # Rounding up keeps the number short, and the proofs absorb it where they have a margin.
    bounded = all(None not in ends for o in asked for ends in o.box[: question.system.dimension])
    level = fmpq((found.values[0] * 2**20).ceil(), 2**20) if bounded else found.values[0]
    facts = (*view.initial_facts, guess + level * unit - y)
    return replace(view, initial_facts=facts, proofs={**view.proofs, **found.proofs})


def _completed_square(form: Poly) -> tuple[Rational, tuple[Multiplier, ...]] | None:
    """The least value of a convex quadratic, and the squares that make up the rest."""
    if form.total_degree() != 2:
        return None
    size, zero = form.context().nvars(), form * 0
    slopes = [form.derivative(i) / 2 for i in range(size)]
    rows = [(*(slope.derivative(j) for j in range(size)), zero + constant_term(slope)) for slope in slopes]
    channels = eliminate((*rows, (*(row[-1] for row in rows), zero + constant_term(form))))
    if channels is None:
        return None
    basis = (*(terms(x)[0][0] for x in form.context().gens()), (0,) * size)
    least, squares = fmpq(0), []
    for channel in channels:
        weight, row = constant_term(channel.weight), [constant_term(entry) for entry in channel.direction]
        if not any(row[:-1]):
            least = weight * row[-1] ** 2
        elif weight < 0:
            return None
        else:
            common = lcm(*(int(entry.q) for entry in row))
            squares.append(
                Multiplier((), weight / common**2, basis, (tuple(int((e * common).p) for e in row),))
            )
    return least, tuple(squares)
