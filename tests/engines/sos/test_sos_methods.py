"""The paper's pipeline, the solvers and the schedule."""

import math
from dataclasses import replace

import pytest
import sympy
from sos_support import SPECS, search

import sdeverify
from sdeverify.engines.sos import tuning
from sdeverify.engines.sos.programs import cvxopt_solver

PAPER = {"method": "reduction", "template": "polynomial", "degree": 4}
ONE_TRY = {"split_time": 1, "threshold": "0.9"}  # where only the tail is of interest


def check(name, **settings):
    return search(SPECS / f"{name}.yaml", **settings)


def result(name, **settings):
    (only,) = check(name, **settings).results
    return only


@pytest.mark.slow
class TestThePapersExamples:
    def test_population_growth(self):
        assert 1 / 32 <= result("population-growth", **PAPER, rate=1).tail.alpha <= 0.0626

    def test_harmonic_oscillator_with_the_matrix_rate(self):
        tail = result("harmonic-oscillator", **PAPER, rate=[[0.45, 0.1], [0.1, 0.45]], **ONE_TRY).tail
        assert 0.549 <= tail.rate <= 0.55 and tail.alpha <= 0.21

    def test_harmonic_oscillator_with_a_scalar_rate(self):
        assert result("harmonic-oscillator", **PAPER, rate=0.4, **ONE_TRY).tail.alpha <= 0.19946

    @pytest.mark.parametrize(("method", "published"), [("reduction", "0.196593"), ("static", "0.265388")])
    def test_nonlinear_drift(self, method, published):
        settings = {"method": method, "template": "polynomial", "degree": 8, "threshold": published}
        assert 0.00052 <= result("nonlinear-drift", **settings).upper_bound <= float(published)


@pytest.mark.slow
class TestSplitTime:
    def test_the_parts_add_up(self):
        found = result("population-growth", **PAPER, rate=1, split_time=3)
        assert found.split_time == 3
        assert found.tail.bound == pytest.approx(found.tail.alpha * math.exp(-3), rel=1e-7)
        assert found.upper_bound == pytest.approx(found.finite_bound + found.tail.bound, rel=1e-7)

    def test_a_tail_sets_the_time(self):
        assert 0.0009 < result("population-growth", **PAPER, tail="0.001").tail.bound <= 0.001

    def test_a_free_time_is_as_good_as_any_fixed_one(self):
        fixed = [
            result("population-growth", **PAPER, rate=1, split_time=time).upper_bound for time in (0.5, 8)
        ]
        assert result("population-growth", **PAPER, rate=1).upper_bound <= 1.01 * min(fixed)


def test_auto_lists_each_method_and_reports_the_best():
    verdict = check("population-growth")
    assert [each.method for each in verdict.results] == ["static", "reduction"]
    assert all(each.upper_bound < 1 for each in verdict.results)
    assert 1 / 32 <= verdict.upper_bound == min(each.upper_bound for each in verdict.results) <= 0.0316


@pytest.mark.parametrize("solver", ["picos", "picos:cvxopt"])
@pytest.mark.parametrize("template", ["polynomial", "log-polynomial"])
def test_picos_reaches_the_same_bound(solver, template):
    settings = {"method": "static", "template": template, "degree": 4}
    ours = result("gamblers-ruin", **settings).upper_bound
    assert result("gamblers-ruin", **settings, solver=solver).upper_bound == pytest.approx(ours, rel=0.01)
    assert ours < 0.1


def test_picos_handles_an_equilibrium():
    assert result("population-growth", **PAPER, rate=1, split_time=3, solver="picos").tail.alpha <= 0.0626


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"solver": "picos:nonesuch"}, "nonesuch"),
        ({"method": "finite"}, "horizon"),
        ({"method": "static", "rate": 1}, "rate"),
    ],
)
def test_settings_that_cannot_apply_are_named(settings, cause):
    with pytest.raises(sdeverify.SpecError, match=cause):
        check("population-growth", **settings)


def test_a_solver_breakdown_is_an_outcome(monkeypatch):
    def broken(*args, **kwargs):
        raise ValueError("Rank(A) < p or Rank([G; A]) < n")

    monkeypatch.setattr(cvxopt_solver.solvers, "conelp", broken)
    verdict = check("gamblers-ruin", effort="quick")
    assert (verdict.verdict, verdict.upper_bound, verdict.lower_bound) == ("unknown", 1, 0)
    assert all("broke down" in each.reason for each in verdict.results)
    assert verdict.notes


def test_a_lying_solver_proves_nothing(monkeypatch):
    honest = cvxopt_solver.solve

    def lying(program):
        solution = honest(program)
        return replace(
            solution, coefficients=solution.coefficients - program.objective[: len(solution.coefficients)] / 2
        )

    monkeypatch.setattr(cvxopt_solver, "solve", lying)
    verdict = check("gamblers-ruin", degree=4, method="static")
    assert (verdict.upper_bound, verdict.lower_bound) == (1, 0)


@pytest.mark.slow
def test_the_verdict_does_not_depend_on_the_cores(monkeypatch):
    monkeypatch.setattr(tuning, "WORTH_STARTING", 0.0)
    one, two = (check("ou-neuron", effort="quick", threshold="0.07", cores=cores) for cores in (1, 2))
    assert one.verdict == "safe" and one.proof == two.proof


@pytest.mark.parametrize(
    ("threshold", "outcome"), [("0.2", "safe"), ("0.03", "unsafe"), ("0.0628140640", "unknown")]
)
def test_a_threshold_is_decided_where_it_can_be(threshold, outcome):
    verdict = check("gamblers-ruin", threshold=threshold, effort="quick")
    assert verdict.verdict == outcome
    assert bool(verdict.notes) == (outcome == "unknown")


def test_the_exported_barrier_is_a_supermartingale_by_sympy():
    problem = sdeverify.load(SPECS / "population-growth.yaml")
    verdict = sdeverify.check(problem, method="static", template="polynomial", degree=6)
    x = sympy.Symbol("x")
    barrier = sdeverify.barrier(problem, verdict).args[0].expr
    change = -x * barrier.diff(x) + x**2 / 4 * barrier.diff(x, 2)
    assert all(change.subs(x, sympy.Rational(k, 50)) <= 0 for k in range(101))
    assert barrier.subs(x, 2) >= 1 and barrier.subs(x, 1) <= verdict.upper_bound
