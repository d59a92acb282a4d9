"""The steps that are worth trying on a problem, the most useful first. The checker says which hold."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sdeverify.core.model.polynomial import Poly, variables_of
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.system import System
from sdeverify.core.proof.evidence import Side
from sdeverify.core.proof.simplified.certificate import (
    Constants,
    Forms,
    Indices,
    Shear,
    Step,
    Unconfined,
    Union,
)
from sdeverify.core.proof.simplified.domains import crossable
from sdeverify.core.proof.simplified.paths import is_still
from sdeverify.core.proof.simplified.ranges import boxes_of, hull, interval, pinned
from sdeverify.core.proof.simplified.restating import Restater
from sdeverify.engines.simplify import blocks
from sdeverify.engines.simplify.alignment import aligning_shears
from sdeverify.engines.simplify.closure import FEW, Dependence, closed_forms
from sdeverify.engines.simplify.following import following_shears
from sdeverify.engines.simplify.invariants import conserved_quantities, energy, ratios

_MOST_FOR_RATIOS = 8  # states


@dataclass(frozen=True)
class Choice:
    """Steps that pay only together. A lossy choice may bound a risk that differs from the problem's own."""

    steps: tuple[Step, ...]
    is_lossy: bool = False
    must_shrink: bool = False  # the steps only prepare for a further choice, which must exist


def choices(side: Side, problem: Problem) -> Iterator[Choice]:
    system, sets = problem.system, problem.geometry.sets
    if system.dimension == 1:
        # It loses nothing, but it moves the sets, which some engines cannot take.
        yield from (Choice((shear,), is_lossy=True) for shear in following_shears(problem))
        return
    dependence = Dependence(problem)
    seeds = dependence.seeds(sets.unsafe, sets.goal or ())
    if not seeds:
        return
    still = tuple(axis for axis in range(system.dimension) if is_still(system, axis))
    if still and (fixed := tuple(axis for axis in still if axis in pinned_at_start(problem))):
        yield Choice((Constants(fixed),))
    yield from _closures(side, dependence, seeds)

    # Without an end to time, a clock is easier to bound as a state.
    for shear in conserved_quantities(system, variables_of(seeds), with_clocks=_ends(problem)):
        yield Choice((shear, Constants((shear.state,))))
    if system.dimension <= _MOST_FOR_RATIOS:
        yield from (Choice((step,), must_shrink=True) for step in ratios(system, seeds))
    if still and (system.dimension - len(still) < FEW or not is_gaussian(system)):
        yield Choice((Constants(still),))
    yield from _splits(side, dependence)

    # The engine for Gaussian systems takes a domain only if that has flat sides.
    curved = (
        tuple(i for i, c in enumerate(sets.domain[0]) if c.poly.total_degree() > 1) if sets.domain else ()
    )
    if curved and system.dimension >= FEW and problem.horizon is not None and is_gaussian(system):
        yield Choice((Unconfined(curved),), is_lossy=True)
    yield from (Choice((shear,)) for shear in aligning_shears(problem))


def is_gaussian(system: System) -> bool:
    has_constant_noise = all(entry.is_constant() for row in system.covariance for entry in row)
    is_affine = all(poly.total_degree() <= 1 for poly in system.drift)
    return has_constant_noise and is_affine and not system.jumps and not system.terms


def sides_left_at_once(problem: Problem) -> Indices:
    """The domain's constraints on whose boundary every path starts, with noise across it."""
    system, domain = problem.system, problem.geometry.sets.domain
    if len(domain) != 1 or not domain[0] or problem.geometry.terms or problem.has_goal:
        return ()
    starts = boxes_of(system, problem.sets.initial)
    found = []
    for index, constraint in enumerate(domain[0]):
        g = constraint.poly.project_to_context(system.ring)
        if constraint.relation == ">=" and all(interval(g, box) == (0, 0) for box in starts):
            variance = system.covariation(g, g)
            found += [index] if all((interval(variance, box)[0] or 0) > 0 for box in starts) else []
    return tuple(found)


def _closures(side: Side, dependence: Dependence, seeds: list[Poly]) -> Iterator[Choice]:
    """First the forms that the unsafe set needs, giving up the rest of the domain; then those for both."""
    problem = dependence.problem
    domain = problem.geometry.sets.domain
    forms = closed_forms(dependence, seeds)
    if len(forms) == dependence.size:
        return
    restate = Restater(forms)
    lost = [
        index
        for piece in domain
        for index, constraint in enumerate(piece)
        if any(restate(part) is None for part in dependence.seeds(((constraint,),)))
    ]
    yield from _giving_up(side, problem, tuple(lost), _projections(problem.system, forms))
    if lost and len(forms := closed_forms(dependence, seeds + dependence.seeds(domain))) < dependence.size:
        yield from map(Choice, _projections(problem.system, forms))


def _projections(system: System, forms: Sequence[Poly]) -> list[tuple[Step, ...]]:
    """The step itself and, should that not show that paths stay finite, one that makes each form a state."""
    direct: tuple[Step, ...] = (Forms(tuple(forms), gauge=energy(system)),)
    if len(forms) > FEW or any(form.total_degree() > 1 for form in forms):
        return [direct]
    pivots = [min(variables_of([form])) for form in forms]
    shears = [Shear(form, pivot) for form, pivot in zip(forms, pivots, strict=True) if len(form) > 1]
    return [direct, (*shears, Forms(tuple(map(system.ring.gen, pivots))))] if shears else [direct]


def _splits(side: Side, dependence: Dependence) -> Iterator[Choice]:
    problem = dependence.problem
    if problem.has_goal:
        return
    if union := blocks.independent_union(dependence):
        # Leaving the domain in one block ends the paths of all.
        sides = tuple(index for piece in problem.geometry.sets.domain for index in range(len(piece)))
        yield from _giving_up(side, problem, sides, [(union,)])
        yield Choice((Union(union.groups),), is_lossy=True)
    if groups := blocks.closed_groups(dependence):
        if shear := blocks.aligning_shear(problem.system, [forms for _, forms in groups]):
            yield Choice((shear,), must_shrink=True)
        if dependence.size >= FEW:
            yield Choice((Union(tuple(pieces for pieces, _ in groups)),), is_lossy=True)
    if side == "upper" and dependence.size > FEW and (both := blocks.product(dependence)):
        yield Choice((both,), is_lossy=True)


def _giving_up(side: Side, problem: Problem, lost: Indices, ways: list[tuple[Step, ...]]) -> Iterator[Choice]:
    """Steps that cannot keep these constraints of the domain."""
    is_piece = bool(lost) and len(problem.geometry.sets.domain) == 1
    crossed = tuple(crossable(problem, lost)) if is_piece else lost
    # An upper bound drops them in passing. A side that is crossed may be what keeps paths off another.
    drops = dict.fromkeys([crossed, lost]) if side == "lower" and is_piece and crossed else ()
    firsts: list[tuple[Step, ...]] = [(Unconfined(sides),) for sides in drops]
    for first in firsts or [()]:
        yield from (Choice((*first, *steps), is_lossy=bool(crossed)) for steps in ways)


def pinned_at_start(problem: Problem) -> set[int]:
    return set(pinned(hull(problem.system, problem.sets.initial)))


def _ends(problem: Problem) -> bool:
    """Whether there is a horizon, or a domain that may amount to one."""
    return problem.horizon is not None or problem.geometry.sets.domain != ((),)
