"""Covers, operators and the generator, against SciPy's B-splines and quadrature, for random coefficients."""

from functools import reduce

import numpy as np
import pytest
from flint import fmpq
from scipy import stats
from spline_proof_support import as_scipy, bernstein, clamped, even, line, loaded, proof_of

from sdeverify.core.proof.shared.taylor import lifted
from sdeverify.core.proof.spline.certificate import Spline
from sdeverify.core.proof.spline.conditions import Conditions
from sdeverify.core.proof.spline.operators import Basis
from sdeverify.core.proof.spline.question import Question

UNEVEN = tuple(fmpq(k, 30) for k in (-60, -31, -30, -7, 10, 44, 60))
PLANE = {
    "variables": ["x", "y"],
    "drift": ["y*sin(x)", "abs(x) - y^3"],
    "diffusion": [["1", "0"], ["x/2", "exp(y/4)"]],
    "initial": {"x": 1.5, "y": 0},
    "domain": "y <= 1.3",
    "unsafe": "x^2 + y^2 <= 1",
}


def conditions_for(spec, knots, degree=4, times=(), sign=1, exact=False, **fields):
    has_time = times or len(knots) > len(spec["variables"])
    proof = proof_of(Spline(degree, knots, "", times), discount=fmpq(not has_time, 10), **fields)
    return Conditions(Question(loaded(spec)), proof, sign, exact)


def point_in(grid, patches, k, places):
    point = []
    for axis, (knots, place) in enumerate(zip(grid.knots, places, strict=True)):
        cell, low, high = patches.cells[axis, k], patches.low[axis, k], patches.high[axis, k]
        point.append(float(knots[cell]) + float(knots[cell + 1] - knots[cell]) * (low + (high - low) * place))
    return np.array(point)


def weights_at(degrees, places):
    return reduce(np.kron, map(bernstein, degrees, places))


def holds(grid, patches, points):
    """For each point, whether some patch has it."""
    low, high = (
        np.array([point_in(grid, patches, k, [end] * len(grid.shape)) for k in range(len(patches))])
        for end in (0, 1)
    )
    return ((low - 1e-14 <= points[:, None]) & (points[:, None] <= high + 1e-14)).all(axis=2).any(axis=1)


def test_the_patches_hold_the_running_set_and_little_else():
    conditions = conditions_for(PLANE, (UNEVEN, even(-2, 2, 5)))
    (generator,) = conditions.generators()
    points = np.random.default_rng(0).uniform(-2, 2, (3000, 2))
    radii, is_held = np.hypot(*points.T), holds(conditions.grid, generator.patches, points)
    assert is_held[(radii > 1) & (points[:, 1] <= 1.3)].all()
    assert not is_held[(radii < 0.6) | (points[:, 1] > 1.3001)].any()


def test_a_curved_boundary_is_held_by_patches_whose_bound_is_above_the_spline_on_it():
    conditions, random = conditions_for(PLANE, (UNEVEN, even(-2, 2, 5))), np.random.default_rng(0)
    (circle,) = (each for each in conditions.boundaries() if each.end.face.total_degree() == 2)
    grid, angles = conditions.grid, np.linspace(0, 2 * np.pi, 1000)
    points, coefficients = np.c_[np.cos(angles), np.sin(angles)], random.normal(size=grid.size)
    assert holds(grid, circle.patches, points).all()
    values, tops = as_scipy(grid.knots, 4, coefficients)(points), circle.operator(coefficients[:, None])
    for k in range(len(circle.patches)):
        assert (values[holds(grid, circle.patches[k : k + 1], points)] <= tops[k].max()).all()


@pytest.mark.parametrize("degree", [3, 4, 5])
@pytest.mark.parametrize("orders", [(0, 0), (1, 0), (1, 1), (0, 2)])
def test_an_operator_gives_the_derivative_that_scipy_does(degree, orders):
    conditions, random = conditions_for(PLANE, (UNEVEN, even(-2, 2, 3)), degree), np.random.default_rng(1)
    grid = conditions.grid
    patches, coefficients = grid.cover(conditions.question.running[0], 1), random.normal(size=grid.size)
    x, y, *_ = conditions.question.system.ring.gens()
    basis, factors = Basis(grid, patches), {orders: grid.on(patches)(x * y * y - 3)}
    degrees, spline = basis.degrees([factors]), as_scipy(grid.knots, degree, coefficients)
    bounds = basis.operator(factors, degrees)(coefficients[:, None])[:, :, 0]
    for k, places in enumerate(random.random((len(patches), 2))):
        point = point_in(grid, patches, k, places)
        truth = (point[0] * point[1] ** 2 - 3) * spline(point, nu=orders)
        assert 0 <= weights_at(degrees, places) @ bounds[k] - truth < 1e-7


@pytest.mark.parametrize("knots", [UNEVEN, (fmpq(-2), *even("1.999999999", 2, 5))], ids=["uneven", "tiny"])
@pytest.mark.parametrize("offset", [0, 1e9])
def test_doubles_never_bound_the_generator_below_exact_arithmetic(knots, offset):
    spec, bounds = line("x/3 - t*x^2", "1 + x/7", "x == 0", "x >= 2", horizon=1), []
    for exact in (False, True):
        conditions = conditions_for(spec, (knots,), times=even(0, 1, 3), exact=exact)
        frames = offset + np.random.default_rng(2).normal(size=(conditions.grid.size, 10))
        (generator,) = conditions.generators()
        ((_, found),) = generator.bounds(conditions.factors, lifted(frames, exact))
        bounds.append(found)
    assert (lifted(bounds[0], True) >= bounds[1]).all()


def gaps(conditions, frames, truth, is_running=lambda point: True):
    """The bound on the generator less the truth, at random points, with one slab or no time."""
    grid, random, found = conditions.grid, np.random.default_rng(3), []
    for generator in conditions.generators():
        bounds = np.concatenate([each for _, each in generator.bounds(conditions.factors, frames)])
        _, _, _, cases, _, steps = bounds.shape
        for k in list(range(len(bounds))) * 3:
            places, (case, time) = random.random(len(grid.shape)), random.random(2)
            point = point_in(grid, generator.patches, k, places)
            if is_running(point):
                rows = bounds[k, :, 0, :, 0] @ bernstein(steps - 1, time) @ bernstein(cases - 1, case)
                found.append(weights_at(generator.degrees, places) @ rows - truth(point, time, case))
    return np.array(found)


def test_the_generator_with_terms_and_correlated_noise_is_bounded_closely():
    conditions = conditions_for(PLANE, (even(-2, 2, 8), even(-2, 2, 8)))
    frames = np.random.default_rng(4).normal(size=(conditions.grid.size, 1))
    spline = as_scipy(conditions.grid.knots, 4, frames)

    def truth(point, *_):
        x, y = point
        factors = {(0, 0): -0.1, (1, 0): y * np.sin(x), (0, 1): abs(x) - y**3, (2, 0): 0.5, (1, 1): x / 2}
        factors[0, 2] = (x * x / 4 + np.exp(y / 2)) / 2
        return sum(factor * spline(point, nu=orders) for orders, factor in factors.items())

    found = gaps(conditions, frames, truth)
    assert found.min() >= 0 and found.max() < 0.01


def test_the_generator_with_time_and_a_disturbance_is_bounded_closely():
    spec = line("x*sin(3*t) + d^2", "1 + d*t", "x == 0", "x >= 2", horizon=0.5, disturbances={"d": [-1, 2]})
    conditions = conditions_for(spec, (even(-2, 2, 4),), times=even(0, 0.5, 1), inputs=((fmpq(2),),))
    frames = np.random.default_rng(5).normal(size=(conditions.grid.size, 4))

    def truth(point, time, case):
        t, d = time / 2, 3 * case - 1
        now = as_scipy(conditions.grid.knots, 4, frames @ bernstein(3, time))
        change = as_scipy(conditions.grid.knots, 4, 6 * np.diff(frames) @ bernstein(2, time))
        drift, variance = point[0] * np.sin(3 * t) + d * d, (1 + d * t) ** 2
        return change(point) + drift * now(point, nu=[1]) + variance / 2 * now(point, nu=[2])

    found = gaps(conditions, frames, truth)
    assert found.min() >= 0 and found.max() < 0.2


JUMPS = {
    "fixed": (None, "0.3 + x/5", None, (), lambda x, z: 0.3 + x / 5),
    "normal": ({"mean": 0.1, "sd": 0.3}, "Z", stats.norm(0.1, 0.3), (-3, 3), lambda x, z: z),
    "uniform": ({"low": -1, "high": 0.5}, "x*Z^2", stats.uniform(-1, 1.5), (0, 1), lambda x, z: x * z * z),
    "exponential": ({"mean": 0.2}, "-Z", stats.expon(0, 0.2), (0, 5), lambda x, z: -z),
    "gamma": ({"shape": 2, "scale": 0.1}, "Z", stats.gamma(2, 0, 0.1), (0, 7), lambda x, z: z),
    "lognormal": ({"mu": -1, "sigma": 0.4}, "Z", stats.lognorm(0.4, 0, np.exp(-1)), (-3, 3), lambda x, z: z),
}


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("law", JUMPS)
@pytest.mark.parametrize("count", [24, 3], ids=["narrow bins", "wide bins"])
def test_a_jump_is_bounded_wherever_it_lands(law, sign, count):
    """It may land on the unsafe set, in a gap of the domain, past a wall, or on many cells."""
    parameters, size, truth_law, span, moved = JUMPS[law]
    jump = {"rate": "2 + cos(x)", "size": [size]} | (
        {"draw": {"Z": {"law": law} | parameters}} if span else {}
    )
    spec = line("0", "0", "x == 0", "x >= 1.5", domain="x <= -1.2 or x >= -1.1", jumps=[jump])
    bins = (even(*span, count),) if span else ()
    conditions = conditions_for(spec, (even(-2, 2, 32),), sign=sign, bins=bins)
    frames = sign * (0.5 + np.sin(np.arange(conditions.grid.size) / 3)[:, None] / 2)
    spline = as_scipy(conditions.grid.knots, 4, frames)
    draws = truth_law.ppf((np.arange(4000) + 0.5) / 4000) if span else np.zeros(1)

    def truth(point, *_):
        y = point + moved(point, draws)
        is_exit, is_wall = (y > -1.2) & (y < -1.1), y < -2
        values = np.select([y >= 1.5, is_exit, is_wall], [sign, 0, sign > 0], spline(y[:, None]))
        return (2 + np.cos(point[0])) * (values.mean() - spline(point)) - spline(point) / 10

    found = gaps(conditions, frames, truth)
    assert found.min() >= (-2e-4 if span else 0) and np.quantile(found, 0.25) < 1.2 / count


@pytest.mark.parametrize("roughness", [0, 1e-3, 1])
def test_a_jump_that_lands_on_many_cells_is_bounded_by_a_line_above_them(roughness):
    """The line is exact for a straight spline, where the largest value would be off by a tenth."""
    jump = {"rate": "1", "size": ["Z - x"], "draw": {"Z": {"law": "uniform", "low": -1, "high": 1}}}
    spec = line("0", "0", "x == 0", "x >= 2", jumps=[jump])
    conditions = conditions_for(spec, (even(-2, 2, 32),), bins=(even(0, 1, 2),))
    middles = np.convolve(clamped(conditions.grid.knots[0], 4)[1:-1], np.ones(4) / 4, "valid")
    frames = (middles / 5 + roughness * np.random.default_rng(0).normal(size=len(middles)))[:, None]
    spline = as_scipy(conditions.grid.knots, 4, frames)
    mean = spline(np.linspace(-1, 1, 8001)[1::2, None]).mean()
    found = gaps(conditions, frames, lambda point, *_: mean - 1.1 * spline(point))
    assert found.min() >= -1e-9 and found.max() <= 1e-9 + 3 * roughness
