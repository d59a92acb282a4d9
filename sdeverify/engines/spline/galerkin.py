"""The backward equation on a grid, by Galerkin's method, from the operators that the checker will use.

With u the signed barrier and s the time that is left, mass du/ds = matrix u + force.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from sdeverify.core.proof.spline.conditions import Boundary
from sdeverify.core.proof.spline.generator import Generator
from sdeverify.engines.spline.end_costs import impose
from sdeverify.engines.spline.quadrature import against_splines
from sdeverify.engines.spline.space import Space, assembled, window_around, window_max
from sdeverify.numeric.evaluation import Flags, Floats, Indices

DAMPING = 0.06  # on jumps of the top derivative, which keeps it stable where drift outruns noise
GHOST = 0.002  # the same near a curved boundary, where a B-spline may barely reach into the running set
SQUARES = 1.5  # the weight of least squares; much more of it would bias the solution
LOST_RATE = 100  # at which paths end where a coefficient is undefined, over that at which they cross a cell
_DAMPED = 0.1  # a step, in times that a path takes to cross a cell, that damps those modes


@dataclass(frozen=True)
class Varying:
    """The terms that time or a disturbance multiplies: `blocks[j]` for factor j + 1, on each patch."""

    index: Indices
    blocks: Floats
    means: Floats  # of each term over each patch, for the choice of a disturbance
    size: int

    @cached_property
    def matrices(self) -> list[sparse.csr_array]:
        return [assembled(self.index, self.index, each, self.size) for each in self.blocks]

    def times(self, stages: Floats, weights: Floats, transposed: bool) -> Floats:
        """The terms at these stages, for `weights` (factor, patch, stage)."""
        if weights.shape[1] == 1:
            pairs = zip(self.matrices, weights, strict=True)
            return np.asarray(sum((each.T if transposed else each) @ stages * by for each, by in pairs))
        blocks = self.blocks.swapaxes(2, 3) if transposed else self.blocks
        local = ((blocks @ stages[self.index]) * weights[:, :, None]).sum(axis=0)
        return np.column_stack(
            [np.bincount(self.index.ravel(), each.ravel(), self.size) for each in np.moveaxis(local, -1, 0)]
        )


class Galerkin:
    def __init__(self, space: Space, squares: float = SQUARES) -> None:
        self.squares = squares
        self.space, conditions, size = space, space.conditions, space.size
        self.force, self._rates = np.zeros(size), space.rates.sum(axis=0)
        self.mass, self.matrix = sparse.csr_array((size, size)), -self._damping()
        varying = []
        for generator in space.generators:
            index, test = space.owner[generator.identity.index], self._test(generator)
            mass, own = test @ generator.identity.matrix, test @ generator.parts[0].matrix
            # Where a coefficient is undefined the barrier has to be the worst.
            # So it has where paths may rest for ever, which too small a discount would not show.
            lost, cells = generator.is_undefined, tuple(generator.patches.cells)
            rates = np.where(lost, LOST_RATE, space.resting[cells]) * self._rates[cells].clip(max=1e30)
            own[lost] = 0
            own -= rates[:, None, None] * mass
            rates += float(conditions.proof.discount)
            self.force += np.bincount(
                index.ravel(), (rates[:, None] * test.sum(axis=2)).ravel(), size
            ) * float(conditions.worst)
            self.mass += assembled(index, index, mass, size)
            self.matrix += assembled(index, index, own, size)
            test[lost] = 0
            for landed, weights, constant in space.linear_jumps(generator, 0.5):
                self.matrix += assembled(index, landed, test @ weights, size)
                self.force += np.bincount(index.ravel(), (test @ constant[..., None]).ravel(), size)
            if parts := [part.matrix for part in generator.parts[1:]]:
                varying.append(
                    (
                        index,
                        np.array([test @ part for part in parts]),
                        np.array([part.mean(axis=1) for part in parts]),
                    )
                )
        self.varying = None
        if varying:
            index, blocks, means = zip(*varying, strict=True)
            self.varying = Varying(np.concatenate(index), np.hstack(blocks), np.hstack(means), size)
        self.on_cut_ends = sparse.csr_array((size, size))  # from a change in their costs to the force
        for boundary in space.boundaries:
            if imposed := impose(space, boundary, is_varying=bool(varying)):
                self.matrix -= imposed.matrix
                self.force += imposed.force
                if space.is_cut(boundary):
                    self.on_cut_ends += imposed.penalty

    def frozen(self, weights: Floats | None) -> sparse.csr_array:
        """The matrix, with the factors at the means of their `weights` (factor, patch, stage)."""
        if self.varying is None or weights is None:
            return self.matrix
        blocks = (weights.mean(axis=2)[..., None, None] * self.varying.blocks).sum(axis=0)
        return self.matrix + assembled(self.varying.index, self.varying.index, blocks, self.space.size)

    def _test(self, generator: Generator) -> Floats:
        """From Bernstein coefficients on a patch to integrals against its B-splines.

        A share of least squares is mixed in, since the repair pays for the size of each coefficient.
        """
        space, patches = self.space, generator.patches
        lengths = space.corners(patches)[1]
        volumes = np.where(lengths > 0, lengths, space.cell_widths(patches.cells)).prod(axis=0)
        integrals, inside = against_splines(space, generator)
        factors = zip(space.conditions.factors.values, generator.parts, strict=True)
        mean = np.asarray(sum(float(values.mean()) * part.matrix for values, part in factors))
        size = abs(mean).sum(axis=2).mean(axis=1) + 1 / float(space.conditions.lifetime)
        squares = np.nan_to_num(mean.transpose(0, 2, 1) / size[:, None, None]) / mean.shape[1]
        test = integrals - (inside * self._shares(generator))[:, None, None] * squares
        return np.asarray(test * volumes[:, None, None])

    def _shares(self, generator: Generator) -> Floats:
        """Of least squares on each patch. At an edge it brings modes that grow, unless steps damp them."""
        space, times = self.space, self.space.conditions.proof.spline.times
        if not times:
            return np.full(len(generator.patches), self.squares)
        if space.has_still_side:
            # There it would weigh too little the change in time, which no repair in space makes up for.
            return np.zeros(len(generator.patches))
        step = float(min(b - a for a, b in pairwise(times)))
        is_risky = self._near(space.boundaries) & (self._rates * step < _DAMPED)
        # Nothing is gained by it at a wall, where cells are long and those modes are slow.
        is_risky |= self._near([end for end in space.boundaries if space.is_wall(end)])
        is_risky |= space.is_cut_cell
        return np.where(is_risky[tuple(generator.patches.cells)], 0.0, self.squares)

    def _near(self, boundaries: Sequence[Boundary]) -> Flags:
        """The cells on them, and next to those."""
        is_on = np.zeros(self.space.cells)
        for boundary in boundaries:
            is_on[tuple(boundary.patches.cells)] = 1
        return window_around(is_on, 1) > 0

    def _damping(self) -> sparse.csr_array:
        space, degree = self.space, self.space.grid.degree
        is_used = space.has(lambda generator: np.ones(len(generator.patches), bool))
        is_cut = space.is_cut_cell
        widths = np.array(np.meshgrid(*space.widths, indexing="ij"))
        select = sparse.eye_array(space.grid.size, format="csr")[:, space.used]
        total = sparse.csr_array((space.size, space.size))
        for axis, count in enumerate(space.cells):
            if count < 2:
                continue
            speeds = DAMPING * window_max(space.drifts[axis], axis, 3, count)
            speeds = speeds + GHOST * is_cut * widths[axis] * self._rates
            weights = window_max(speeds * widths.prod(axis=0) / widths[axis], axis, 2, count - 1)
            weights *= 1 - window_max(np.where(is_used, 0.0, 1.0), axis, 2, count - 1)
            for other in set(range(len(space.cells))) - {axis}:
                rows = np.moveaxis(weights, other, -1)
                spread = sum(
                    np.eye(space.cells[other], space.grid.shape[other], k) for k in range(degree + 1)
                )
                weights = np.moveaxis(rows @ spread / (degree + 1), -1, other)
            jumps = space.along(axis, space.top_jumps(axis)) @ select
            total += jumps.T @ (jumps * weights.reshape(-1, 1))
        return total
