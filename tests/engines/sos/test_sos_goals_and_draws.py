"""Reach-avoid questions, jumps of random size and kinks, against closed forms."""

import math

import pytest
from scipy import integrate, optimize, stats
from sos_support import check, line

import sdeverify
from sdeverify.engines.sos.views import ball_in_goal


def assert_brackets(verdict, truth, above, below):
    assert below * truth <= verdict.lower_bound <= truth <= verdict.upper_bound <= above * truth


class TestGoal:
    RUIN = math.expm1(2) / math.expm1(4)  # drift -1 and noise 1, from 1 to 2 before 0

    @pytest.mark.parametrize("sets", [{"unsafe": "x >= 2"}, {"unsafe": None, "domain": "x <= 2"}])
    def test_the_unsafe_set_and_leaving_the_domain_both_count(self, sets):
        spec = line("-1", "1", "x == 1", **({"goal": "x <= 0"} | sets))
        assert_brackets(check(spec), self.RUIN, 1.03, 0.97)

    def test_the_worst_disturbance_counts(self):
        spec = line("d - 2", "1", "x == 1", "x >= 2", goal="x <= 0", disturbances={"d": [-1, 1]})
        assert_brackets(check(spec), self.RUIN, 1.03, 0.97)

    def test_arriving_late_counts(self):
        truth = 1 - stats.invgauss(mu=0.25, scale=4).cdf(1.5)
        verdict = check(line("1", "0.5", "x == 0", None, goal="x >= 1", horizon=1.5), degree=10)
        assert_brackets(verdict, truth, 2, 0.5)

    def test_running_for_ever_counts(self):
        verdict = check(line("-1", "1", "x == 0", None, goal="x >= 1"), degree=6)
        assert verdict.lower_bound <= 1 - math.exp(-2) <= verdict.upper_bound

    def test_settling_short_of_the_goal_counts(self):
        verdict = check(line("-x", "x", "x == 1", None, goal="x >= 2", domain="0 <= x <= 2"), degree=4)
        assert 0.87 < verdict.lower_bound <= 7 / 8 <= verdict.upper_bound

    def test_the_reduction_method_says_that_it_does_not_apply(self):
        verdict = check(line("-1", "1", "x == 1", "x >= 2", goal="x <= 0"), method="reduction")
        assert verdict.verdict == "unknown" and "goal" in verdict.results[0].reason


def claims(law, noise="0", **rest):
    return line(
        "2", noise, "x == 10", "x <= 0", jumps=[{"rate": 1, "draw": {"Y": law}, "size": ["-Y"]}], **rest
    )


class TestRandomJumps:
    EXPONENTIAL = {"law": "exponential", "mean": 1}

    def test_ruin_with_exponential_claims_is_exact(self):
        truth = math.exp(-5) / 2
        assert truth <= check(claims(self.EXPONENTIAL), threshold=1.002 * truth).upper_bound <= 1.002 * truth

    @pytest.mark.parametrize(
        ("law", "noise", "moment"),
        [
            ({"law": "gamma", "shape": 2, "scale": 0.5}, 0, lambda r: (1 - r / 2) ** -2),
            ({"law": "normal", "mean": 1, "sd": 0.5}, 0, lambda r: math.exp(r + r * r / 8)),
            (EXPONENTIAL, 1, lambda r: 1 / (1 - r)),
        ],
    )
    def test_other_claims_get_lundbergs_bound(self, law, noise, moment):
        root = optimize.brentq(
            lambda r: moment(r) - 1 - 2 * r + (noise * r) ** 2 / 2, 0.01, 0.99 if noise else 1.9
        )
        verdict = check(claims(law, str(noise)), threshold=0.5)
        assert verdict.upper_bound == pytest.approx(math.exp(-10 * root), rel=2e-3)

    def test_a_horizon_lowers_the_bound(self):
        first_claim = integrate.quad(lambda t: math.exp(-t - 10 - 2 * t), 0, 0.5)[0]
        verdict = check(claims(self.EXPONENTIAL, horizon=0.5), threshold=0.5)
        assert first_claim <= verdict.upper_bound < math.exp(-5) / 4

    def test_polynomials_use_the_moments(self):
        """At most one jump is too few to fail, and the sum of n uniform draws is below 1 with chance 1/n!."""
        jump = {"rate": 1, "draw": {"J": {"law": "uniform", "low": 0, "high": 1}}, "size": ["J"]}
        truth = 1 - sum(stats.poisson(1).pmf(n) / math.factorial(n) for n in range(20))
        verdict = check(
            line("0", "0", "x == 0", "x >= 1", domain="x >= 0", jumps=[jump], horizon=1), degree=6
        )
        assert verdict.lower_bound <= truth <= verdict.upper_bound < 0.5

    def test_a_template_that_cannot_take_them_says_so(self):
        spec = claims(self.EXPONENTIAL) | {"drift": ["2 + x/10"]}
        verdict = check(spec, template="log-polynomial", degree=2)
        assert verdict.upper_bound == 1 and all("template" in each.reason for each in verdict.results)

    def test_a_law_with_no_exact_means_is_named(self):
        verdict = check(claims({"law": "lognormal", "mu": 0, "sigma": 1}))
        assert verdict.verdict == "unknown" and "lognormal law" in verdict.results[0].reason


@pytest.mark.parametrize(
    ("drift", "potential"),
    [("-abs(x - 1) - 1", lambda x: (x - 1) * abs(x - 1) / 2 + x), ("-x^0.7", lambda x: x**1.7 / 1.7)],
)
def test_kinks_and_real_powers_are_enclosed(drift, potential):
    below, whole = (integrate.quad(lambda x: math.exp(2 * potential(x)), 0, end)[0] for end in (1, 2))
    verdict = check(line(drift, "1", "x == 1", "x >= 2", domain="0 <= x <= 2"), method="static", width="0.2")
    assert_brackets(verdict, below / whole, 1.2, 0.8)


def test_a_piece_of_the_goal_that_rounding_leaves_empty_holds_no_ball():
    spec = {
        "variables": ["x", "y"],
        "drift": [0, 0],
        "diffusion": [[1, 0], [0, 1]],
        "initial": {"x": 0, "y": 0},
    }
    problem = sdeverify.load(spec | {"goal": "1.3 <= y + 0.5*min(tanh(x - t), x) <= 1.6"})
    assert ball_in_goal(problem) is None
