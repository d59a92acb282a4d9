"""Solves Galerkin's equations: at rest, or backwards in time by Radau collocation of degree 3."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse.linalg import splu

from sdeverify.engines.spline.banded import CoupledStages, is_narrow
from sdeverify.engines.spline.galerkin import Galerkin
from sdeverify.engines.spline.quadrature import bernstein
from sdeverify.engines.spline.space import assembled
from sdeverify.numeric.evaluation import Floats

RAMP_STEPS = 4
LIFT_TIME = 0.07  # as a share of the ramp
_POLICY_ROUNDS = 12
_CORRECTIONS = 12
_SLOW = 0.25  # a correction that shrinks less than this asks for a new factorisation

_STAGES = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1])
_FROM_VALUES = np.linalg.inv(bernstein(3, np.r_[0, _STAGES]))
_SLOPES = 3 * bernstein(2, _STAGES) @ np.diff(_FROM_VALUES, axis=0)
# The three stages part into one real and one complex system.
_SHIFTS, _MODES = np.linalg.eig(_SLOPES[:, 1:])
_REAL, _COMPLEX = int(np.argmin(abs(_SHIFTS.imag))), int(np.argmax(_SHIFTS.imag))
_TO_MODES = np.linalg.inv(_MODES)


def _rise(knots: Floats, times: Floats) -> Floats:
    """From 0 to 1 as the integral of a quadratic B-spline. Slabs that end on its knots follow it exactly."""
    gaps = knots - knots[:, None] + np.eye(4)
    return np.asarray(
        (np.maximum(np.minimum(times, knots[-1])[:, None] - knots, 0) ** 3 / gaps.prod(axis=1)).sum(axis=1)
    )


def _lifts(lift: Floats, push: Floats, step: float, lifetime: float) -> Floats:
    """At each stage, how far a source has lately raised the barrier.

    An end's cost that did not rise with it would make a new layer, too thin for the cells that a face cuts.
    """
    system = _SLOPES[:, 1:] / step + np.eye(len(_STAGES)) / lifetime
    return np.asarray((push - np.outer(lift, _SLOPES[:, 0] / step)) @ np.linalg.inv(system).T)


def _factorised(matrix: Any) -> Callable[[Any], Any]:
    if not np.isfinite(matrix.data).all():
        raise ArithmeticError("a coefficient overflows on the grid")
    # Rows differ in size by many orders on a graded grid, which would mislead the pivoting.
    scale = 1 / np.maximum(abs(matrix).max(axis=1).toarray().ravel(), 1e-300)
    matrix = sparse.diags_array(scale) @ matrix
    if matrix.nnz > matrix.shape[0] ** 2 / 6 and matrix.shape[0] > 100:
        dense = lu_factor(matrix.toarray(), check_finite=False)
        return lambda right: lu_solve(dense, scale * right, check_finite=False)
    try:
        factor = splu(
            matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=1e-3, options={"SymmetricMode": True}
        )
    except RuntimeError:
        raise ArithmeticError("the backward equation is singular on the grid") from None
    return lambda right: factor.solve(scale * right)


class Solver:
    """`accuracy` is the error to which a step with varying coefficients is corrected."""

    def __init__(self, galerkin: Galerkin, accuracy: float) -> None:
        self.galerkin, self.space, self.accuracy = galerkin, galerkin.space, accuracy
        self.conditions = galerkin.space.conditions
        self._factors: dict[float, tuple[Callable[[Any], Any], ...]] = {}
        self._coupled = None
        if galerkin.varying and is_narrow(galerkin):
            self._coupled = CoupledStages(galerkin, galerkin.varying, _SLOPES[:, 1:])

    def at_rest(self) -> Floats:
        """The solution with no time in it, as (unknown, 1). A disturbance is chosen by policy iteration."""
        solution, weights = np.zeros(self.space.size), None
        for _ in range(_POLICY_ROUNDS):
            before, weights = weights, self._weights(solution[:, None], 0, np.zeros(1))
            if before is not None and (before != weights).mean() < 1e-4:
                break
            solution = _factorised(-self._matrix(weights))(self.galerkin.force)
            if weights is None:
                break
        return solution[:, None]

    def backwards(self, ramp: float, source: Floats | None = None) -> Floats:
        """The frames (unknown, frame). `source` has coefficients (unknown, time) at the slabs' ends.

        The ends' costs come in smoothly over the time `ramp`: past the horizon if they raise the barrier,
        and before it if they lower it. Either way the barrier stays on the safe side of them.
        """
        galerkin, conditions = self.galerkin, self.conditions
        times, last = conditions.proof.spline.times, float(conditions.sign * conditions.timeout)
        force = galerkin.force + galerkin.matrix @ np.full(self.space.size, last)
        steps = [(slab, float(times[slab + 1] - times[slab])) for slab in reversed(range(len(times) - 1))]
        lead = [(-1, ramp / RAMP_STEPS)] * RAMP_STEPS * (last < float(conditions.worst))
        ends = np.cumsum([step for _, step in (*lead, *steps)])
        first = max(int(np.searchsorted(ends, 0.99 * ramp)), 2)
        knots = np.r_[0, ends[[first // 4, first - 1 - first // 4, first]]]
        frames: list[Floats] = []
        now, lift, clock = np.zeros(self.space.size), np.zeros(self.space.size), 0.0
        for number, (slab, step) in enumerate([*lead, *steps]):
            right = np.outer(force, _rise(knots, clock + _STAGES * step))
            right -= np.outer(galerkin.mass @ now, _SLOPES[:, 0] / step)
            if source is not None and number >= len(lead) - 1:
                push = np.outer(source[:, slab], _STAGES)
                push += np.outer(source[:, slab + 1], 1 - _STAGES) if slab >= 0 else 0
                lifts = _lifts(lift, push, step, LIFT_TIME * ramp)
                right += galerkin.mass @ push + galerkin.on_cut_ends @ lifts
                lift = lifts[:, -1]
            stages = self._stages(now, right, slab, step)
            if slab >= 0:
                coefficients = np.column_stack([now, stages]) @ _FROM_VALUES.T
                frames.append(coefficients[:, bool(frames) :])
            now, clock = stages[:, -1], clock + step
        return np.asarray(np.hstack(frames)[:, ::-1] + last)

    def _stages(self, now: Floats, right: Floats, slab: int, step: float) -> Floats:
        """Varying coefficients are met by corrections with a factorisation from an earlier step."""
        galerkin, varying = self.galerkin, self.galerkin.varying
        if varying is None:
            return self._solve(right, step, None)
        stages, before, is_fresh = np.repeat(now[:, None], 3, axis=1), np.inf, step not in self._factors
        # Motion that fades is too slow at the end to smooth the ramp, so the lead has its first pace.
        where = (slab, _STAGES) if slab >= 0 else (0 if self.conditions.proof.fades else -1, np.zeros(3))
        rounds = 1 + bool(self.conditions.proof.inputs)  # a disturbance is chosen again for the new stages
        for attempt in range(rounds if self._coupled else _CORRECTIONS):
            if attempt < rounds:
                weights = self._weights(stages, *where)
            assert weights is not None
            if self._coupled:
                stages = self._coupled.solve(right, step, weights)
                continue
            local = ((varying.blocks @ stages[varying.index]) * weights[:, :, None]).sum(axis=0)
            pulls = np.column_stack(
                [np.bincount(varying.index.ravel(), local[..., k].ravel(), len(now)) for k in range(3)]
            )
            left = right + pulls + galerkin.matrix @ stages - galerkin.mass @ stages @ _SLOPES[:, 1:].T / step
            change = self._solve(left, step, weights)
            size = float(abs(change).max())
            if attempt > 1 and size > _SLOW * before and not is_fresh:
                del self._factors[step]
                change, is_fresh = self._solve(left, step, weights), True
            elif attempt > 2 and size > before:
                break
            stages, before = stages + change, size
            if attempt and size < self.accuracy:
                break
        return stages

    def _solve(self, right: Floats, step: float, weights: Floats | None) -> Floats:
        if step not in self._factors:
            matrix, mass = self._matrix(weights), self.galerkin.mass
            shifts = (_SHIFTS[_REAL].real, _SHIFTS[_COMPLEX])
            self._factors[step] = tuple(_factorised(shift / step * mass - matrix) for shift in shifts)
        real, pair = self._factors[step]
        return np.asarray(
            np.outer(real(right @ _TO_MODES[_REAL].real), _MODES[:, _REAL].real)
            + 2 * np.outer(pair(right @ _TO_MODES[_COMPLEX]), _MODES[:, _COMPLEX]).real
        )

    def _matrix(self, weights: Floats | None) -> Any:
        varying = self.galerkin.varying
        if varying is None or weights is None:
            return self.galerkin.matrix
        blocks = np.einsum("jp,jpkl->pkl", weights.mean(axis=2), varying.blocks)
        return self.galerkin.matrix + assembled(varying.index, varying.index, blocks, self.space.size)

    def _weights(self, stages: Floats, slab: int, places: Floats) -> Floats | None:
        """Each factor's value (factor, patch, stage), under the disturbance that is worst on that patch."""
        varying = self.galerkin.varying
        if varying is None:
            return None
        values = np.array([each[:, :, slab] for each in self.conditions.factors.values[1:]])
        values = (
            values.reshape(len(values), -1, values.shape[-1]) @ bernstein(values.shape[-1] - 1, 1 - places).T
        )
        if values.shape[1] == 1:
            return np.asarray(np.broadcast_to(values, (len(values), len(varying.index), len(places))))
        effects = np.einsum("jpk,pk->jp", varying.means, stages.mean(axis=1)[varying.index])
        return np.asarray(values[:, (self.conditions.sign * values.mean(axis=2).T @ effects).argmax(axis=0)])
