"""Writes a polynomial as a polynomial in given ones, and composes polynomials, within limits on the work."""

from collections.abc import Callable, Sequence
from math import comb, prod

from sdeverify.core.model.polynomial import Poly, constant_term, ring, substitute, terms, variables_of
from sdeverify.core.proof.errors import require

MAX_TERMS = 20_000  # of a product or a composition
MAX_BITS = 600  # of a coefficient in a claim
_MAX_WORK = 5_000_000  # terms handled by one restater

Restate = Callable[[Poly], Poly | None]


class Restater:
    """Variable k of `self.ring` stands for `generators[k]`. One that is None may not be used."""

    def __init__(self, generators: Sequence[Poly | None]) -> None:
        self.ring = ring(len(generators))
        self._variables: dict[int, int] = {}
        self._others: list[tuple[int, Poly, dict[int, int]]] = []
        self._work = 0
        for slot, generator in enumerate(generators):
            if generator is not None:
                self.allow(slot, generator)

    def allow(self, slot: int, generator: Poly) -> None:
        lead = _leading_powers(generator)
        if len(generator) == generator.total_degree() == generator.leading_coefficient() == 1:
            self._variables[min(lead)] = slot
        else:
            self._others.append((slot, generator, lead))

    def __call__(self, poly: Poly) -> Poly | None:
        """A polynomial that gives back `poly` when the generators are put in. None proves nothing."""
        expressed, rest = self.divide(poly)
        return expressed if rest.is_zero() else None

    def surely(self, poly: Poly) -> Poly:
        expressed, rest = self.divide(poly)
        require(rest.is_zero(), "the system does not close on the forms")
        return expressed

    def divide(self, poly: Poly) -> tuple[Poly, Poly]:
        """poly = expressed(generators) + rest, by cancelling leading terms for as long as that works."""
        expressed, zero = self.ring.constant(0), poly.context().constant(0)
        if poly.is_constant():
            return expressed + constant_term(poly), zero
        while not variables_of([poly]) <= self._variables.keys():
            counts = self._factors(poly)
            if counts is None or self._work > _MAX_WORK:
                return expressed, poly
            product = prod((generator**count for _, generator, count in counts), start=zero + 1)
            scale = poly.leading_coefficient() / product.leading_coefficient()
            expressed += scale * prod(self.ring.gen(slot) ** count for slot, _, count in counts)
            poly = poly - scale * product
            self._work += 100 + len(poly) + len(product) + int(scale.height_bits())
        return expressed + moved(poly, self.ring.nvars(), self._variables), zero

    def _factors(self, poly: Poly) -> list[tuple[int, Poly, int]] | None:
        """Generators, with their exponents, whose leading monomials multiply to that of `poly`."""
        counts, powers, source = [], _leading_powers(poly), poly.context()
        for slot, generator, lead in self._others:
            if count := min(powers.get(axis, 0) // power for axis, power in lead.items()):
                counts.append((slot, generator, count))
                powers |= {axis: powers[axis] - count * power for axis, power in lead.items()}
        if prod(comb(len(generator) + count - 1, count) for _, generator, count in counts) > MAX_TERMS:
            return None
        left = {axis: power for axis, power in powers.items() if power}
        if not left.keys() <= self._variables.keys():
            return None
        return counts + [(self._variables[axis], source.gen(axis), power) for axis, power in left.items()]


def moved(poly: Poly, size: int, positions: dict[int, int] | None = None) -> Poly:
    """The polynomial in a ring of `size` variables. Each of its own keeps its place, or takes a new one."""
    if poly.is_constant():
        return ring(size).constant(poly.leading_coefficient() if poly else 0)
    mapping = {axis: axis if positions is None else positions[axis] for axis in variables_of([poly])}
    if all(old == new for old, new in mapping.items()) and poly.context() == ring(size):
        return poly
    if poly.context() == ring(size):  # within one ring, flint's projection ignores the mapping
        x = ring(size).gens()
        return substitute(poly, [x[mapping.get(axis, axis)] for axis in range(size)])
    return poly.project_to_context(ring(size), mapping=mapping)


def replacing(poly: Poly, images: dict[int, Poly]) -> Poly:
    """`poly` with some variables replaced, in the same ring."""
    if poly.is_constant() or not variables_of([poly]) & images.keys():
        return poly
    size = sum(
        prod(comb(len(image) + powers[axis], powers[axis]) for axis, image in images.items())
        for powers, _ in terms(poly)
    )
    require(size <= 10 * MAX_TERMS and poly.total_degree() <= 100, "a substitution is too large")
    return substitute(poly, [images.get(axis, x) for axis, x in enumerate(poly.context().gens())])


def require_small(poly: Poly, size: int, variables: int, degree: int, what: str) -> None:
    """A claimed polynomial lies in the right ring, uses only its first variables, and is cheap to use."""
    require(poly.context() == ring(size), f"{what} has the wrong number of variables")
    require(variables_of([poly]) <= set(range(variables)), f"{what} uses a variable that it may not")
    require(poly.total_degree() <= degree, f"{what} has a degree over {degree}")
    require(all(c.height_bits() <= MAX_BITS for c in poly.coeffs()), f"{what} has too long a number")


def _leading_powers(poly: Poly) -> dict[int, int]:
    return {axis: int(power) for axis, power in enumerate(poly.monomial(0)) if power}
