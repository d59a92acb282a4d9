"""What an attempt will take, from sizes alone. The constants are fitted to runs on one core."""

from dataclasses import dataclass

from sdeverify.core.proof.spline.question import Question
from sdeverify.engines.spline.mesh import Mesh

# By the number of axes: seconds for an attempt, for a cell, and for a cell and slab; bytes for a cell.
_FIXED = {1: 0.04, 2: 0.12, 3: 0.3}
_PER_CELL = {1: 2e-4, 2: 1.05e-3, 3: 4e-3}
_PER_SLAB = {1: 5e-6, 2: 1.7e-5, 3: 9e-5}
_BYTES = {1: 2e4, 2: 5.5e4, 3: 4.5e5}
_BAND = {1: 1e9, 2: 11_000, 3: 2_500}  # cells at which the factorisations cost as much as all else
_RIM = 4  # what the halved patches along a face that cuts cells count for, in rows of cells


@dataclass(frozen=True)
class Cost:
    """`corners` is how many copies of its rows the repair has, and `factors` how many operators there are."""

    axes: int
    factors: int
    corners: int
    cases: int
    jumps: int
    terms: int
    has_cut_front: bool

    @staticmethod
    def of(question: Question, mesh: Mesh, factors: int, cases: int) -> "Cost":
        system, corners = question.system, min(2 ** (factors - 1), 8)
        jumps, terms = len(system.jumps), len(system.terms)
        return Cost(len(mesh.axes), factors, corners, cases, jumps, terms, mesh.has_cut_front)

    def survey(self, mesh: Mesh) -> float:
        return (0.45 if mesh.times else 0.25) * self.whole(mesh)

    def proof(self, mesh: Mesh) -> float:
        return self.whole(mesh) - self.survey(mesh)

    def whole(self, mesh: Mesh) -> float:
        cells, slabs, bins = float(mesh.cells), len(mesh.times), mesh.bins
        n, band = self.axes, 1 + (cells / _BAND[self.axes]) ** (1 if self.axes < 3 else 1.33)
        cells += _RIM * cells**0.5 * self.has_cut_front
        each = _PER_CELL[n] * band * (1 if slabs or n != 2 else 0.55)
        each *= 0.4 + 0.6 * self.corners + 0.05 * self.terms
        each += (
            _PER_SLAB[n] * slabs * (1 + 1.5 * (self.factors - 1)) * (1 + 0.3 * (self.cases - 1)) * band**0.5
        )
        each += self.jumps * (
            3e-5 * 4**n * max(bins, 1) / 4 * (1 + slabs / 60)
            + (2e-6 * cells * (1 + n * slabs / 100)) * (bins > 0 or n > 1)
        )
        return float(
            _FIXED[n] * (1 + self.terms / 10) + slabs * (4e-4 if self.factors == 1 else 2e-3) + cells * each
        )

    def bytes(self, mesh: Mesh) -> float:
        n, cells, slabs, bins = self.axes, mesh.cells, len(mesh.times), mesh.bins
        each = (
            _BYTES[n] * (0.6 + 0.4 * self.corners + self.factors / 5) * (1 + cells / _BAND[n])
            + 400 * slabs * self.cases
        )
        return cells * float(
            each + self.jumps * (1500 * 10 ** (n - 1) * max(bins, 1) * 2 + 60 * cells * (bins > 0 or n > 1))
        )
