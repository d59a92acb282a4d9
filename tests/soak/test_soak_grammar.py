"""The grammar's referee, against closed forms, and on the kind of hole that it must find."""

from fractions import Fraction
from math import erfc, sqrt

import pytest

from soak.case import Case, Truth
from soak.grammar import referee


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr(referee, "STEPS", (250, 1000))


def judged(**sets):
    case = Case(["x"], ["0"], [["1"]], {"x": ("0", "0")}, Truth(0, 1), horizon=Fraction(1), **sets)
    return referee.Simulated.of(case)


def test_it_admits_the_true_risk_and_no_bound_that_is_far_from_it():
    truth, risk = judged(unsafe="x >= 1"), erfc(1 / sqrt(2))
    assert truth.admits(risk, risk)
    assert not truth.admits(0, 0.7 * risk) and not truth.admits(1.3 * risk, 1)


def test_paths_step_over_a_gap_in_the_domain_only_if_its_quantity_steps():
    for quantity, is_crossed in (("x + sign(x - 0.5)", True), ("4*x - 1.5", False)):
        truth = judged(unsafe=f"{quantity} >= 2", domain=f"{quantity} <= 0 or {quantity} >= 1")
        assert truth.admits(0, 1e-9) != is_crossed
