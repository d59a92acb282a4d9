"""From a diffusion matrix to its covariance, its channels and its Stratonovich correction."""

from collections.abc import Sequence

from sdeverify.core.model.polynomial import Poly
from sdeverify.core.model.system import Channel
from sdeverify.core.spec.algebra import Algebra
from sdeverify.core.spec.errors import Refusal, quoted
from sdeverify.core.spec.functions import derivative


def split_column(algebra: Algebra, column: Sequence[Poly]) -> Channel:
    """The column as sqrt(weight) * direction, with every root that all entries share in the weight."""
    weight, direction = algebra.number(1), tuple(column)
    first = next(entry for entry in column if not entry.is_zero())
    for index in algebra.roots_in(first):
        root = algebra.ring.gen(index)
        if all((entry % root).is_zero() for entry in direction):
            weight = algebra.multiply(weight, algebra.multiply(root, root))
            direction = tuple(entry / root for entry in direction)
    return Channel(weight, direction)


def covariance_of(algebra: Algebra, channels: Sequence[Channel], size: int) -> list[list[Poly]]:
    parts: list[list[list[Poly]]] = [[[] for _ in range(size)] for _ in range(size)]
    for channel in channels:
        entries = [(i, entry) for i, entry in enumerate(channel.direction) if not entry.is_zero()]
        for position, (i, entry) in enumerate(entries):
            weighted = algebra.multiply(channel.weight, entry)
            for j, other in entries[position:]:
                parts[i][j].append(algebra.multiply(weighted, other))
    upper = [[algebra.add(part) for part in row] for row in parts]
    return [[upper[min(i, j)][max(i, j)] for j in range(size)] for i in range(size)]


def ito_correction(algebra: Algebra, channel: Channel) -> list[Poly]:
    """What one Stratonovich noise s = sqrt(w) v adds to the drift: (s . grad) s / 2.

    That is w (v . grad) v / 2 + v (v . grad w) / 4, in which the root of w does not appear.
    """
    slopes = _Slopes(algebra, channel.direction)
    weight_slope = slopes.of(channel.weight)
    return [
        algebra.multiply(channel.weight, slopes.of(entry)) / 2 + algebra.multiply(entry, weight_slope) / 4
        for entry in channel.direction
    ]


class _Slopes:
    """Derivatives along one vector field, by the chain rule through the atoms."""

    def __init__(self, algebra: Algebra, direction: Sequence[Poly]) -> None:
        self._algebra = algebra
        self._known = dict(enumerate(direction))

    def of(self, poly: Poly) -> Poly:
        algebra = self._algebra
        parts = []
        for index in algebra.used(poly):
            if index not in self._known:
                self._known[index] = self._of_atom(index) if index in algebra.atoms else algebra.number(0)
            parts.append(algebra.multiply(poly.derivative(index), self._known[index]))
        return algebra.add(parts)

    def _of_atom(self, index: int) -> Poly:
        algebra = self._algebra
        atom = algebra.atoms[index]
        inner = self.of(atom.argument)
        if inner.is_zero():
            return inner
        if atom.function == "sign":
            raise Refusal(f"Stratonovich noise must be continuous, and {quoted(atom.text)} is not")
        return algebra.multiply(derivative(algebra, index), inner)
