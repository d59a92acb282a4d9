"""A problem in fewer coordinates: a few polynomials of the states, on which the system closes."""

from collections.abc import Sequence
from dataclasses import replace

from flint import fmpq

from sdeverify.core.model import intervals
from sdeverify.core.model.boxes import Box
from sdeverify.core.model.polynomial import Poly, ring, variables_of
from sdeverify.core.model.problem import Geometry, Problem, Sets
from sdeverify.core.model.sets import Constraint, Piece, Region
from sdeverify.core.model.system import Channel, Disturbance, Jump, System, Term
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.evidence import Side
from sdeverify.core.proof.simplified.certificate import Forms
from sdeverify.core.proof.simplified.domains import before_failing, crossable
from sdeverify.core.proof.simplified.paths import is_still, keeps_sign, landed, stays_finite
from sdeverify.core.proof.simplified.ranges import (
    boxes_of,
    fixing,
    hull,
    interval,
    is_nonnegative,
    least_value,
    pinned,
)
from sdeverify.core.proof.simplified.rebuilding import (
    between,
    geometry_size,
    map_geometry,
    map_region,
    rebuilt,
    shown,
)
from sdeverify.core.proof.simplified.restating import Restater, moved, require_small
from sdeverify.core.proof.simplified.starts import irrational_image, start_image


def projected(
    side: Side, problem: Problem, step: Forms, constants: Sequence[int] = (), unsafe: Region | None = None
) -> Problem:
    """The problem in the forms alone. Its risk bounds that of `problem` from this side.

    With `unsafe`, which is some pieces of the unsafe set, the bound is on the risk of that part.
    """
    system, forms = problem.system, step.forms
    require(0 < len(forms) <= system.dimension, "there must be some forms, and no more than states")
    for form in forms:
        require_small(form, system.ring.nvars(), system.dimension, 16 if len(form) == 1 else 2, "a form")
        require(not form.is_constant(), "a form is constant")
    # A path that explodes is safe, unless there is a goal to miss.
    if (side == "lower") != problem.has_goal:
        bounded = {*constants, *(axis for form in forms for axis in _bounded_by(form))}
        finite = stays_finite(system, before_failing(problem), bounded, step.gauge)
        require(finite, "the states that are dropped are not shown to stay finite")

    known = _ranges_of_constants(problem, constants)
    values = pinned(known)
    ranged = [axis for axis in constants if axis not in values and side == "upper"]
    exact = problem.geometry.sets if unsafe is None else replace(problem.geometry.sets, unsafe=unsafe)
    geometry = map_geometry(replace(problem.geometry, sets=exact), lambda poly: fixing(poly, values))
    image = ito(system, forms).mapped(lambda poly: fixing(poly, values))
    inputs = [Disturbance(problem.variables[axis], *known[axis]) for axis in ranged]
    require(all(None not in (each.low, each.high) for each in inputs), "a constant has no bounded range")
    image = replace(image, disturbances=(*inputs, *system.disturbances))

    x, time = system.ring.gens(), system.dimension
    first_term = len(x) - len(system.terms)
    generators = [*forms, x[time], *(x[axis] for axis in ranged), *x[time + 1 : first_term]]
    restate, listed = _restater(generators, image.terms, x[first_term:])
    initial = start_image(problem, forms, restate, step.facts)
    names = [shown(form, problem.variables) for form in forms]
    sets = _restated_sets(side, problem, geometry, forms, known, initial)
    return rebuilt(problem, names, _restated_system(image, restate, listed), sets)


def ito(system: System, forms: Sequence[Poly]) -> System:
    """The coefficients of the forms, by Ito's formula, as polynomials that are still in the old states."""
    zero, states = system.ring.constant(0), set(range(system.dimension))
    slopes = [{axis: form.derivative(axis) for axis in variables_of([form]) & states} for form in forms]

    def along(vector: Sequence[Poly]) -> tuple[Poly, ...]:
        return tuple(sum((s * vector[i] for i, s in each.items() if vector[i]), zero) for each in slopes)

    def drift(form: Poly, speed: Poly) -> Poly:
        is_flat = form.total_degree() == 1
        return speed + form.derivative(system.dimension) if is_flat else system.diffusion_generator(form)

    channels = [Channel(channel.weight, along(channel.direction)) for channel in system.channels or ()]
    jumps = [Jump(j.rate, tuple(landed(system, j.size, form) - form for form in forms)) for j in system.jumps]
    return replace(
        system,
        drift=tuple(map(drift, forms, along(system.drift))),
        covariance=tuple(map(along, zip(*map(along, system.covariance), strict=True))),
        channels=system.channels and tuple(channel for channel in channels if any(channel.direction)),
        jumps=tuple(jump for jump in jumps if any(jump.size)),
    )


def _bounded_by(form: Poly) -> set[int]:
    """The states that are bounded wherever the form is."""
    axes = variables_of([form])
    if len(axes) == 1 or form.total_degree() != 2:
        return axes if len(axes) == 1 else set()
    margin = sum(form.context().gen(axis) ** 2 for axis in axes) * abs(form.leading_coefficient()) / 2**40
    return axes if least_value(form - margin) is not None else set()


def _ranges_of_constants(problem: Problem, constants: Sequence[int]) -> Box:
    """A box that every path keeps to, which confines only these states."""
    system = problem.system
    box = [(None, None)] * system.dimension
    start = hull(system, problem.sets.initial) if constants else ()
    moving = {axis for axis in constants if not is_still(system, axis)}
    # A side of the domain that names such a state will be gone, so it cannot be what holds the state still.
    region = tuple(
        tuple(c for c in piece if not variables_of([c.poly]) & moving) for piece in problem.sets.domain
    )
    for axis in sorted(moving):
        gap = system.ring.gen(axis) - pinned(start).get(axis, fmpq(0))
        stays = axis in pinned(start) and all(keeps_sign(system, region, g) for g in (gap, -gap))
        require(stays, f"{problem.variables[axis]} is not constant")
    return tuple(start[axis] if axis in constants else side for axis, side in enumerate(box))


def _restater(
    generators: Sequence[Poly], listed: Sequence[Term], symbols: Sequence[Poly]
) -> tuple[Restater, tuple[Term, ...]]:
    """A term can be used if its argument can be restated. Any other keeps its place, and is pruned later."""
    restate, restated = Restater([*generators, *[None] * len(listed)]), []
    for slot, (term, symbol) in enumerate(zip(listed, symbols, strict=True), len(generators)):
        argument = restate(term.argument)
        if argument is not None:
            restate.allow(slot, symbol)
        restated.append(replace(term, argument=restate.ring.constant(0) if argument is None else argument))
    return restate, tuple(restated)


def _restated_system(image: System, restate: Restater, listed: tuple[Term, ...]) -> System:
    in_channels = (poly for c in image.channels or () for poly in (c.weight, *c.direction))
    channels = None if any(restate(poly) is None for poly in in_channels) else image.channels
    return replace(replace(image, channels=channels, terms=()).mapped(restate.surely), terms=listed)


def _restated_sets(
    side: Side, problem: Problem, geometry: Geometry, forms: Sequence[Poly], known: Box, initial: Region
) -> Geometry:
    """What cannot be restated is given up in the direction that keeps the bound."""
    system, size, sets = problem.system, geometry_size(problem), geometry.sets
    x, time = ring(size).gens(), system.dimension
    restate, listed = _restater(
        [*(moved(form, size) for form in forms), x[time]], geometry.terms, x[time + 1 :]
    )
    box = (*known, *[(None, None)] * (size - time))
    # Once each: a restater that runs out of work may fail on what it has restated before.
    regions = (sets.domain, sets.unsafe, sets.goal or ())
    polys = {id(c): restate(c.poly) for pieces in regions for piece in pieces for c in piece}

    def restated(piece: Piece, grow: bool) -> Piece | None:
        kept = []
        for constraint in piece:
            if (poly := polys[id(constraint)]) is not None:
                kept.append(Constraint(poly, constraint.relation))
            elif not grow and not (constraint.relation == ">=" and is_nonnegative(constraint.poly, [box])):
                return None
        return tuple(kept)

    def region(pieces: Region, grow: bool) -> Region:
        return tuple(new for piece in pieces if (new := restated(piece, grow)) is not None)

    is_upper = side == "upper"
    may_grow = is_upper != problem.has_goal
    if not may_grow and len(sets.domain) == 1:
        lost = [index for index, constraint in enumerate(sets.domain[0]) if polys[id(constraint)] is None]
        may_grow = bool(lost) and not crossable(problem, lost)
    domain = region(sets.domain, may_grow)
    # These hold all over the old domain, so stating them changes nothing.
    boxes = boxes_of(system, problem.sets.domain)
    is_whole = sum(map(len, domain)) == sum(map(len, sets.domain))
    facts: list[Constraint] = []
    for y, form in zip(restate.ring.gens(), forms, strict=False):
        facts += between(y, (least_value(form), None))
        if boxes and not is_whole:
            facts += between(y, intervals.hull([interval(form, each) for each in boxes]))
    initial = map_region(initial, lambda poly: moved(poly, restate.ring.nvars()))
    if values := irrational_image(problem, forms):
        initial = (
            tuple(
                Constraint(y - restate.surely(c), "==")
                for y, c in zip(restate.ring.gens(), values, strict=False)
            ),
        )
    return Geometry(
        Sets(
            tuple((*piece, *facts) for piece in domain),
            initial,
            region(sets.unsafe, is_upper),
            None if sets.goal is None else region(sets.goal, not is_upper),
        ),
        listed,
    )
