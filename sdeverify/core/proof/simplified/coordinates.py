"""Changes of coordinates that can be undone. They change no risk, and prepare for dropping a state."""

from collections.abc import Sequence
from dataclasses import replace

from flint import fmpq

from sdeverify.core.model.boxes import Box, shrink
from sdeverify.core.model.polynomial import Poly, constant_term, ring, variables_of
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import Constraint, Piece
from sdeverify.core.model.system import Channel, Jump
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.simplified.certificate import Ratios, Shear
from sdeverify.core.proof.simplified.paths import keeps_sign
from sdeverify.core.proof.simplified.projection import ito
from sdeverify.core.proof.simplified.ranges import anywhere, fixing, interval
from sdeverify.core.proof.simplified.rebuilding import (
    between,
    geometry_size,
    map_geometry,
    map_region,
    map_sets,
    rebuilt,
    shown,
)
from sdeverify.core.proof.simplified.restating import moved, replacing, require_small
from sdeverify.core.proof.simplified.starts import irrational_image, start_image


def sheared(problem: Problem, step: Shear) -> Problem:
    system, quantity, axis = problem.system, step.quantity, step.state
    time, size = system.dimension, geometry_size(problem)
    require_small(quantity, system.ring.nvars(), time + 1, 4, "the quantity")
    require(0 <= axis < time and len(quantity) <= 2 * time + 4, "the quantity is too long, or has no state")
    x = system.ring.gens()
    require(axis not in variables_of([quantity - x[axis]]), "the quantity cannot be solved for its state")
    forms = [*x[:axis], quantity, *x[axis + 1 : time]]
    old = 2 * x[axis] - quantity  # the old state, where x[axis] is the new one
    old_in_sets, old_at_start = moved(old, size), fixing(old, {time: fmpq(0)})

    at_start = [fixing(form, {time: fmpq(0)}) for form in forms]
    initial = start_image(problem, at_start, lambda poly: replacing(poly, {axis: old_at_start}))
    geometry = map_geometry(problem.geometry, lambda poly: replacing(poly, {axis: old_in_sets}))
    initial = map_region(initial, lambda poly: moved(poly, size))
    if values := irrational_image(problem, at_start):
        initial = (tuple(Constraint(y - c, "==") for y, c in zip(ring(size).gens(), values, strict=False)),)
    sets = replace(geometry.sets, initial=initial)
    image = ito(system, forms).mapped(lambda poly: replacing(poly, {axis: old}))
    names = [shown(form, problem.variables) for form in forms]
    return rebuilt(problem, names, image, replace(geometry, sets=sets))


def with_ratios(problem: Problem, step: Ratios) -> Problem:
    """With y = x / d, Ito's formula gives dy = (dx - y dd) / d - d<y, d> / d."""
    system, above, below = problem.system, set(step.numerators), step.denominator
    are_states = above | {below} <= set(range(system.dimension))
    require(above and are_states and below not in above, "ill-formed ratios")
    require(not problem.uniform_start, "the start would not stay uniform")
    x, size = system.ring.gens(), geometry_size(problem)
    require(keeps_sign(system, problem.sets.domain, x[below], strictly=True), "a denominator may reach zero")

    def old(poly: Poly) -> Poly:
        own = poly.context().gen
        return replacing(poly, {axis: own(axis) * own(below) for axis in above})

    def divided(poly: Poly) -> Poly:
        quotient, rest = divmod(poly, x[below])
        require(rest.is_zero(), "the ratios do not have polynomial coefficients")
        return quotient

    def along(v: Sequence[Poly]) -> tuple[Poly, ...]:
        return tuple(divided(v[i] - x[i] * v[below]) if i in above else v[i] for i in range(len(v)))

    def jumped(jump: Jump) -> Jump:
        growth = 1 + divided(jump.size[below])
        require(growth.is_constant() and constant_term(growth) > 0, "a jump does not scale the denominator")
        return Jump(jump.rate, tuple(s / growth if i in above else s for i, s in enumerate(along(jump.size))))

    def cleared(poly: Poly) -> Poly:
        """A constraint keeps its sign when it loses a power of the denominator."""
        return poly / poly.context().gen(below) ** poly.term_content().degrees()[below] if poly else poly

    def start(piece: Piece, box: Box) -> Piece:
        low, high = box[below]
        require(low is not None and low > 0, "a denominator may start at zero")
        inverse = (fmpq(0) if high is None else 1 / high, None if low is None else 1 / low)
        product = ring(2).gen(0) * ring(2).gen(1)
        bounds = [c for i in above for c in between(x[i], interval(product, (box[i], inverse)))]
        return (*map_region((piece,), old)[0], *bounds, *between(x[below], box[below]))

    image = system.mapped(old)
    covariance = tuple(map(along, zip(*map(along, image.covariance), strict=True)))
    drift = [b - divided(covariance[i][below]) if i in above else b for i, b in enumerate(along(image.drift))]
    is_scaled = all(
        (c.direction[i] % x[below]).is_zero() for c in image.channels or () for i in (*above, below)
    )
    channels = (
        image.channels and tuple(Channel(c.weight, along(c.direction)) for c in image.channels)
        if is_scaled
        else None
    )
    image = replace(
        image,
        drift=tuple(drift),
        covariance=covariance,
        channels=channels,
        jumps=tuple(map(jumped, image.jumps)),
    )
    geometry = map_geometry(problem.geometry, old)
    pieces = tuple(start(p, box) for p in problem.sets.initial if (box := shrink(anywhere(system), p)))
    sets = replace(geometry.sets, initial=map_region(pieces, lambda poly: moved(poly, size)))
    sets = map_sets(sets, lambda region: map_region(region, cleared))
    words = [name if name.isidentifier() else f"({name})" for name in problem.variables]
    names = [f"{words[i]}/{words[below]}" if i in above else name for i, name in enumerate(problem.variables)]
    return rebuilt(problem, names, image, replace(geometry, sets=sets))
