"""What happens between two steps: how long a step may be, and which set it touched first."""

import numpy as np

from sdeverify.numeric.evaluation import TINY, Flags, Floats, Indices
from sdeverify.numeric.paths.surfaces import Surfaces
from sdeverify.numeric.paths.swarm import Fate, Swarm

DRIFT_SHARE = 0.5  # of the way to the nearest surface, that the drift may cover in one step
SPEED_MEMORY = 0.8
WALL_CLEARANCE = 2.5
TIE = 1 + 1e-9  # moments within this ratio are the same


class Boundaries:
    """Watches the paths of one run, whose noise is `boost` times the system's."""

    def __init__(self, surfaces: Surfaces, starts: Floats, boost: float) -> None:
        self._surfaces, self._boost = surfaces, boost
        self._resolution = surfaces.resolution(starts)[:, None]
        self._invariant, self._walls = surfaces.motion.invariant, surfaces.motion.walls
        self._closed = np.array([*self._invariant, *self._walls], dtype=np.intp)
        self._harmless_walls = [index for index in self._walls if not surfaces.bounds_target[index]]
        self._grazed: dict[int, Flags] = {}

    def place(self, swarm: Swarm) -> Indices:
        """Notes where new or freshly jumped paths are. Returns their fates."""
        surfaces = self._surfaces
        _, swarm.drifts, swarm.variances, swarm.bridges = surfaces.motion(
            swarm.states, swarm.time, swarm.inputs
        )
        swarm.levels = surfaces.locate(swarm.states, swarm.time)
        swarm.sides, swarm.speeds = np.sign(swarm.levels), np.abs(swarm.drifts)
        return np.where(surfaces.domain.contains(swarm.sides), self._target_at(swarm.sides), Fate.LEFT)

    def longest_step(self, swarm: Swarm, limit: Floats, fine: float, clearance: float) -> Floats:
        """A step up to `limit` that keeps each set `clearance` standard deviations away.

        Within a surface's resolution the step stops shrinking, once it is no longer than `fine`.
        """
        distances = np.maximum(np.abs(swarm.levels), self._resolution if fine == np.inf else TINY)
        rates = _rates(swarm, distances, clearance)
        if fine < np.inf:
            rates = np.minimum(rates, np.maximum(_rates(swarm, self._resolution, clearance), 1 / fine))
        rates[self._invariant + self._harmless_walls] = 0.0

        rate = self._leaving_rate(swarm.sides, rates)
        # To enter a target a path must meet all conditions of one piece.
        for target in self._surfaces.targets.values():
            pending = np.where(target.holds(swarm.sides), np.inf, target.by_condition(np.maximum, rates))
            np.maximum(rate, target.by_piece(np.minimum, pending, np.inf).max(axis=0, initial=0), out=rate)
        steps = free = np.minimum(limit, 1 / rate)

        # A wall that pushes paths back in is met again and again, and detail finer than that push is lost.
        for index in self._harmless_walls:
            inflow = np.fmax(swarm.drifts[index] * swarm.sides[index] * free, 0.0)
            distance = np.maximum(distances[index], inflow)
            variance = swarm.bridges[index] * np.maximum(np.abs(swarm.levels[index]), inflow)
            steps = np.fmin(steps, distance**2 / (WALL_CLEARANCE**2 * variance))
        return np.asarray(steps)

    def _leaving_rate(self, sides: Floats, rates: Floats) -> Floats:
        domain = self._surfaces.domain
        if domain.piece_count == 1 or len(domain.surfaces) < 2:
            return np.asarray(rates[domain.surfaces].max(axis=0, initial=0))
        # To leave a union a path must break a condition of each piece that it is in.
        breaking = domain.by_piece(np.maximum, domain.by_condition(np.maximum, rates), 0.0)
        rate = np.where(domain.by_piece(np.logical_and, domain.holds(sides), True), breaking, np.inf).min(
            axis=0
        )
        # Where the nearest surface is a seam between pieces, it must also cross another.
        own, crossed = rates[domain.surfaces], sides.copy()
        crossed[domain.surfaces[own.argmax(axis=0)], np.arange(len(rate))] *= -1
        np.minimum(rate, np.partition(own, -2, axis=0)[-2], out=rate, where=domain.contains(crossed))
        return np.asarray(rate)

    def settle(self, swarm: Swarm, states: Floats) -> Floats:
        """Puts states that overshot a wall back on it, and keeps the overshoot as a debt.

        This is full truncation: unlike clipping or reflecting, it adds nothing to the mean.
        """
        if not self._walls:
            return states
        wanted = states + swarm.debt
        states = wanted.copy()
        for index, slopes in self._walls.items():
            past = slopes(states)[0, 0] * swarm.sides[index] < 0
            self._grazed[index] = past | self._grazed.get(index, False)
            chosen = np.flatnonzero(past)
            for _ in range(min(2 * int(self._surfaces.polys[index].total_degree()) - 1, 5)):
                states[:, chosen] -= _newton_step(slopes(states[:, chosen])[0])
        swarm.debt = wanted - states
        return states

    def cross(self, swarm: Swarm, steps: Floats, rng: np.random.Generator) -> Indices:
        """Judges the step that `swarm` has just taken. Returns each path's fate."""
        levels, drifts, variances, bridges = self._surfaces.motion(swarm.states, swarm.time, swarm.inputs)
        sides = np.sign(levels)
        if self._invariant:
            sides[self._invariant] = swarm.sides[self._invariant]

        # A Brownian bridge from g0 to g1 on one side reaches 0 with probability exp(-2 g0 g1 / (v h)).
        product = 2 * swarm.levels * levels
        spread = np.sqrt(swarm.bridges * bridges) * (steps * self._boost**2)
        spread[self._closed] = 0.0
        dipped = (product < 30 * spread) & (spread > 0)
        near = np.flatnonzero(dipped.any(axis=0))
        # One draw for a path, so that it cannot dip to a surface without passing one in front of it.
        if len(near):
            dipped[:, near] &= product[:, near] < spread[:, near] * rng.standard_exponential(len(near))

        touched = dipped | (sides != swarm.sides)
        for index in self._walls:
            before = np.where(swarm.sides[index] == 0, sides[index], swarm.sides[index])
            grazed = self._grazed.pop(index, False) | (sides[index] != before)
            carried_out = grazed & (drifts[index] * before < -1e-9 * swarm.speeds[index])
            sides[index] = np.where(carried_out, -before, before)
            touched[index] = carried_out | (grazed & self._surfaces.bounds_target[index])

        fates = np.zeros(len(swarm), dtype=np.intp)
        chosen = np.flatnonzero(touched.any(axis=0))
        if len(chosen):
            # Moments in [0, 1] that put the surfaces in the order in which the step met them.
            start = swarm.levels[:, chosen]
            travel = np.abs(levels[:, chosen] - start) + np.sqrt(spread[:, chosen]) + np.abs(start)
            moments = np.where(touched[:, chosen], np.abs(start) / (travel + TINY), np.inf)
            before = swarm.sides[:, chosen]
            first = self._departure(before, sides[:, chosen], dipped[:, chosen], moments)
            fates[chosen[first < np.inf]] = Fate.LEFT
            for fate, target in self._surfaces.targets.items():
                entry = target.arrivals(before, moments).min(axis=0, initial=np.inf)
                fates[chosen[(entry < np.inf) & (entry <= TIE * first)]] = fate
                first = np.minimum(first, entry)
            if self._surfaces.may_coincide and (left := fates[chosen] == Fate.LEFT).any():
                fates[chosen[left]] = self._fate_at_exit(swarm, chosen[left], moments[:, left])
        swarm.levels, swarm.sides, swarm.variances, swarm.bridges = levels, sides, variances, bridges
        swarm.drifts, swarm.speeds = drifts, np.maximum(np.abs(drifts), SPEED_MEMORY * swarm.speeds)
        return fates

    def _departure(self, before: Floats, after: Floats, dipped: Flags, moments: Floats) -> Floats:
        """The moment by which the path has left every piece that it started in."""
        domain = self._surfaces.domain
        if not len(domain.surfaces):
            return np.full(before.shape[1], np.inf)
        failed = ~domain.holds(after) | domain.broken_by(dipped)
        breaks = np.where(failed, np.minimum(domain.by_condition(np.minimum, moments), 1.0), np.inf)
        broken = domain.by_piece(np.minimum, breaks, np.inf)
        if domain.piece_count == 1:
            return np.asarray(broken[0])
        home = domain.by_piece(np.logical_and, domain.holds(before), True)
        next_door = (~home & np.isfinite(domain.arrivals(before, moments))).any(axis=0)
        return np.where(next_door & domain.contains(after), np.inf, np.where(home, broken, 0.0).max(axis=0))

    def _fate_at_exit(self, swarm: Swarm, chosen: Indices, moments: Floats) -> Indices:
        """Whether the nearest point of the face that each path left through belongs to a target."""
        faces = self._surfaces.domain.surfaces
        own = faces[moments[faces].argmin(axis=0)]
        states, time = swarm.states[:, chosen], swarm.time[chosen]
        for _ in range(5):
            states -= _newton_step(self._surfaces.slopes(states, time)[own, :, np.arange(len(own))].T)
        fates = self._target_at(np.sign(self._surfaces.locate(states, time, 1e-10)))
        return np.where(fates == Fate.RUNNING, Fate.LEFT, fates)

    def _target_at(self, sides: Floats) -> Indices:
        fates = np.zeros(sides.shape[1], dtype=np.intp)
        for fate, target in self._surfaces.targets.items():
            fates[target.contains(sides)] = fate
        return fates


def _rates(swarm: Swarm, distances: Floats, clearance: float) -> Floats:
    by_noise = swarm.variances * (clearance**2 * DRIFT_SHARE) / distances
    return np.asarray(np.maximum(by_noise, swarm.speeds) / (DRIFT_SHARE * distances))


def _newton_step(slopes: Floats) -> Floats:
    normal = slopes[1:-1]
    return np.asarray(slopes[0] * normal / ((normal * normal).sum(axis=0) + TINY))
