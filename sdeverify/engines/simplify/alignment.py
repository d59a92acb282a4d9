"""Shears that lay a slanting or moving side of a set along an axis, where a mesh can be graded towards it."""

from collections.abc import Iterator

from sdeverify.core.model.polynomial import Poly, constant_term, terms, variables_of
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.terms import reached
from sdeverify.core.proof.simplified.certificate import Shear

# The other functions have kinks or edges, which should not slant.
_SMOOTH = ("sin", "cos", "exp", "tanh", "atan", "erf")


def aligning_shears(problem: Problem) -> Iterator[Shear]:
    """For two states and a horizon. A state is replaced only if no side or kink is aligned with it."""
    system, sets, time = problem.system, problem.geometry.sets, problem.system.dimension
    if time != 2 or problem.horizon is None:
        return
    # Straightening a polygon gains little, and tilts the paths that pass it.
    pieces = (piece for piece in (*sets.unsafe, *(sets.goal or ())) if len(piece) <= 2)
    targets = [c.poly for piece in pieces for c in piece]
    exits = [c.poly for piece in sets.domain for c in piece if not _is_never_crossed(problem, c.poly)]
    others = [c.poly for piece in (*sets.unsafe, *(sets.goal or ())) if len(piece) > 2 for c in piece]
    sides = [_moving_part(problem, poly) for poly in (*targets, *exits, *others)]
    pinned = variables_of(side for side in sides if side and len(side) == 1)
    inside = [(t.function, reached(system, [t.argument])) for t in system.terms]
    for form in filter(None, sides[: len(targets)]):
        used = variables_of([form])
        moves = time in used
        # Time and a state inside one term would make time a third axis.
        barred = pinned.union(*(slots for function, slots in inside if moves or function not in _SMOOTH))
        # Noise that acts on one state alone would slant otherwise, which costs more than a slanting side.
        noisy = {state for state in used - {time} if system.covariance[state][state]}
        for state in sorted((noisy or used) - barred - {time}):
            shear = Shear(form / constant_term(form.derivative(state)), state)
            affected = [side for side in sides if side and state in variables_of([side])]
            if not moves or all((side % form).is_zero() for side in affected):
                yield shear


def _is_never_crossed(problem: Problem, poly: Poly) -> bool:
    """All motion across it dies out on it, as at a price of zero. No layer forms there, so it may slant."""
    system = problem.system
    if system.jumps or poly.total_degree() != 1 or max(variables_of([poly])) >= system.dimension:
        return False
    side = poly.project_to_context(system.ring)
    return bool(
        (system.diffusion_generator(side) % side).is_zero()
        and (system.covariation(side, side) % side**2).is_zero()
    )


def _moving_part(problem: Problem, poly: Poly) -> Poly | None:
    """A constraint less its level, if that is linear in the states plus a polynomial of time."""
    geometry, system, time = problem.geometry, problem.system, problem.system.dimension
    found = {}
    for powers, value in terms(poly):
        monomial = poly.context().from_dict({powers: 1})
        if min(reached(geometry, [monomial]), default=time + 1) > time:
            continue
        if any(powers[time + 1 :]) or (any(powers[:time]) and sum(powers) > 1):
            return None
        found[(*powers[: time + 1], *(0,) * (system.ring.nvars() - time - 1))] = value
    return system.ring.from_dict(found)
