"""A system in floating point, in the coordinates (x, t, 1), and its best affine fit under a Gaussian law."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdeverify.core.model.polynomial import Poly, Rational
from sdeverify.core.model.terms import depends_on
from sdeverify.core.proof.steering.reference import Reference
from sdeverify.numeric.evaluation import Floats, Table

_FEWEST_PAIRS = 24  # of opposite samples


@dataclass(frozen=True)
class Cloud:
    """A Gaussian law for each slab or time: `means` is (slab, coordinate)."""

    means: Floats
    covariances: Floats

    def __getitem__(self, chosen: slice | np.ndarray) -> "Cloud":
        return Cloud(self.means[chosen], self.covariances[chosen])

    def towards(self, other: "Cloud", share: float) -> "Cloud":
        pairs = (self.means, other.means), (self.covariances, other.covariances)
        return Cloud(*(old + share * (new - old) for old, new in pairs))

    def of(self, form: Floats) -> tuple[Floats, Floats]:
        """A form's means and standard deviations."""
        return self.means @ form, np.sqrt(np.maximum(self.covariances @ form @ form, 1e-300))

    def by_slab(self) -> "Cloud":
        """From the laws at the slabs' ends and middles to their mixture over each slab."""
        first, middle, last = self[:-1:2], self[1::2], self[2::2]
        move = last.means - first.means
        motion = move[:, :, None] * move[:, None] / 12
        return Cloud((first.means + 4 * middle.means + last.means) / 6, middle.covariances + motion)


@dataclass(frozen=True)
class Fit:
    """`rows` is nearest to the drift's rest. What is left costs about z' `potentials` z / 2 in unit time."""

    rows: Floats
    potentials: Floats


class Dynamics:
    def __init__(self, reference: Reference, held: Sequence[Rational]) -> None:
        system = reference.system
        n = system.dimension
        self.size, self.noisy, self.held = n + 2, reference.noisy, np.array([*map(float, held)])[:, None]
        entries = self._values(
            Table(system, [e for row in reference.linear for e in row]), np.zeros((n + 2, 1))
        )
        self.linear = np.vstack([entries.reshape(n, -1), np.eye(n + 2)[-1], np.zeros(n + 2)])
        covariance = Table(system, [e for row in system.covariance for e in row])(np.zeros((n, 1)))
        self.noise = np.pad(covariance.reshape(n, n), (0, 2))
        self.weights = np.array([[float(w) for w in row] for row in reference.weights])
        self._rest = Table(system, reference.rest)
        uses = [depends_on(system, [poly]) for poly in reference.rest]
        users = {axis: [row for row, used in enumerate(uses) if axis in used] for axis in range(n + 1)}
        self._by_axis = [
            (axis, rows, Table(system, [reference.rest[row] for row in rows]))
            for axis, rows in users.items()
            if rows
        ]
        normals = np.random.default_rng(0).standard_normal((max(_FEWEST_PAIRS, self.size), self.size))
        exact = np.linalg.qr(normals)[0].T * len(normals) ** 0.5
        self._normals = np.hstack([exact, -exact])

    def form(self, poly: Poly) -> Floats:
        """Of an affine polynomial."""
        form = np.zeros(self.size)
        for powers, value in poly.terms():
            form[(*powers[: self.size - 1], 1).index(1)] = float(value)
        return form

    def velocity(self, point: Floats) -> Floats:
        velocity = self.linear @ point
        velocity[self.noisy] += self._values(self._rest, point[:, None])[:, 0]
        return np.asarray(velocity)

    def drifts(self, rows: Floats) -> Floats:
        """The whole matrix of each slab, with these rows added for the states with noise."""
        drifts = np.tile(self.linear, (len(rows), 1, 1))
        drifts[:, self.noisy] += rows
        return drifts

    def prices(self, cloud: Cloud, rows: Floats) -> Floats:
        """The relative entropy in unit time, on each slab, of `rows` in place of the drift's rest."""
        points = self._samples(cloud)
        gaps = self._values(self._rest, points).transpose(1, 0, 2) - rows @ points.transpose(1, 0, 2)
        return np.asarray((gaps * (self.weights @ gaps)).sum(axis=1).mean(axis=1) / 2)

    def fit(self, cloud: Cloud, centres: Floats) -> Fit:
        """The potentials are least near `centres`, so that they narrow the law and do not hold it back."""
        points, slabs = self._samples(cloud), len(centres)
        values = self._values(self._rest, points)
        rows, potentials = np.zeros((slabs, len(values), self.size)), np.zeros((slabs, self.size, self.size))
        slopes, row, axis = self._slopes(points, values)
        rows[:, row, axis] = slopes.mean(axis=2)
        rows[:, :, -1] = values.mean(axis=2).T - (rows @ cloud.means[..., None])[..., 0]
        if len(row):
            left = self.weights @ (values.transpose(1, 0, 2) - rows @ points.transpose(1, 0, 2))
            slopes -= slopes.mean(axis=2, keepdims=True)
            # From each slope's own coordinate to its distance from the centre.
            offsets = np.tile(np.eye(self.size)[axis], (slabs, 1, 1))
            offsets[:, :, -1] = -centres[:, axis]
            bends = slopes @ slopes.transpose(0, 2, 1) * self.weights[np.ix_(row, row)] / slopes.shape[2]
            potentials = offsets.transpose(0, 2, 1) @ bends @ offsets
            pulls = ((slopes * left[:, row]).mean(axis=2)[:, None] @ offsets)[:, 0]
            potentials[:, -1] += pulls
            potentials[:, :, -1] += pulls
        return Fit(rows, potentials)

    def _slopes(self, points: Floats, values: Floats) -> tuple[Floats, list[int], list[int]]:
        """Those that are not zero, as (slab, entry, sample), with the row and the axis of each entry."""
        slopes, rows, axes = [np.zeros((0, *points.shape[1:]))], list[int](), list[int]()
        for axis, users, table in self._by_axis:
            kept = points[axis].copy()
            nudge = 1e-3 * kept.std(axis=1, keepdims=True) + 1e-8 * abs(kept) + 1e-12
            points[axis] += nudge
            slopes.append((self._values(table, points) - values[users]) / nudge)
            points[axis] = kept
            rows, axes = rows + users, axes + [axis] * len(users)
        return np.concatenate(slopes).transpose(1, 0, 2), rows, axes

    def _samples(self, cloud: Cloud) -> Floats:
        """As (coordinate, slab, sample), with the exact means and covariances."""
        spreads = np.sqrt(np.maximum(np.einsum("kii->ki", cloud.covariances), 1e-200))
        correlations = cloud.covariances / (spreads[:, :, None] * spreads[:, None])
        roots = np.linalg.cholesky(correlations + 1e-6 * np.eye(self.size)) * spreads[:, :, None]
        return np.ascontiguousarray((cloud.means[..., None] + roots @ self._normals).transpose(1, 0, 2))

    def _values(self, table: Table, points: Floats) -> Floats:
        flat = points.reshape(self.size, -1)
        held = np.broadcast_to(self.held, (len(self.held), flat.shape[1]))
        return table(flat[:-2], flat[-2], held).reshape(-1, *points.shape[1:])
