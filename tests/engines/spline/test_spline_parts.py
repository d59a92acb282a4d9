"""The engine's numerical parts, against SciPy and dense algebra."""

from dataclasses import replace
from math import erf

import numpy as np
import pytest
from flint import fmpq
from scipy.integrate import quad
from scipy.linalg import eigvals
from scipy.optimize import linprog

import sdeverify
from sdeverify.core.proof.spline.certificate import Spline, SplineProof
from sdeverify.core.proof.spline.conditions import Conditions
from sdeverify.engines.spline import factorisation, linear_program, singular
from sdeverify.engines.spline.galerkin import Galerkin
from sdeverify.engines.spline.linear_program import Rows, minimise
from sdeverify.engines.spline.mesh import GRADING, Spacing, knots_for, times_for
from sdeverify.engines.spline.opening import Opening
from sdeverify.engines.spline.ramp import Ramp
from sdeverify.engines.spline.space import Space, assembled
from sdeverify.engines.spline.stages import SLOPES, Coupled
from sdeverify.engines.spline.survey import Survey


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


def test_where_factorising_is_dear_each_longer_slab_has_many_like_it():
    spacing = Spacing.through([0, 7 / 3], [1e-2, 0.2])
    times, ramp = times_for(fmpq(7, 3), spacing, 2e-2, True)
    lengths, counts = np.unique(np.diff(times).astype(float), return_counts=True)
    assert (times[0], times[-1]) == (0, fmpq(7, 3)) and counts[1:].min() >= 8 and lengths[0] <= ramp


def test_a_program_that_is_cut_short_still_meets_every_row(monkeypatch):
    monkeypatch.setattr(linear_program, "_MOST_ITERATIONS", 2)
    index, random = np.arange(9)[:, None] + np.arange(2), np.random.default_rng(0)
    local = Rows(index, random.normal(size=(9, 3, 2)), 50 * random.random((9, 3)), column=0)
    floor = Rows(np.arange(10)[:, None], np.ones((10, 1, 1)), np.full((10, 1), 30.0))
    found = minimise([local, floor], np.ones(11), np.ones(11), 10, 1e-9)
    assert not found.is_settled and found.x.min() >= 30 - 1e-9
    assert ((local.matrix @ found.x[index][..., None])[..., 0] + found.z >= local.bound - 1e-9).all()


@pytest.mark.parametrize("is_capped", [False, True])
@pytest.mark.parametrize("shift", [9, 9 + 2j])
@pytest.mark.parametrize("offsets", [(-2, 0, 1), (-70, 0, 90), range(-20, 21)])
def test_each_way_to_factorise_solves_the_system_and_its_transpose(offsets, shift, is_capped, monkeypatch):
    monkeypatch.setattr(factorisation, "_is_capped", lambda: is_capped)
    size, random = 50 if len(offsets) > 3 else 120, np.random.default_rng(1)
    matrix = sum(np.diag(random.random(size - abs(k)), k) for k in offsets) + shift * np.eye(size)
    matrix, right = matrix * 10.0 ** random.integers(-5, 5, (size, 1)), random.random(size) + 0 * shift
    factor = factorisation.Factorisation(matrix)
    assert factor.solve(right) == pytest.approx(np.linalg.solve(matrix, right), rel=1e-6)
    assert factor.solve(right, transposed=True) == pytest.approx(np.linalg.solve(matrix.T, right), rel=1e-6)


@pytest.mark.parametrize("overshoots", [False, True])
def test_a_ramp_keeps_to_its_side_of_the_step_and_its_delay_is_the_area_between(overshoots):
    left = np.linspace(-3, 3, 60_000)
    for is_above in (False, True):
        ramp = Ramp(0.5, is_above, overshoots)
        gap = (ramp(left) - (left > 0)) * (1 if is_above else -1)
        assert gap.min() > -1e-12 and gap.mean() * 6 == pytest.approx(ramp.delay, rel=1e-3)


def singular_places(drift, diffusion, unsafe):
    spec = {"variables": ["x", "y"], "initial": {"x": -1.5, "y": 0}, "horizon": 1, "unsafe": unsafe}
    question = Opening(sdeverify.load(spec | {"drift": drift, "diffusion": diffusion})).question
    with np.errstate(all="ignore"):
        points = singular.singular_points(question, np.array([[-2.0, 3], [-2, 2]]), 1.0)
    return {(point.kind, *point.place.round(4).tolist()) for point in points}


def test_singular_points_are_the_corners_and_the_tangents_that_matter():
    full, on_speed = [[1, 0], [0, 1]], [[0], [1]]
    assert singular_places([0, 0], full, "x^2 + y^2 <= 1") == set()
    corners = {(singular.CORNER, x, 0.6) for x in (-0.8, 0.8)}
    assert singular_places([0, 0], full, "x^2 + y^2 <= 1 and y >= 0.6") == corners
    tangents = {(singular.ALONG_NOISE, x, 0.5) for x in (-1, 1)}
    assert singular_places(["y", "-x"], on_speed, "x^2 + (y - 0.5)^2 <= 1") == tangents
    assert singular_places(["y - 0.25", "-x"], on_speed, "x >= 1") == {(singular.ALONG_DRIFT, 1, 0.25)}


def test_a_survey_knows_how_long_paths_run_and_how_fast_the_risk_grows():
    spec = {"variables": ["x"], "drift": 0, "diffusion": 1, "initial": "x == 0", "unsafe": "x >= 1"}
    side = Opening(sdeverify.load(spec | {"horizon": 1})).upper()
    survey = Survey(side.question, side.starts, side.mesh, 1)
    lifetime = quad(lambda t: erf((2 * t) ** -0.5), 0, 1)[0]
    assert survey.visits.stays.sum() == pytest.approx(lifetime, rel=0.01)
    assert survey.flux == pytest.approx(np.exp(-0.5) / np.sqrt(2 * np.pi), rel=0.25)


def test_the_repair_follows_a_risk_that_grows_throughout_but_not_one_that_surges():
    def pace(drift, level, horizon):
        spec = {"variables": ["x", "y"], "drift": ["y", drift], "diffusion": [[0], [0.27]]}
        spec |= {"initial": {"x": 0, "y": 0}, "unsafe": f"x >= {level}", "horizon": horizon}
        side = Opening(sdeverify.load(spec)).upper()
        survey = Survey(side.question, side.starts, replace(side.mesh, is_plain=True), 1)
        return survey.pace * horizon, survey.growth * horizon

    assert min(pace("0", 0.4, 1)) > 3
    surging = pace("-x - 0.44*x^3 - 0.49*y + 0.36*sin(1.13*t)", 0.634, 7.49)
    assert surging[0] < 3 < surging[1]
