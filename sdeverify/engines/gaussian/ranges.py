"""Ranges for the nonlinear parts: wide enough that paths seldom leave, narrow enough to be nearly linear."""

from dataclasses import replace

import numpy as np
from flint import arb
from scipy.optimize import minimize_scalar

from sdeverify.core.model.intervals import term_ball
from sdeverify.core.model.polynomial import Poly, Rational, constant_term, value_at, variables_of
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.errors import Rejected
from sdeverify.core.proof.gaussian.certificate import Part
from sdeverify.core.proof.gaussian.question import part_limits
from sdeverify.core.proof.shared.starts import initial_starts
from sdeverify.engines.gaussian.guards import parallel, short
from sdeverify.engines.gaussian.upper import UpperPlan

_ROUNDS = 12
_LEVEL = 8
_SETTLED = 0.01  # of a range's width
_RARER = 100  # leaving any range is to be so many times less likely than the risk itself


def fit(problem: Problem, parts: tuple[Part, ...], horizon: Rational) -> tuple[Part, ...]:
    """From the tangents at the start, widens each range to where the last ranges let paths go."""
    centre = initial_starts(problem)[0].shapes[0].centre
    middles = [float(value_at(part.form, centre)) for part in parts]
    sizes = [1e-3 * (abs(middle) or 1) for middle in middles]
    parts = tuple(_on_range(problem, p, x - s, x + s) for p, x, s in zip(parts, middles, sizes, strict=True))
    for _ in range(_ROUNDS):
        plan = UpperPlan(problem, parts, horizon)
        law, faces = plan.law, [poly for poly, _ in plan.faces]
        # The risk may be as small as where the inputs push away from the faces, and not towards them.
        tracks = [law.track(row, _LEVEL) for _, row in plan.faces]
        nearest = min(track.scores.min() for track in tracks)
        if nearest < 0:
            break
        shift = min(
            np.abs(t.rows @ law.inputs.T).sum() * law.step(_LEVEL) / (t.variances[-1] ** 0.5 + 1e-300)
            for t in tracks
        )
        sigmas = np.sqrt(min(nearest + min(shift, 1), 12) ** 2 + 2 * np.log(2 * len(parts) * _RARER))
        reaches = [law.track(-row, _LEVEL) for _, row in plan.limits]
        excess = [float((t.ceiling + sigmas * np.sqrt(np.abs(t.variances))).max()) for t in reaches]
        wider = []
        for part, below, above in zip(parts, excess[::2], excess[1::2], strict=True):
            low, high = float(part.low) - below, float(part.high) + above
            spare = _SETTLED * (high - low) + 1e-9 * (abs(low) + abs(high)) + 1e-30
            wider.append(_on_range(problem, part, low - spare, high + spare, faces))
        moves = (
            abs(a.low - b.low) + abs(a.high - b.high) < (a.high - a.low) * short(_SETTLED)
            for a, b in zip(parts, wider, strict=True)
        )
        is_settled, parts = all(moves), tuple(wider)
        if is_settled:
            return parts
    raise Rejected("the drift is too far from linear where paths may go")


def _on_range(problem: Problem, part: Part, low: float, high: float, faces: list[Poly] | None = None) -> Part:
    """The part on this range, cut at any face along its form, with the slope that leaves the least over."""
    if not np.isfinite(high - low):
        raise Rejected("the drift is too far from linear where paths may go")
    part = replace(part, low=short(low), high=short(high))
    for face in faces or []:
        for limit, end, sign in zip(part_limits(problem, [part]), ("low", "high"), (1, -1), strict=True):
            multiplier = parallel(problem, limit, face)
            if multiplier is not None and multiplier > 0 and not variables_of([limit + multiplier * face]):
                room = max(constant_term(limit + multiplier * face), 0)
                part = replace(part, **{end: getattr(part, end) + sign * room})
    points = np.linspace(float(part.low), float(part.high), 101)
    if part.term is None:
        values = points**part.power
    else:
        values = np.array([float(term_ball(problem.system.terms[part.term], arb(x))) for x in points])
    if not (part.low < part.high and np.isfinite(values).all()):
        raise Rejected("a nonlinear part of the drift is not defined where paths may go")
    slopes = np.diff(values) / np.diff(points)
    best = minimize_scalar(
        lambda share: np.ptp(values - (slopes.min() + share * np.ptp(slopes)) * points), bounds=(0, 1)
    )
    return replace(part, slope=short(slopes.min() + best.x * np.ptp(slopes)))
