"""Every kind of dynamics, against a closed form."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import gammaincc, hyp1f1
from simulation_support import assert_near, exit_above, passage, plain, scalar

from sdeverify import load, simulate
from sdeverify.numeric.paths.model import Model
from sdeverify.numeric.paths.run import Run, Starts


def final_states(problem, start, paths=40_000):
    starts = Starts(np.array(start, float)[:, None], np.zeros((0, 1)), np.zeros(1, bool))
    states = np.empty((len(start), paths))

    def watch(numbers, times, visited):
        states[:, numbers] = visited

    with np.errstate(all="ignore"):
        model, rng = Model(problem), np.random.default_rng(0)
        run = Run(model, starts, rng, horizon=model.horizon, repeats=paths, watch=watch).advance()
    return states, run


def test_the_bridge_catches_crossings_between_steps():
    problem = scalar(drift=0.3, diffusion=2, initial="x == 0", unsafe="x >= 3", horizon=2)
    assert_near(plain(problem, 100_000), passage(3, 2, 0.3, 2), bias=0)


def test_multiplicative_noise():
    problem = scalar(
        drift="0.1*x", diffusion="0.6*x", domain="x >= 0", initial="x == 1", unsafe="x >= 3", horizon=3
    )
    assert_near(plain(problem, 40_000), passage(math.log(3), 3, 0.1 - 0.18, 0.6), bias=0.01)


@pytest.mark.parametrize(
    ("drift", "diffusion", "b", "a"),
    [
        ("x - x^3", "0.7", lambda x: x - x**3, lambda x: 0.49),
        ("-sin(3*x)", "0.8", lambda x: -math.sin(3 * x), lambda x: 0.64),
        ("-tanh(5*x)", "exp(x/3)", lambda x: -math.tanh(5 * x), lambda x: math.exp(2 * x / 3)),
        ("1/(3 + x) - cos(pi*x)", "1", lambda x: 1 / (3 + x) - math.cos(math.pi * x), lambda x: 1),
        ("-log(2 + x)", "sqrt(2 + x)", lambda x: -math.log(2 + x), lambda x: 2 + x),
    ],
)
def test_nonlinear_terms(drift, diffusion, b, a):
    problem = scalar(
        drift=drift, diffusion=diffusion, domain="-1 <= x <= 1.2", initial="x == 0", unsafe="x >= 1.2"
    )
    assert_near(plain(problem, 5000), exit_above(b, a, -1, 0, 1.2))


def test_time_dependent_noise_is_a_change_of_clock():
    problem = scalar(drift=0, diffusion="t", initial="x == 0", unsafe="x >= 3", horizon=3)
    assert_near(plain(problem), passage(3, 9))


@pytest.mark.parametrize("damping", ["0", "x^3/1e9"])
def test_fast_forcing_is_resolved(damping):
    # x = 0.05 sin(20 t) + W / 1000 touches 0.045 only near the crests, and never 0.06.
    keys = {"drift": f"cos(20*t) - {damping}", "diffusion": 0.001, "initial": "x == 0", "horizon": 2}
    assert plain(scalar(**keys, unsafe="x >= 0.045"), 200).estimate == 1
    assert plain(scalar(**keys, unsafe="x >= 0.06"), 200).estimate == 0


def test_a_stiff_linear_system_takes_few_steps_and_has_exact_moments():
    problem = load(
        {
            "variables": ["slow", "fast"],
            "drift": ["fast - slow", "-1e6*fast"],
            "diffusion": [[0], [1e6]],
            "initial": {"slow": 1, "fast": 0},
            "unsafe": "slow >= 50",
            "horizon": 1,
        }
    )
    (slow, fast), run = final_states(problem, [1, 0])
    assert run.turns < 1000
    assert slow.mean() == pytest.approx(math.exp(-1), abs=0.012)
    assert slow.var() == pytest.approx((1 - math.exp(-2)) / 2, rel=0.03)
    assert fast.var() == pytest.approx(5e5, rel=0.03)


def test_noises_that_do_not_commute():
    # y is the integral of x dW2, with variance t^2 / 2 and fourth moment 7 t^4 / 4.
    problem = load(
        {
            "variables": ["x", "y"],
            "drift": [0, 0],
            "diffusion": [[1, 0], [0, "x"]],
            "initial": {"x": 0, "y": 0},
            "unsafe": "x >= 50",
            "horizon": 2,
        }
    )
    (_, y), _ = final_states(problem, [0, 0], 20_000)
    assert y.var() == pytest.approx(2, rel=0.06)
    assert (y**4).mean() == pytest.approx(28, rel=0.2)


def test_a_covariance_with_no_channels():
    # log(x / y) is a Brownian motion with variance 0.25 + 0.16 - 2 * 0.1, and drift (0.16 - 0.25) / 2.
    problem = load(
        {
            "variables": ["x", "y"],
            "drift": [0, 0],
            "covariance": [["0.25*x^2", "0.1*x*y"], ["0.1*x*y", "0.16*y^2"]],
            "domain": ["x >= 0", "y >= 0"],
            "initial": {"x": 1, "y": 1},
            "unsafe": "x >= 2*y",
            "horizon": 3,
        }
    )
    problem = replace(problem, system=replace(problem.system, channels=None))
    assert_near(plain(problem), passage(math.log(2), 3, -0.045, math.sqrt(0.21)))


@pytest.mark.parametrize("inflow", [0.2])
def test_square_root_noise_is_reflected_at_zero_not_lost(inflow):
    # With Feller's condition broken the path keeps touching 0. An independent clock ends it at rate 1,
    # so the answer is the Laplace transform of the passage time, a ratio of Kummer functions.
    problem = load(
        {
            "variables": ["x", "clock"],
            "drift": [f"{inflow} - x", 0],
            "diffusion": [["sqrt(x)"], [0]],
            "jumps": [{"rate": 1, "size": [0, 2]}],
            "domain": ["x >= 0", "clock <= 1"],
            "initial": {"x": 0.02, "clock": 0},
            "unsafe": "x >= 0.5",
        }
    )
    assert_near(plain(problem, 8000), hyp1f1(1, 2 * inflow, 0.04) / hyp1f1(1, 2 * inflow, 1), bias=0.02)


@pytest.mark.parametrize("inflow", [0, 0.2])
def test_square_root_noise_reaches_zero_when_it_should(inflow):
    problem = scalar(
        drift=inflow, diffusion="sqrt(x)", domain="x >= 0", initial="x == 1", unsafe="x <= 0", horizon=2
    )
    assert_near(plain(problem, 2000), gammaincc(1 - 2 * inflow, 1))


def test_square_root_noise_never_reaches_zero_under_fellers_condition():
    problem = scalar(
        drift=1, diffusion="sqrt(x)", domain="x >= 0", initial="x == 0.2", unsafe="x <= 0", horizon=2
    )
    assert plain(problem, 4000).hits <= 1


def test_one_species_dying_out_does_not_end_the_path():
    problem = load(
        {
            "variables": ["x", "y"],
            "drift": ["-x", 0],
            "diffusion": [["sqrt(x)", 0], [0, 1]],
            "domain": "x >= 0",
            "initial": {"x": 0.05, "y": 0},
            "unsafe": "y >= 2",
            "horizon": 4,
        }
    )
    assert_near(plain(problem, 5000), passage(2, 4))


def test_jumps_pass_over_a_thin_set_and_land_in_a_thick_one():
    keys = {"drift": 0, "jumps": [{"rate": 2, "size": [1]}], "initial": "x == 0", "horizon": 1}
    assert plain(scalar(**keys, unsafe="1.4 <= x <= 1.6")).hits == 0
    assert_near(plain(scalar(**keys, unsafe="1.4 <= x <= 2.6"), 40_000), 1 - 3 * math.exp(-2), bias=0.002)


def test_a_jump_out_of_the_domain_is_no_hit():
    jumps = [{"rate": 1, "size": [1]}, {"rate": 3, "size": [5]}]
    problem = scalar(drift=0, jumps=jumps, domain="x <= 2", initial="x == 0", unsafe="x >= 1")
    assert_near(plain(problem), 0.25, bias=0)


def test_a_jump_rate_that_follows_the_state():
    keys = {"domain": "x >= 0", "initial": "x == 0", "unsafe": "x >= 5", "horizon": 1}
    problem = scalar(drift=1, jumps=[{"rate": "3*x^2", "size": ["10 + x"]}], **keys)
    assert_near(plain(problem, 40_000), 1 - math.exp(-1), bias=0.005)


@pytest.mark.parametrize(("level", "answer"), [(0.995, 1), (1.005, 0)])
@pytest.mark.parametrize("turn", ["1", "(x^2 + y^2)"])
def test_an_ode_that_grazes(level, answer, turn):
    spec = {"variables": ["x", "y"], "drift": [f"-y*{turn}", f"x*{turn}"], "initial": {"x": 1, "y": 0}}
    estimate = simulate(load({**spec, "unsafe": f"y <= -{level}", "horizon": 20}))
    assert (estimate.estimate, estimate.paths, estimate.method) == (answer, 1, "deterministic")


def test_an_equilibrium_on_the_unsafe_set_is_never_reached():
    assert simulate(scalar(drift="-x", initial="x == 1", unsafe="x <= 0")).estimate == 0
    assert (
        plain(scalar(drift="-x", diffusion="x", initial="x == 1", unsafe="x <= 0", horizon=50), 300).hits == 0
    )


def test_paths_that_explode_are_named():
    estimate = plain(scalar(drift="x^2", diffusion=0.01, initial="x == 1", unsafe="x <= -1", horizon=3), 50)
    assert estimate.hits == 0
    assert any("50 of 50 paths ran off to infinity" in note for note in estimate.notes)


@pytest.mark.parametrize(("length", "time"), [(1e-6, 1e5), (1e5, 1e-7)])
def test_units_do_not_matter(length, time):
    problem = scalar(
        parameters={"L": length, "T": time},
        drift="(x - x^3/L^2)/T",
        diffusion="0.7*L/sqrt(T)",
        domain="-L <= x <= 1.2*L",
        initial="-0.5*L <= x <= 0",
        unsafe="x >= 1.2*L",
    )
    assert_near(plain(problem, 4000), exit_above(lambda x: x - x**3, lambda x: 0.49, -1, 0, 1.2))
