"""The search, with engines that are made up for the purpose."""

import threading
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import pytest
from flint import fmpq
from threadpoolctl import threadpool_info, threadpool_limits

import sdeverify
from sdeverify.core.judge import Proved
from sdeverify.core.model.features import JUMP_DIFFUSIONS
from sdeverify.core.model.problem import Settings
from sdeverify.core.proof.errors import Rejected
from sdeverify.core.verdict import Result
from sdeverify.engines import catalogue
from sdeverify.engines.interface import Assessment, Finding, Fit, Step
from sdeverify.search import schedule
from sdeverify.search.blas import single_threaded_blas

SPECS = Path(__file__).parents[2] / "specs"
PROBLEM = replace(sdeverify.load(SPECS / "ou-neuron.yaml"), threshold=None, settings=Settings(effort="quick"))


def bounds(low, high):
    upper = Proved(Fraction(high), "{}", Result("finite", float(high)))
    return Finding(upper=upper, lower=Proved(Fraction(low), "{}"))


def step(low, high, seconds=1.0, **options):
    return Step("a step", seconds, lambda: bounds(low, high), **options)


class Scripted:
    SUPPORTS = JUMP_DIFFUSIONS

    def __init__(self, fit, *script):
        self.fit, self.script, self.allowed, self.findings = fit, script, None, []

    def assess(self, problem):
        return Assessment(self.fit, "it is made up")

    def steps(self, context):
        self.allowed = context.seconds_left
        for each in self.script:
            self.findings.append((yield each(context) if callable(each) else each))


def last(*engines, problem=PROBLEM):
    *_, verdict = schedule.verdicts(problem, engines=engines)
    return verdict


def test_the_best_suited_engine_has_the_whole_budget_and_the_others_what_it_leaves():
    fair, good = Scripted(Fit.FAIR, step("0.25", "0.75")), Scripted(Fit.GOOD, step("0.125", "0.5"))
    verdict = last(fair, good)
    assert (good.allowed, fair.allowed) == (3, 2)
    assert (verdict.lower_bound, verdict.upper_bound) == (0.25, 0.5)


def test_engines_that_suit_only_fairly_share_the_budget():
    first, second = Scripted(Fit.FAIR, step(0, "0.5", 0.5)), Scripted(Fit.FAIR)
    last(first, second)
    assert (first.allowed, second.allowed) == (1.5, 2.5)


@pytest.mark.parametrize(
    ("changes", "upper"),
    [
        ({}, 0.5),
        ({"settings": Settings(effort="quick", width=fmpq(1, 2))}, 0.625),
        ({"threshold": fmpq(3, 4)}, 0.75),
    ],
)
def test_the_search_stops_at_its_goal(changes, upper):
    first = Scripted(Fit.GOOD, step("0.25", "0.75"), step("0.5", "0.625"), step("0.5", "0.5"))
    second = Scripted(Fit.FAIR)
    assert last(first, second, problem=replace(PROBLEM, **changes)).upper_bound == upper
    assert second.allowed is None


@pytest.mark.parametrize(("size", "cause"), [({"seconds": 4}, "effort"), ({"bytes": 3e9}, "memory")])
def test_a_step_that_does_not_fit_is_not_run(size, cause):
    engine = Scripted(Fit.GOOD, step(0, "0.5", **size), Finding(obstacle="It is large."))
    verdict = last(engine)
    assert engine.findings[0].is_refused and verdict.verdict == "unknown"
    assert cause in verdict.results[0].reason and "It is large." in verdict.notes


def test_a_refusal_by_the_checker_is_a_reason():
    def refused():
        raise Rejected("cell 3 is negative")

    assert "cell 3 is negative" in last(Scripted(Fit.GOOD, Step("a step", 1, refused))).results[0].reason


def test_the_user_is_told_why_no_engine_applies():
    assert "it is made up" in " ".join(last(Scripted(Fit.NONE)).notes)


def test_the_clock_is_a_backstop(monkeypatch):
    monkeypatch.setattr(schedule, "backstop_seconds", lambda settings, cores: -1)
    verdict = last(Scripted(Fit.GOOD, step(0, "0.5")))
    assert verdict.upper_bound == 1 and "stopped by the clock" in verdict.notes[0]


def test_a_search_within_a_search_is_paid_from_the_same_budget():
    part, seen = replace(PROBLEM, name="part"), []

    def split(context):
        if context.problem is part:
            return step("0.25", "0.5", 0.5)
        seen.extend([context.solve(part, 1.0), context.seconds_left])
        return Finding()

    assert last(Scripted(Fit.GOOD, split)).upper_bound == 1
    assert (seen[0].lower.bound, seen[0].upper.bound, seen[1]) == (0.25, 0.5, 2.5)


def test_another_engine_can_ask_for_a_tail():
    def ask(context):
        tail = context.find_tail(2.0)
        assert tail is context.tail and context.seconds_left < 3
        assert tail.barrier.rate > 0 and fmpq(1, 32) <= tail.alpha < 1
        return bounds("0.5", "0.5")

    problem = replace(sdeverify.load(SPECS / "population-growth.yaml"), settings=PROBLEM.settings)
    assert last(Scripted(Fit.GOOD, ask), "sos", problem=problem).upper_bound == 0.5


@pytest.mark.parametrize(
    ("settings", "names"),
    [
        ({}, ["spline", "other", "sos"]),
        ({"method": "static"}, ["spline", "other", "sos"]),
        ({"template": "spline"}, ["spline"]),
        ({"template": "power"}, ["sos"]),
        ({"degree": 4}, ["sos"]),
        ({"solver": "picos"}, ["sos"]),
        ({"tail": fmpq(1, 10)}, ["sos"]),
    ],
)
def test_a_setting_of_one_engine_chooses_it(monkeypatch, settings, names):
    monkeypatch.setattr(catalogue, "ENGINES", ["spline", "other", "sos"])
    assert catalogue.names_for(Settings(**settings)) == names


def test_overlapping_threads_give_blas_its_threads_back():
    import numpy  # noqa: F401

    def counts():
        return [each["num_threads"] for each in threadpool_info()]

    entered, may_leave = threading.Event(), threading.Event()

    def other():
        with single_threaded_blas():
            entered.set()
            may_leave.wait()

    with threadpool_limits(2):
        before, thread = counts(), threading.Thread(target=other)
        with single_threaded_blas():
            thread.start()
            entered.wait()
        during = counts()
        may_leave.set()
        thread.join()
        assert set(during) == {1} and counts() == before and 2 in before


def test_an_engine_may_give_way_for_a_while_and_then_go_on():
    order = []

    def noted(name, low, high):
        return lambda context: order.append((name, context.seconds_left)) or step(low, high, 0.5)

    first = Scripted(Fit.BEST, Finding(gives_way=1.0), noted("first", "0.25", "0.75"))
    verdict = last(first, Scripted(Fit.FAIR, noted("second", 0, "0.5")))
    assert order == [("second", 1), ("first", 2.5), ("second", 2)]
    assert (verdict.lower_bound, verdict.upper_bound) == (0.25, 0.5)


def test_bounds_that_cross_are_an_internal_error_and_no_bound():
    verdict = last(Scripted(Fit.BEST, step("0.5", "0.25")))
    assert (verdict.verdict, verdict.exit_code, verdict.proof) == ("error", 70, None)
    assert (verdict.lower_bound, verdict.upper_bound) == (0, 1) and "please report" in verdict.error.message


@pytest.mark.parametrize("fault", [ValueError("math domain error"), RuntimeError("too many iterations")])
@pytest.mark.parametrize("is_in_a_step", [True, False])
def test_an_engine_whose_numbers_break_down_costs_nothing_that_is_proved(fault, is_in_a_step):
    def fail(*_):
        raise fault

    broken = Scripted(Fit.BEST, step(0, "0.75"), Step("fails", 0.1, fail) if is_in_a_step else fail)
    verdict = last(broken, Scripted(Fit.FAIR, step("0.03125", 1)))
    assert (verdict.lower_bound, verdict.upper_bound) == (0.03125, 0.75)


@pytest.mark.parametrize(
    ("low", "high", "why"), [(0, "0.5", "No lower bound"), ("0.04", "0.08", "2 times apart")]
)
def test_a_wide_interval_says_why_and_what_to_try(low, high, why):
    *_, reason, remedy = last(Scripted(Fit.BEST, step(low, high))).notes
    assert why in reason and "--effort normal" in remedy
    assert not last(Scripted(Fit.BEST, step("0.046", "0.05"))).notes
