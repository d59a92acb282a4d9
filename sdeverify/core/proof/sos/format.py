"""Reads a proof by sums of squares, whose JSON mirrors the classes of `certificate.py` field by field."""

import re

from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.fields import (
    expect,
    exponents,
    fraction,
    fractions,
    integers,
    list_of,
    one_of,
    optional,
    polynomial,
    polynomials,
    record,
    table_of,
)
from sdeverify.core.proof.shared.enclosure import Enclosure
from sdeverify.core.proof.shared.squares import Multiplier
from sdeverify.core.proof.sos.certificate import (
    Barrier,
    Contact,
    Coordinates,
    Grid,
    LowerProof,
    Patch,
    Positivity,
    Recurrence,
    UpperProof,
    View,
)

_FIRST_FUNCTIONS = ("sin", "cos", "exp", "tanh", "log", "sqrt", "reciprocal", "pi")


def first_format(problem: Problem) -> int:
    """The first format of certificate in which a proof by sums of squares can speak of this problem."""
    system = problem.system
    is_plain = all(term.function in _FIRST_FUNCTIONS for term in system.terms)
    return 1 if is_plain and not problem.has_goal and not system.draws else 2


def _cell(name: str) -> tuple[int, ...]:
    expect(re.fullmatch(r"[0-9]{1,4}(,[0-9]{1,4})*", name), f"{name!r:.40} does not name a cell")
    return tuple(map(int, name.split(",")))


_multiplier = record(
    Multiplier,
    factors=lambda value: list_of(int, most=8)(list(integers(value))),
    scale=fraction,
    basis=list_of(exponents, least=1),
    rows=list_of(integers),
    weights=list_of(fractions),
)
_positivity = record(
    Positivity,
    box=list_of(list_of(optional(fraction), 2, 2)),
    origin=fractions,
    scale=fractions,
    multipliers=list_of(_multiplier),
    empty=one_of(True, False),
)
_patch = record(
    Patch,
    poly=polynomial,
    enclosures=list_of(record(Enclosure, poly=polynomial, error=fraction)),
    extra_noise=fractions,
)
_barrier = record(
    Barrier,
    template=one_of("polynomial", "log-polynomial", "power"),
    grid=record(Grid, knots=list_of(list_of(optional(fraction), least=2), least=2)),
    patches=table_of(_patch, _cell),
    floor=optional(fraction),
    contact=optional(record(Contact, side=polynomial, push=fraction, stiffness=fraction)),
    noise_directions=list_of(polynomials),
    noise_weights=list_of(polynomials),
    tangent=fractions,
    corner_inputs=integers,
    noise_ceiling=one_of(True, False),
    proofs=table_of(_positivity),
    **dict.fromkeys(("start", "exponent", "rate", "decay", "leak_rate", "leak_level", "jump_rise"), fraction),
)
_coordinates = record(
    Coordinates,
    forms=polynomials,
    drift=polynomials,
    covariance=list_of(polynomials),
    constraints=polynomials,
)
_view = record(
    View,
    coordinates=optional(_coordinates),
    domain_facts=polynomials,
    initial_facts=polynomials,
    inner_goal=optional(polynomial),
    proofs=table_of(_positivity),
)
read_upper = record(UpperProof, bound=fraction, view=_view, barrier=_barrier, tail=optional(_barrier))
_recurrence = record(
    Recurrence,
    lyapunov=polynomial,
    level=fraction,
    centre=fractions,
    weights=fractions,
    inside=fractions,
    proofs=table_of(_positivity),
)
read_lower = record(
    LowerProof,
    bound=fraction,
    view=_view,
    barrier=optional(_barrier),
    witness=optional(fractions),
    disturbances=fractions,
    recurrence=optional(_recurrence),
)
