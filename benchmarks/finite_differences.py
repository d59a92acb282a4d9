"""A plain solve of the backward equation with SciPy, which proves nothing: `python THIS_FILE NAME CELLS`.

Central differences on an even grid, one-sided ones of second order on an axis without noise, and BDF2 in
time. The boxes are chosen by hand. It imports nothing of sdeverify.
"""

import sys

import numpy as np
from scipy import sparse
from scipy.interpolate import RegularGridInterpolator
from scipy.sparse.linalg import splu

# The box, the drift and noise on each axis, where paths fail, the worst start, and the horizon.
MODELS = {
    "ou-neuron": ([(-90, -50)], lambda v: ([-100 * (v + 65)], [60]), lambda v: v >= -50, [-62], 0.2),
    "gbm-barrier": ([(70, 220)], lambda s: ([0.05 * s], [0.2 * s]), lambda s: s <= 70, [95], 1),
    "double-well": ([(-2, 0.5)], lambda x: ([x - x**3], [0.4]), lambda x: x >= 0.5, [-0.9], 10),
    "double-integrator": (
        [(-0.5, 0.3), (-1, 1)],
        lambda p, v: ([v, -4 * p - 3 * v], [0, 0.5]),
        lambda p, v: (p >= 0.3) & (v >= 0),
        [0.1, 0.2],
        5,
    ),
    "van-der-pol": (
        [(-3.5, 3.5), (-3.5, 3.5)],
        lambda x, y: ([y, (1 - x**2) * y - x], [0, 0.5]),
        lambda x, y: abs(y) >= 3.5,
        [2.2, -0.2],
        7,
    ),
    "hover-matrices": (
        [(-0.08, 0.08), (-0.4, 0.4)],
        lambda z, v: ([v, -12.5 * z - 20.6 * v], [0, 0.5]),
        lambda z, v: (abs(z) >= 0.08) & (z * v >= 0),
        [0, 0],
        10,
    ),
    "saturated-hover": (
        [(-0.08, 0.08), (-0.6, 0.6)],
        lambda z, v: ([v, np.clip(-12.5 * z - 20.6 * v, -3, 3)], [0, 0.5]),
        lambda z, v: (abs(z) >= 0.08) & (z * v >= 0),
        [0, 0],
        10,
    ),
    "two-rates-together": (
        [(-0.002, 0.046)] * 2,
        lambda a, b: ([20 * (0.02 - a), 20 * (0.02 - b)], [0.03, 0.03]),
        lambda a, b: np.minimum(a, b) >= 0.03 - 1e-12,
        [0.02, 0.02],
        90 / 252,
    ),
    "bistable-neuron": (
        [(-1.6, 1.4), (-0.8, 0.8)],
        lambda u, v: ([u - u**3 - v, u - 3 * v], [0.2, 0.2]),
        lambda u, v: np.hypot(u - (2 / 3) ** 0.5, v - (2 / 27) ** 0.5) <= 0.1,
        [-((2 / 3) ** 0.5), -((2 / 27) ** 0.5)],
        100,
    ),
}


def solve(name, cells):
    box, motion, fails, start, horizon = MODELS[name]
    lines = [np.linspace(low, high, cells + 1) for low, high in box]
    points = [each.ravel() for each in np.meshgrid(*lines, indexing="ij")]
    ones, generator, is_edge = np.ones(len(points[0])), 0, False

    def stencil(axis, weights, offsets):
        line = sparse.diags(weights, offsets, (cells + 1, cells + 1), dtype=float)
        before, after = (sparse.eye((cells + 1) ** count) for count in (axis, len(box) - axis - 1))
        return sparse.kron(sparse.kron(before, line), after)

    for axis, (drift, noise) in enumerate(zip(*motion(*points), strict=True)):
        h, (low, high), x = lines[axis][1] - lines[axis][0], box[axis], points[axis]
        if np.any(noise):
            generator += sparse.diags(drift / (2 * h)) @ stencil(axis, [-1, 1], [-1, 1])
            generator += sparse.diags(ones * (noise / h) ** 2 / 2) @ stencil(axis, [1, -2, 1], [-1, 0, 1])
            is_edge |= (x == low) | (x == high)
            continue
        for way, end in ((1, high), (-1, low)):
            is_last = abs(x - end) < 1.5 * h
            speed = np.maximum(way * drift, 0) / h
            generator += sparse.diags(speed * ~is_last) @ stencil(axis, [-1.5, 2, -0.5], [0, way, 2 * way])
            generator += sparse.diags(speed * is_last) @ stencil(axis, [-1, 1], [0, way])
            is_edge |= (x == end) & (speed > 0)

    risk = fails(*points) * 1.0
    generator, step = sparse.diags(1.0 * (~is_edge & (risk == 0))) @ generator, horizon / cells
    factor, before = splu((1.5 * sparse.eye(len(ones)) - step * generator).tocsc()), risk
    for _ in range(cells):
        before, risk = risk, factor.solve(2 * risk - before / 2)
    return RegularGridInterpolator(lines, risk.reshape([cells + 1] * len(box)))(start)[0]


if __name__ == "__main__":
    print(solve(sys.argv[1], int(sys.argv[2])))
