"""The Gaussian law in floating point, from which the engine foresees what the checker will find."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm
from scipy.special import ndtr

from sdeverify.core.model.intervals import precise
from sdeverify.core.model.polynomial import Poly, Rational
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.gaussian.certificate import MAX_LEVEL, Part
from sdeverify.core.proof.gaussian.linear import linearise
from sdeverify.core.proof.shared.balls import BITS
from sdeverify.core.proof.shared.starts import Shape, Start

Array: TypeAlias = NDArray[np.float64]

PILOT = 10  # the level of the grid on which choices are compared
FAR = 37.0  # standard deviations, past which a chance underflows
_HUGE = 1e100  # so that a product of three is still finite
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


@dataclass(frozen=True)
class Track:
    """A form on a grid. `ceiling` is its largest mean over starts and inputs."""

    rows: Array
    ceiling: Array
    variances: Array

    @property
    def scores(self) -> Array:
        return standardised(-self.ceiling, self.variances)


class Law:
    """`forms` are the rows of the given polynomials. A level is a grid of 2^level steps up to `end`."""

    def __init__(
        self,
        problem: Problem,
        polys: Sequence[Poly],
        parts: Sequence[Part],
        starts: Sequence[Start],
        end: Rational,
    ) -> None:
        with precise(BITS):
            system = linearise(problem, polys, parts)
        self.size, self.end, self.starts = system.size, float(end), starts
        self.drift, self.covariance = _floats(system.drift.tolist()), _floats(system.covariance.tolist())
        self.inputs = _floats(system.inputs).reshape(-1, self.size)
        self.forms = _floats(system.forms).reshape(-1, self.size)
        self.signals = _floats(system.signals)
        self.transitions, self.noise = self._ladder()
        matrices = (self.noise[0], self.transitions[0], self.forms, self.inputs, self.hull)
        if not all((np.abs(each) < _HUGE).all() for each in matrices):
            raise OverflowError("the system grows past the range of floating point")

    def from_starts(self, starts: Sequence[Start]) -> "Law":
        law = copy(self)
        law.starts = starts
        return law

    def step(self, level: int) -> float:
        return self.end / (1 << level)

    def rows(self, form: Array, level: int, span: int = 0) -> Array:
        """form exp(A t) on the grid, as far as one step of the level `span`."""
        rows = form[None]
        for finer in range(level, span, -1):
            rows = np.vstack([rows, rows @ self.transitions[finer]])
        return np.vstack([rows, form @ self.transitions[span]])

    def track(self, form: Array, level: int = PILOT) -> Track:
        rows = self.rows(form, level)
        free = [np.min([self._highest(s, rows) for s in start.shapes], axis=0) for start in self.starts]
        pushes = self.integral(np.abs(rows @ self.inputs.T).sum(axis=1), level)
        return Track(rows, np.max(free, axis=0) + pushes, sums_before(quadratic(rows, self.noise[level])))

    def integral(self, values: Array, level: int) -> Array:
        sums: Array = np.cumsum(values, axis=0) - (values + values[0]) / 2
        return sums * self.step(level)

    def spread(self, form: Array, level: int, steps: NDArray[np.int64]) -> Array:
        """The rows of Cov(form . x, x) after these numbers of steps."""
        total, moved = np.zeros((len(steps), self.size)), [np.tile(form, (len(steps), 1))]
        bits = [(steps >> bit & 1).astype(bool)[:, None] for bit in range(level + 1)]
        for bit, is_set in enumerate(bits):
            moved.append(np.where(is_set, moved[-1] @ self.transitions[level - bit], moved[-1]))
        for bit in range(level, -1, -1):
            longer = moved[bit] @ self.noise[level - bit] + total @ self.transitions[level - bit].T
            total = np.where(bits[bit], longer, total)
        return total

    @property
    def hull(self) -> Array:
        """The matrix by which the checker bounds the square of a form on the starts."""
        total = np.zeros((self.size, self.size))
        for shape in (start.shapes[0] for start in self.starts):
            centre = self.state(shape.centre)
            total += np.outer(centre, centre) * (2 if shape.radii else 1)
            total += 2 * len(shape.radii) * np.diag(self._by_axis(shape.radii) ** 2)
        return total

    def state(self, point: Sequence[Rational]) -> Array:
        return np.concatenate([_floats(point), self.signals])

    def farthest(self, shape: Shape, row: Array) -> Array:
        """The point of the shape where the row's form is largest."""
        stretched = self._by_axis(shape.squares) * row
        length = np.sqrt(stretched @ row) or 1.0
        point: Array = (
            self.state(shape.centre) + np.sign(row) * self._by_axis(shape.radii) + stretched / length
        )
        return point

    def _highest(self, shape: Shape, rows: Array) -> Array:
        box, ellipsoid = np.abs(rows) @ self._by_axis(shape.radii), rows**2 @ self._by_axis(shape.squares)
        highest: Array = rows @ self.state(shape.centre) + box + np.sqrt(ellipsoid)
        return highest

    def _by_axis(self, sizes: dict[int, Rational]) -> Array:
        values = np.zeros(self.size)
        values[list(sizes)] = _floats(list(sizes.values()))
        return values

    def _ladder(self) -> tuple[list[Array], list[Array]]:
        """exp(A h) and the covariance after h, by level, doubled up from a step too short to be stiff."""
        drift = self.drift
        depth = max(MAX_LEVEL + 6, int(np.log2(1 + np.abs(drift).sum(axis=1).max() * self.end)) + 8)
        h = self.step(depth)
        half, whole = expm(drift * h / 2), expm(drift * h)
        simpson = self.covariance + 4 * half @ self.covariance @ half.T + whole @ self.covariance @ whole.T
        transitions, noise = [whole], [simpson * h / 6]
        for _ in range(depth):
            noise.insert(0, noise[0] + transitions[0] @ noise[0] @ transitions[0].T)
            transitions.insert(0, transitions[0] @ transitions[0])
        return transitions, noise


def quadratic(rows: Array, matrix: Array) -> Array:
    values: Array = ((rows @ matrix) * rows).sum(axis=-1)
    return values


def length(rows: Array, matrix: Array) -> Array:
    return np.sqrt(np.abs(quadratic(rows, matrix)))


def sums_before(values: Array) -> Array:
    return np.concatenate([[0.0], np.cumsum(values[:-1])])


def standardised(levels: Array, variances: Array) -> Array:
    """How many standard deviations away each level is. With no variance, zero counts as reached."""
    scores = np.where(
        variances > 0, levels / np.sqrt(np.abs(variances) + 1e-300), np.where(levels > 0, FAR, -FAR)
    )
    clipped: Array = np.clip(np.nan_to_num(scores, nan=-FAR), -FAR, FAR)
    return clipped


def tail(scores: Array) -> Array:
    chances: Array = ndtr(-scores)
    return chances


def plackett(a: Array, b: Array, first: Array | float, last: Array | float) -> Array:
    """The integral of the bivariate normal density at (a, b), over correlations from `first` to `last`."""
    low, high = (np.arccos(np.clip(rho, -1 + 1e-9, 1 - 1e-15)) for rho in (last, first))
    total = np.zeros(np.broadcast(a, b).shape)
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        half = (low + (high - low) * (node + 1) / 2) / 2
        total += weight * np.exp(-(((a + b) / np.cos(half)) ** 2 + ((a - b) / np.sin(half)) ** 2) / 8)
    integral: Array = total * (high - low) / (4 * np.pi)
    return integral


def _floats(values: Sequence[object]) -> Array:
    return np.array(values, dtype=object).astype(np.float64)
