"""What happens between two steps: how long a step may be, and whether it hit the unsafe set or left."""

import numpy as np

from sdeverify.simulation.surfaces import Condition, Kind, Surfaces, all_hold, inside
from sdeverify.simulation.swarm import Swarm
from sdeverify.simulation.table import TINY, Flags, Floats

DRIFT_SHARE = 0.5  # of the way to the nearest surface, that the drift may cover in one step
SPEED_MEMORY = 0.8
WALL_CLEARANCE = 2.5
WALL_DETAIL = 1.0


class Boundaries:
    """Watches the paths of one run. A step keeps each surface `clearance` standard deviations away."""

    def __init__(self, surfaces: Surfaces, starts: Floats, clearance: float) -> None:
        self._clearance = clearance
        self._surfaces = surfaces
        self._resolution = surfaces.resolution(starts)[:, None]
        self._invariant = np.flatnonzero(surfaces.of_kind(Kind.INVARIANT))
        self._closed = np.flatnonzero(~surfaces.of_kind(Kind.OPEN))
        self._harmless_walls = np.flatnonzero(surfaces.of_kind(Kind.WALL) & ~surfaces.bounds_unsafe)
        self._grazed: dict[int, Flags] = {}

    def place(self, swarm: Swarm) -> tuple[Flags, Flags]:
        """Notes where new or freshly jumped paths are. Returns which have hit and which have left."""
        _, swarm.drifts, swarm.variances, swarm.bridges = self._motion(swarm)
        swarm.levels = self._surfaces.locate(swarm.states)
        swarm.sides, swarm.speeds = np.sign(swarm.levels), np.abs(swarm.drifts)
        within = inside(self._surfaces.domain, swarm.sides)
        return within & inside(self._surfaces.unsafe, swarm.sides), ~within

    def longest_step(self, swarm: Swarm, limit: Floats, fine: float) -> Floats:
        """A step up to `limit` that is too short to reach either set.

        Within a surface's resolution the step stops shrinking, once it is no longer than `fine`.
        """
        distances = np.maximum(np.abs(swarm.levels), self._resolution if fine == np.inf else TINY)
        rates = self._rates(swarm, distances)
        if fine < np.inf:
            rates = np.minimum(rates, np.maximum(self._rates(swarm, self._resolution), 1 / fine))
        rates[self._invariant] = rates[self._harmless_walls] = 0.0

        rate = self._leaving_rate(swarm.sides, rates)
        for piece in self._surfaces.unsafe:
            slowest = np.full(len(swarm), np.inf)
            for condition in piece:
                pending = ~condition.holds(swarm.sides) if len(piece) > 1 else True
                np.minimum(
                    slowest, rates[condition.factors].max(axis=0, initial=0), out=slowest, where=pending
                )
            np.maximum(rate, slowest, out=rate)
        steps = free = np.minimum(limit, 1 / rate)

        # A wall that pushes paths back in is met again and again, and detail finer than that push is lost.
        for index in self._harmless_walls:
            inflow = np.fmax(swarm.drifts[index] * swarm.sides[index] * free * WALL_DETAIL, 0.0)
            distance = np.maximum(distances[index], inflow)
            variance = swarm.bridges[index] * np.maximum(np.abs(swarm.levels[index]), inflow)
            steps = np.fmin(steps, distance**2 / (WALL_CLEARANCE**2 * variance))
        return np.asarray(steps)

    def _leaving_rate(self, sides: Floats, rates: Floats) -> Floats:
        bounding = self._surfaces.bounds_domain
        if len(self._surfaces.domain) == 1 or not bounding:
            return np.asarray(rates[bounding].max(axis=0, initial=0))
        # In a union, a surface matters if crossing it leads out; any other way out crosses two.
        rate = np.sort(rates[bounding], axis=0)[:-1].max(axis=0, initial=0)
        for index in bounding:
            crossed = sides.copy()
            crossed[index] *= -1
            np.maximum(rate, rates[index], out=rate, where=~inside(self._surfaces.domain, crossed))
        return np.asarray(rate)

    def settle(self, swarm: Swarm, states: Floats) -> Floats:
        """Puts states that overshot a wall back on it, and keeps the overshoot as a debt.

        This is full truncation: unlike clipping or reflecting, it adds nothing to the mean.
        """
        if not self._surfaces.walls:
            return states
        wanted = states + swarm.debt
        states = wanted.copy()
        for index, table in self._surfaces.walls.items():
            past = table(states)[0] * swarm.sides[index] < 0
            self._grazed[index] = past | self._grazed.get(index, False)
            chosen = np.flatnonzero(past)
            for _ in range(min(2 * int(self._surfaces.polys[index].total_degree()) - 1, 5)):
                values = table(states[:, chosen])
                states[:, chosen] -= values[0] * values[1:] / ((values[1:] ** 2).sum(axis=0) + TINY)
        swarm.debt = wanted - states
        return states

    def cross(self, swarm: Swarm, steps: Floats, rng: np.random.Generator) -> tuple[Flags, Flags]:
        """Judges the step that `swarm` has just taken. Returns which paths hit and which left."""
        levels, drifts, variances, bridges = self._motion(swarm)
        sides = np.sign(levels)
        sides[self._invariant] = swarm.sides[self._invariant]

        # A Brownian bridge from g0 to g1 on one side reaches 0 with probability exp(-2 g0 g1 / (v h)).
        product = 2 * swarm.levels * levels
        spread = np.sqrt(swarm.bridges * bridges) * steps
        spread[self._closed] = 0.0
        dipped = (product < 30 * spread) & (spread > 0)
        near = np.flatnonzero(dipped.any(axis=0))
        # One draw for a path, so that it cannot dip to a surface without passing one in front of it.
        dipped[:, near] &= product[:, near] < spread[:, near] * rng.standard_exponential(len(near))

        touched = dipped | (sides != swarm.sides)
        for index in self._surfaces.walls:
            before = np.where(swarm.sides[index] == 0, sides[index], swarm.sides[index])
            grazed = self._grazed.pop(index, False) | (sides[index] != before)
            carried_out = grazed & (drifts[index] * before < -1e-9 * swarm.speeds[index])
            sides[index] = np.where(carried_out, -before, before)
            touched[index] = carried_out | (grazed & self._surfaces.bounds_unsafe[index])

        hit, left = np.zeros((2, len(swarm)), dtype=bool)
        chosen = np.flatnonzero(touched.any(axis=0))
        if len(chosen):
            # Moments in [0, 1] that put the surfaces in the order in which the step met them.
            start = swarm.levels[:, chosen]
            travel = np.abs(levels[:, chosen] - start) + np.sqrt(spread[:, chosen]) + np.abs(start)
            moments = np.where(touched[:, chosen], np.abs(start) / (travel + TINY), np.inf)
            entry = self._entry(swarm.sides[:, chosen], moments)
            departure = self._departure(swarm.sides[:, chosen], sides[:, chosen], dipped[:, chosen], moments)
            hit[chosen] = np.isfinite(entry) & (entry <= departure)
            left[chosen] = departure < entry
        swarm.levels, swarm.sides, swarm.variances, swarm.bridges = levels, sides, variances, bridges
        swarm.drifts, swarm.speeds = drifts, np.maximum(np.abs(drifts), SPEED_MEMORY * swarm.speeds)
        return hit, left

    def _entry(self, before: Floats, moments: Floats) -> Floats:
        """The moment by which every condition of an unsafe piece has held."""
        entry = np.full(before.shape[1], np.inf)
        for piece in self._surfaces.unsafe:
            entry = np.minimum(entry, _arrival(piece, before, moments))
        return entry

    def _departure(self, before: Floats, after: Floats, dipped: Flags, moments: Floats) -> Floats:
        """The moment by which the path has left every piece that it started in."""
        departure = np.zeros(before.shape[1])
        next_door = np.zeros(before.shape[1], dtype=bool)
        for piece in self._surfaces.domain:
            broken = np.full(before.shape[1], np.inf)
            for condition in piece:
                failed = ~condition.holds(after) | dipped[condition.odd].any(axis=0)
                moment = np.minimum(moments[condition.factors].min(axis=0, initial=np.inf), 1.0)
                broken = np.where(failed, np.minimum(broken, moment), broken)
            home = all_hold(piece, before)
            departure = np.where(home, np.maximum(departure, broken), departure)
            next_door |= ~home & np.isfinite(_arrival(piece, before, moments))
        return np.where(next_door & inside(self._surfaces.domain, after), np.inf, departure)

    def _motion(self, swarm: Swarm) -> tuple[Floats, Floats, Floats, Floats]:
        count, uneven = len(self._surfaces.polys), self._surfaces.uneven
        values = self._surfaces.motion(swarm.states, swarm.time, swarm.inputs)
        levels, drifts, variances = values[: 3 * count].reshape(3, count, len(swarm))
        bridges = np.maximum(variances, 0.0)
        if not uneven and not self._surfaces.walls:
            return levels, drifts, bridges, bridges
        # The variance halfway to the surface: its logarithm has the slope <v, g> / v^2 in g.
        exponent = levels[uneven] * values[3 * count :][: len(uneven)] / (-2 * variances[uneven] ** 2 - TINY)
        bridges[uneven] *= np.exp(np.clip(exponent, -1.0, 0.7))
        variances = np.maximum(variances, bridges)
        bridges[list(self._surfaces.walls)] = np.abs(values[3 * count + len(uneven) :])
        return levels, drifts, variances, bridges

    def _rates(self, swarm: Swarm, distances: Floats) -> Floats:
        by_noise = swarm.variances * (self._clearance**2 * DRIFT_SHARE) / distances
        return np.asarray(np.maximum(by_noise, swarm.speeds) / (DRIFT_SHARE * distances))


def _arrival(piece: list[Condition], before: Floats, moments: Floats) -> Floats:
    arrival = np.zeros(before.shape[1])
    for condition in piece:
        moment = moments[condition.factors].min(axis=0, initial=np.inf)
        arrival = np.where(condition.holds(before), arrival, np.maximum(arrival, moment))
    return arrival
