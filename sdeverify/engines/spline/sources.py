"""Covers a solution's residual, when and where it occurs, by solving again with a source.

A repair has one shape for all times, so it pays for a residual's peak over the whole horizon. A source pays
only for the moment. Its own residual is far smaller, so a few rounds leave the repair little to do.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdeverify.engines.spline.residuals import Residuals, measure
from sdeverify.engines.spline.space import Space, window_max
from sdeverify.engines.spline.stepping import Backwards
from sdeverify.engines.spline.survey import Survey
from sdeverify.engines.spline.visits import fading
from sdeverify.numeric.evaluation import Floats

_GAINS = (1.3, 2.0, 2.5)  # of each round's source over the excess: a smooth one has to cover a rough one
_TURNING = 4.0  # how much longer the repair's paths stay than the true ones, if the problem is not steady
_LASTING = 3.0  # an excess whose peak is under so many times its level lasts
_MOST_BYTES = 3.4e6  # of one bound's steps, past which they lose a byte each
# Shares of the allowed loss: what is left to the repair, what is not worth a source, and what is a trifle.
_ENOUGH, _NEGLECTED, _TRIFLE = 0.12, 0.02, 0.02
_TIGHT, _LOOSE = 0.4, 0.7  # what a source keeps from cell to cell
_AMPLE = 1.3  # a loose one's further gain


@dataclass(frozen=True)
class Covered:
    """The frames, as sums of these `steps`; their residuals; and what each (cell..., slab) has cost."""

    frames: Floats
    steps: NDArray[Any] | None
    residuals: Residuals
    spent: Floats
    rounds: int = 0


def covered(survey: Survey, course: Floats, allowed: float) -> Covered:
    """A round that does not pay is dropped."""
    space, near, solver = survey.space, survey.visits.near, survey.solver
    if not isinstance(solver, Backwards):
        return Covered(survey.solution, None, measure(space, survey.solution, course), 0 * near)
    stays = np.maximum(near.sum(axis=-1) * (1 if survey.is_steady else _TURNING), survey.lingers)

    def left_over(excess: Floats) -> float:
        return float((stays * (excess - survey.level).max(axis=-1).clip(0)).sum())

    frames, excess, best, rounds = survey.solution, survey.excess, None, 0
    for gain in _GAINS[: 1 if survey.losses.total > abs(survey.estimate) else None]:
        if left_over(excess) < _ENOUGH * allowed:
            break
        wanted, rounds = np.minimum((excess - survey.level).clip(0), survey.strongest), rounds + 1
        # There the repair has to pay anyway, and a source would leave more than it covers.
        wanted[_LASTING * survey.level[..., 0] > excess.max(axis=-1)] = 0
        worth = stays * wanted.max(axis=-1)
        wanted *= (worth / (worth + _least_of(worth, _NEGLECTED * allowed) + 1e-300))[..., None]
        raised, steps = _rounded(
            frames + solver.response(_smoothed(space, gain * wanted, near, _TRIFLE * allowed))
        )
        paid, found = survey.value(raised) - survey.value(frames), measure(space, raised, course)
        gained = left_over(excess) - left_over(found.by_slab) - paid
        if not gained > 0:
            break
        lost = near * wanted * max(paid, 0) / ((near * wanted).sum() + 1e-300)
        best = Covered(raised, steps, found, lost + (best.spent if best else 0))
        frames, excess = raised, found.by_slab
        if gained < paid:
            break
    if best is None:
        frames, steps = _rounded(frames)
        best = Covered(frames, steps, measure(space, frames, course), 0 * near)
    return replace(best, rounds=rounds)


def _rounded(frames: Floats) -> tuple[Floats, NDArray[Any]]:
    """Frames that are sums of short steps, and those steps. Each makes up for the rounding of the last."""
    bits = 24 if frames.size * 3.2 < _MOST_BYTES else 16
    steps: NDArray[Any] = np.empty(frames.shape[::-1], np.float32)
    total = np.zeros(len(frames))
    for k in reversed(range(len(steps))):
        steps[k] = frames[:, k] - total
        if bits < 24:
            steps[k] = ((steps[k].view(np.uint32) + np.uint32(128)) & np.uint32(0xFFFFFF00)).view(np.float32)
        total += steps[k]
    return np.cumsum(steps[::-1], axis=0, dtype=float)[::-1].T, steps


def _least_of(values: Floats, total: float) -> float:
    """The largest of the smallest values that together make this total."""
    order = np.sort(values, axis=None)
    return float(order[np.searchsorted(np.cumsum(order)[:-1], total)])


def _smoothed(space: Space, excess: Floats, stays: Floats, trifle: float) -> Floats:
    """A spline (unknown, end of a slab) above these values (cell..., slab).

    The smoother a source, the less residual it leaves. So it is ample wherever that costs only a `trifle`.
    """
    tight, loose = excess, _AMPLE * excess
    for axis in range(len(space.cells)):
        tight, loose = fading(tight, axis, _TIGHT), fading(loose, axis, _LOOSE)
    extra = (loose - tight) * stays
    most = _least_of(extra, trifle)
    excess = tight + (loose - tight) * most / (extra + most + 1e-300)
    return space.on_unknowns(window_max(excess, excess.ndim - 1, 2, excess.shape[-1] + 1))
