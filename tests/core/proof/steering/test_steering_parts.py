"""The checker's moments and chances, against matrix exponentials, quadrature and closed forms."""

from itertools import product
from math import erfc, sqrt

import numpy as np
import pytest
from flint import fmpq
from scipy.linalg import expm

from sdeverify.core.model.intervals import precise
from sdeverify.core.model.polynomial import ring
from sdeverify.core.model.system import System
from sdeverify.core.proof.errors import Rejected
from sdeverify.core.proof.shared.functions import Models
from sdeverify.core.proof.shared.taylor import Model, lifted
from sdeverify.core.proof.steering.chances import Chances
from sdeverify.core.proof.steering.law import ORDER, Law
from sdeverify.core.proof.steering.price import Means


def numbers(values, exact=False):
    values = np.asarray(values, float)
    return Model(lifted(values, exact), lifted(values * 0, exact), 0)


def random_law(seed, step, exact=False):
    """Two states and the constant 1, on six slabs."""
    rng = np.random.default_rng(seed)
    drifts = rng.normal(size=(6, 3, 3)) * [[1], [1], [0]]
    root = rng.normal(size=(3, 2)) * [[1], [1], [0]]
    noise, start = np.tile(root @ root.T, (6, 1, 1)), np.r_[rng.normal(size=2), 1]
    parts = (drifts * step / 2, noise * step / 2, start)
    return Law(*(numbers(part, exact) for part in parts)), drifts, noise[0], start


def true_moments(drifts, noise, start, step, slab, place):
    """By Van Loan's block exponential."""
    moments = np.outer(start, start)
    for k, drift in enumerate(drifts[: slab + 1]):
        block = expm(
            np.block([[-drift, noise], [0 * noise, drift.T]]) * step * (1 if k < slab else (place + 1) / 2)
        )
        move = block[3:, 3:].T
        moments = move @ moments @ move.T + move @ block[:3, 3:]
    return moments


def gap_and_error(model, slab, place, truth):
    value = np.polynomial.polynomial.polyval(place, np.array(model.coefficients[:, slab], float))
    return abs(value - truth), float(model.error[slab])


@pytest.mark.parametrize(
    ("seed", "step", "exact"), [(0, 0.2, False), (1, 0.2, True), (2, 0.8, False), (3, 0.5, False)]
)
def test_second_moments_are_enclosed(seed, step, exact):
    law, *system = random_law(seed, step, exact)
    f, g = np.array([1, -2, 0.5]), np.array([0.25, 1, 3])
    model = law.product(numbers([f], exact), numbers([g], exact))
    for slab, place in product(range(6), (-1, 0.3, 1)):
        truth = f @ true_moments(*system, step, slab, place) @ g
        gap, error = gap_and_error(model, slab, place, truth)
        assert gap <= error + 1e-12 * abs(truth)
        assert step > 0.2 or error < 1e-6


def test_slabs_that_are_too_long_are_refused():
    with pytest.raises(Rejected, match="too long|overflows"), np.errstate(all="ignore"):
        random_law(0, 30)


def test_the_mean_of_a_polynomial_is_that_of_quadrature():
    law, *system = random_law(4, 0.1)
    x, y, t = ring(3).gens()
    zero, one = x * 0, Model.of([fmpq(1)], False).placed(1, ORDER)
    known = Models(System((zero, zero), ((zero, zero),) * 2), {2: one.number(3)})
    model = Means(law, {0: numbers([[1, 0, 0]]), 1: numbers([[0, 1, 0]])}, known, 3)(
        x**4 * y**3 - t * x * y**2 + 2
    )
    moments = true_moments(*system, 0.1, 5, 0.5)
    mean = moments[:2, 2]
    nodes, weights = np.polynomial.hermite_e.hermegauss(6)
    a, b = (
        mean[:, None]
        + np.linalg.cholesky(moments[:2, :2] - np.outer(mean, mean)) @ np.array(list(product(nodes, nodes))).T
    )
    truth = (a**4 * b**3 - 3 * a * b**2 + 2) @ np.outer(weights, weights).ravel() / (2 * np.pi)
    gap, error = gap_and_error(model, 5, 0.5, truth)
    assert gap <= error < 1e-4 * abs(truth)


@pytest.mark.parametrize(("level", "slabs"), list(product((3, 5), (1, 8))))
def test_the_chances_of_brownian_motion_are_bounded(level, slabs):
    noise = np.tile(np.diag([0.5 / slabs, 0]), (slabs, 1, 1))
    chances = Chances(Law(numbers(0 * noise), numbers(noise), numbers([0, 1])), numbers([[1, -level]]))
    ever = erfc(level / sqrt(2))
    with precise(64):
        assert float(chances.at_end()) == pytest.approx(ever / 2)
        assert ever / 2 <= float(chances.within(slabs - 1).upper()) <= ever
        assert ever <= float(chances.ever([fmpq(1, slabs)] * slabs, fmpq(1))) <= 100 * ever
