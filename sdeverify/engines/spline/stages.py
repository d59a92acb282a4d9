"""One step of Radau collocation: mass X slopes' / step - matrix(t) X = right, for X (unknown, stage).

`weights` has the value (factor, patch, stage) of each factor of time or of a disturbance, with one patch if
all are alike. The transposed step carries the law of the paths forwards.
"""

from typing import Any

import numpy as np
from scipy import sparse

from sdeverify.engines.spline.factorisation import Factorisation, half_band
from sdeverify.engines.spline.galerkin import Galerkin, Varying
from sdeverify.engines.spline.lapack import BandLU
from sdeverify.engines.spline.quadrature import bernstein
from sdeverify.numeric.evaluation import Floats

STAGES = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1])
FROM_VALUES = np.linalg.inv(bernstein(3, np.r_[0, STAGES]))  # at the start and the stages, to frames
SLOPES = 3 * bernstein(2, STAGES) @ np.diff(FROM_VALUES, axis=0)  # from the same, to the stages' derivatives

# The three stages part into one real and one complex system.
_SHIFTS, _MODES = np.linalg.eig(SLOPES[:, 1:])
_REAL, _COMPLEX = int(np.argmin(abs(_SHIFTS.imag))), int(np.argmax(_SHIFTS.imag))
_TO_MODES = np.linalg.inv(_MODES)
_WIDEST = 12  # unknowns on each side of the diagonal of a narrow band; jumps reach further
_CORRECTIONS = 12
_SLOW = 0.4  # a correction that shrinks less than this asks for a new factorisation


def relaxed(now: Floats, push: Floats, rates: Floats, step: float) -> Floats:
    """The stages of y' = push - rates y."""
    right = (push - np.outer(now, SLOPES[:, 0] / step)) @ _TO_MODES.T
    return np.asarray(((right / (_SHIFTS / step + rates[:, None])) @ _MODES.T).real)


def stages_for(galerkin: Galerkin) -> "Parted | Coupled":
    if galerkin.varying and len(galerkin.space.cells) == 1 and half_band(galerkin.matrix) <= _WIDEST:
        return Coupled(galerkin, galerkin.varying)
    return Parted(galerkin)


class Parted:
    """Two factorisations for each length of step. Coefficients that vary are met by corrections."""

    def __init__(self, galerkin: Galerkin) -> None:
        self.galerkin = galerkin
        self._factors: dict[float, tuple[Factorisation, ...]] = {}

    def solve(
        self,
        right: Floats,
        step: float,
        weights: Floats | None,
        guess: Floats,
        error: float,
        transposed: bool,
    ) -> Floats:
        """`error` is the last correction's share of the way from the guess."""
        galerkin, varying = self.galerkin, self.galerkin.varying
        if varying is None or weights is None:
            return self._frozen(right, step, None, transposed)
        mass, matrix = (each.T if transposed else each for each in (galerkin.mass, galerkin.matrix))
        slopes = (SLOPES[:, 1:] if transposed else SLOPES[:, 1:].T) / step
        stages, before, is_fresh = guess, np.inf, step not in self._factors
        for count in range(_CORRECTIONS):
            left = (
                right + varying.times(stages, weights, transposed) + matrix @ stages - mass @ stages @ slopes
            )
            change = self._frozen(left, step, weights, transposed)
            size = float(abs(change).max())
            if count > 1 and size > _SLOW * before and not is_fresh:
                del self._factors[step]
                change, is_fresh = self._frozen(left, step, weights, transposed), True
            elif count > 2 and size > before:
                break
            stages, before = stages + change, size
            if size <= error * abs(stages - guess).max() + 1e-13 * abs(stages).max():
                break
        return stages

    def _frozen(self, right: Floats, step: float, weights: Floats | None, transposed: bool) -> Floats:
        if step not in self._factors:
            matrix, mass = self.galerkin.frozen(weights), self.galerkin.mass
            shifts = (_SHIFTS[_REAL].real, _SHIFTS[_COMPLEX])
            self._factors[step] = tuple(Factorisation(shift / step * mass - matrix) for shift in shifts)
        real, pair = self._factors[step]
        into, back = (_MODES.T, _TO_MODES) if transposed else (_TO_MODES, _MODES.T)
        return np.asarray(
            np.outer(real.solve(right @ into[_REAL].real, transposed), back[_REAL].real)
            + 2 * np.outer(pair.solve(right @ into[_COMPLEX], transposed), back[_COMPLEX]).real
        )


class Coupled:
    """With one axis, the stages are solved at once, as one band whose unknowns run (node, stage)."""

    def __init__(self, galerkin: Galerkin, varying: Varying) -> None:
        self.varying, count = varying, len(STAGES)
        self.half = count * (1 + max(half_band(galerkin.matrix), half_band(galerkin.mass)))
        self.shape = (count * galerkin.space.size, 3 * self.half + 1)
        self.mass = self._band(sparse.kron(galerkin.mass, SLOPES[:, 1:]))
        self.steady = self._band(sparse.kron(galerkin.matrix, np.eye(count)))
        index = count * varying.index[:, None] + np.arange(count)[:, None]
        self.places = self._places(index[..., None], index[..., None, :]).ravel()
        rows = np.arange(self.shape[0])[:, None] + np.arange(-2 * self.half, self.half + 1)
        self.rows = rows.clip(0, self.shape[0] - 1)

    def solve(
        self,
        right: Floats,
        step: float,
        weights: Floats | None,
        guess: Floats,
        error: float,
        transposed: bool,
    ) -> Floats:
        assert weights is not None
        blocks = (weights[..., None, None] * self.varying.blocks[:, :, None]).sum(axis=0)
        band = self.mass / step - self.steady
        band -= np.bincount(self.places, blocks.ravel(), band.size).reshape(self.shape)
        # Rows differ in size by many orders on a graded grid, which would mislead the pivoting.
        scale = 1 / (abs(band[:, 2 * self.half]) + 1e-300)
        factor, flat = BandLU(band * scale[self.rows]), right.ravel()
        found = scale * factor.solve(flat, True) if transposed else factor.solve(scale * flat)
        return np.asarray(found).reshape(right.shape)

    def _places(self, rows: Any, columns: Any) -> Any:
        return columns * self.shape[1] + 2 * self.half + rows - columns

    def _band(self, matrix: Any) -> Floats:
        entries = matrix.tocoo()
        band = np.bincount(
            self._places(entries.row, entries.col), entries.data, self.shape[0] * self.shape[1]
        )
        return np.asarray(band, float).reshape(self.shape)
