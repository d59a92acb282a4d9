"""Sign symmetry: which changes of sign leave some polynomials as they are."""

from collections.abc import Iterable

from sdeverify.core.model.polynomial import Poly
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import Region, inequalities
from sdeverify.engines.sos.sparse.monomials import Monomial, sparse

_ODD = ("sin", "tanh", "sign", "reciprocal", "asin", "atan", "erf")
_EVEN = ("cos", "abs")


class Parities:
    """The changes of sign that keep each given monomial, by elimination on exponents modulo 2.

    Two monomials change sign together under all of them just when they have the same `kind`. An invariant
    sum of squares needs no product of two kinds, so its Gram matrix falls into a block for each.
    """

    def __init__(self, invariant: Iterable[Monomial]) -> None:
        self.rows: dict[int, int] = {}  # by their highest bit
        for monomial in invariant:
            if rest := self.kind(monomial):
                self.rows[rest.bit_length() - 1] = rest

    def kind(self, monomial: Monomial) -> int:
        """0 for a monomial that never changes sign."""
        bits, kept = 0, 0
        for axis in monomial:
            bits ^= 1 << axis
        while bits:
            top = bits.bit_length() - 1
            if top in self.rows:
                bits ^= self.rows[top]
            else:
                kept, bits = kept | 1 << top, bits ^ 1 << top
        return kept


def problem_parities(problem: Problem) -> Parities:
    """The changes of sign that keep the system and its sets, so that an invariant barrier loses nothing."""
    system, sets = problem.system, problem.sets
    invariant: list[Monomial] = [(system.dimension,)]
    invariant += [
        (slot,) for slot, d in enumerate(system.disturbances, system.dimension + 1) if d.low != -d.high
    ]
    for i, (drift, row) in enumerate(zip(system.drift, system.covariance, strict=True)):
        invariant += [(*m, i) for m in sparse(drift)]
        invariant += [(*m, i, j) for j, entry in enumerate(row) if not entry.is_zero() for m in sparse(entry)]
    for slot, term in enumerate(system.terms, system.ring.nvars() - len(system.terms)):
        argument = list(sparse(term.argument))
        if term.function in _ODD:
            invariant += [(*m, slot) for m in argument]
        else:
            invariant += [(slot,), *(m + argument[0] * (term.function in _EVEN) for m in argument)]

    kept = Parities(invariant)
    regions = (sets.initial, sets.unsafe, sets.domain)
    for axis in range(system.dimension):
        # Each generator of the group flips one variable that is no pivot, and the pivots that follow it.
        if axis not in kept.rows:
            flipped = [other for other in range(system.dimension) if kept.kind((other,)) >> axis & 1]
            if any(_texts(region, flipped) != _texts(region, []) for region in regions):
                invariant.append((axis,))
    return Parities(invariant)


def _texts(region: Region, flipped: list[int]) -> set[frozenset[str]]:
    def text(poly: Poly) -> str:
        signed = {m: -v if sum(axis in flipped for axis in m) % 2 else v for m, v in sparse(poly).items()}
        return str(sorted(signed.items()))

    return {frozenset(text(c.poly) for c in inequalities(piece)) for piece in region}
