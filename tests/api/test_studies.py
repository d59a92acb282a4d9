"""`sweep`, `margin` and `plot`, from Python and at the command line, against the closed form."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
import sympy
import yaml
from cli_support import on_a_terminal, ruin, ruin_probability, write
from cli_support import sdeverify as run
from matplotlib.figure import Figure

import sdeverify

SPEC = yaml.safe_load(ruin(search={"effort": "quick"}))


@pytest.mark.slow
def test_a_sweep_takes_arrays_and_follows_derived_parameters():
    parameters = {"half": 1, "edge": "half*share", "share": 1}
    problem = sdeverify.load({**SPEC, "parameters": parameters}, set={"share": 2})
    sweep = sdeverify.sweep(problem, {sympy.Symbol("half"): np.array([0.25, 0.5]) + 1e-16}, width=0.2, jobs=1)
    assert sweep.points == ({"half": "0.25"}, {"half": "0.5"}) and sweep[0].spec is None
    for verdict, edge in zip(pickle.loads(pickle.dumps(sweep)), (0.5, 1), strict=True):
        assert 0 < verdict.lower_bound <= ruin_probability(edge) <= verdict.upper_bound < 1
    assert ">0.25</td>" in sweep._repr_html_()
    figure = sdeverify.plot(sweep)
    upper, lower = figure.axes[0].lines
    assert isinstance(figure, Figure) and figure._repr_png_().startswith(b"\x89PNG")
    assert upper.get_xydata().tolist() == [[0.25, sweep[0].upper_bound], [0.5, sweep[1].upper_bound]]
    assert lower.get_ydata().tolist() == [verdict.lower_bound for verdict in sweep]


@pytest.mark.slow
@pytest.mark.everyday
def test_a_margin_brackets_the_crossing_with_two_certificates(tmp_path):
    write(tmp_path, ruin=ruin(search={"effort": "quick"}))
    flags = ["--vary", "edge=0.1,2", "--threshold", "0.01", "--certificate", "proofs", "--jobs", "1"]
    done = run("margin", "ruin.yaml", *flags, cwd=tmp_path)
    (margin,) = done.verdicts
    assert (done.returncode, margin["parameter"]) == (0, "edge")
    assert ruin_probability(margin["safe"]) <= 0.01 < ruin_probability(margin["unsafe"])
    assert margin["safe"] <= 1.02 * margin["unsafe"] and "Nothing is claimed" in margin["notes"][0]
    assert f"safe at edge = {margin['safe']}, unsafe at edge = {margin['unsafe']}" in done.stderr
    for outcome, verdict in zip(("safe", "unsafe"), margin["verdicts"], strict=True):
        flags = ["--set", f"edge={margin[outcome]}", "--threshold", "0.01"]
        (again,) = run("verify", "ruin.yaml", "proofs", *flags, cwd=tmp_path).verdicts
        assert again["verdict"] == verdict["verdict"] == outcome
        assert again["certificate"] == verdict["certificate"]


@pytest.mark.slow
def test_a_margin_on_a_terminal_is_words_and_shows_the_interval_closing(tmp_path):
    write(tmp_path, ruin=ruin(search={"effort": "quick"}, threshold=1e-4))
    code, shown = on_a_terminal("margin", "ruin.yaml", "--vary", "edge=0.1,0.5", "-j", "1", cwd=tmp_path)
    assert code == 4 and "{" not in shown and "[====" in shown
    assert "ruin: unsafe at edge = 0.5" in shown and "wider range" in shown


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--vary edge=0.1", "two ends"),
        ("--vary edge=1,0.1", "lower end first"),
        ("--vary edge=1,inf", "plain numbers"),
        ("--vary edge=0,1 --vary horizon=1,2", "one name"),
        ("--vary edge=0,1 --set edge=1", "both --set and --vary"),
        ("--vary edge=0,1", "needs a threshold"),
        ("--vary egde=0,1 --threshold 0.1", "did you mean `edge`"),
        ("--vary threshold=0,1", "needs no margin"),
        ("--vary edge=0,1 --threshold edge", "must not depend on edge"),
        ("--vary edge=0,1 --threshold 0.1 --tolerance 2", "write 2% as 0.02"),
    ],
)
def test_a_bad_margin_is_refused_before_any_search(tmp_path, flags, cause):
    write(tmp_path, ruin=ruin())
    done = run("margin", "ruin.yaml", *flags.split(), "--jobs", "1", cwd=tmp_path)
    assert done.returncode == 2 and cause in done.stderr


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({}, "needs names"),
        ({"edge": 1}, "must be a list"),
        ({"edge": []}, "no value"),
        ({"e": [1]}, "no such"),
    ],
)
def test_a_bad_sweep_raises(values, cause):
    with pytest.raises(sdeverify.SpecError, match=cause):
        sdeverify.sweep(SPEC, values, jobs=1)


@pytest.mark.slow
def test_plot_draws_a_map_of_two_swept_values(tmp_path):
    write(tmp_path, ruin=ruin(parameters={"edge": 1, "start": 1}, initial="x == start", threshold=0.05))
    flags = ["--sweep", "edge=0.25,1.0", "--sweep", "start=0.5,3", "--jobs", "1", "-o", "map.svg"]
    assert run("plot", "ruin.yaml", *flags, cwd=tmp_path).returncode == 0
    picture = (tmp_path / "map.svg").read_text()
    assert all(
        f">{words}<" in picture for words in ("edge", "start", "1.0", "proved safe", "proved upper bound")
    )
    assert picture.count(">≤ ") == 4 and "$" not in picture


def test_a_problem_pickles_and_a_verdict_shows_itself_as_text():
    problem = sdeverify.load(SPEC)
    assert pickle.loads(pickle.dumps(problem)) == problem
    verdict = sdeverify.Verdict("<b>", "bounded", upper_bound=0.0123401, notes=("<i>",), proof="{}")
    assert pickle.loads(pickle.dumps(verdict)) == verdict
    shown = verdict._repr_html_()
    assert "&lt;b&gt;" in shown and "&lt;i&gt;" in shown and "P(failure) ≤ 0.01235 over all time" in shown
    goal = replace(verdict, question="reach-avoid", horizon=2.0)
    assert "failure is not reaching the goal safely by time 2" in goal._repr_html_()
    assert json.loads(json.dumps(goal.to_json()))["question"] == "reach-avoid"
