import pickle

import pytest
from flint import fmpq
from spec_support import line, read, refusal, text_of

from sdeverify.advice.reading import revised
from sdeverify.core.model.problem import Settings
from sdeverify.core.spec import Overrides, with_search

SPEC = text_of(
    parameters="{k: 1, twice: 2*k}",
    drift="-twice*x",
    horizon="4*k",
    threshold="0.1",
    search="{method: Reduction, template: log_polynomial, degree: 6, rate: 0.5, tail: 1e-3, effort: quick}",
)


def test_the_search_section():
    assert line().settings == Settings()
    assert line(search="{width: 0.1, template: spline}").settings == Settings(
        template="spline", width=fmpq(1, 10)
    )
    assert read(SPEC).settings == Settings(
        "reduction", "log-polynomial", 6, ((fmpq(1, 2),),), None, fmpq(1, 1000), "quick"
    )


def test_flags_win():
    search = {"degree": "auto", "rate": "[[0.45,0.1],[0.1,0.45]]", "split_time": "3", "solver": "picos:mosek"}
    problem = read(SPEC, horizon="inf", threshold="1/3", search=search | {"method": None})
    rate = ((fmpq(9, 20), fmpq(1, 10)), (fmpq(1, 10), fmpq(9, 20)))
    assert problem.settings == Settings(
        "reduction", "log-polynomial", None, rate, 3, None, "quick", "picos:mosek"
    )
    assert (problem.horizon, problem.threshold) == (None, fmpq(1, 3))


def test_a_parameter_that_is_set_reaches_all_that_use_it():
    problem = read(SPEC, parameters={"k": "0.3"})
    assert (problem.parameters, problem.horizon) == ({"k": "3/10", "twice": "3/5"}, fmpq(6, 5))
    assert read(SPEC, parameters={"twice": "[1, 2]"}).variables == ("x", "twice")
    assert "did you mean `twice`" in refusal(read, SPEC, parameters={"twise": "1"}).message
    assert "0.5" in refusal(read, SPEC, parameters={"k": "0,5"}).message


def test_overrides_cross_between_processes():
    overrides = Overrides({"k": "1"}, "2", "0.1", {"degree": 4})
    assert pickle.loads(pickle.dumps(overrides)) == overrides


def test_python_values():
    problem = with_search(read(SPEC), {"degree": 8, "rate": 0.1, "horizon": float("inf"), "threshold": 1e-9})
    assert (problem.settings.degree, problem.settings.rate) == (8, ((fmpq(1, 10),),))
    assert (problem.settings.effort, problem.horizon, problem.threshold) == ("quick", None, fmpq(1, 10**9))


@pytest.mark.parametrize(
    ("search", "cause"),
    [
        ({"degre": 4}, "did you mean `degree`"),
        ({"degree": 0}, "1 to 40"),
        ({"degree": 41}, "1 to 40"),
        ({"degree": 2.5}, "whole"),
        ({"method": "statik"}, "`static`"),
        ({"rate": 0}, "above 0"),
        ({"rate": [[1, 0]]}, "matrix"),
        ({"rate": [[1, -1], [0, 1]]}, "essentially non-negative"),
        ({"width": 0}, "above 0"),
        ({"tail": 1}, "below 1"),
        ({"tail": 0.1, "split_time": 1}, "only one"),
        ({"solver": "mosek"}, "picos:NAME"),
        ({"horizon": -1}, "above 0"),
        ({"horizon": "2*pi"}, "6.28319"),
        ({"threshold": 5}, "0.05"),
        ({"threshold": float("nan")}, "nan"),
    ],
)
def test_bad_settings(search, cause):
    assert cause in refusal(revised, line(), search).message


def test_a_bad_flag_is_named_and_has_no_line():
    error = refusal(read, SPEC, search={"split_time": "-1"})
    assert error.message.startswith("--split-time: ")
    assert error.line is None
