"""The engine's numerical parts, against SciPy and dense algebra."""

import numpy as np
import pytest
from flint import fmpq
from scipy.linalg import eigvals
from scipy.optimize import linprog

import sdeverify
from sdeverify.core.proof.spline.certificate import Spline, SplineProof
from sdeverify.core.proof.spline.conditions import Conditions
from sdeverify.engines.spline.galerkin import Galerkin
from sdeverify.engines.spline.linear_program import Rows, minimise
from sdeverify.engines.spline.mesh import GRADING, Spacing, knots_for, times_for
from sdeverify.engines.spline.opening import Opening
from sdeverify.engines.spline.space import Space, assembled
from sdeverify.engines.spline.stages import SLOPES, Coupled


def galerkin_for(drift, diffusion):
    spec = {"variables": ["x"], "initial": "x == 0", "unsafe": "x >= 2", "horizon": 1}
    side = Opening(sdeverify.load(spec | {"drift": drift, "diffusion": diffusion})).upper()
    spline = Spline(4, (side.mesh.axes[0].knots,), "", side.mesh.times)
    return Galerkin(Space(Conditions(side.question, SplineProof(fmpq(1), spline, 4, 1), 1)))


@pytest.mark.parametrize("seed", range(3))
def test_the_banded_program_reaches_the_optimum_of_highs(seed):
    random, size = np.random.default_rng(seed), 30
    index = np.arange(size - 3)[:, None] + np.arange(4)
    local = Rows(index, random.normal(size=(size - 3, 2, 4)), random.random((size - 3, 2)), column=0)
    floor = Rows(np.arange(size)[:, None], np.ones((size, 1, 1)), np.zeros((size, 1)))
    cost = np.r_[random.random(size) + 0.1, 20.0]
    found = minimise([local, floor], cost, np.ones(size + 1), size, 1e-9)

    dense = np.zeros((size - 3, 2, size + 1))
    np.put_along_axis(dense, index[:, None].repeat(2, axis=1), local.matrix, axis=2)
    dense[..., -1] = 1
    dense, point = dense.reshape(-1, size + 1), np.r_[found.x, found.z]
    best = linprog(cost, -dense, -local.bound.ravel(), bounds=[(0, None)] * size + [(None, None)]).fun
    assert (
        found.is_settled and (dense @ point >= local.bound.ravel() - 1e-12).all() and found.x.min() > -1e-12
    )
    assert best <= cost @ point <= 1.1 * best


def test_coupled_stages_agree_with_a_dense_solve():
    galerkin, random = galerkin_for("t*x", "1 + t"), np.random.default_rng(0)
    varying, size, slopes = galerkin.varying, galerkin.space.size, SLOPES[:, 1:]
    weights, right = random.random((len(varying.blocks), len(varying.index), 3)), random.random((size, 3))
    stages = Coupled(galerkin, varying).solve(right, 0.1, weights, 0 * right, 0, False)
    for k in range(3):
        blocks = np.einsum("jp,jpkl->pkl", weights[..., k], varying.blocks)
        matrix = galerkin.matrix + assembled(varying.index, varying.index, blocks, size)
        found = galerkin.mass @ stages @ slopes[k] / 0.1 - matrix @ stages[:, k]
        assert found == pytest.approx(right[:, k], abs=1e-6)


@pytest.mark.parametrize("drift", [-1, 0, 3, "-5*x"])
def test_no_mode_grows_slowly_enough_for_a_step_to_follow_it(drift):
    galerkin = galerkin_for(drift, 1)
    rates = eigvals(galerkin.matrix.toarray(), galerkin.mass.toarray()).real
    step = float(min(np.diff(galerkin.space.conditions.proof.spline.times)))
    assert not ((rates > 1e-6) & (rates * step < 30)).any()


def test_knots_keep_what_is_pinned_and_follow_the_spacing():
    pinned = (fmpq(0), fmpq(1, 3), fmpq(5))
    knots = knots_for(pinned, Spacing.through([0, 5], [1e-4, 0.5]))
    lengths = np.diff([float(knot) for knot in knots])
    assert set(pinned) <= set(knots) and lengths[0] < 2e-4 and 0.4 < lengths[-1] < 0.6
    assert (lengths[1:] / lengths[:-1] < 1 + 2 * GRADING).all()


def test_slabs_fill_the_horizon_with_few_different_lengths():
    times, _ = times_for(fmpq(7, 3), Spacing.through([0, 7 / 3], [1e-3, 0.2]), 2e-3, False)
    assert (times[0], times[-1]) == (0, fmpq(7, 3))
    assert len(set(np.diff(times))) <= 9 < len(times) / 2
