"""The second moments of dz = A z dt + noise, where A is constant on each slab of time.

Each slab has a Taylor series about a value at its middle, which is only a guess. What is proved is how far
the series fall short of the equation, and so how far they are from its solution
(docs/internals/method-steering.md).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sdeverify.core.proof.errors import require
from sdeverify.core.proof.shared.taylor import Array, Model, double, lifted, padded, slip

TERMS = 16  # of a series
ORDER = 8  # of the models that are made from it
_TINY = 2.0**-200  # a second moment that gives its coordinate no scale


class Law:
    """`drift` (slab, row, column) and `noise` are multiplied by half of each slab's length.

    A form is a model of numbers (slab or 1, coordinate). Results are models in a slab's time, from -1 to 1.
    """

    def __init__(self, drift: Model, noise: Model, start: Model) -> None:
        exact, size = drift.is_exact, start.error.size
        first, self.drift = start[:, None] * start[None], drift
        guess = _middles(
            double(drift.coefficients), double(noise.coefficients), double(first.coefficients), 0
        )
        tops = np.einsum("kii->ki", guess).max(axis=0)
        require(np.isfinite(guess).all() and tops.max() < 1 / _TINY, "the steered law overflows")
        # Powers of two, so that each coordinate is near 1 and one bound serves all entries.
        scales = 2.0 ** np.round(np.log2(np.where(tops > _TINY, tops, 1)) / 2)
        self._scales, shrink = from_doubles(scales, exact), from_doubles(1 / np.outer(scales, scales), exact)
        drift = drift * from_doubles(scales / scales[:, None], exact)
        moments = _Series.about(guess / np.outer(scales, scales), drift, noise * shrink, first * shrink, 0)

        # With unit noise, and a unit jump at each joint, the solution outgrows every error of the series.
        units = np.broadcast_to(np.eye(size), guess.shape)
        guess = _middles(double(drift.coefficients), units, units[0], 1)
        spread = _Series.about(guess, drift, from_doubles(units, exact), from_doubles(units[0], exact), 1)
        require(4 * size * spread.defect < 1, "the slabs are too long for the steered drift")
        self._series, self._sizes = moments.terms, moments.sizes
        self._error = padded(2 * size * moments.defect * spread.sizes)
        self._one = from_doubles(np.eye(size)[-1:], exact)

    def product(self, first: Model, second: Model) -> Model:
        """The mean of the product of two forms."""
        f, g = first * self._scales, second * self._scales
        series = (f.coefficients[:, None] @ (self._series @ g.coefficients[..., None]))[..., 0, 0]
        count = f.error.shape[1]
        (f_size, f_off), (g_size, g_off) = (
            [padded(part.sum(axis=1), count) for part in (abs(h.coefficients), h.error)] for h in (f, g)
        )
        error = (self._error + slip(self._sizes, 2 * count)) * f_size * g_size
        error += (self._sizes + self._error) * (f_off * (g_size + g_off) + f_size * g_off)
        return Model(series[: ORDER + 1], padded(error + abs(series[ORDER + 1 :]).sum(axis=0)), ORDER)

    def mean(self, form: Model) -> Model:
        return self.product(form, self._one)

    def speed(self, form: Model) -> Model:
        """The form's drift, times half of the slab's length."""
        parts, count = form[:, :, None] * self.drift, form.error.shape[1]
        error = parts.error.sum(axis=1) + slip(abs(parts.coefficients).sum(axis=1), count)
        return Model(parts.coefficients.sum(axis=1), padded(error, count), 0)


@dataclass(frozen=True)
class _Series:
    """`sizes` bounds the entries on each slab, and `defect` those of what equation and joints lack."""

    terms: Array
    sizes: Array
    defect: Array

    @staticmethod
    def about(middles: Array, drift: Model, noise: Model, first: Model, jump: int) -> "_Series":
        exact, count = drift.is_exact, middles.shape[1]
        require(np.isfinite(middles).all(), "the steered law overflows")
        middles = lifted((middles + middles.transpose(0, 2, 1)) / 2, exact)
        *listed, last = _terms(middles, drift.coefficients, noise.coefficients)
        terms = np.array(listed)
        sizes = padded(abs(terms).max(axis=(2, 3)).sum(axis=0))
        norm, off = (abs(part).sum(axis=2).max(axis=1) for part in (drift.coefficients, drift.error))
        inside = TERMS * _largest(last) + 2 * off * sizes + _largest(noise.error)
        inside += slip(2 * norm * sizes + _largest(noise.coefficients), count + 4)
        even, odd = terms[::2].sum(axis=0), terms[1::2].sum(axis=0)
        before = (even + odd)[:-1] + jump * np.eye(count, dtype=int)
        joints = _largest(np.concatenate([first.coefficients[None], before]) - (even - odd))
        joints += slip(2 * sizes.max(keepdims=True) + _largest(first.coefficients[None]) + 1, TERMS + 4)
        joints[0] += first.error.max()
        return _Series(terms, sizes, padded(np.concatenate([inside, joints]).max(keepdims=True), 4 * count))


def _terms(value: Array, drift: Array, noise: Array) -> Iterator[Array]:
    """The Taylor coefficients from a symmetric value, with the first that a series leaves out."""
    for order in range(1, TERMS + 1):
        yield value
        half = drift @ value
        value = (half + half.transpose(0, 2, 1) + (noise if order == 1 else 0)) / order
    yield value


def half_steps(drift: Array, noise: Array) -> tuple[Array, Array]:
    """Over half of each slab, in doubles: the transition matrix, and the covariance that the noise adds."""
    unit = moves = np.eye(drift.shape[1])
    for order in range(TERMS, 0, -1):
        moves = unit + drift @ moves / order
    return moves, np.asarray(sum(_terms(drift * 0, drift, noise)))


def _middles(drift: Array, noise: Array, value: Array, jump: int) -> Array:
    """A guess at the solution in the middle of each slab, in doubles. It rises by `jump` at each joint."""
    middles, unit = np.empty(drift.shape), np.eye(len(value))
    for k, (step, gain) in enumerate(zip(*half_steps(drift, noise), strict=True)):
        middles[k] = step @ value @ step.T + gain
        value = step @ middles[k] @ step.T + gain + jump * unit
    return middles


def _largest(matrices: Array) -> Array:
    return np.asarray(abs(matrices).max(axis=(1, 2)))


def from_doubles(values: Array, exact: bool) -> Model:
    """These very numbers, with no error."""
    return Model(lifted(values, exact), lifted(values * 0, exact), 0)
