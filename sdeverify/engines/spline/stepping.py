"""Solves Galerkin's equations, at rest or backwards in time, and their adjoint, which says where paths go."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sdeverify.engines.spline.factorisation import Factorisation
from sdeverify.engines.spline.galerkin import Galerkin
from sdeverify.engines.spline.quadrature import bernstein
from sdeverify.engines.spline.ramp import REACH, Ramp
from sdeverify.engines.spline.stages import FROM_VALUES, SLOPES, STAGES, relaxed, stages_for
from sdeverify.numeric.evaluation import Floats

_POLICY_ROUNDS = 12
_FINE, _ROUGH = 1e-3, 0.05  # errors of a step with varying coefficients: for the solution, and for all else


class AtRest:
    """With no slabs. Arrays are (unknown, 1). A disturbance is chosen by policy iteration."""

    def __init__(self, galerkin: Galerkin) -> None:
        self.solution, weights = np.zeros((galerkin.space.size, 1)), None
        for _ in range(_POLICY_ROUNDS):
            before, weights = weights, worst_weights(galerkin, self.solution, 0, np.zeros(1))
            if before is not None and (before != weights).mean() < 1e-4:
                break
            self._factor = Factorisation(-galerkin.frozen(weights))
            self.solution = self._factor.solve(galerkin.force)[:, None]
            if weights is None:
                break

    def adjoint(self, law: Floats) -> tuple[Floats, float]:
        """What a force is worth at the start, which has this weight on each unknown. There is no ramp."""
        return np.asarray(self._factor.solve(law, transposed=True))[:, None], 0.0


@dataclass
class _Step:
    """`slab` is -1 past the horizon, and `left` the time that is left where the step begins."""

    slab: int
    left: float
    length: float
    weights: Floats | None = None


class Backwards:
    """`solution` has the frames (unknown, frame). The ends' costs come in over a ramp with this `spacing`."""

    def __init__(self, galerkin: Galerkin, spacing: float) -> None:
        self.galerkin, space, conditions = galerkin, galerkin.space, galerkin.space.conditions
        times, self._stages = conditions.proof.spline.times, stages_for(galerkin)
        self.last = float(conditions.sign * conditions.timeout)
        # One that crossed the step at the horizon would leave the last frame too low past a face.
        # Where nothing moves, no barrier can follow a cost that falls back.
        is_above, is_cut = self.last < float(conditions.worst), space.is_cut_cell.any()
        is_still = space.has_still_side or space.falls_quiet
        self.ramp = Ramp(spacing, is_above, overshoots=(is_above or not is_cut) and not is_still)
        steps = [
            _Step(slab, float(times[-1] - times[slab + 1]), float(times[slab + 1] - times[slab]))
            for slab in reversed(range(len(times) - 1))
        ]
        first = steps[0].length if spacing < 3 * steps[0].length else spacing
        self._lead = round(REACH * spacing / first)
        self._steps = [*(_Step(-1, k * first, first) for k in range(-self._lead, 0)), *steps]
        self.force = galerkin.force + galerkin.matrix @ np.full(space.size, self.last)

        def force(step: _Step) -> Floats:
            return np.outer(self.force, self.ramp(step.left + STAGES * step.length))

        self.solution = self._march(self._steps, force, _FINE) + self.last

    def response(self, source: Floats) -> Floats:
        """What a source (unknown, end of a slab) adds to the frames."""
        galerkin, space, lift = self.galerkin, self.galerkin.space, np.zeros(len(source))
        rates = space.on_unknowns(space.rates.min(axis=0)) + 1 / (REACH * self.ramp.spacing)

        def force(step: _Step) -> Floats:
            nonlocal lift
            push = np.outer(source[:, step.slab], STAGES)
            push += np.outer(source[:, step.slab + 1], 1 - STAGES) if step.slab >= 0 else 0
            if not galerkin.on_cut_ends.nnz:
                return np.asarray(galerkin.mass @ push)
            # A cost that did not rise with the barrier would make a layer too thin for cut cells.
            lifts = relaxed(lift, push, rates, step.length)
            lift = lifts[:, -1]
            return np.asarray(galerkin.mass @ push + galerkin.on_cut_ends @ lifts)

        return self._march(self._steps[self._lead - 1 :], force, _ROUGH)

    def adjoint(self, law: Floats) -> tuple[Floats, float]:
        """What a force on each slab is worth at the start, and what the ramp loses there."""
        mass, worths, over, endings, lengths = self.galerkin.mass.T, [], 0.0, 0.0, 0.0
        for step in reversed(self._steps[self._lead :]):
            right = np.outer(law, [0, 0, 1])
            stages = self._stages.solve(right, step.length, step.weights, 0 * right, _ROUGH, True)
            law = -(mass @ (stages @ SLOPES[:, 0])) / step.length
            worths.append(stages.sum(axis=1))
            if step.left < 0.99 * REACH * self.ramp.spacing:
                ending = self.force @ stages
                over += ending @ (self.ramp(step.left + STAGES * step.length) - 1)
                endings, lengths = endings + ending.sum(), lengths + step.length
        # The first sum is exact for this mesh but may cancel. The second misses a risk that rises steeply.
        exact = over + law @ (self.solution[:, -1] - self.last)
        steady = 0.8 * self.ramp.delay * abs(endings) / lengths
        return np.column_stack(worths), max(float(abs(exact)), steady)

    def lingering(self, law: Floats, rate: float) -> Floats:
        """What a lasting force is worth at the start, if paths end at this rate and not at the horizon.

        On each patch, each factor has whichever of its extremes raises the risk.
        """
        galerkin, weights, conditions = self.galerkin, None, self.galerkin.space.conditions
        if varying := galerkin.varying:
            risk = conditions.sign * self.solution.mean(axis=1)
            effects = np.einsum("jpk,pk->jp", varying.means, risk[varying.index])
            ranges = np.array([(values.min(), values.max()) for values in conditions.factors.values[1:]])
            weights = np.take_along_axis(ranges, (effects > 0).astype(int), axis=1)[..., None]
        matrix = rate * galerkin.mass - galerkin.frozen(weights)
        return np.asarray(Factorisation(matrix).solve(law, transposed=True))

    def _march(self, steps: list[_Step], force: Callable[[_Step], Floats], error: float) -> Floats:
        frames: list[Floats] = []
        now = np.zeros(self.galerkin.space.size)
        for step in steps:
            if step.slab >= 0 and not frames:
                frames.append(now[:, None])
            right = force(step) - np.outer(self.galerkin.mass @ now, SLOPES[:, 0] / step.length)
            stages = np.repeat(now[:, None], len(STAGES), axis=1)
            # The solution chooses the disturbances, and again for its new stages. Responses keep to those.
            choices = (1 + bool(self.galerkin.space.conditions.proof.inputs)) * (step.weights is None)
            for _ in range(max(choices, 1)):
                step.weights = self._weights(step, stages) if choices else step.weights
                stages = self._stages.solve(right, step.length, step.weights, stages, error, False)
            if step.slab >= 0:
                frames.append(np.column_stack([now, stages]) @ FROM_VALUES[1:].T)
            now = stages[:, -1]
        return np.ascontiguousarray(np.hstack(frames)[:, ::-1])

    def _weights(self, step: _Step, stages: Floats) -> Floats | None:
        if step.slab >= 0:
            return worst_weights(self.galerkin, stages, step.slab, STAGES)
        # Motion that fades is too slow at the end to smooth the ramp, so the lead has its first pace.
        fades = self.galerkin.space.conditions.proof.fades
        return worst_weights(self.galerkin, stages, 0 if fades else -1, np.zeros(len(STAGES)))


def worst_weights(galerkin: Galerkin, stages: Floats, slab: int, places: Floats) -> Floats | None:
    """Each factor's value (factor, patch, stage), under the disturbance that is worst on that patch."""
    varying, conditions = galerkin.varying, galerkin.space.conditions
    if varying is None:
        return None
    values = np.array([each[:, :, slab] for each in conditions.factors.values[1:]])
    values = values.reshape(len(values), -1, values.shape[-1]) @ bernstein(values.shape[-1] - 1, 1 - places).T
    if values.shape[1] == 1:
        return np.asarray(values)
    effects = np.einsum("jpk,pk->jp", varying.means, stages.mean(axis=1)[varying.index])
    return np.asarray(values[:, (conditions.sign * values.mean(axis=2).T @ effects).argmax(axis=0)])
