"""The soak draws specs that the product reads, and reports each kind of fault."""

import json
from dataclasses import replace
from fractions import Fraction

import pytest
import yaml
from click.testing import CliRunner

import sdeverify
from soak.__main__ import main
from soak.trial import Options, case_named, run_trial, spec_text

CASE = "boundaries:2"
QUICK = Options(search={"width": 0.3}, mutants=0)


@pytest.fixture(scope="module")
def verdict():
    found = sdeverify.check(sdeverify.load(case_named(CASE)[0].spec()), effort="quick", width=0.3)
    assert 0 < found.lower_bound <= found.upper_bound < 1
    return found


@pytest.mark.slow
def test_a_true_verdict_has_no_fault(verdict, monkeypatch):
    monkeypatch.setattr(sdeverify, "check", lambda *_, **__: verdict)
    assert run_trial(CASE, replace(QUICK, mutants=4)).faults == []


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"upper_bound": 0.17, "lower_bound": 0.1}, "WRONG BOUND"),
        ({"upper_bound": 0.9, "lower_bound": 0.19}, "WRONG BOUND"),
        ({"upper_bound": 0.9}, "the saved certificate gives"),
        ({"proof": None}, "no certificate"),
    ],
)
def test_a_false_verdict_is_a_fault(verdict, monkeypatch, tmp_path, change, fault):
    monkeypatch.setattr(sdeverify, "check", lambda *_, **__: replace(verdict, **change))
    assert fault in run_trial(CASE, replace(QUICK, keep=tmp_path)).faults[0]
    assert (tmp_path / "boundaries-2-0.yaml").read_text() == spec_text(case_named(CASE)[0])


def test_a_crash_is_a_fault(monkeypatch):
    monkeypatch.setattr(sdeverify, "check", lambda *_, **__: 1 / 0)
    assert "raises ZeroDivisionError" in run_trial(CASE, QUICK).faults[0]


def test_a_checker_that_believes_a_certificate_is_caught(verdict, monkeypatch):
    def credulous(problem, path):
        try:
            claim = Fraction(json.loads(path.read_text())["upper"]["bound"])
            return replace(verdict, lower_bound=0.0, upper_bound=float(claim))
        except (TypeError, KeyError, ValueError, ArithmeticError):
            return verdict

    monkeypatch.setattr(sdeverify, "check", lambda *_, **__: verdict)
    monkeypatch.setattr(sdeverify, "verify", credulous)
    faults = run_trial(CASE, replace(QUICK, mutants=12)).faults
    assert any("WRONG BOUND: a damaged certificate" in fault for fault in faults)


def test_a_case_can_be_shown_by_its_name():
    shown = CliRunner().invoke(main, ["--show", CASE]).output
    assert yaml.safe_load(shown) == yaml.safe_load(spec_text(case_named(CASE)[0]))
    assert "names no family" in CliRunner().invoke(main, ["nothing:1"]).output
