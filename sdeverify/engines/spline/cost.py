"""What a survey and a proof will take, from sizes alone. The constants are fitted to runs on one core."""

from dataclasses import dataclass, replace

import numpy as np

from sdeverify.core.proof.spline.question import Question
from sdeverify.engines.spline.mesh import Mesh
from sdeverify.engines.spline.survey import FINENESS, Survey

_FIXED = {1: 0.04, 2: 0.08, 3: 0.2}  # seconds for a survey or a proof, by the number of axes
_PER_SLAB = 3e-4
_PER_CELL_AND_SLAB = 1.2e-6  # with one axis, where blocks are too small for BLAS to be quick
# Seconds for each of the amounts of work that `_work` lists.
_SURVEY = np.array([1.1e-7, 0, 7e-9, 1.3e-9, 1.9e-8, 1.1e-7, 1.4e-9, 0])
_PROOF = np.array([0, 4e-7, 2e-8, 2.9e-9, 9e-9, 1.3e-7, 0, 5e-9])
_USUAL_ITERATIONS = 33  # of the repair, which then takes half of a proof
_SURVEY_SHARE = 0.35  # of the work on jumps


@dataclass(frozen=True)
class Cost:
    """`corners` is how many copies of its rows the repair has, and `factors` the generator's parts.

    `entries` and `unknowns` are for one cell, and `operators` includes those that bound a model's error.
    """

    axes: int
    factors: int
    corners: int
    cases: int
    jumps: int
    entries: float
    unknowns: float = 1.0
    operators: int = 1
    reach: float = 1.0  # by which jumps widen the band

    @staticmethod
    def of(question: Question, mesh: Mesh, factors: int, cases: int) -> "Cost":
        axes, corners = len(mesh.axes), min(2 ** (factors - 1), 8)
        width = FINENESS[axes][0] + 1
        entries = (width * (width + 1)) ** axes
        return Cost(axes, factors, corners, cases, len(question.system.jumps), entries, operators=factors)

    def like(self, survey: Survey) -> "Cost":
        """With the sizes that were met on its mesh."""
        space, mesh, generators = survey.space, survey.mesh, survey.space.generators
        fixed_jumps = [jump for each in generators for jump in each.jumps if not mesh.bins]
        held = [*(generator.identity for generator in generators), *fixed_jumps]
        return replace(
            self,
            entries=sum(each.matrix.size for each in held) / mesh.cells,
            reach=max(survey.band / self._band(mesh) * self.reach, 1) if fixed_jumps and self.axes > 1 else 1,
            unknowns=space.size / mesh.cells,
            operators=max(sum(1 + len(part.errors) for part in each.parts) for each in generators),
        )

    def survey(self, mesh: Mesh) -> float:
        return float(self._overhead(mesh) + _SURVEY @ self._work(mesh) + _SURVEY_SHARE * self._jumps(mesh))

    def proof(self, mesh: Mesh, iterations: int | None = None) -> float:
        """With the `iterations` of its repairs, once they are known."""
        jumps = (1 - _SURVEY_SHARE) * self._jumps(mesh)
        repairs = 2.0 if self.jumps and self.axes > 1 else 1.0
        if iterations is not None:
            repairs = (1 + iterations / _USUAL_ITERATIONS) / 2
        return float(2 * self._overhead(mesh) + repairs * _PROOF @ self._work(mesh) + jumps)

    def whole(self, mesh: Mesh) -> float:
        return self.survey(mesh) + self.proof(mesh)

    def bytes(self, mesh: Mesh) -> float:
        n, cells, slabs, bins = self.axes, mesh.cells, len(mesh.times), mesh.bins
        operators = 8 * self.entries * (4 + self.operators + self.corners)
        factorisations = self._band(mesh) * (64 * _lengths(mesh) if slabs else 24)
        jumps = self.jumps * (3000 * 10 ** (n - 1) * bins + 60 * cells * (bins > 0))
        return float(
            cells * (operators + self.unknowns * (factorisations + 200 * slabs * self.cases) + jumps)
        )

    def _work(self, mesh: Mesh) -> list[float]:
        entries, slabs, band = self.entries * mesh.cells, len(mesh.times), self._band(mesh)
        factor = self.unknowns * mesh.cells * band
        return [
            entries,  # to build the operators
            entries * self.corners,  # the rows of the repair's program
            entries * self.operators,
            entries * self.operators * slabs * self.cases,  # to bound the generator
            factor * slabs,  # to step
            factor * slabs * (self.factors > 1),  # to correct the steps
            factor * band * (_lengths(mesh) if slabs else 0.2),  # to factorise for them
            factor * band,  # to factorise for the program
        ]

    def _overhead(self, mesh: Mesh) -> float:
        each = _PER_SLAB * (1 if self.factors == 1 else 4) + _PER_CELL_AND_SLAB * mesh.cells * (
            self.axes == 1
        )
        return _FIXED[self.axes] + each * len(mesh.times)

    def _jumps(self, mesh: Mesh) -> float:
        """Those of random size."""
        n, cells, slabs, bins = self.axes, mesh.cells, len(mesh.times), mesh.bins
        landings = 3e-5 * 4 ** (n - 1) * bins * (1 + slabs / 60)
        fill = 2e-6 * cells * (1 + n * slabs / 100) * (bins > 0)
        return float(self.jumps * cells * (landings + fill))

    def _band(self, mesh: Mesh) -> float:
        longest = max(len(axis.knots) - 1 for axis in mesh.axes)
        return self.reach * FINENESS[self.axes][0] * mesh.cells / longest


def _lengths(mesh: Mesh) -> int:
    """Each length of slab takes its own factorisations."""
    return len(np.unique(np.log2(mesh.lengths / mesh.lengths.max()).round()))
