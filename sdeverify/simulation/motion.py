"""Evaluates surfaces g together with polynomials that describe how they move."""

from collections.abc import Sequence

from sdeverify.core.model.polynomial import Poly
from sdeverify.core.model.system import System
from sdeverify.simulation.table import Floats, Table


class Motion:
    """The rows are `surfaces` and then `polys`, each of which belongs to the surface that `owners` names.

    A polynomial that is shorter in powers of its surface is evaluated so. For a sphere in six dimensions
    under multiplicative noise, the variance has 21 terms in x, and three in g.
    """

    def __init__(
        self, system: System, surfaces: Sequence[Poly], polys: Sequence[Poly], owners: list[int]
    ) -> None:
        rows = [*surfaces, *polys]
        self._count = len(rows)
        self._series: list[tuple[int, int, range]] = []  # a row, its surface, and the rows of g, g^2, ...
        for row, (poly, owner) in enumerate(zip(polys, owners, strict=True), len(surfaces)):
            series = _in_powers_of(surfaces[owner], poly)
            if sum(map(len, series)) + 2 * len(series) < len(poly):
                rows[row] = series[0]
                self._series.append((row, owner, range(len(rows), len(rows) + len(series) - 1)))
                rows += series[1:]
        self._table = Table(system, rows)
        self.cost = self._table.cost + 2 * (len(rows) - self._count)

    def __call__(self, states: Floats, time: Floats, inputs: Floats) -> Floats:
        values = self._table(states, time, inputs)
        for row, owner, higher in self._series:
            for power, coefficient in enumerate(higher, 1):
                values[row] += values[coefficient] * values[owner] ** power
        return values[: self._count]


def _in_powers_of(g: Poly, poly: Poly) -> list[Poly]:
    quotient, remainder = divmod(poly, g)
    return [remainder] if quotient.is_zero() else [remainder, *_in_powers_of(g, quotient)]
