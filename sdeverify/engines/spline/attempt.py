"""From a survey to a checked bound: cover the residual by sources, repair what is left, and check."""

from dataclasses import dataclass, replace

import numpy as np

from sdeverify.core.judge import Proved, accept_lower, accept_upper
from sdeverify.core.proof.shared.packing import pack
from sdeverify.core.proof.spline.certificate import SplineProof
from sdeverify.engines.spline import residuals
from sdeverify.engines.spline.losses import Losses
from sdeverify.engines.spline.obstacles import Difficulty, difficulty
from sdeverify.engines.spline.repair import Repair, Start, course_for, repair
from sdeverify.engines.spline.sources import covered
from sdeverify.engines.spline.space import Space
from sdeverify.engines.spline.survey import Survey
from sdeverify.numeric.evaluation import Floats

SMALLEST_RISK = 1e-30
_SECOND_REPAIRS = 3


@dataclass(frozen=True)
class Outcome:
    """`estimate` is the solution's own value at the start, and `bound` what the repair makes of it."""

    proved: Proved | None
    estimate: float
    bound: float
    losses: Losses
    difficulty: Difficulty
    rounds: int
    iterations: int

    def __str__(self) -> str:
        found = f"{self.bound:.5g} for an estimate of {self.estimate:.5g}"
        work = f"{self.rounds} rounds and {self.iterations} iterations"
        return f"{found} in {work}; lost: {self.losses.described(self.estimate)}"


def attempt(survey: Survey, tolerance: float) -> Outcome:
    """`tolerance` is the share of the risk that this bound may lose."""
    space, mesh, start, sign, proof = survey.space, survey.mesh, survey.start, survey.sign, survey.proof
    risk = float(np.clip(abs(survey.estimate), max(mesh.risk / 1e4, SMALLEST_RISK), 1))
    allowed, course = max(tolerance * risk, survey.losses.total), course_for(space, survey.pace)
    cover = covered(survey, course, allowed)
    del survey.solver  # its factorisations take more memory than all else
    frames, steps, found = cover.frames, cover.steps, cover.residuals
    mended = repair(space, frames, course, found, start, risk, allowed / 15)
    losses = _losses(survey, cover.spent, found, mended, mended.value - survey.value(frames))
    losses = losses if mended.is_settled else survey.losses.scaled(2)
    proved, iterations = None, mended.iterations
    for left in reversed(range(1 + _SECOND_REPAIRS if mended.value < (sign > 0) else 0)):
        proved = _checked(proof, space, frames, steps, course, mended)
        head = proved.result.finite_bound if mesh.tail and proved.result else None
        expected, got = mended.value, sign * float(head or proved.bound)
        usual = 0.2 * max(expected - sign * survey.estimate, tolerance * risk / 2)
        if not (left and mended.is_settled) or got - expected < usual:
            break
        found = residuals.measure(space, frames + np.outer(mended.spline, course), course)
        gap = tolerance * risk * 10.0 ** (left - 1 - _SECOND_REPAIRS)
        mended = _topped_up(space, frames, course, mended, found, start, risk, gap)
        iterations += mended.iterations
    hardest = difficulty(survey, losses)
    return Outcome(proved, survey.estimate, sign * mended.value, losses, hardest, cover.rounds, iterations)


def _losses(survey: Survey, spent: Floats, found: residuals.Residuals, mended: Repair, paid: float) -> Losses:
    """The program's duals say where the repair loses, and what it has `paid` how much."""
    space, ledger, visits = survey.space, survey.ledger, mended.visits
    peaks = sum(
        space.on_cells(generator.patches, rows.max(axis=1) * ~generator.is_undefined)
        for generator, rows in zip(space.generators, found.inside, strict=True)
    )
    when = survey.excess / (survey.excess.sum(axis=-1, keepdims=True) + 1e-300)
    lost = visits.near * np.asarray(peaks)[..., None] * when
    lifted = sum(
        float(chances @ short.max(axis=1))
        for boundary, short, chances in zip(space.boundaries, found.ends, visits.endings, strict=True)
        if space.is_wall(boundary)
    )
    weight = max((paid - lifted) / (lost.sum() + ledger.on_ends(visits, found.ends).sum() + 1e-300), 0.1)
    return ledger.losses(visits, spent + weight * lost, found.ends, weight)


def _checked(
    proof: SplineProof, space: Space, frames: Floats, steps: Floats | None, course: Floats, mended: Repair
) -> Proved:
    sign, owner = space.conditions.sign, space.owner
    if steps is None:
        spline = replace(proof.spline, repair=pack(sign * (frames[:, 0] + mended.spline)[owner], "<f8"))
    else:
        arrays = (
            pack(sign * mended.spline[owner], "<f8"),
            pack(sign * steps[:, owner], "<f4"),
            pack(course, "<f8"),
        )
        spline = replace(proof.spline, repair=arrays[0], steps=arrays[1], weights=arrays[2])
    return (accept_upper if sign > 0 else accept_lower)(
        space.conditions.question.problem, replace(proof, spline=spline)
    )


def _topped_up(
    space: Space,
    frames: Floats,
    course: Floats,
    mended: Repair,
    left: residuals.Residuals,
    start: Start,
    risk: float,
    gap: float,
) -> Repair:
    """The program leaves out small terms that are not linear in the repair. A second one pays for them."""
    spline, leak = mended.spline, mended.leak
    inside = [1.5 * np.maximum(each - leak, 0) for each in left.inside]
    asked = replace(left, inside=inside, ends=[1.5 * np.maximum(each, 0) for each in left.ends])
    more = repair(space, frames + np.outer(spline, course), course, asked, start, risk, gap, only_rises=True)
    value = more.value + leak * float(space.conditions.lifetime)
    return replace(more, spline=spline + more.spline, leak=leak + more.leak, value=value)
