"""Guards for the constraints that a path must keep on its way to a face."""

import math
from collections.abc import Sequence

from flint import fmpq

from sdeverify.core.model.polynomial import Poly, Rational, rational
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.gaussian.certificate import Guard
from sdeverify.core.proof.shared.starts import always_holds
from sdeverify.engines.gaussian.crossings import Option
from sdeverify.engines.gaussian.law import Array, Law

FORMS = 16  # for each so many forms, a proof is allowed its time once more


def with_crossings(
    forms: Sequence[tuple[tuple[Rational, ...], Array | None]], options: Sequence[Option]
) -> tuple[Guard, ...]:
    """From what `guard_form` gave, and an option for each breach that can happen."""
    crossings = (option.crossing for option in options)
    return tuple(Guard(multipliers, None if row is None else next(crossings)) for multipliers, row in forms)


def short(value: float, digits: int = 6) -> Rational:
    if not math.isfinite(value):
        raise OverflowError("a choice is not finite")
    return rational(f"{value:.{digits}g}")


def parallel(problem: Problem, poly: Poly, face: Poly) -> Rational | None:
    """The m for which poly + m face has no states, if there is one."""
    states = range(problem.system.dimension)
    slopes = [(poly.derivative(i), face.derivative(i)) for i in states]
    for own, other in slopes:
        if own != 0 and other != 0:
            ratio = -own.leading_coefficient() / other.leading_coefficient()
            return ratio if all(a + ratio * b == 0 for a, b in slopes) else None
    return None


def guard_form(
    problem: Problem,
    law: Law,
    condition: tuple[Poly, Array],
    faces: Sequence[tuple[Poly, Array]],
    own_face: int | None = None,
) -> tuple[tuple[Rational, ...], Array | None]:
    """The multipliers that make a breach least likely, and the breach's form unless it cannot happen."""
    poly, row = condition
    if always_holds(problem, poly, law.starts):
        return (), None
    candidates: list[tuple[tuple[Rational, ...], Array]] = [((), -row)]
    for index, (face, face_row) in enumerate(faces):
        multiplier = parallel(problem, poly, face)
        is_parallel = multiplier is not None
        if multiplier is None and index == own_face:  # take out the part that moves with the face
            with_face = law.noise[0] @ face_row
            multiplier = short(-float(row @ with_face) / (float(face_row @ with_face) or 1.0))
        if multiplier is not None and (multiplier > 0 or index == own_face):
            multipliers = (*[fmpq(0)] * index, multiplier)
            if is_parallel and always_holds(problem, poly + multiplier * face, law.starts):
                return multipliers, None
            candidates.append((multipliers, -row - float(multiplier) * face_row))
    if len(candidates) == 1:
        return candidates[0]
    return max(candidates, key=lambda candidate: law.track(candidate[1]).scores.min())
