"""Chooses a theorem and a grid for each form's chance of reaching zero, within a time for the whole check."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sdeverify.core.proof.gaussian.certificate import MAX_LEVEL, MAX_SIGMAS, Crossing
from sdeverify.engines.gaussian.law import (
    Array,
    Law,
    Track,
    length,
    plackett,
    quadratic,
    standardised,
    sums_before,
    tail,
)

PRODUCT_SECONDS = 3e-8  # for one multiplication within a product of Arb's matrices
PAIR_SECONDS = 1.4e-5  # for one pair of times in a comparison
_WORTHWHILE = 0.02  # the least share of the risk that a second of checking must save
_NEGLIGIBLE = 1e-3  # a share of the risk
_SAMPLES = 64


@dataclass(frozen=True)
class Option:
    crossing: Crossing
    risk: float
    seconds: float


def choose(law: Law, forms: Sequence[Array], seconds: float, scale: float, compares: bool) -> list[Option]:
    """Risks are worth lowering in proportion to their sum, or to `scale` if that is larger."""
    peaks = [float(tail(law.track(form).scores).max()) for form in forms]
    scale = max([scale, *peaks, 1e-290])
    negligible = _NEGLIGIBLE * scale / max(len(forms), 1)
    menus = [list(_options(law, form, negligible, seconds, compares)) for form in forms]
    scale = max(scale, sum(min(option.risk for option in menu) for menu in menus))
    price = _WORTHWHILE * min(scale, 1.0)
    while True:
        chosen = [min(menu, key=lambda option: option.risk + price * option.seconds) for menu in menus]
        if sum(option.seconds for option in chosen) <= seconds or price > 1e6:
            return chosen
        price *= 1.5


def is_rough(law: Law, form: Array) -> bool:
    """Whether noise acts on the form directly."""
    return bool(quadratic(form, law.covariance) > 1e-12 * quadratic(np.abs(form), np.abs(law.covariance)))


def comparison_seconds(size: int, level: int, block: int) -> float:
    return (1 << level) * (PAIR_SECONDS * block / 2 + 3e-4 + PRODUCT_SECONDS * size**2 * (2 * level + 9))


def _options(law: Law, form: Array, negligible: float, seconds: float, compares: bool) -> Iterator[Option]:
    best = np.inf
    for level in range(3, MAX_LEVEL + 1):
        cost = (1 << level) * (8e-5 + law.size * 2e-6 + 5 * PRODUCT_SECONDS * law.size**2)
        if cost > seconds and level > 3:
            return
        track = law.track(form, level)
        sigmas = int(min(MAX_SIGMAS, np.ceil(np.sqrt(2 * np.log(20 * 2**level / negligible)))))
        boundary = _boundary(law, track, level)
        options = [Option(Crossing(level, sigmas), _upcrossings(law, track, boundary, level, sigmas), cost)]
        if compares and level >= 5 and is_rough(law, form):
            blocks = (2**k for k in range(2, level + 1) if comparison_seconds(law.size, level, 2**k) <= seconds)
            options += [
                Option(
                    Crossing(level, block=block),
                    _comparison(law, track, boundary, level, block),
                    comparison_seconds(law.size, level, block),
                )
                for block in blocks
            ]
        yield from options
        best = min(best, *(option.risk for option in options))
        if best < negligible:
            return


def _boundary(law: Law, track: Track, level: int) -> Array:
    """The level that z must reach, less the margin for the mean's bend between grid points."""
    h, bends = law.step(level), track.rows @ law.drift @ law.drift
    bend = length(bends, law.hull)
    if len(law.inputs):
        pushes = law.integral(length(bends, law.inputs.T @ law.inputs * len(law.inputs)), level)
        bend += 2.2 * pushes + np.abs(law.inputs @ (track.rows[0] @ law.drift)).sum()
    bend[1:] = np.maximum(bend[1:], bend[:-1])
    boundary: Array = -track.ceiling - h * h / 7 * bend
    return boundary


def _upcrossings(law: Law, track: Track, boundary: Array, level: int, sigmas: int) -> float:
    h, form = law.step(level), track.rows[0]
    speed = form @ law.drift
    stray = length(form, law.covariance) * h**0.5 / 2 + length(speed, law.covariance) * h**1.5 / 24**0.5
    stray += length(speed @ law.drift, law.noise[0]) * h * h / 48**0.5
    scores = standardised(boundary - sigmas * stray, track.variances)
    covariances = sums_before(quadratic(track.rows, law.transitions[level] @ law.noise[level]))[:-1]
    deviations = np.sqrt(np.abs(track.variances))
    rho, chances = covariances / (deviations[:-1] * deviations[1:] + 1e-300), tail(scores)
    fresh = np.maximum(np.diff(chances), 0) + plackett(scores[:-1], scores[1:], rho, 1.0)
    return _finite(chances[0] + np.where(rho > 0, np.minimum(fresh, chances[1:]), chances[1:]).sum())


def _comparison(law: Law, track: Track, boundary: Array, level: int, block: int) -> float:
    """By the tangent approximation to the rate of crossing, with the losses to blocks and to the grid."""
    h, steps = law.step(level), 1 << level
    rates = decay_rates(law, track, level, block)
    if rates is None or boundary[0] <= 0:
        return np.inf
    samples, _, highest = rates
    scores = standardised(boundary, track.variances)[1:]
    growth = np.diff(track.variances) / (2 * h * track.variances[1:])
    theta = np.maximum(np.interp(np.arange(1, steps + 1), samples, highest) + growth, 0)
    speed = np.maximum(theta * np.maximum(scores, 0.5) - np.diff(scores, prepend=scores[0]) / h, 0)
    sawtooth = 1 + h * theta * (scores**2 / 4 + 1)
    crossings = h * speed * sawtooth * np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
    by_block = -np.expm1(-crossings.reshape(-1, block).sum(axis=1))
    return _finite(by_block.sum() + tail(scores[block - 1 : -1 : block]).sum())


def decay_rates(law: Law, track: Track, level: int, block: int) -> tuple[Array, Array, Array] | None:
    """At some steps, the least and greatest rate at which the covariance with later times decays.

    None if the checker is unlikely to find that covariance positive throughout a block.
    """
    h, steps = law.step(level), 1 << level
    samples = np.unique(np.concatenate([[1, 2, 4], np.linspace(1, steps, _SAMPLES)]).astype(np.int64))
    lags = np.unique(np.concatenate([[1, 2], np.linspace(0, block, _SAMPLES)]).astype(np.int64))
    times = samples[:, None] + lags
    windows, early = np.clip(times - 2, 0, steps), samples - 1
    rows = [track.rows[lags] @ np.linalg.matrix_power(law.drift, order) for order in range(4)]
    derivatives = [np.linalg.matrix_power(law.drift, order) for order in range(3)]
    norms = [length(track.rows, d @ law.noise[level] @ d.T) for d in derivatives]
    spread = law.spread(track.rows[0], level, samples)
    reach = (np.where(samples == 1, h, h / 4) * 2**0.5)[:, None]
    value_error, slope_error = (
        reach * (norms[m + 1][windows] * norms[0][early, None] + norms[m][windows] * norms[1][early, None])
        + h * h / 6 * np.outer(np.sqrt(track.variances[samples]), length(rows[m + 2], law.noise[0]))
        for m in (0, 1)
    )
    values, slopes, is_used = spread @ rows[0].T, spread @ rows[1].T, times <= steps + 1
    if not (values > 1.5 * value_error)[is_used].all():
        return None
    rates = -slopes / values
    errors = (slope_error + np.abs(rates) * value_error) / (values - value_error)
    lowest, highest = np.where(is_used, rates - errors, np.inf), np.where(is_used, rates + errors, -np.inf)
    return samples.astype(np.float64), lowest.min(axis=1), highest.max(axis=1)


def _finite(risk: float) -> float:
    return float(risk) if np.isfinite(risk) else np.inf
