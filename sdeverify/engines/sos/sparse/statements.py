"""The checker's conditions on a chart, as polynomials that are linear in the coefficients of p."""

from collections.abc import Sequence
from functools import cached_property

from scipy.sparse import csr_array

from sdeverify.core.proof.sparse.chart import Chart
from sdeverify.core.proof.sparse.places import Place
from sdeverify.engines.sos.programs.program import Floats
from sdeverify.engines.sos.sparse import monomials
from sdeverify.engines.sos.sparse.assembly import table_of
from sdeverify.engines.sos.sparse.decomposition import Decomposition
from sdeverify.engines.sos.sparse.generator import Generator
from sdeverify.engines.sos.sparse.monomials import Monomial, Sparse, product, scaled, sparse, total

_SLOPE = 20.0  # about the size of grad p on the ball, which scales the noises' variables
_ONE: Sparse = {(): 1.0}


class Statement:
    """Families of polynomials on one place, and cliques for any combination of them."""

    def __init__(self, place: Place, families: Sequence[Sequence[Sparse]], chart: Chart) -> None:
        if place.images is not None:
            images = dict(enumerate(map(sparse, place.images)))
            families = [monomials.composed(family, images) for family in families]
        self.name, self.families = place.name, families
        support = {m for family in families for poly in family for m, value in poly.items() if value}
        self.decomposition = Decomposition(support, place, chart.system.dimension, chart.system.ring.nvars())

    @cached_property
    def tables(self) -> list[csr_array]:
        """One for each family, and the last for the constant 1."""
        return [table_of(self.decomposition, family) for family in (*self.families, [_ONE])]


class Statements:
    """All those of one chart, which its slabs share. Creating them chooses cliques and builds nothing."""

    def __init__(self, generator: Generator, template: list[Monomial]) -> None:
        self.generator, self.chart, self.template = generator, generator.chart, template
        self._plain: list[Sparse] = [{monomial: 1.0} for monomial in template]
        self._noises = [generator.noises(monomial) for monomial in template]
        self._sizes = [_SLOPE * size for size in generator.noise_sizes()]
        self._first_noise = self.chart.system.ring.nvars()
        falls, known = self._falls()
        places = self.chart.places("running", self.chart.question.running)
        self.running = [Statement(place, [falls, self._plain, [known]], self.chart) for place in places]
        self._values: dict[str, Statement] = {}

    def values_on(self, place: Place) -> Statement:
        if place.name not in self._values:
            self._values[place.name] = Statement(place, [self._plain], self.chart)
        return self._values[place.name]

    def noises_of(self, coefficients: Floats) -> dict[int, Sparse]:
        """The polynomial that each noise's variable stands for, once p is known."""
        return {
            self._first_noise + k: monomials.combination(
                [y.get(k, {}) for y in self._noises], coefficients / size
            )
            for k, size in enumerate(self._sizes)
            if size
        }

    def _falls(self) -> tuple[list[Sparse], Sparse]:
        """-A exp(p) / exp(p) is the least over z of a value for each monomial of p, plus a known polynomial.

        With y = S^T grad p, the square y^T W y / 2 is at least z^T W y - z^T W z / 2, and equal at z = y.
        """
        z: dict[int, Sparse] = {
            k: {(self._first_noise + k,): size} for k, size in enumerate(self._sizes) if size
        }
        pulls = self.generator.weighted(z)

        def paired(noises: dict[int, Sparse]) -> Sparse:
            return total(product(y, pulls[k]) for k, y in noises.items() if k in pulls)

        falls = [
            scaled(total([self.generator.of(monomial), paired(noises)]), -1)
            for monomial, noises in zip(self.template, self._noises, strict=True)
        ]
        return falls, scaled(paired(z), 0.5)
