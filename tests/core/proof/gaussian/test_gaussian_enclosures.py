"""Each enclosure holds the true value, on grids so coarse that its error terms are what makes it hold."""

from itertools import product

import numpy as np
import pytest
from flint import arb, fmpq
from gaussian_support import covariance_at, line_crossing
from scipy.integrate import cumulative_trapezoid, quad
from scipy.linalg import expm
from scipy.stats import norm

import sdeverify
from sdeverify.core.model.intervals import precise
from sdeverify.core.proof.gaussian.brownian import polyline_crossing
from sdeverify.core.proof.gaussian.budget import Budget
from sdeverify.core.proof.gaussian.certificate import Event
from sdeverify.core.proof.gaussian.comparison import _Comparison
from sdeverify.core.proof.gaussian.flow import Flow
from sdeverify.core.proof.gaussian.linear import linearise
from sdeverify.core.proof.gaussian.moments import crossing_below
from sdeverify.core.proof.gaussian.output import Output
from sdeverify.core.proof.gaussian.question import unsafe_pieces
from sdeverify.core.proof.gaussian.upcrossings import _stray
from sdeverify.core.proof.shared.balls import BITS
from sdeverify.core.proof.shared.normal import orthant_above, tail_above, upcrossing
from sdeverify.core.proof.shared.starts import initial_starts

NAMES = ["x", "y", "z"]


@pytest.fixture(autouse=True)
def _precision():
    with precise(BITS):
        yield


def output_of(drift, sigma, level, pushes=("0", "0", "0"), **more):
    """The form x - 1 over two units of time."""
    rows = [" + ".join(f"({a})*{name}" for a, name in zip(row, NAMES, strict=True)) for row in drift]
    spec = {
        "variables": NAMES,
        "drift": [f"{row} + {push}" for row, push in zip(rows, pushes, strict=True)],
        "diffusion": sigma.tolist(),
        "initial": dict.fromkeys(NAMES, 0),
        "unsafe": "x >= 1",
    }
    problem = sdeverify.load(spec | more)
    system = linearise(problem, unsafe_pieces(problem)[0])
    return Output(Flow(system, initial_starts(problem), fmpq(2), Budget()), system.forms[0], level)


def random_system(seed):
    random = np.random.default_rng(seed)
    return (random.normal(size=(3, 3)) - np.eye(3)).round(2), random.normal(size=(3, 3)).round(2)


def joint(a, b, rho, weight=lambda x: 1):
    def integrand(x):
        return weight(x) * norm.pdf(x) * norm.sf((b - rho * x) / np.sqrt(1 - rho * rho))

    return quad(integrand, a, a + 12, points=[a + 0.01, a + 0.1, a + 1], epsabs=0, epsrel=1e-10)[0]


@pytest.mark.parametrize("a, b", [(3, 3), (3, 3.1), (2.2, 2), (-1, 0.5), (-1, 1), (0, 0), (7, 7.05)])
@pytest.mark.parametrize("rho", [0.05, 0.6, 0.995])
def test_two_normals_agree_with_quadrature(a, b, rho):
    both = joint(a, b, rho)
    assert both * (1 - 1e-8) <= float(orthant_above(arb(a), arb(b), arb(rho), arb(0))) <= both * 1.01
    fresh, ball = norm.sf(b) - both, upcrossing(arb(a), arb(b), arb(rho))
    assert abs(float(ball.mid()) - fresh) <= float(ball.rad()) + 1e-8 * both <= 0.01 * fresh + 1e-8


def test_a_tail_with_no_variance_or_a_doubtful_one():
    assert tail_above(arb(1), arb(0)) == 0
    assert tail_above(arb(0), arb(0)) == 1
    assert tail_above(arb(-1), arb(0, 1)) == 1
    assert float(tail_above(arb(1), arb(0, 1))) >= norm.sf(1)
    assert not tail_above(arb(1), arb.nan()) < 1


@pytest.mark.parametrize("level, slope", [(1, 0), (0.3, 2), (4, -1), (2, -3)])
@pytest.mark.parametrize("steps, width", [(1, np.inf), (5, np.inf), (100, 1.2)])
def test_fortet_brackets_a_line(level, slope, steps, width):
    times = [arb(float(t)) for t in 2 * np.linspace(0, 1, steps + 1) ** 2]
    low, high = (float(polyline_crossing(s, times, [level + slope * t for t in times])) for s in (-1, 1))
    assert low - 1e-12 <= line_crossing(level, slope, 2) <= high + 1e-12
    assert high <= width * max(low, 1e-9)


def test_fortet_brackets_a_bent_line_and_a_late_start():
    def after(x):  # from x at the time 1, to the line from 1.5 that rises at 1, for one more unit of time
        return norm.pdf(x) * line_crossing(1.5 - x, 1, 1)

    late = norm.sf(1.5) + quad(after, -9, 1.5)[0]
    bent = line_crossing(3, -1.5, 1) + quad(lambda x: after(x) * -np.expm1(-6 * (1.5 - x)), -9, 1.5)[0]
    for first, truth in ((0, bent), (40, late)):
        times = [arb(k) / 40 for k in range(first, 81)]
        heights = [(3 - 1.5 * t).max(0.5 + t) for t in times]
        low, high = (float(polyline_crossing(side, times, heights)) for side in (-1, 1))
        assert 0.85 * truth <= low <= truth <= high <= 1.15 * truth


@pytest.mark.parametrize("seed", range(4))
def test_covariances_agree_with_van_loan(seed):
    drift, sigma = random_system(seed)
    output, truth = output_of(drift, sigma, 3), covariance_at(drift, sigma @ sigma.T, 1.25)
    row = [float(value) for value in output.flow.covariances(output.form, 3, 5).entries()]
    assert row[:3] == pytest.approx(truth[0])
    assert float(output.variances[5]) == pytest.approx(truth[0, 0])
    assert float(output.neighbour_covariances()[5]) == pytest.approx((expm(drift / 4) @ truth)[0, 0])


@pytest.mark.parametrize("seed, level", list(product(range(4), (1, 3, 7))))
@pytest.mark.parametrize("is_ball", [False, True])
def test_the_boundary_holds_every_mean_between_grid_points(seed, level, is_ball):
    drift, sigma = random_system(seed)
    initial = "(x - 0.5)^2 + 4*y^2 + z^2 <= 1" if is_ball else {"x": [-0.5, 1.5], "y": [-0.5, 0.5], "z": 0}
    pushes = ("0", "d + t*cos(3*t + 1)", "sqrt(2)")
    output = output_of(drift, sigma, level, pushes, initial=initial, disturbances={"d": [-1, 3]})
    times = np.linspace(0, 2, 1025)
    rows, h = expm(drift * times[:, None, None])[:, 0], times[1]

    def response(column, signal):
        return np.convolve((rows[1:, column] + rows[:-1, column]) / 2, signal)[:1024] * h

    middles = times[1:] - h / 2
    forced = response(1, 1 + middles * np.cos(3 * middles + 1)) + response(2, np.full(1024, 2**0.5))
    centre = 0.5 * rows[1:, 0] + forced - 1
    reach = np.sqrt(rows[1:] ** 2 @ [1, 0.25, 1]) if is_ball else np.abs(rows[1:]) @ [1, 0.5, 0]
    worst = centre + reach + 2 * cumulative_trapezoid(np.abs(rows[:, 1]), times)
    switched = centre - reach + 2 * response(1, np.where(middles < 1, 1, -1))
    grid = np.linspace(0, 2, 2**level + 1)
    for side, truth, switches in ((1, worst, ()), (-1, switched, [[2 ** (level - 1)]])):
        boundary = np.interp(times[1:], grid, [float(b) for b in output.boundary(side, switches)])
        gaps = side * (-boundary - truth)
        assert gaps.min() >= -1e-5
        at_points = np.array([float(b) for b in output.levels(side, switches)[1:]])
        assert (side * (-at_points - truth[(1024 >> level) - 1 :: 1024 >> level])).min() >= -1e-5
        assert level < 7 or gaps.max() <= 0.01 * (1 + np.abs(truth).max())


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("level, first, last", [(4, 0, 16), (5, 0, 32), (4, 8, 12)])
def test_the_rates_hold_between_grid_points(seed, level, first, last):
    drift = np.abs(random_system(seed)[0]) / 2 - 2 * np.eye(3)
    drift = drift.round(3)
    rates, h = _Comparison(output_of(drift, np.eye(3), level), last - first).rates(first, last), 2 / 2**level
    times = h * (first + np.arange(0.01, last - first, 1 / 3))
    spreads = np.array([covariance_at(drift, np.eye(3), s)[0] for s in times])
    rows = expm(drift * (times - times[0])[:, None, None])[:, 0]
    for j, t in enumerate(times):
        lagged, earlier = rows[j::-1], spreads[: j + 1]
        truth = -(lagged @ drift * earlier).sum(axis=1) / (lagged * earlier).sum(axis=1)
        ball = rates[int(t / h) - first]
        assert float(ball.lower()) <= truth.min() <= truth.max() <= float(ball.upper())


@pytest.mark.parametrize("s", [1, 2, 15])
def test_a_blend_of_corners_holds_the_covariance_within_a_cell(s):
    drift = np.array([[-3, 1, 0], [1, -3, 1], [0, 1, -3]])
    comparison, h = _Comparison(output_of(drift, np.eye(3), 4), 16), 1 / 8
    early = comparison.corners(s - 1, 16)[0] if s > 1 else [arb(0)] * 2
    blend = sum([*early[:2], *comparison.corners(s, 17)[0][:2]]) / 4
    assert blend.contains((expm(drift * h / 2) @ covariance_at(drift, np.eye(3), (s - 0.5) * h))[0, 0])


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("rate", [1, -0.25])
def test_the_polyline_keeps_to_its_side_of_the_boundary(monkeypatch, side, rate):
    """For dx = -a x dt + dW, the level 1 is the curve sqrt(1 + 2 a clock)."""
    monkeypatch.setattr("sdeverify.core.proof.gaussian.comparison.polyline_crossing", lambda *given: given)
    output = output_of(-rate * np.eye(3), np.eye(3), 3)
    _, clock, heights = _Comparison(output, 8).crossing(side, output.boundary(side), 0, [arb(rate)] * 8)
    times = np.linspace(0, float(clock[-1]), 1000)
    polyline = np.interp(times, [*map(float, clock)], [*map(float, heights)])
    shares = side * (1 - polyline / np.sqrt(1 + 2 * rate * times))
    assert 0 <= shares.min() <= shares.max() < 0.2


@pytest.mark.parametrize("direct", [0, 1])
def test_paths_stray_from_their_chords_no_more_than_is_allowed(direct):
    drift, sigma = np.array([[0, 1, 0], [0, 0, 1], [-1, -2, -2]]), np.diag([direct, 1, 3])
    margin, chance = map(float, _stray(output_of(drift, sigma, 2), 2))
    random, h = np.random.default_rng(0), 2 / 200
    x, path = np.zeros((3, 4000)), []
    for _ in range(200):
        x = x + h * drift @ x + sigma @ random.standard_normal(x.shape) * h**0.5
        path.append(x[0])
    rises = (np.array(path[-51:]) - np.linspace(path[-51], path[-1], 51)).max(axis=0)
    assert (rises > margin).mean() <= chance < 1
    assert rises.max() > margin / 3


@pytest.mark.parametrize("tilt", [0, 0.75])
@pytest.mark.parametrize("lag", [1, 6])
def test_the_second_moment_of_two_events_agrees_with_quadrature(tilt, lag):
    drift, sigma = np.array([[0, 1, 0], [-9, -1, 0], [0, 0, 0]]), np.diag([0, 2, 0])
    output, events = output_of(drift, sigma, 4), [Event(0, 16 - lag, fmpq(2)), Event(0, 16, fmpq(1))]
    proved = float(crossing_below([output], [output.levels(-1)], events, fmpq(int(4 * tilt), 4)))
    early, late = (covariance_at(drift, sigma @ sigma.T, e.step / 8) for e in events)
    a, b = early[0, 0] ** -0.5, late[0, 0] ** -0.5
    rho = (expm(drift * lag / 8) @ early)[0, 0] * a * b
    x, y = (start + (np.arange(1000) + 0.5) / 200 for start in (a, b))
    f, g = 2 * np.exp(-tilt * a * (x - a)), np.exp(-tilt * b * (y - b))
    density = norm.pdf(x)[:, None] * norm.pdf(y, rho * x[:, None], np.sqrt(1 - rho**2))
    mean = (f @ norm.pdf(x) + g @ norm.pdf(y)) / 200
    square = (f**2 @ norm.pdf(x) + g**2 @ norm.pdf(y)) / 200 + 2 * f @ density @ g / 200**2
    assert 0.97 <= proved / (mean**2 / square) <= 1.0001
