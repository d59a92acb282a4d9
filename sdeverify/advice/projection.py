"""A floating-point guess at a point of a set. Nothing here is evidence until it is checked exactly."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from sdeverify.advice.allowance import Allowance
from sdeverify.advice.narrowing import Form

_SWEEPS = 40
_OVERSHOOT = 1.3  # past the boundary of an inequality, so that the sweeps end inside it

_Monomials = list[tuple[float, tuple[tuple[int, int], ...]]]


@dataclass(frozen=True)
class Guess:
    """Where the sweeps ended, and how hard each constraint pushed late on.

    If the set is empty, the constraints weighted by their pushes tend to add up to a contradiction.
    """

    point: list[float]
    pushes: list[float]


def project(
    forms: Sequence[Form], start: Sequence[float], scales: Sequence[float], allowance: Allowance
) -> Guess | None:
    """Newton steps onto each broken constraint in turn. A scale of zero holds a variable still."""
    point, pushes = list(start), [0.0] * len(forms)
    try:
        polys = [[(float(value), powers) for value, powers in form.expanded] for form in forms]
        for sweep in range(_SWEEPS):
            allowance.spend(1 + sum(map(len, polys)) // 2)
            before = list(point)
            for position, (form, poly) in enumerate(zip(forms, polys, strict=True)):
                push = _step(poly, form.constraint.relation, point, scales)
                pushes[position] += push if 2 * sweep >= _SWEEPS else 0.0
            if point == before:
                break
    except OverflowError:
        return None
    return Guess(point, pushes) if all(map(math.isfinite, point + pushes)) else None


def _step(poly: _Monomials, relation: str, point: list[float], scales: Sequence[float]) -> float:
    value = sum(factor * math.prod(point[i] ** power for i, power in powers) for factor, powers in poly)
    if (value == 0 and relation != ">") or (value > 0 and relation != "=="):
        return 0.0
    slopes: dict[int, float] = {}
    for factor, powers in poly:
        for index, power in powers:
            rest = math.prod(point[i] ** (p - (i == index)) for i, p in powers)
            slopes[index] = slopes.get(index, 0.0) + factor * power * rest
    steepness = sum((slope * scales[index]) ** 2 for index, slope in slopes.items())
    if steepness == 0:
        return 0.0
    push = -value / steepness * (1.0 if relation == "==" else _OVERSHOOT)
    push = push or 1e-3 / math.sqrt(steepness)  # off the boundary of a strict inequality
    for index, slope in slopes.items():
        point[index] += push * slope * scales[index] ** 2
    return push
