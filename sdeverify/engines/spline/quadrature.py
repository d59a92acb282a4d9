"""Integrals over the running set and its faces, on patches that those may cut."""

from collections.abc import Iterable
from functools import partial, reduce
from math import comb

import numpy as np

from sdeverify.core.model.polynomial import Poly, variables_of
from sdeverify.core.proof.spline.conditions import Boundary
from sdeverify.core.proof.spline.generator import Generator
from sdeverify.engines.spline.space import Space
from sdeverify.numeric.evaluation import Floats, Table

_SAMPLES = {1: 64, 2: 16, 3: 6}  # along each axis of a cut patch


def bernstein(degree: int, places: Floats) -> Floats:
    """As (place, polynomial)."""
    k = np.arange(degree + 1)
    binomials = np.array([comb(degree, i) for i in k])
    return np.asarray(binomials * places[:, None] ** k * (1 - places[:, None]) ** (degree - k))


def against_splines(space: Space, generator: Generator) -> tuple[Floats, Floats]:
    """The integrals (patch, B-spline, Bernstein polynomial) of products, and the share that they cover.

    Each patch has the volume 1. Only its part within the running set counts: past a face the equation has
    no boundary condition, and solutions that live there grow without bound.
    """
    splines, is_cut = generator.identity.matrix.transpose(0, 2, 1), generator.patches.is_cut
    count = _SAMPLES[len(generator.degrees)]
    places = (np.arange(count) + 0.5) / count
    gram = _tensor(map(_gram, generator.degrees))
    samples = _tensor(bernstein(degree, places) for degree in generator.degrees)
    integrals, shares = splines @ gram, np.ones(len(is_cut))
    if is_cut.any():
        inside = _inside(space, generator, places)
        products = (samples[:, :, None] * samples[:, None]).reshape(len(samples), -1) / len(samples)
        integrals[is_cut] = splines[is_cut] @ (inside @ products).reshape(-1, *gram.shape)
        shares[is_cut] = inside.mean(axis=1)
    return integrals, shares


def _tensor(matrices: Iterable[Floats]) -> Floats:
    return reduce(lambda first, second: np.asarray(np.kron(first, second)), matrices)


def _inside(space: Space, generator: Generator, places: Floats) -> Floats:
    """How much of the small box around each sample of each cut patch lies in the piece."""
    low, lengths = space.corners(generator.patches[generator.patches.is_cut])
    axes, count = low.shape
    offsets = places[np.indices((len(places),) * axes).reshape(axes, 1, -1)]
    points = (low[..., None] + lengths[..., None] * offsets).reshape(axes, -1)
    inside = np.ones((count, *(len(places),) * axes))
    for values in _values(space, space.grid.curved(generator.piece), points):
        values = values.reshape(inside.shape)
        rise = np.sqrt(sum(np.gradient(values, axis=k + 1) ** 2 for k in range(axes)))
        inside *= np.nan_to_num(0.5 + values / rise, nan=1.0).clip(0, 1)
    return inside.reshape(count, -1)


def _values(space: Space, polys: list[Poly], points: Floats) -> Floats:
    system = space.conditions.question.system
    n = system.dimension
    when = points[n] if len(points) > n else float(space.grid.end_time or 0) / 2
    return Table(system, polys)(points[:n], when)


def _gram(degree: int) -> Floats:
    """The integrals over [0, 1] of products of Bernstein polynomials."""
    k = range(degree + 1)
    shares = [[comb(degree, i) * comb(degree, j) / comb(2 * degree, i + j) for i in k] for j in k]
    return np.divide(shares, 2 * degree + 1)


def on_face(space: Space, boundary: Boundary) -> tuple[Floats, Floats, Floats, Floats]:
    """Quadrature on an end: points, outward normals, the areas that go with those, and the cells' widths.

    On each patch the face is a graph over all axes but the one across which it changes most.
    """
    end, patches, grid, system = boundary.end, boundary.patches, space.grid, space.conditions.question.system
    low, lengths = space.corners(patches)
    axes, count, n = len(low), len(patches), system.dimension
    is_curved = end.face in grid.curved(end.piece)
    others = [poly for poly in grid.curved(end.piece) if poly not in (end.face, -end.face)]

    values = partial(_values, space)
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
