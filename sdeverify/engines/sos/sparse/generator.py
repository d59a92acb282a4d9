"""What the generator and the noise make of each monomial, in floats."""

from collections import defaultdict

from sdeverify.core.proof.sparse.chart import Chart
from sdeverify.engines.sos.noise import factorise
from sdeverify.engines.sos.sparse.monomials import (
    Monomial,
    Sparse,
    product,
    slopes,
    sparse,
    total,
    variables,
)

_NEGLIGIBLE = 1e-10  # of a coefficient's largest part; the checker charges what is left out


class Generator:
    """A chart's system in floats, with its covariance as S W S^T."""

    def __init__(self, chart: Chart) -> None:
        system, n = chart.question.system, chart.ball
        self.chart, self.states = chart, n
        self.drift = [_trimmed(sparse(poly)) for poly in chart.system.drift[:n]]
        self.covariance = [
            {j: _trimmed(sparse(entry)) for j, entry in enumerate(row[:n]) if not entry.is_zero()}
            for row in chart.system.covariance[:n]
        ]
        directions, weights = factorise(system)
        self.directions: list[dict[int, Sparse]] = [{} for _ in range(n)]  # by state, then by channel
        for own, form in zip(self.directions, chart.forms, strict=False):
            gradient = {axis: form.derivative(axis) for axis in variables(sparse(form))}
            for k, direction in enumerate(directions):
                entry = sum((slope * direction[axis] for axis, slope in gradient.items()), form * 0)
                if not entry.is_zero():
                    own[k] = _trimmed(sparse(chart.moved(entry)))
        self.weights = [
            {m: _trimmed(sparse(chart.moved(entry))) for m, entry in enumerate(row) if not entry.is_zero()}
            for row in weights
        ]

    def of(self, monomial: Monomial) -> Sparse:
        parts = []
        for i, rest, power in slopes(monomial):
            parts.append(product(self.drift[i], {rest: power}))
            for j, last, other in slopes(rest):
                parts.append(product(self.covariance[i].get(j, {}), {last: power * other / 2}))
        return total(parts)

    def noises(self, monomial: Monomial) -> dict[int, Sparse]:
        """S^T grad, by channel."""
        parts = defaultdict(list)
        for i, rest, power in slopes(monomial):
            for k, entry in self.directions[i].items():
                parts[k].append(product(entry, {rest: power}))
        return {k: total(own) for k, own in parts.items()}

    def weighted(self, noises: dict[int, Sparse]) -> dict[int, Sparse]:
        parts = defaultdict(list)
        for k, poly in noises.items():
            for m, weight in self.weights[k].items():
                parts[m].append(product(weight, poly))
        return {m: total(own) for m, own in parts.items()}

    def noise_sizes(self) -> list[float]:
        sizes = [0.0] * len(self.weights)
        for k, entry in (item for row in self.directions for item in row.items()):
            sizes[k] = max(sizes[k], *map(abs, entry.values()))
        return sizes

    def state_degree(self, poly: Sparse) -> int:
        return max((sum(axis < self.states for axis in monomial) for monomial in poly), default=0)

    def neighbours(self) -> list[set[int]]:
        """The states that each drives, is driven by, or shares a noise with; and itself."""
        found = [{i} for i in range(self.states)]
        for i, (drift, row) in enumerate(zip(self.drift, self.covariance, strict=True)):
            for j in variables(drift).union(row, *map(variables, row.values())):
                if j < self.states:
                    found[i].add(j)
                    found[j].add(i)
        return found


def _trimmed(poly: Sparse) -> Sparse:
    least = _NEGLIGIBLE * max(map(abs, poly.values()), default=0.0)
    return {monomial: value for monomial, value in poly.items() if abs(value) > least}
