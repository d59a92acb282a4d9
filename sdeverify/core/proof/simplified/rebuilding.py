"""A whole problem from a derived system and derived sets, with nothing in it that it does not need."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from decimal import Decimal

from flint import fmpq

from sdeverify.core.model.boxes import WHOLE_LINE, Interval, meet
from sdeverify.core.model.polynomial import Poly, Rational, constant_term, terms, variables_of
from sdeverify.core.model.problem import Geometry, Problem, Sets
from sdeverify.core.model.rounding import polynomial_sets
from sdeverify.core.model.sets import Constraint, Piece, Region
from sdeverify.core.model.system import System, Term
from sdeverify.core.model.terms import reached
from sdeverify.core.proof.simplified.ranges import fixing
from sdeverify.core.proof.simplified.restating import moved

Change = Callable[[Poly], Poly]


def rebuilt(problem: Problem, names: Sequence[str], system: System, geometry: Geometry) -> Problem:
    """The same question about these states. Nothing here changes a risk."""
    system = _pruned(system)
    geometry, horizon = _tidied(geometry, system.dimension, problem.horizon)
    ranged = tuple(name for name in names if name in problem.ranged_parameters)
    sets, inner_sets = polynomial_sets(geometry, system.ring)
    return replace(
        problem.bare(),
        variables=tuple(names),
        system=system,
        sets=sets,
        inner_sets=inner_sets,
        geometry=geometry,
        horizon=horizon,
        ranged_parameters=ranged if tuple(names[len(names) - len(ranged) :]) == ranged else (),
    )


def with_sets(problem: Problem, **regions: Region) -> Problem:
    """The problem with other sets, in the ring of its geometry."""
    geometry = replace(problem.geometry, sets=replace(problem.geometry.sets, **regions))
    return rebuilt(problem, problem.variables, problem.system, geometry)


def geometry_size(problem: Problem) -> int:
    return problem.system.dimension + 1 + len(problem.geometry.terms)


def between(poly: Poly, ends: Interval) -> Piece:
    low, high = ends
    if low is not None and low == high:
        return (Constraint(poly - low, "=="),)
    sides = (None if low is None else poly - low, None if high is None else high - poly)
    return tuple(Constraint(side) for side in sides if side is not None)


def map_region(region: Region, change: Change) -> Region:
    return tuple(tuple(Constraint(change(c.poly), c.relation) for c in piece) for piece in region)


def map_sets(sets: Sets, change: Callable[[Region], Region]) -> Sets:
    goal = None if sets.goal is None else change(sets.goal)
    domain, initial, unsafe = map(change, (sets.domain, sets.initial, sets.unsafe))
    return replace(sets, domain=domain, initial=initial, unsafe=unsafe, goal=goal)


def map_geometry(geometry: Geometry, change: Change) -> Geometry:
    changed = tuple(replace(term, argument=change(term.argument)) for term in geometry.terms)
    return Geometry(map_sets(geometry.sets, lambda region: map_region(region, change)), changed)


def _pruned(system: System) -> System:
    """Without the terms that are rational, and the jumps, inputs and terms that are not used."""
    first_input, size = system.dimension + 1, system.ring.nvars()
    first_draw, first_term = first_input + len(system.disturbances), size - len(system.terms)
    if values := _rational_terms(system.terms, first_term):
        system = system.mapped(lambda poly: fixing(poly, values))
    system = replace(system, jumps=tuple(jump for jump in system.jumps if jump.rate and any(jump.size)))
    used = reached(system, system.coefficients())
    draws = tuple(draw for slot, draw in enumerate(system.draws, first_draw) if slot in used)
    used |= reached(system, (poly for draw in draws for poly in draw.parameters))
    positions = {old: new for new, old in enumerate(sorted(used | set(range(first_input))))}
    if len(positions) == size:
        return system
    in_channels = variables_of(poly for c in system.channels or () for poly in (c.weight, *c.direction))
    kept = replace(
        system,
        channels=system.channels if in_channels <= positions.keys() else None,
        disturbances=tuple(d for slot, d in enumerate(system.disturbances, first_input) if slot in used),
        draws=draws,
        terms=tuple(term for slot, term in enumerate(system.terms, first_term) if slot in used),
    )
    return kept.mapped(lambda poly: moved(poly, len(positions), positions))


def _rational_terms(listed: Sequence[Term], first: int) -> dict[int, Rational]:
    values: dict[int, Rational] = {}
    for slot, term in enumerate(listed, first):
        argument = fixing(term.argument, values)
        if argument.is_constant() and (value := _exact_value(term, constant_term(argument))) is not None:
            values[slot] = value
    return values


def _exact_value(term: Term, x: Rational) -> Rational | None:
    if x == 0:
        return {"sin": x, "tanh": x, "abs": x, "sqrt": x, "cos": x + 1, "exp": x + 1}.get(term.function)
    if term.function == "sqrt" and x > 0 and (root := fmpq(x.p.isqrt(), x.q.isqrt())) ** 2 == x:
        return root
    return {"reciprocal": 1 / x, "abs": abs(x), "sign": x / abs(x)}.get(term.function)


def _tidied(geometry: Geometry, time: int, horizon: Rational | None) -> tuple[Geometry, Rational | None]:
    values = _rational_terms(geometry.terms, time + 1)
    geometry = map_geometry(geometry, lambda poly: fixing(poly, values))
    if len(geometry.sets.domain) == 1:
        # A domain that ends at a fixed time is a horizon.
        end = _bounds(geometry.sets.domain[0], time)[0].get(time, WHOLE_LINE)[1]
        if end is not None and end > 0:
            horizon = end if horizon is None else min(end, horizon)

    def tidy(region: Region) -> Region:
        pieces = (_merged(piece, time, (fmpq(0), horizon)) for piece in region)
        kept = {str(piece): piece for piece in pieces if piece is not None}
        return ((),) if "()" in kept else tuple(kept.values())

    sets = map_sets(geometry.sets, tidy)
    regions = (sets.domain, sets.initial, sets.unsafe, sets.goal or ())
    used = reached(geometry, (c.poly for region in regions for piece in region for c in piece))
    positions = {old: new for new, old in enumerate(sorted(used | set(range(time + 1))))}
    listed = tuple(term for slot, term in enumerate(geometry.terms, time + 1) if slot in used)
    return map_geometry(Geometry(sets, listed), lambda poly: moved(poly, len(positions), positions)), horizon


def _bounds(piece: Piece, time: int) -> tuple[dict[int, Interval], list[Constraint]]:
    """The constraints that only bound one state or time, as intervals, and the others."""
    sides: dict[int, Interval] = {}
    others = []
    for constraint in piece:
        poly = constraint.poly
        axes = variables_of([poly]) if poly.total_degree() == 1 and constraint.relation != ">" else ()
        if len(axes) == 1 and (axis := min(axes)) <= time:
            end, rises = -constant_term(poly) / poly.leading_coefficient(), poly.leading_coefficient() > 0
            side = (end, end) if constraint.relation == "==" else (end, None) if rises else (None, end)
            sides[axis] = meet(sides.get(axis, WHOLE_LINE), side)
        else:
            others.append(constraint)
    return sides, others


def _merged(piece: Piece, time: int, span: Interval) -> Piece | None:
    """The same piece during `span`, with at most two bounds on each state. None if it is plainly empty."""
    if not piece:
        return piece
    sides, others = _bounds(piece, time)
    sides[time] = meet(sides.get(time, WHOLE_LINE), span)
    if any(low is not None and high is not None and low > high for low, high in sides.values()):
        return None
    values = {axis: low for axis, (low, high) in sides.items() if low is not None and low == high}
    others = [Constraint(fixing(c.poly, values), c.relation) for c in others]
    if any(c.poly.is_constant() and not c.holds_at(()) for c in others):
        return None
    (low, high), x = sides[time], piece[0].poly.context().gen
    sides[time] = (None if low == span[0] else low, None if high == span[1] else high)
    bounds = (constraint for axis in sorted(sides) for constraint in between(x(axis), sides[axis]))
    return (*bounds, *{str(c): c for c in others if not c.poly.is_constant()}.values())


def shown(poly: Poly, names: Sequence[str]) -> str:
    """A polynomial of the states and time as a user would write it, cut short if it is long."""
    words = [
        name if name.isidentifier() or len(poly) == poly.total_degree() == 1 else f"({name})"
        for name in names
    ]
    words.append("t")
    parts = []
    for powers, value in terms(poly):
        factors = [word + (f"^{k}" if k > 1 else "") for word, k in zip(words, powers, strict=False) if k]
        number = [] if abs(value) == 1 and factors else [_number(abs(value))]
        parts.append(("- " if value < 0 else "+ ") + "*".join(number + factors))
    text = " ".join(parts if len(parts) <= 4 else [*parts[:2], "+ ...", parts[-1]])
    return text[0].strip("+") + text[2:]


def _number(value: Rational) -> str:
    return str(value) if len(str(value)) <= 7 else f"{Decimal(int(value.p)) / int(value.q):.4g}"
