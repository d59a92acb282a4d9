"""Ways to split a problem: into independent subsystems, or into the pieces of its unsafe set."""

from collections.abc import Sequence
from itertools import combinations

from sdeverify.core.model.polynomial import Poly, constant_term, variables_of
from sdeverify.core.model.sets import Region
from sdeverify.core.model.system import System
from sdeverify.core.proof.simplified.certificate import Indices, Product, Shear, Union
from sdeverify.core.proof.simplified.paths import is_still
from sdeverify.engines.simplify.closure import FEW, Dependence, closed_forms
from sdeverify.engines.simplify.invariants import energy

_MAX_GROUPS = 16  # of a plain union, whose bounds are as many times apart


def independent_union(dependence: Dependence) -> Union | None:
    pieces = dependence.problem.geometry.sets.unsafe
    groups, blocks = _clusters(dependence, [(piece,) for piece in pieces])
    return Union(groups, blocks, energy(dependence.system)) if len(groups) > 1 else None


def product(dependence: Dependence) -> Product | None:
    pieces = dependence.problem.geometry.sets.unsafe
    if len(pieces) != 1:
        return None
    _, blocks = _clusters(dependence, [((constraint,),) for constraint in pieces[0]])
    return Product(blocks) if len(blocks) > 1 else None


def closed_groups(dependence: Dependence) -> list[tuple[Indices, tuple[Poly, ...]]]:
    """The pieces of the unsafe set, grouped by the forms that they need. Empty unless each needs few."""
    pieces = dependence.problem.geometry.sets.unsafe
    groups: dict[str, tuple[Indices, tuple[Poly, ...]]] = {}
    for index, piece in enumerate(pieces if 1 < len(pieces) <= 2 * _MAX_GROUPS else ()):
        forms = closed_forms(dependence, dependence.seeds((piece,)))
        if len(forms) >= dependence.size or len(forms) > max(FEW, dependence.size // 2):
            return []
        groups[str(forms)] = (*groups.get(str(forms), ((), ()))[0], index), forms
    return list(groups.values()) if 1 < len(groups) <= _MAX_GROUPS else []


def aligning_shear(system: System, groups: Sequence[tuple[Poly, ...]]) -> Shear | None:
    """If the groups of forms are linear and share no noise, a step towards having each form as a state."""
    forms = [form for group in groups for form in group]
    if len(forms) > min(system.dimension, _MAX_GROUPS // 2) or any(f.total_degree() > 1 for f in forms):
        return None
    if any(
        system.covariation(f, g) for first, second in combinations(groups, 2) for f in first for g in second
    ):
        return None
    taken = variables_of(form for form in forms if len(form) == 1)
    for form in forms:
        if (state := min(variables_of([form]) - taken, default=None)) is not None:
            return Shear(form / constant_term(form.derivative(state)), state)
    return None


def _clusters(
    dependence: Dependence, regions: Sequence[Region]
) -> tuple[tuple[Indices, ...], tuple[Indices, ...]]:
    """The regions in groups that share no moving state, noise or jump, and the states of each group."""
    system = dependence.system
    if len(regions) < 2:
        return (), ()
    still = {axis for axis in range(dependence.size) if is_still(system, axis)}
    clusters: list[tuple[list[int], set[int]]] = []
    for index, region in enumerate(regions):
        seeds = dependence.seeds(region)
        axes = variables_of(seeds) - still
        if clusters and (home := next((c for c in clusters if variables_of(seeds) <= c[1]), None)):
            home[0].append(index)
        else:
            clusters.append(([index], set(dependence.states_for(seeds))))
        if not axes:
            return (), ()

    def are_tied(first: set[int], second: set[int]) -> bool:
        first, second = first - still, second - still
        in_jumps = (any(j.size[i] for i in first) and any(j.size[i] for i in second) for j in system.jumps)
        return (
            bool(first & second)
            or any(in_jumps)
            or any(system.covariance[i][k] for i in first for k in second)
        )

    while tied := next(
        (pair for pair in combinations(clusters, 2) if are_tied(pair[0][1], pair[1][1])), None
    ):
        clusters.remove(tied[1])
        tied[0][0].extend(tied[1][0])
        tied[0][1].update(dependence.states_for(map(system.ring.gen, tied[0][1] | tied[1][1])))
    return tuple(tuple(sorted(group)) for group, _ in clusters), tuple(tuple(sorted(b)) for _, b in clusters)
