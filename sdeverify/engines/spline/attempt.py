"""One attempt at one bound on one mesh: solve, meet the transients, repair, and check."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from sdeverify.core.judge import Proved, accept_lower, accept_upper
from sdeverify.core.proof.spline.certificate import Spline, SplineProof, pack
from sdeverify.core.proof.spline.conditions import Conditions
from sdeverify.core.proof.spline.question import Question
from sdeverify.engines.spline import inputs, residuals
from sdeverify.engines.spline.galerkin import Galerkin
from sdeverify.engines.spline.losses import Losses, diagnose
from sdeverify.engines.spline.mesh import Mesh
from sdeverify.engines.spline.repair import Repair, Start, course_for, repair
from sdeverify.engines.spline.space import Space
from sdeverify.engines.spline.starts import Starts
from sdeverify.engines.spline.stepping import Solver
from sdeverify.numeric.evaluation import Floats

# By the number of axes: the spline's degree, the order of Taylor models, and how often cut cells are halved.
FINENESS = {1: (4, 4, 3), 2: (4, 3, 1), 3: (3, 2, 0)}
SOURCES = {1: 2, 2: 1, 3: 1}
_SMALLEST_RISK = 1e-30
_MOST_BYTES = 3.4e6  # of one bound's steps, so that a certificate stays under 10 MB
_STRONGEST_SOURCE = 3.0  # over the ramp; a greater excess is a cut corner's, which a source makes worse
_SECOND_REPAIRS = 3


@dataclass(frozen=True)
class Outcome:
    """`estimate` is the solution's own value at the start, and `bound` what the repair makes of it."""

    proved: Proved | None
    estimate: float
    bound: float
    losses: Losses
    iterations: int

    def __str__(self) -> str:
        losses, size = self.losses, abs(self.estimate) + 1e-300
        parts = {f"axis {k}": each.sum() for k, each in enumerate(losses.axes)}
        parts |= {
            "time": losses.slabs.sum(),
            "ramp": losses.ramp,
            "walls": sum(losses.walls.values()),
            "discount": losses.discount,
        }
        lost = ", ".join(f"{name} {loss / size:.2g}" for name, loss in parts.items() if loss)
        found = f"{self.bound:.5g} for an estimate of {self.estimate:.5g}"
        return f"{found} in {self.iterations} iterations; lost: {lost}"


def attempt(question: Question, starts: Starts, mesh: Mesh, sign: int, tolerance: float) -> Outcome:
    """`tolerance` is the share of the risk that this bound may lose."""
    degree, order, depth = FINENESS[len(mesh.axes)]
    if mesh.has_cut_front:
        depth += 1  # past a face the ramp's front is steep, and a cut patch has to bound it there too
    spline = Spline(degree, tuple(axis.knots for axis in mesh.axes), "", mesh.times)
    values, bins = inputs.disturbance_values(question.system, sign), inputs.bins(question.system, mesh)
    proof = SplineProof(
        fmpq(sign > 0),
        spline,
        order,
        depth,
        mesh.discount,
        values,
        bins,
        refuges=mesh.refuges * (sign > 0),
        tail=mesh.tail,
        fades=mesh.fades,
    )
    with np.errstate(all="ignore"):
        space = Space(Conditions(question, proof, sign))
        solver = Solver(Galerkin(space), 1e-4 * tolerance * mesh.risk)
        solution = solver.backwards(mesh.ramp) if mesh.times else solver.at_rest()
        if not np.isfinite(solution).all():
            raise ArithmeticError("the backward equation is unstable on the grid")
        witness, start = starts.choose(space, solution[:, 0])
        proof = replace(proof, witness=witness.point, reach=witness.reach) if witness else proof
        estimate = sign * float(start.values(solution[:, 0]).max())
        risk = float(np.clip(abs(estimate), max(mesh.risk / 1e4, _SMALLEST_RISK), 1))
        growth = _growth(mesh, start, solution)
        course = course_for(
            space,
            max(
                0.8 * growth * (len(space.conditions.coefficients) == 1) - 1.5 / float(mesh.times[-1]),
                mesh.decay,
            )
            if mesh.times
            else 0,
        )

        frames, steps = solution, None
        first = found = residuals.measure(space, solution, course)
        source: Floats | float = 0.0
        for _ in range(
            SOURCES[len(mesh.axes)] - bool(question.system.jumps and len(mesh.axes) == 1) if mesh.times else 0
        ):
            source += residuals.source_for(space, residuals.transient(found.by_slab, mesh.lengths), course)
            if mesh.has_cut_front:
                source = np.minimum(source, _STRONGEST_SOURCE / mesh.ramp)
            frames, steps = _rounded(solver.backwards(mesh.ramp, source))
            found = residuals.measure(space, frames, course)
        del solver  # its factorisations take more memory than all else
        mended = repair(space, frames, course, found, start, risk, tolerance * risk / 20)
        losses = diagnose(space, mesh, solution, first, mended, course, start, estimate, growth)
        proved, iterations = None, mended.iterations
        for left in reversed(range(1 + _SECOND_REPAIRS if mended.value < (sign > 0) else 0)):
            proved = _checked(proof, space, frames, steps, course, mended)
            head = proved.result.finite_bound if mesh.tail and proved.result else None
            expected, got = mended.value, sign * float(head or proved.bound)
            if not (left and mended.is_feasible) or got - expected < 0.2 * max(
                expected - sign * estimate, tolerance * risk / 2
            ):
                break
            found = residuals.measure(space, frames + np.outer(mended.spline, course), course)
            mended = _topped_up(
                space,
                frames,
                course,
                mended,
                found,
                start,
                risk,
                tolerance * risk * 10.0 ** (left - 1 - _SECOND_REPAIRS),
            )
            iterations += mended.iterations
    return Outcome(proved, estimate, sign * mended.value, losses, iterations)


def _growth(mesh: Mesh, start: Start, solution: Floats) -> float:
    """The rate at which the risk grows with the time that is left, at the start."""
    if not mesh.times:
        return 0.0
    values = start.values(solution[:, :4:3])
    now, later = values[values[:, 0].argmax()]
    ratio = now / later if now * later > 0 else 1.0
    return float(
        np.clip(np.log(ratio) / float(mesh.times[1]), -40 / float(mesh.times[-1]), 40 / float(mesh.times[-1]))
    )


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
