"""What does not fit the effort is refused before it is built, and the notes name the true cause."""

import math

import pytest
from sos_support import SPECS, check, line

import sdeverify
from sdeverify.engines.interface import Context
from sdeverify.engines.sos import attempt, engine, runners, tuning, upper
from sdeverify.engines.sos.jobs import Job
from sdeverify.engines.sos.plan import prepare
from sdeverify.engines.sos.programs.synthesis import solver_named
from sdeverify.engines.sos.trade_off import trade_off


def cubic_chain(size):
    names = [f"x{k}" for k in range(size)]
    return {
        "variables": names,
        "drift": [f"{y}/2 - 2*{x} - {x}^3/10" for x, y in zip(names, [*names[1:], "0"], strict=True)],
        "diffusion": [[0.5 * (x == y) for y in names] for x in names],
        "initial": dict.fromkeys(names, 0),
        "unsafe": "x0 >= 1",
        "horizon": 5,
    }


@pytest.mark.slow
def test_no_basis_is_built_for_a_program_that_cannot_fit(monkeypatch):
    counts, honest = [], attempt.spline_families
    monkeypatch.setattr(
        attempt, "spline_families", lambda *a: counts.append((built := honest(*a))[1]) or built
    )
    monkeypatch.setattr(engine, "FEWEST_FOR_SPARSE", math.inf)
    verdict = check(cubic_chain(20))
    assert verdict.verdict == "unknown" and "20 states of degree 3" in verdict.notes[0]
    assert max(counts) <= tuning.MOST_UNKNOWNS


@pytest.mark.slow
def test_too_many_pieces_are_named():
    unsafe = " or ".join(f"{k} <= x <= {k}.5" for k in range(1, 201))
    assert "200 pieces" in check(line("-x", "1", "x == 0", unsafe, horizon=1)).notes[0]


@pytest.mark.slow
def test_too_many_disturbances_are_named():
    names = [f"d{k}" for k in range(8)]
    spec = line("-x + x*(" + " + ".join(f"{d}^2" for d in names) + ")", "1", "x == 0", "x >= 2", horizon=1)
    assert "8 disturbances" in check(spec | {"disturbances": dict.fromkeys(names, [-0.1, 0.1])}).notes[0]


def test_fading_noise_is_not_said_to_make_failure_certain():
    assert not any("certain" in note for note in check(line("0", "exp(-t)", "x == 0", "x >= 1")).notes)


def test_lasting_noise_is():
    verdict = check(line("-x", "1 + exp(-t)", "x == 0", "x >= 3"))
    assert any("probably certain" in note for note in verdict.notes)


@pytest.mark.parametrize(("deadline", "memory", "cause"), [(0, math.inf, "time"), (math.inf, -1, "memory")])
def test_a_job_in_a_worker_is_stopped_at_the_backstop(monkeypatch, deadline, memory, cause):
    monkeypatch.setattr(runners, "MAX_BYTES", memory)
    problem = sdeverify.load(SPECS / "gamblers-ruin.yaml")
    setup = prepare(problem, solver_named("cvxopt"), 3).setups[-1]
    job = Job(setup, upper.first_ansatz(setup, "polynomial", upper.first_grids(setup, None)[0]), print)
    pool = runners.Runners(Context(problem, 3, deadline=deadline))
    outcome = pool.start(job, None, work=100)()
    assert outcome.is_too_costly and cause in outcome.reason and not pool.workers


def test_there_is_no_chart_of_what_does_not_fit():
    spec = cubic_chain(12)
    del spec["horizon"]
    assert trade_off(sdeverify.load(spec | {"search": {"effort": "quick"}})) is None
