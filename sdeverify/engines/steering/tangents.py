"""Where a Gaussian law is likeliest to cross a round side of the unsafe set."""

from collections.abc import Iterator

import numpy as np

from sdeverify.core.model.polynomial import Poly
from sdeverify.core.proof.steering.certificate import Tangent
from sdeverify.core.proof.steering.targets import hessian_of
from sdeverify.engines.steering.dynamics import Cloud
from sdeverify.numeric.evaluation import Floats, Polys
from sdeverify.numeric.samples import short

_TIMES = 16
_AXES = 2  # of the law, each of which is tried in both directions
_TINY = 1e-40  # a coordinate whose digits would be too many for a certificate
_APART = 0.5  # the largest cosine between two ways that count as different


def tangents_for(piece: int, side: Poly, cloud: Cloud) -> list[Tangent]:
    """The nearest crossing at any of the cloud's times, and those of that time that lie apart from it."""
    states = cloud.means.shape[1] - 2
    slopes = [side.derivative(i) for i in range(states)]
    hessian = np.array(hessian_of(side, states), float)
    values, stride = Polys([side, *slopes])(cloud.means.T), len(cloud.means) // _TIMES + 1
    by_time = []
    for k in range(len(cloud.means) - 1, 0, -stride):
        sizes, axes = np.linalg.eigh(cloud.covariances[k, :states, :states])
        root = axes * np.sqrt(sizes.clip(0))
        ways = _crossings(values[0, k], values[1:, k] @ root, root.T @ hessian @ root)
        by_time += [(found, k, root)] if (found := sorted(ways, key=lambda way: way[0])) else []
    if not by_time:
        return []
    found, k, root = min(by_time, key=lambda entry: entry[0][0][0])
    kept: list[tuple[float, Floats]] = []
    for distance, way in found:
        kept += [(distance, way)] if all(way @ other < _APART for _, other in kept) else []
    points = (cloud.means[k, :states] + distance * root @ way for distance, way in kept)
    return [Tangent(piece, tuple(short(x * (abs(x) > _TINY), 24) for x in each.tolist())) for each in points]


def _crossings(value: float, slope: Floats, bend: Floats) -> Iterator[tuple[float, Floats]]:
    """For a standard normal law: some unit directions, each with how far along it the quadratic is zero."""
    widest = np.linalg.eigh(bend)[1].T[-_AXES:]
    for way in (slope / (np.linalg.norm(slope) + 1e-300), *widest, *-widest):
        rise, curve = slope @ way, way @ bend @ way
        if (reach := rise + np.sqrt(rise**2 - 2 * curve * min(value, 0))) > 0:
            yield float(-2 * min(value, 0) / reach), way
