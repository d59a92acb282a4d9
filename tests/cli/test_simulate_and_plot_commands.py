"""`sdeverify simulate` and `sdeverify plot`, with the real search behind them."""

import json
import math

import numpy as np
import pytest
from cli_support import passage
from click.testing import CliRunner

from sdeverify import check, load, simulate
from sdeverify.api.single import find_steering
from sdeverify.cli.program import main

QUEUE = """\
variables: [q]
parameters: {drain: 20}
drift: -drain
diffusion: 10
domain: q >= 0
initial: q == 5
unsafe: q >= 50
"""
DECAY = "{variables: [x], drift: -x, diffusion: 0.7*x, domain: x >= 0, initial: x == 1, unsafe: x >= 2}"


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    path = tmp_path_factory.mktemp("queue") / "queue.yaml"
    path.write_text(QUEUE)
    return check(load(path), effort="quick").proof


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "queue.yaml").write_text(QUEUE)
    return lambda line, stdin=None: CliRunner().invoke(main, line.split(), stdin)


def test_json_goes_to_standard_output_and_words_to_standard_error(run):
    result = run(
        "simulate - --set drain=-30 --horizon 1/2 --initial q=30 --paths 5000 --confidence 0.999", QUEUE
    )
    estimate = json.loads(result.stdout)
    assert estimate["interval"][0] < passage(20, 0.5, 30, 10) < estimate["interval"][1]
    assert (estimate["initial"], estimate["paths"], estimate["horizon"]) == ({"q": 30}, 5000, 0.5)
    assert "not a proof" in result.stderr and "99.9% exact binomial" in result.stderr


@pytest.mark.parametrize("flag", ["", "--certificate saved.json"])
def test_a_rare_event_is_steered_by_a_proved_barrier(run, tmp_path, certificate, flag):
    (tmp_path / "saved.json").write_text(certificate)
    result = run(f"simulate queue.yaml --paths 4000 --quiet {flag}")
    estimate = json.loads(result.stdout)
    assert (estimate["method"], result.stderr) == ("importance-sampling", "")
    assert estimate["estimate"] == pytest.approx(math.expm1(2) / math.expm1(20), rel=0.08)


def test_a_barrier_that_depends_on_time_steers_each_path_by_its_own_clock():
    keys = {"variables": ["x"], "drift": 0, "diffusion": 1, "initial": "x == 0", "unsafe": "x >= 5"}
    problem = load({**keys, "horizon": 1})
    barrier = find_steering(problem)
    early, late = barrier(np.array([0.1, 0.8]), np.array([[2.0], [2.0]]))
    assert early > late == pytest.approx(barrier(0.8, np.array([[2.0]]))[0])
    assert simulate(problem, paths=4000, steering=barrier).estimate == pytest.approx(passage(5, 1), rel=0.12)


def test_both_panels_for_an_infinite_horizon(run, tmp_path):
    assert run("plot - -o decay.SVG --paths 3", DECAY).exit_code == 0
    picture = (tmp_path / "decay.SVG").read_text()
    assert all(words in picture for words in ("P(failure) ≤", "barrier", "split time T", "static bound"))


def test_a_picture_with_no_search(run, tmp_path):
    result = run("plot queue.yaml -o queue.png --effort none")
    assert (result.exit_code, result.stdout) == (0, "")
    assert (tmp_path / "queue.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("command", ["simulate queue.yaml", "plot queue.yaml -o queue.png"])
def test_a_certificate_for_another_problem_is_refused(run, tmp_path, certificate, command):
    (tmp_path / "saved.json").write_text(certificate)
    result = run(f"{command} --set drain=2 --certificate saved.json")
    assert result.exit_code == 2 and "does not prove its claim" in result.stderr


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("simulate missing.yaml", "missing.yaml"),
        ("simulate queue.yaml --initial q=high", "'high' is not a number"),
        ("simulate queue.yaml --initial p=1", "a value for each of q"),
        ("simulate queue.yaml --confidence 95", "between 0 and 1"),
        ("simulate queue.yaml --certificate missing.json", "missing.json"),
        ("plot queue.yaml -o queue.gif", ".png, .svg or .pdf"),
        ("plot queue.yaml -o nowhere/queue.png", "no folder"),
        ("plot queue.yaml -o queue.png --axes t,p", "no variable `p`"),
        ("plot queue.yaml -o queue.png --kind trade-off --horizon 3", "infinite horizon"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(run, tmp_path, line, cause):
    result = run(line)
    assert result.exit_code == 2 and cause in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["queue.yaml"]
