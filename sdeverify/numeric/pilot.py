"""A short, rough simulation that shows the search where paths go. Nothing is proved from it."""

from dataclasses import dataclass

import numpy as np

from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import Region
from sdeverify.engines.sos.programs.program import Floats, NoProof
from sdeverify.numeric.evaluation import Inputs, Membership, Polys
from sdeverify.numeric.noise import factorise
from sdeverify.numeric.samples import spread_over

_PATHS = 600
_STEPS = 400
_SNAPSHOTS = 100
_ENOUGH_HITS = 12
_BOOSTS = (1.0, 1.5, 2.2, 3.3, 5.0, 8.0, 14.0, 30.0)


@dataclass(frozen=True)
class Paths:
    """`states[snapshot, axis, path]`, which stay put once a path has ended."""

    times: Floats
    states: Floats
    hit: np.ndarray
    ended_at: Floats  # infinite for a path still running
    disturbances: Floats


@dataclass(frozen=True)
class Pilot:
    """`plain` follows the system. `boosted` has its noise raised by `boost`, until some paths fail."""

    starts: Floats
    plain: Paths
    boosted: Paths
    boost: float
    time_scale: float

    @property
    def risk(self) -> float:
        """The order of magnitude of the failure probability, by the scaling of large deviations."""
        share = float(self.boosted.hit.mean())
        return max(float(min(share, 0.5) ** (self.boost**2)), 1e-100) if share else 1 / _PATHS

    @property
    def lifetime(self) -> float:
        return float(np.minimum(self.plain.ended_at, self.plain.times[-1]).mean())


def run_pilot(problem: Problem, start: Region) -> Pilot:
    system = problem.system
    starts = spread_over(start, system.ring, system.dimension, _PATHS)
    if not starts.size:
        raise NoProof("no point of the initial set was found to start the search from")
    starts = starts[:, np.random.default_rng(0).permutation(max(_PATHS, starts.shape[1])) % starts.shape[1]]
    with np.errstate(all="ignore"):
        stepper = _Stepper(problem, starts)
        plain = boosted = stepper.run(1.0)
        boost = 1.0
        for trial in _BOOSTS[1:] if not system.is_deterministic else ():
            if boosted.hit.sum() >= _ENOUGH_HITS:
                break
            boost, boosted = trial, stepper.run(trial)
    if not boosted.hit.any() and boost > 1:
        # Noise does not bring paths to the unsafe set, so a moderate boost says more about where they go.
        boost = _BOOSTS[2]
        with np.errstate(all="ignore"):
            boosted = stepper.run(boost)
    return Pilot(starts, plain, boosted, boost, stepper.time_scale)


class _Stepper:
    """The linearly implicit trapezoid rule, which is stable for stiff systems at any step."""

    def __init__(self, problem: Problem, starts: Floats) -> None:
        system, self.starts = problem.system, starts
        self.system, self.inputs, self.drift = system, Inputs(system), Polys(system.drift)
        directions, weights = factorise(system)
        self.channels = len(directions)
        self.directions = Polys([entry for direction in directions for entry in direction])
        self.weights = Polys([weights[k][k] for k in range(self.channels)])
        self.jumps = [Polys([jump.rate, *jump.size]) for jump in system.jumps]
        self.domain, self.unsafe = Membership(problem.sets.domain), Membership(problem.sets.unsafe)

        with np.errstate(all="ignore"):
            jacobian = np.nan_to_num(self._jacobian(starts.mean(axis=1)), posinf=0, neginf=0)
        rates = np.linalg.eigvals(jacobian)
        # Fast decay needs no small step; turning and growth do.
        lively = np.maximum(np.abs(rates.imag), rates.real).max()
        slowest = min((rate for rate in np.abs(rates) if rate > 1e-9 * np.abs(rates).max()), default=0.0)
        self.time_scale = 1 / (max(lively, slowest, self._approach_rate(problem)) or 1.0)
        self.end = 40 * self.time_scale if problem.horizon is None else float(problem.horizon)
        self.steps = int(np.clip(12 * self.end / self.time_scale, _STEPS / 2, 5 * _STEPS))
        self.step = self.end / self.steps
        stiff = np.abs(rates).max() * self.step > 0.5
        self.damping = np.linalg.pinv(np.eye(len(rates)) - 0.55 * self.step * jacobian) if stiff else None

    def run(self, boost: float) -> Paths:
        rng, h = np.random.default_rng(0), self.step
        x, count = self.starts.copy(), self.starts.shape[1]
        ends = np.array([[float(d.low), float(d.high)] for d in self.system.disturbances]).reshape(-1, 2)
        held = np.take_along_axis(ends, rng.integers(0, 2, (len(ends), count)), axis=1)
        hit, ended_at = np.zeros(count, dtype=bool), np.full(count, np.inf)
        times, snapshots = [0.0], [x.copy()]
        for k in range(self.steps):
            values = self.inputs(x, k * h, held)
            drift = self.drift(values)
            shocks = np.sqrt(np.maximum(self.weights(values), 0) * h) * rng.standard_normal(
                (self.channels, count)
            )
            directions = self.directions(values).reshape(self.channels, len(x), count)
            move = h * drift + boost * np.einsum("knp,kp->np", directions, shocks)
            if self.damping is None:
                move += h / 2 * (self.drift(self.inputs(x + move, (k + 1) * h, held)) - drift)
            else:
                move = self.damping @ move
            running = np.isinf(ended_at)
            after = x + move
            struck = self.unsafe.crossed(x, after)
            for jump in self.jumps:
                rate, *size = jump(values)
                after += np.array(size) * (rng.random(count) < boost**2 * rate * h)
                struck |= self.unsafe(after)
            finite = (np.abs(after) < 1e100).all(axis=0)
            hit |= running & struck & finite
            ended_at[running & (struck | ~finite | ~self.domain(after))] = (k + 1) * h
            x = np.where(running & finite, after, x)
            if (k + 1) % max(self.steps // _SNAPSHOTS, 1) == 0 or not running.any():
                times.append((k + 1) * h)
                snapshots.append(x)
            if not running.any():
                break
        return Paths(np.array(times), np.array(snapshots), hit, ended_at, held)

    def _jacobian(self, point: Floats) -> Floats:
        nudges = 1e-6 * np.where(np.abs(point) > 0, np.abs(point), 1.0)
        ahead, behind = (self.drift(self.inputs(point[:, None] + s * np.diag(nudges), 0.0)) for s in (1, -1))
        return np.asarray((ahead - behind) / (2 * nudges))

    def _approach_rate(self, problem: Problem) -> float:
        """One over the time that drift or noise takes to cover the way to the unsafe set."""
        system, rates = self.system, [0.0]
        for poly in (constraint.poly for piece in problem.sets.unsafe for constraint in piece):
            parts = Polys([poly, system.diffusion_generator(poly), system.covariation(poly, poly)])
            gap, speed, variance = np.abs(parts(self.inputs(self.starts, 0.0)))
            far = gap.mean()
            rates.append(float(np.nan_to_num(max(speed.mean() / far, variance.mean() / far**2), posinf=0)))
        return max(rates)
