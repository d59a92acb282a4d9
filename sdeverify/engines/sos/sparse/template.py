"""Which monomials p may have."""

from sdeverify.engines.sos.sparse.ansatz import Ansatz, Setup
from sdeverify.engines.sos.sparse.generator import Generator
from sdeverify.engines.sos.sparse.monomials import Monomial, joined, up_to, variables


def within(neighbours: list[set[int]], sources: set[int], steps: int) -> list[int]:
    """The states at most so many steps from the sources, the nearest first."""
    found, last = sorted(sources), sources
    for _ in range(steps):
        last = set().union(*(neighbours[axis] for axis in last)) - set(found)
        found += sorted(last)
    return found


def template(generator: Generator, setup: Setup, ansatz: Ansatz) -> list[Monomial]:
    """The monomials of the ansatz that the problem's changes of sign keep.

    Where a force depends on states without noise, the terms of its potential are added: they raise the
    degree of no condition, and a weakly damped system has no barrier that is far from its energy.
    """
    states, neighbours = range(generator.states), generator.neighbours()
    pairs = {(i, j) for i in states for j in within(neighbours, {i}, ansatz.reach) if i <= j}
    positions = {
        i for i in states if not generator.covariance[i] and generator.state_degree(generator.drift[i]) <= 1
    }
    potential = {
        joined(monomial, (axis,))
        for force in generator.drift
        for monomial in force
        if len(monomial) > 1 and positions.issuperset(monomial)
        for axis in variables(force) & positions
    }
    powers = {monomial for i in states for monomial in up_to([i], ansatz.own_degree)}
    chosen = {*powers, *pairs, *up_to(setup.nearest[: ansatz.core], ansatz.degree), *potential}
    kept = (m for m in chosen if not setup.parities.kind(tuple(setup.spread.pivots[axis] for axis in m)))
    return sorted(kept, key=lambda monomial: (len(monomial), monomial))
