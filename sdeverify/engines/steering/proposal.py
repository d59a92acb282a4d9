"""From plans in floating point to a proof: exact times, limits on the states, and polynomials for terms."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from flint import fmpq

from sdeverify.core.judge import Proved, accept_lower
from sdeverify.core.model.intervals import finite, polynomial_range
from sdeverify.core.model.polynomial import Rational, rational
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import contains
from sdeverify.core.model.terms import numbered_terms, reached
from sdeverify.core.proof.errors import Rejected
from sdeverify.core.proof.shared.approximation import Approximation
from sdeverify.core.proof.shared.packing import pack
from sdeverify.core.proof.steering.certificate import LowerProof, Route
from sdeverify.core.proof.steering.corridor import first_box, is_affine, values_on
from sdeverify.core.proof.steering.reference import Reference
from sdeverify.engines.steering.dynamics import Cloud
from sdeverify.engines.steering.outlook import Outlook
from sdeverify.engines.steering.routes import Plan
from sdeverify.numeric.approximations import approximate
from sdeverify.numeric.evaluation import Floats
from sdeverify.numeric.samples import short

_REACHES = (5.5, 4.7, 4.0)  # standard deviations; a wide corridor may hold a pole, or a curved side
_SLACK = 0.02  # of the root of the price, for the errors of all terms
_DEGREE = 12  # of a term's polynomial in the states; Gaussian tails would magnify a higher one


def proved(
    problem: Problem, reference: Reference, outlook: Outlook, plans: Sequence[tuple[int, Plan]]
) -> Proved:
    """`plans` pairs a piece with its plan. Raises `Rejected` if no corridor holds."""
    ordered = sorted(plans, key=lambda pair: pair[1].times[-1])
    routes = tuple(_route(problem, piece, plan) for piece, plan in ordered)
    pieces, start = problem.inner_sets.domain, [*map(rational, outlook.start[:-2].tolist())]
    home = next((k for k, piece in enumerate(pieces) if contains((piece,), outlook.witness or start)), 0)
    proof = LowerProof(fmpq(0), routes, outlook.witness, outlook.held, home, tangents=outlook.tangents)
    clouds = [plan.cloud for _, plan in plans]
    cloud = Cloud(
        np.vstack([each.means for each in clouds]), np.vstack([each.covariances for each in clouds])
    )
    for reach in _REACHES[:-1]:
        try:
            return accept_lower(problem, _with_corridor(problem, reference, outlook, proof, cloud, reach))
        except Rejected:
            continue
    return accept_lower(problem, _with_corridor(problem, reference, outlook, proof, cloud, _REACHES[-1]))


def _route(problem: Problem, piece: int, plan: Plan) -> Route:
    ends = [short(time, 28) for time in plan.times[1:].tolist()]
    ends[-1] = min(ends[-1], problem.horizon or ends[-1])
    return Route(piece, tuple(ends), pack(plan.gains, "<f4"))


def _sensitivity(reference: Reference, end: float) -> float:
    """About how much the root of the price grows with an error in every term."""
    sizes = np.zeros(len(reference.rest))
    for row, rest in enumerate(reference.rest):
        for powers, value in rest.terms():
            sizes[row] += abs(float(value)) * any(powers[slot] for slot in reference.state_terms)
    return float(np.sqrt(end * sizes @ abs(np.array(reference.weights, float)) @ sizes)) + 1e-300


def _with_corridor(
    problem: Problem, reference: Reference, outlook: Outlook, proof: LowerProof, cloud: Cloud, reach: float
) -> LowerProof:
    system, terms = problem.system, numbered_terms(problem.system)

    def span(form: Floats) -> tuple[Rational, Rational]:
        mean, spread = cloud.of(form)
        low, high = (mean - reach * spread).min(), (mean + reach * spread).max()
        room = 0.01 * (high - low) + 1e-4 * abs(high) + 1e-12
        return short(low - room, 20), short(high + room, 20)

    needed = reference.state_terms
    sides = [c.poly for piece in problem.inner_sets.domain[proof.domain_piece :][:1] for c in piece]
    curved = [
        poly for poly in (*(terms[slot].argument for slot in needed), *sides) if not is_affine(system, poly)
    ]
    if limited := reached(system, curved):
        axes = np.eye(outlook.dynamics.size)[: system.dimension]
        proof = replace(
            proof, limits=tuple(span(axis) if k in limited else None for k, axis in enumerate(axes))
        )
    enough = _SLACK / _sensitivity(reference, float(proof.routes[-1].ends[-1]))
    box, found = first_box(system, proof), list[Approximation | None]()
    for slot, term in terms.items():
        seen = polynomial_range(term.argument, box)
        if slot in needed and is_affine(system, term.argument):
            seen = span(outlook.dynamics.form(term.argument))
        if slot in needed and None in seen:
            raise Rejected(f"the argument of {term.text} is not bounded")
        found.append(approximate(term, *finite(seen), _DEGREE, enough) if slot in needed else None)
        if (last := found[-1]) and is_affine(system, term.argument):
            seen = last.low, last.high
        box.append(values_on(term, *seen))
    return replace(proof, approximations=tuple(found))
