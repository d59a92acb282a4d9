"""With one axis and coefficients that vary, the stages of a time step are solved at once, as one band."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import solve_banded

from sdeverify.engines.spline.galerkin import Galerkin, Varying
from sdeverify.numeric.evaluation import Floats

_WIDEST = 12  # unknowns on each side of the diagonal; jumps reach further


def is_narrow(galerkin: Galerkin) -> bool:
    return len(galerkin.space.cells) == 1 and _reach(galerkin.matrix) <= _WIDEST


class CoupledStages:
    """`slopes` takes the values at the stages to the derivatives there. Unknowns run (node, stage)."""

    def __init__(self, galerkin: Galerkin, varying: Varying, slopes: Floats) -> None:
        self.varying, stages = varying, len(slopes)
        self.half = stages * (1 + max(_reach(galerkin.matrix), _reach(galerkin.mass)))
        self.shape = (2 * self.half + 1, stages * galerkin.space.size)
        self.mass = self._band(sparse.kron(galerkin.mass, slopes))
        self.steady = self._band(sparse.kron(galerkin.matrix, np.eye(stages)))
        index = stages * varying.index[:, None] + np.arange(stages)[:, None]
        self.places = self._places(index[..., None], index[..., None, :]).ravel()
        rows = np.arange(self.shape[1]) + np.arange(-self.half, self.half + 1)[:, None]
        self.rows = rows.clip(0, self.shape[1] - 1)

    def solve(self, right: Floats, step: float, weights: Floats) -> Floats:
        """`weights` has each factor's value (factor, patch, stage)."""
        blocks = np.einsum("jps,jpkl->pskl", weights, self.varying.blocks)
        band = self.mass / step - self.steady
        band -= np.bincount(self.places, blocks.ravel(), band.size).reshape(self.shape)
        # Rows differ in size by many orders on a graded grid, which would mislead the pivoting.
        scale = 1 / (abs(band[self.half]) + 1e-300)
        sides = self.half, self.half
        found = solve_banded(sides, band * scale[self.rows], scale * right.ravel(), check_finite=False)
        return np.asarray(found).reshape(right.shape)

    def _places(self, rows: Any, columns: Any) -> Any:
        return (self.half + rows - columns) * self.shape[1] + columns

    def _band(self, matrix: Any) -> Floats:
        entries = matrix.tocoo()
        places = self._places(entries.row, entries.col)
        band = np.bincount(places, entries.data, self.shape[0] * self.shape[1])
        return np.asarray(band, float).reshape(self.shape)


def _reach(matrix: Any) -> int:
    entries = matrix.tocoo()
    return int(abs(entries.row - entries.col).max(initial=0))
