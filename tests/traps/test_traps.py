"""Small inputs that invite a false or misleading answer. Each certificate here claims something false."""

import math
from pathlib import Path

import numpy as np
import pytest
from flint import fmpq

import sdeverify
from sdeverify.core.model.polynomial import rational
from sdeverify.core.proof.errors import Rejected
from sdeverify.core.proof.shared.taylor import lost
from sdeverify.core.proof.simplified.certificate import Constants
from sdeverify.core.proof.simplified.derivation import derive
from sdeverify.core.proof.spline.operators import values_on
from sdeverify.core.proof.spline.patches import Grid
from sdeverify.core.proof.spline.question import Question

HERE = Path(__file__).parent


@pytest.mark.parametrize("name", ["step-over-gap", "pole-in-a-set", "underflow"])
def test_a_certificate_of_a_false_bound_is_rejected(name):
    assert sdeverify.verify(HERE / f"{name}.yaml", HERE / f"{name}.cert.json").verdict == "rejected"


def stops(spec, point):
    """The costs for which the checker asks a condition at this point."""
    walk = {"variables": ["x", "y"], "drift": [1, 1], "diffusion": "eye(2)", "initial": {"x": -1, "y": 0.5}}
    question = Question(sdeverify.load(walk | spec))
    grid = Grid(question, [[rational(x - 0.01), rational(x + 0.01)] for x in point], 3, 3, fmpq(2))
    ends = question.ends(((fmpq(-9), fmpq(9)),) * 2, dict.fromkeys(question.beyond(grid.box), fmpq(-1)))
    return {int(end.cost) for end in ends if len(grid.cover(end.piece, 1))}


@pytest.mark.parametrize(("key", "cost"), [("unsafe", 1), ("goal", 0)])
@pytest.mark.parametrize(
    ("q", "point"),
    [
        ("x + sign(x)", (0, 0.5)),
        ("sign(t - 1) + x/100", (-1, 0.5)),
        ("1/x", (0, 0.5)),
        ("atan(1/x)", (0, 0.5)),
        ("-atan2(y, x)", (-1, 0)),
        ("-tan(x + 2)", (math.pi / 2 - 2, 0.5)),
        ("exp(sign(x)) - 1", (0, 0.5)),
    ],
)
def test_a_path_can_stop_where_a_step_or_a_pole_takes_it_over_a_gap(q, point, key, cost):
    q = q if "tan(x +" not in q else f"(2 + {q})"
    spec = {"definitions": {"q": q}, "domain": "q <= 0.2 or q >= 0.5", key: "q >= 0.5"}
    assert cost in stops(spec, point)


def test_a_path_can_step_over_the_unsafe_set_out_of_the_domain():
    spec = {"definitions": {"q": "x + sign(x)"}, "domain": "q <= 0.6", "unsafe": "0.2 <= q <= 0.6"}
    assert 0 in stops(spec, (0, 0.5))


def test_a_continuous_quantity_passes_no_gap():
    spec = {"definitions": {"q": "x + sin(x)"}, "domain": "q <= 0.2 or q >= 0.5", "unsafe": "q >= 0.5"}
    assert 1 not in stops(spec, (0.251, 0.5))


def test_a_pole_in_a_set_is_noted():
    assert "denominator" in sdeverify.load(HERE / "pole-in-a-set.yaml").notes[0]


def test_what_underflow_takes_from_a_product_is_covered_in_any_order():
    rng = np.random.default_rng(0)
    factors = 10.0 ** rng.uniform(-200, 150, (4, 2000))
    with np.errstate(all="ignore"):
        products, bounds = factors[0] * factors[1] * factors[2] * factors[3], lost(*factors)
    assert (products == 0).any()
    for own, product, bound in zip(factors.T, products, bounds, strict=True):
        if np.isfinite(product + bound):
            exact = math.prod(map(rational, own))
            assert abs(exact - rational(product)) <= exact / 2**50 + rational(bound)


def test_an_operator_allows_for_underflow_on_cells_of_any_size():
    question = Question(sdeverify.load(HERE / "underflow.yaml"))
    grid = Grid(question, [[fmpq(0), fmpq(10) ** 90]], 3, 3, None)
    assert (values_on(grid, grid.cover((), 0)).doubt > 0).all()


@pytest.mark.parametrize("side", ["upper", "lower"])
@pytest.mark.parametrize("domain", ["y == 0", "y <= 0", "y^2 <= 0 and x >= -5"])
def test_the_domain_does_not_show_that_a_state_stays_constant(side, domain):
    spec = {"variables": ["x", "y"], "drift": [0, "sqrt(abs(y))"], "diffusion": [[1], [0]], "domain": domain}
    problem = sdeverify.load(spec | {"initial": {"x": 0, "y": 0}, "goal": "x >= 0.1", "horizon": 1})
    with pytest.raises(Rejected, match="y is not constant"):
        derive(side, problem, Constants((1,)))


@pytest.mark.slow
def test_a_gap_that_no_path_crosses_leaves_no_risk(caplog):
    caplog.set_level("INFO", "sdeverify")
    verdict = sdeverify.check(HERE / "gap-in-domain.yaml", effort="quick")
    assert verdict.upper_bound < 1e-6 and "broke down" not in caplog.text


@pytest.mark.parametrize(("name", "fix"), [("minus-in-a-list", "`- -x`"), ("flattened-power", "`10^-3`")])
def test_text_with_two_readings_is_refused_with_its_spelling(name, fix):
    with pytest.raises(sdeverify.SpecError) as refusal:
        sdeverify.load(HERE / f"{name}.yaml")
    assert fix in refusal.value.message and refusal.value.line


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("drift: 0\njumps:\n  - rate: 1\n    size:\n      - - 1", "`- -1`"),
        ("drift: k\nparameters:\n  k:\n    - - 1\n    - 2", "`- -1`"),
        ("drift: 2·10–4", "`10^-4`"),
        ("drift: 10−3", "`10^-3`"),
        ("drift: x if x > 0 else 0", "Python's `if`"),
        ("drift: t % 24", "remainder"),
        ("drift: 5% * x", "percentage"),
        ("drift: lambda x: -x", "Python's `lambda`"),
        ('drift: "lambda x, t: -x"', "Python's `lambda`"),
        ("drift: [lambda x: -x]", "Python's `lambda`"),
    ],
)
def test_a_refusal_names_its_cause(lines, cause, tmp_path):
    (path := tmp_path / "spec.yaml").write_text(
        f"variables: [x]\n{lines}\ninitial: x == 0\nunsafe: x >= 1", "utf-8"
    )
    with pytest.raises(sdeverify.SpecError) as refusal:
        sdeverify.load(path)
    assert cause in refusal.value.message


def test_a_column_as_a_program_writes_it_is_still_read(tmp_path):
    rows = "drift:\n- - v\n- - -x\ndiffusion:\n- - 0\n- - 1\n"
    (path := tmp_path / "spec.yaml").write_text(f"variables: [x, v]\n{rows}initial: x == 0\nunsafe: x >= 1")
    system = sdeverify.load(path).system
    assert system.drift == (system.ring.gen(1), -system.ring.gen(0)) and system.covariance[1][1] == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "truth", "paths"),
    [
        ("pulse", 1, 500),
        ("peaked-rate", 0.8301, 30_000),
        ("at-maturity", 0.1587, 50_000),
        ("friction", 0.0817, 25_000),
    ],
)
def test_a_simulation_covers_the_truth(name, truth, paths):
    estimate = sdeverify.simulate(HERE / f"{name}.yaml", paths=paths, confidence=0.99)
    assert estimate.interval[0] <= truth <= estimate.interval[1] and not estimate.notes


@pytest.mark.parametrize("horizon", [1000, "inf"])
@pytest.mark.parametrize(
    "pulse", ["max(0, 100 - 1e4*abs(t - 37.3))", "25*(sign(t - 37.3) - sign(t - 37.32))"]
)
def test_no_pulse_is_too_short(pulse, horizon):
    spec = {"variables": ["x"], "drift": pulse, "initial": "x == 0", "unsafe": "x >= 0.9", "horizon": horizon}
    assert sdeverify.simulate(spec).estimate == 1


def test_a_peak_in_the_state_is_covered_or_admitted():
    jump = {"rate": "56.42*exp(-1e4*(x - 0.537)^2)", "size": [5]}
    spec = {
        "variables": ["x"],
        "drift": 1,
        "jumps": [jump],
        "initial": "x == 0",
        "unsafe": "x >= 3",
        "horizon": 1,
    }
    estimate = sdeverify.simulate(spec, sampling="plain", paths=4000)
    is_admitted = any("the truth may be far" in note for note in estimate.notes)
    assert is_admitted or estimate.interval[0] <= 1 - math.exp(-1) <= estimate.interval[1]


def test_a_simulation_tells_the_share_of_paths_that_left_the_domain():
    spec = {
        "variables": ["x"],
        "drift": 0,
        "diffusion": 1,
        "domain": "x >= 0",
        "initial": "x == 1",
        "unsafe": "x >= 4",
    }
    assert sdeverify.simulate(spec, paths=4000).to_json()["left_domain"] == pytest.approx(0.75, abs=0.025)
