"""Chooses a theorem and a grid for each form's chance of reaching zero, within a time for the whole check."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sdeverify.core.proof.gaussian.certificate import MAX_LEVEL, MAX_SIGMAS, Crossing
from sdeverify.engines.gaussian.law import (
    PILOT,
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


def choose(
    law: Law, forms: Sequence[Array], seconds: float, compares: bool, scale: float = 0.0, enough: float = 0.0
) -> list[Option]:
    """Risks are worth lowering in proportion to their sum or `scale`, if larger, and not below `enough`."""
    tracks = [law.track(form) for form in forms]
    peaks = np.array([tail(track.scores).max() for track in tracks]) + 1e-290
    scale = max([scale, *peaks])
    room = enough and enough - sum(likely_risk(law, track, PILOT) for track in tracks)
    negligible = max(_NEGLIGIBLE * scale, room / 2) / max(len(forms), 1)
    shares = np.minimum(peaks / max(peaks.sum(), scale) + 3 / max(len(forms), 1), 1)
    menus = [
        list(_options(law, f, negligible, seconds * s, compares)) for f, s in zip(forms, shares, strict=True)
    ]

    def at(price: float) -> list[Option]:
        return [min(menu, key=lambda option: option.risk + price * option.seconds) for menu in menus]

    price = _WORTHWHILE * min(max(scale, total_risk(at(0))), 1.0)
    while price < 1e6 and (total_seconds(at(price)) > seconds or total_risk(at(2 * price)) <= enough):
        price *= 2
    return at(price)


def total_risk(options: Iterable[Option]) -> float:
    return sum(option.risk for option in options)


def total_seconds(options: Iterable[Option]) -> float:
    return sum(option.seconds for option in options)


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
            blocks = [
                2**k for k in range(2, level + 1) if comparison_seconds(law.size, level, 2**k) <= seconds
            ]
            options += [
                Option(
                    Crossing(level, block=block),
                    _comparison(law, track, boundary, level, block),
                    comparison_seconds(law.size, level, block),
                )
                for block in {*blocks[::2], *blocks[-3:]}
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
    samples, highest = rates
    rate = np.interp(np.arange(1, steps + 1), samples, highest)
    variances, rise, turn = track.variances[1:], np.diff(track.variances), np.abs(rate) * h
    theta = np.maximum(rate + rise / (2 * h * variances), 0)
    # The checker's margin for taking a polyline, as a share of the level.
    bend = 2 * length(track.rows, law.noise[level]) * length(track.rows @ law.drift, law.noise[level])
    clock_error = turn * (turn * variances + rise) / 2 + h * bend[:-1] / 4
    slope = np.abs(rate * h + np.diff(boundary) / boundary[1:]) / (2 * theta * h * variances + 1e-300)
    margin = np.minimum(turn**2 / 8 + slope * clock_error * np.exp(turn), 1)
    scores = standardised(boundary[1:] - margin * np.abs(boundary[1:]), variances)
    speed = np.maximum(theta * np.maximum(scores, 0.5) - np.diff(scores, prepend=scores[0]) / h, 0)
    reach = h * theta * (np.minimum(scores**2, scores.min() ** 2 + 10) / 4 + 1)
    sawtooth = np.exp(np.minimum(reach, 50))
    crossings = h * speed * sawtooth * np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
    by_block = -np.expm1(-crossings.reshape(-1, block).sum(axis=1))
    return _finite(by_block.sum() + tail(scores[block - 1 : -1 : block]).sum())


def decay_rates(law: Law, track: Track, level: int, block: int) -> tuple[Array, Array] | None:
    """Some steps, and at each the greatest rate of decay of its covariance with the block so far.

    None if the checker is unlikely to find that covariance positive throughout a block.
    """
    h, steps, form = law.step(level), 1 << level, track.rows[0]
    samples = np.unique(np.concatenate([[1, 2, 4], np.linspace(1, steps, _SAMPLES)]).astype(np.int64))
    lags = np.unique(np.concatenate([[1, 2], np.linspace(0, block, _SAMPLES)]).astype(np.int64))
    times, spread = samples[:, None] + lags, law.spread(form, level, samples)
    typical = -(form @ law.drift @ law.noise[0] @ form) / quadratic(form, law.noise[0])
    windows, positions = np.unique(np.clip(times - 2, 0, steps), return_inverse=True)
    reach = np.where(samples == 1, h, h / 4) * 2**0.5
    size, speed = (
        reach * length(track.rows[samples - 1] @ m, law.noise[level]) for m in (np.eye(law.size), law.drift)
    )

    def surface(matrix: Array) -> tuple[Array, Array]:
        lagged, later = track.rows[lags] @ matrix, track.rows[windows] @ matrix
        sizes, speeds = (
            length(r, law.noise[level])[positions.reshape(times.shape)] for r in (later, later @ law.drift)
        )
        bends = h * h / 6 * length(lagged @ law.drift @ law.drift, law.noise[0])
        errors = (
            speeds * size[:, None] + sizes * speed[:, None] + np.outer(track.variances[samples] ** 0.5, bends)
        )
        return spread @ lagged.T, errors

    values, value_error = surface(np.eye(law.size))
    slopes, slope_error = surface(law.drift + typical * np.eye(law.size))
    is_used = times <= steps + 1
    if not (values > 1.3 * value_error)[is_used].all():
        return None
    rates = (
        typical
        - slopes / values
        + (slope_error + np.abs(slopes / values) * value_error) / (values - value_error)
    )
    waits = samples - samples[:, None]
    in_block = (waits >= 0) & ((samples - 1) // block == (samples[:, None] - 1) // block)
    by_pair = np.take_along_axis(rates, np.searchsorted(lags, np.clip(waits, 0, block)), axis=1)
    return samples.astype(np.float64), np.where(in_block, by_pair, -np.inf).max(axis=0)


def likely_risk(law: Law, track: Track, level: int) -> float:
    """The mean number of upcrossings on the track's grid, with no margins. It is only a guide."""
    return _upcrossings(law, track, -track.ceiling, level, 0)


def _finite(risk: float) -> float:
    return float(risk) if np.isfinite(risk) else np.inf
