"""The backward equation on a grid, by Galerkin's method, from the operators that the checker will use.

With u the signed barrier and s the time that is left, mass du/ds = matrix u + force.
"""

from dataclasses import dataclass
from itertools import pairwise
from math import comb

import numpy as np
from scipy import sparse

from sdeverify.core.model.polynomial import Poly, variables_of
from sdeverify.core.proof.spline.conditions import Boundary
from sdeverify.core.proof.spline.generator import Generator
from sdeverify.engines.spline.space import Space, assembled, window_max
from sdeverify.numeric.evaluation import Floats, Indices, Table

DAMPING = 0.06  # on jumps of the top derivative, which keeps it stable where drift outruns noise
GHOST = 2.0  # the same near a curved boundary, where a B-spline may barely reach into the running set
SQUARES = 1.5  # the weight of least squares; much more of it would bias the solution
_DAMPED = 0.1  # a step, in times that a path takes to cross a cell, that damps those modes
PENALTY = 10.0  # times the degree squared, for a boundary value
CUT_PENALTY = 300.0  # the same on a face that cuts cells, whose slivers are far thinner than they are
SOFT = 0.005  # the same at a corner, whose cusp a lower bound has to pass beneath
TAPER = 3.0  # cells from the corner, over which that fades
_THIN_LAYER = 2.0  # a cell's Peclet number above which a wall reflects, since its layer cannot be resolved


@dataclass(frozen=True)
class Varying:
    """The terms that time or a disturbance multiplies: `blocks[j]` for factor j + 1, on each patch."""

    index: Indices
    blocks: Floats
    means: Floats  # of each term over each patch, for the choice of a disturbance


class Galerkin:
    def __init__(self, space: Space) -> None:
        self.space, conditions, size = space, space.conditions, space.size
        self.force = np.zeros(size)
        self.mass, self.matrix = sparse.csr_array((size, size)), -self._damping()
        varying = []
        for generator in space.generators:
            index, test = space.owner[generator.identity.index], self._test(generator)
            mass, own = test @ generator.identity.matrix, test @ generator.parts[0].matrix
            # Where a coefficient is undefined the barrier has to be the worst.
            # So it has where paths may rest for ever, which too small a discount would not show.
            lost, cells = generator.is_undefined, tuple(generator.patches.cells)
            rates = np.where(lost, 100, space.resting[cells]) * self._rates()[cells].clip(max=1e30)
            own[lost] = 0
            own -= rates[:, None, None] * mass
            rates += float(conditions.proof.discount)
            self.force += np.bincount(
                index.ravel(), (rates[:, None] * test.sum(axis=2)).ravel(), size
            ) * float(conditions.worst)
            self.mass += assembled(index, index, mass, size)
            self.matrix += assembled(index, index, own, size)
            test[lost] = 0
            for landed, weights, constant in space.linear_jumps(generator, 0.5):
                self.matrix += assembled(index, landed, test @ weights, size)
                self.force += np.bincount(index.ravel(), (test @ constant[..., None]).ravel(), size)
            if parts := [part.matrix for part in generator.parts[1:]]:
                varying.append(
                    (
                        index,
                        np.array([test @ part for part in parts]),
                        np.array([part.mean(axis=1) for part in parts]),
                    )
                )
        self.varying = None
        if varying:
            self.varying = Varying(
                *(np.concatenate(each, axis=min(k, 1)) for k, each in enumerate(zip(*varying, strict=True)))
            )
        for boundary in space.boundaries:
            self._impose(boundary)

    def _test(self, generator: Generator) -> Floats:
        """From Bernstein coefficients on a patch to integrals against its B-splines.

        A share of least squares is mixed in, since the repair pays for the size of each coefficient.
        """
        space, patches = self.space, generator.patches
        lengths = space.corners(patches)[1]
        volumes = np.where(lengths > 0, lengths, space.cell_widths(patches.cells)).prod(axis=0)
        gram = np.ones((1, 1))
        for degree in generator.degrees:
            gram = np.asarray(np.kron(gram, _gram(degree)), float)
        volumes = np.where(patches.is_cut, volumes / 2, volumes)
        factors = zip(space.conditions.factors.values, generator.parts, strict=True)
        mean = np.asarray(sum(float(values.mean()) * part.matrix for values, part in factors))
        size = abs(mean).sum(axis=2).mean(axis=1) + 1 / float(space.conditions.lifetime)
        squares = np.nan_to_num(mean.transpose(0, 2, 1) / size[:, None, None]) / len(gram)
        test = (
            generator.identity.matrix.transpose(0, 2, 1) @ gram
            - self._shares(generator)[:, None, None] * squares
        )
        return np.asarray(test * volumes[:, None, None])

    def _shares(self, generator: Generator) -> Floats:
        """Of least squares on each patch. At an edge it brings modes that grow, unless steps damp them."""
        space, times = self.space, self.space.conditions.proof.spline.times
        if times and space.has_still_side:
            # There it would weigh too little the change in time, which no repair in space makes up for.
            return np.zeros(len(generator.patches))
        is_edge = np.zeros(space.cells)
        for boundary in space.boundaries if times else ():
            is_edge[tuple(boundary.patches.cells)] = 1
        for axis, count in enumerate(space.cells):
            is_edge = window_max(is_edge, axis, 3, count)
        step = float(min((b - a for a, b in pairwise(times)), default=1))
        is_risky = (is_edge > 0) & (self._rates() * step < _DAMPED)
        return np.where(is_risky[tuple(generator.patches.cells)], 0.0, SQUARES)

    def _rates(self) -> Floats:
        """How fast paths cross each cell."""
        widths = np.array(np.meshgrid(*self.space.widths, indexing="ij"))
        return np.asarray((self.space.drifts / widths + self.space.variances / widths**2).sum(axis=0))

    def _damping(self) -> sparse.csr_array:
        space, degree = self.space, self.space.grid.degree
        is_used, is_cut = (
            sum(space.on_cells(g.patches, flags(g) * 1.0) for g in space.generators) > 0
            for flags in (lambda g: np.ones(len(g.patches)), lambda g: g.patches.is_cut)
        )
        widths = np.array(np.meshgrid(*space.widths, indexing="ij"))
        select = sparse.eye_array(space.grid.size, format="csr")[:, space.used]
        total = sparse.csr_array((space.size, space.size))
        for axis, count in enumerate(space.cells):
            if count < 2:
                continue
            speeds = DAMPING * window_max(space.drifts[axis], axis, 3, count)
            speeds = speeds + GHOST * is_cut * widths[axis] * self._rates()
            weights = window_max(speeds * widths.prod(axis=0) / widths[axis], axis, 2, count - 1)
            weights *= 1 - window_max(np.where(is_used, 0.0, 1.0), axis, 2, count - 1)
            for other in set(range(len(space.cells))) - {axis}:
                rows = np.moveaxis(weights, other, -1)
                spread = sum(
                    np.eye(space.cells[other], space.grid.shape[other], k) for k in range(degree + 1)
                )
                weights = np.moveaxis(rows @ spread / (degree + 1), -1, other)
            jumps = space.along(axis, space.top_jumps(axis)) @ select
            total += jumps.T @ (jumps * weights.reshape(-1, 1))
        return total

    def _impose(self, boundary: Boundary) -> None:
        """A penalty for the end's cost, as in Nitsche's method, and the upwind flux where paths flow out."""
        space, sign = self.space, self.space.conditions.sign
        points, normals, areas, widths = _on_face(space, boundary)
        if not len(areas):
            return
        lengths = abs(normals * widths).sum(axis=0)
        inside = points - np.sign(normals) * widths * abs(normals * widths) / lengths / 4
        outflow = (space.motion(points)[0] * normals).sum(axis=0)
        covariance = space.motion(inside)[1]
        noise = abs(np.einsum("ip,ijp,jp->p", normals, covariance, normals))
        # The repair lifts the barrier at a wall. A jump to the worst cost there would spoil the solution.
        is_wall = space.is_wall(boundary)
        cost = (
            space.conditions.question.timeout
            if is_wall and boundary.end.cost in (0, 1)
            else boundary.end.cost
        )
        reflects = (-2 * outflow * lengths > _THIN_LAYER * noise) & is_wall
        # Time or a disturbance may turn the flow, so its mean size stands in for it.
        cells = tuple(np.searchsorted(k[1:-1], x) for k, x in zip(space.knots, inside, strict=True))
        if self.varying is not None:
            outflow = np.maximum(outflow, 0) + 0.3 * (space.drifts[:, *cells] * abs(normals)).sum(axis=0)
        firmness = np.minimum(SOFT * (1 + (_from_corners(space, boundary)[cells] / TAPER) ** 3), PENALTY)
        if boundary.end.face in space.grid.curved(boundary.end.piece) and len(space.cells) > 1:
            firmness = np.full(len(areas), CUT_PENALTY)
        # The penalty has to outweigh the noise at all times.
        for time in space.some_times if self.varying is not None else ():
            then = np.einsum("ip,ijp,jp->p", normals, space.motion(inside, time)[1], normals)
            noise = np.maximum(noise, then)
        penalty = firmness * space.grid.degree**2 * noise / lengths + np.maximum(outflow, 0)
        penalty *= areas * ~reflects
        index, values = space.at(points)
        rows = penalty[:, None] * values
        self.force += np.bincount(index.ravel(), rows.ravel(), space.size) * sign * float(cost)
        for axis in range(len(points)) if reflects.any() else ():
            flux = areas * reflects * (normals * covariance[axis]).sum(axis=0) / 2
            if flux.any():
                rows += flux[:, None] * space.at(points, tuple(int(k == axis) for k in range(len(points))))[1]
        self.matrix -= assembled(index, index, values[:, :, None] * rows[:, None], space.size)


def _from_corners(space: Space, boundary: Boundary) -> Floats:
    """For a lower bound and each cell, how many cells away the nearest end with another face is."""
    is_far = np.ones(space.cells, bool)
    for other in space.boundaries if len(space.cells) > 1 and space.conditions.sign < 0 else ():
        if other.end.face not in (boundary.end.face, -boundary.end.face) and not space.is_wall(other):
            is_far[tuple(other.patches.cells)] = False
    if is_far.all():
        return np.full(space.cells, np.inf)
    from scipy.ndimage import distance_transform_edt

    return np.asarray(distance_transform_edt(is_far))


def _gram(degree: int) -> Floats:
    """The integrals over [0, 1] of products of Bernstein polynomials."""
    k = range(degree + 1)
    shares = [[comb(degree, i) * comb(degree, j) / comb(2 * degree, i + j) for i in k] for j in k]
    return np.divide(shares, 2 * degree + 1)


def _on_face(space: Space, boundary: Boundary) -> tuple[Floats, Floats, Floats, Floats]:
    """Quadrature on an end: points, outward normals, the areas that go with those, and the cells' widths.

    On each patch the face is a graph over all axes but the one across which it changes most.
    """
    end, patches, grid, system = boundary.end, boundary.patches, space.grid, space.conditions.question.system
    low, lengths = space.corners(patches)
    axes, count, n = len(low), len(patches), system.dimension
    is_curved = end.face in grid.curved(end.piece)
    others = [poly for poly in grid.curved(end.piece) if poly not in (end.face, -end.face)]

    def values(polys: list[Poly], points: Floats) -> Floats:
        when = points[n] if axes > n else float(grid.end_time or 0) / 2
        return Table(system, polys)(points[:n], when)

    if is_curved:
        steps = np.eye(axes)[:, :, None] * lengths / 2
        changes = np.array(
            [
                (values([end.face], low + lengths / 2 + step) - values([end.face], low + lengths / 2 - step))[
                    0
                ]
                for step in steps
            ]
        )
        across, slopes = abs(changes).argmax(axis=0), changes / np.maximum(lengths, 1e-300)
    else:
        (axis,) = variables_of([end.face])
        across, slopes = (
            np.full(count, axis),
            np.eye(axes)[:, axis, None] * np.full(count, float(end.face.leading_coefficient())),
        )
    is_across = np.arange(axes)[:, None] == across
    nodes, weights = np.polynomial.legendre.leggauss(3 if is_curved else grid.degree + 1)
    picks = np.indices((len(nodes),) * (axes - 1)).reshape(axes - 1, len(nodes) ** (axes - 1))
    picks = np.array([np.insert(picks, axis, 0, axis=0) for axis in range(axes)])[across].transpose(1, 0, 2)
    owner = np.repeat(np.arange(count), picks.shape[2])
    picks, is_across, low, lengths = (
        picks.reshape(axes, -1),
        is_across[:, owner],
        low[:, owner],
        lengths[:, owner],
    )
    points = low + lengths * np.where(is_across, 0, (nodes[picks] + 1) / 2)
    areas = np.where(is_across, 1, lengths * weights[picks] / 2).prod(axis=0)
    normals = slopes[:, owner] / abs(slopes[across, np.arange(count)])[owner]
    keep = (areas > 0) & np.isfinite(normals).all(axis=0)
    if is_curved:
        way = lengths * is_across
        first, last = (values([end.face], points + share * way)[0] for share in (0, 1))
        keep &= (first * last <= 0) & (first != last)
        share = np.nan_to_num(first / (first - last))
        for _ in range(4):
            share = np.clip(
                share - np.nan_to_num(values([end.face], points + share * way)[0] / (last - first)), 0, 1
            )
        points = points + share * way
    for poly in others:
        if not variables_of([poly]) & set(range(n + 1, n + 1 + len(system.disturbances))):
            keep &= ~(values([poly], points)[0] < 0)
    return points[:, keep], normals[:, keep], areas[keep], space.cell_widths(patches.cells)[:, owner[keep]]
