"""Simulated paths are set against each verdict."""

from dataclasses import replace

import pytest

import sdeverify
from sdeverify.core.judge import unproved
from sdeverify.search import schedule
from sdeverify.search.trial_paths import contradiction

WALK = {
    "variables": ["x"],
    "drift": 0,
    "diffusion": 1,
    "initial": "x == 0",
    "unsafe": "x >= 0.6745",
    "horizon": 1,
}


def warning(lower, upper, **keys):
    problem = sdeverify.load(WALK | keys)
    witness = {"x": 0.0} if lower else None
    return contradiction(
        problem, replace(unproved(problem), lower_bound=lower, upper_bound=upper, witness=witness)
    )


@pytest.mark.parametrize(("lower", "upper", "bound"), [(0, 0.1, "at most 0.1"), (0.9, 1, "at least 0.9")])
def test_a_false_bound_is_reported(lower, upper, bound):
    assert bound in warning(lower, upper) and "please report" in warning(lower, upper)


def test_true_bounds_are_not():
    assert not warning(0.499, 0.501)
    assert not warning(0.99, 1, horizon="inf")
    assert not warning(0.95, 1, drift="d", disturbances={"d": [-5, 5]})


def test_the_warning_comes_first_in_the_verdict_and_is_logged(monkeypatch, caplog):
    monkeypatch.setattr(schedule, "contradiction", lambda *_: "WARNING: they differ")
    assert sdeverify.check(WALK, threshold=0.9).notes[0] == "WARNING: they differ"
    assert [record.levelname for record in caplog.records] == ["WARNING"]
