"""No choice in a certificate, and no spec that it is shown with, gets a false bound past the checker."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from flint import ctx
from gaussian_support import DRIFTING, SPRING, line_crossing, search, verify
from scipy.stats import norm

from sdeverify.core.proof.errors import MalformedCertificate

SAVED = Path(__file__).with_name("saved-gaussian.json")
GUARDED = SPRING | {
    "drift": ["v", "-x - 0.4*v + d"],
    "disturbances": {"d": [-0.02, 0.02]},
    "domain": {"x": [-2.5, 1.2], "v": [-4, 4]},
    "initial": {"x": [-0.3, 0.3], "v": 0},
}
BENT = {
    "variables": ["x", "v", "f"],
    "drift": ["v", "-sin(x) - v + f", "-f"],
    "diffusion": {"f": [0.2]},
    "initial": {"x": 0, "v": 0, "f": 0},
    "unsafe": "x >= 0.3",
    "horizon": 5,
}
# exp(t) (x + 2) is a Brownian motion on the clock (exp(2 t) - 1) / 2, and x = 0 is a level for it.
REVERTING = DRIFTING | {"drift": ["-x"], "initial": {"x": -4}, "unsafe": "x >= 0", "horizon": 1}
KNOWN = [(DRIFTING, line_crossing(2, 0.5, 3)), (REVERTING, 2 * norm.sf(4 / np.sqrt(np.expm1(2) / 2)))]


def certificate(upper=None, lower=None):
    upper, lower = (part and {"evidence": "gaussian"} | part for part in (upper, lower))
    return {"kind": "sdeverify certificate", "format": 2, "upper": upper, "lower": lower}


def one_side(spec, side):
    proof = SAVED.read_text() if spec is GUARDED else search(spec).proof
    return certificate(**{side: json.loads(proof)[side]})


@pytest.mark.parametrize("spec, truth", KNOWN)
@pytest.mark.parametrize("level", [0, 1, 3, 6])
def test_every_choice_brackets_a_closed_form(spec, truth, level):
    ways = [{"sigmas": 1}, {"sigmas": 3}, {"sigmas": 6}, {"block": 1}, {"block": 5}, {"block": 64}]
    faces = ([{"multipliers": ["3"], "crossings": [{"level": level} | way]}] for way in ways)
    highs = [verify(spec, certificate(upper={"bound": "1", "faces": each})).upper_bound for each in faces]
    lower = {
        "bound": "0",
        "witness": [str(spec["initial"]["x"])],
        "end": str(spec["horizon"]),
        "level": level,
        "targets": [{"piece": 0, "constraint": 0}],
    }
    events = [{"target": 0, "step": k, "weight": str(k)} for k in range(2**level, 0, -3)]
    ways = [{}, {"events": events}, {"events": events * 2, "tilt": "1/2"}]
    lows = [verify(spec, certificate(lower=lower | way)).lower_bound for way in ways]
    assert max(lows) <= truth <= min(highs)
    assert min(lows[1:]) > 0
    assert level < 6 or min(highs) < 1.3 * max(lows)


def test_the_saved_certificate_holds_at_any_precision_of_the_caller():
    before, ctx.prec = ctx.prec, 8
    try:
        verdict = verify(GUARDED, SAVED.read_text())
        assert ctx.prec == 8
    finally:
        ctx.prec = before
    assert (verdict.verdict, verdict.method, verdict.results[0].template) == ("bounded", "finite", "gaussian")
    assert 0.6 * verdict.upper_bound < verdict.lower_bound < verdict.upper_bound < 0.1


@pytest.mark.slow
def test_the_check_needs_no_numpy():
    program = (
        "import json, sys; from sdeverify.core.judge import verify_text; import sdeverify;"
        "verdict = verify_text(sdeverify.load(json.loads(sys.argv[1])), open(sys.argv[2]).read());"
        "print(verdict.verdict, 'numpy' in sys.modules)"
    )
    ran = subprocess.run([sys.executable, "-c", program, json.dumps(GUARDED), SAVED], capture_output=True)
    assert ran.stdout.split() == [b"bounded", b"False"]


NOT_GAUSSIAN = [
    {"drift": ["v", "-x - 0.4*v + d + 1e-9*x^2"]},
    {"drift": ["v", "-x - 0.4*v + d*(1 + 1e-9*x)"]},
    {"drift": ["v", "-x*(1 + 1e-9*t) - 0.4*v + d"]},
    {"drift": ["v", "-x - 0.4*v + d + 1e-9*sin(t^2)"]},
    {"diffusion": {"v": ["0.5 + 1e-9*x"]}},
    {"diffusion": {"v": ["0.5 + 1e-9*t"]}},
    {"diffusion": {"v": ["0.5 + 1e-9*d"]}},
    {"jumps": [{"rate": "1e-9", "size": [0, 1]}]},
    {"goal": "x <= -1"},
    {"unsafe": "x + 1e-9*v^2 >= 1.2"},
]
RISKIER = [
    {"unsafe": "x >= 1.199"},
    {"unsafe": "x >= 1.2 - 0.001*t"},
    {"unsafe": "x >= 1.2 or v >= 3"},
    {"diffusion": {"v": [0.501]}},
    {"drift": ["v", "-x - 0.399*v + d"]},
    {"disturbances": {"d": [-0.021, 0.02]}},
    {"initial": {"x": [-0.3, 0.3], "v": [0, 0.01]}},
    {"initial": {"x": [-0.31, 0.31], "v": 0}},
    {"initial": "(abs(x) <= 0.3 or x == 1.2) and v == 0"},
    {"initial": {"x": [-0.3, 0.3]}},
    {"horizon": 6.01},
    {"horizon": "inf"},
]
SAFER = [
    {"unsafe": "x >= 1.201", "domain": {"x": [-2.5, 1.3], "v": [-4, 4]}},
    {"unsafe": ["x >= 1.2", "v >= 0.1"]},
    {"domain": {"x": [-1, 1.2], "v": [-4, 4]}},
    {"domain": ["-2.5 <= x <= 1.2 - 0.001*t", "-4 <= v <= 4"]},
    {"domain": ["-2.5 <= x <= 1.2", "-4 <= v <= 4", "v^2 <= 1"]},
    {"diffusion": {"v": [0.499]}},
    {"disturbances": {"d": [-0.019, 0.02]}},
    {"initial": {"x": [-0.29, 0.29], "v": 0}},
    {"initial": {"x": [-0.3, 0.3], "v": [0, 0.001]}, "initial_distribution": "uniform"},
    {"horizon": 5.99},
]


@pytest.mark.parametrize("change", RISKIER + NOT_GAUSSIAN, ids=str)
def test_an_upper_bound_is_rejected_for_a_riskier_spec(change):
    assert verify(GUARDED | change, one_side(GUARDED, "upper")).verdict == "rejected"


@pytest.mark.parametrize("change", SAFER + NOT_GAUSSIAN, ids=str)
def test_a_lower_bound_is_rejected_for_a_safer_spec(change):
    assert verify(GUARDED | change, one_side(GUARDED, "lower")).verdict == "rejected"


def corrupted(spec, side, path, value, is_modest):
    """A modest certificate claims nothing, so only a broken rule can have it rejected."""
    document = one_side(spec, side)
    place = document[side]
    place["bound"] = ("1" if side == "upper" else "0") if is_modest else place["bound"]
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = value
    return verify(spec, document)


@pytest.mark.parametrize(
    "spec, side, path, value, reason",
    [
        (GUARDED, "upper", ["faces"], [], "a face for each"),
        (GUARDED, "upper", ["faces", 0, "multipliers"], ["-1"], "negative"),
        (GUARDED, "upper", ["faces", 0, "multipliers"], ["1", "1"], "more multipliers"),
        (GUARDED, "upper", ["axes"], [0, 1], "each corner"),
        (GUARDED, "upper", ["axes"], [2], "axis"),
        (GUARDED, "upper", ["faces", 0, "crossings"], [{"level": 14, "block": 16384}] * 2, "more work"),
        (GUARDED, "upper", ["faces", 0, "crossings"], [{"level": 5, "block": 32}] * 2, "positive"),
        (GUARDED, "lower", ["witness"], ["1", "0"], "not an initial state"),
        (GUARDED, "lower", ["witness"], ["0"], "not an initial state"),
        (GUARDED, "lower", ["witness"], None, "no witness"),
        (GUARDED, "lower", ["end"], "7", "past the horizon"),
        (GUARDED, "lower", ["end"], "-6", "past the horizon"),
        (GUARDED, "lower", ["switches"], [], "switches"),
        (GUARDED, "lower", ["switches"], [[9, 3]], "switches"),
        (GUARDED, "lower", ["guards"], [], "a guard for each"),
        (GUARDED, "lower", ["guards", 0], {}, "not shown to hold"),
        (GUARDED, "lower", ["guards", 0, "multipliers"], ["-1"], "negative"),
        (GUARDED, "lower", ["guards", 1, "multipliers"], ["1/2"], "not shown to hold"),
        (GUARDED, "lower", ["domain_piece"], 1, "not there"),
        (GUARDED, "lower", ["targets", 0, "constraint"], 1, "not there"),
        (GUARDED, "lower", ["events", 0, "step"], 9999, "off the grid"),
        (GUARDED, "lower", ["events", 0, "weight"], "-1", "no weight"),
        (DRIFTING, "lower", ["targets"], [{"piece": 0, "constraint": 0}] * 2, "two opposite"),
        (BENT, "upper", ["guards"], [], "a guard for each"),
        (BENT, "upper", ["parts", 0, "high"], "1/5", "not shown to hold"),
        (BENT, "upper", ["parts", 0, "low"], "1", "range is empty"),
        (BENT, "upper", ["parts", 0, "term"], None, "not affine"),
        (BENT, "upper", ["parts", 0, "term"], 1, "argument"),
        (BENT, "upper", ["parts", 0, "column"], [], "number of variables"),
    ],
)
def test_a_broken_rule_is_rejected(spec, side, path, value, reason):
    verdict = corrupted(spec, side, path, value, is_modest=True)
    assert verdict.verdict == "rejected"
    assert reason in verdict.notes[0]


@pytest.mark.parametrize(
    "spec, side, path, value",
    [
        (GUARDED, "upper", ["bound"], "1/100"),
        (GUARDED, "upper", ["faces", 0, "multipliers"], []),
        (GUARDED, "upper", ["faces", 0, "crossings"], [{"level": 9, "sigmas": 1}] * 2),
        (GUARDED, "lower", ["bound"], "1/10"),
        (GUARDED, "lower", ["switches"], [[0]]),
        (GUARDED, "lower", ["events", 0, "step"], 0),
        (BENT, "upper", ["parts", 0, "slope"], "1/2"),
        (BENT, "upper", ["parts", 0, "low"], "-1/10"),
        (BENT, "lower", ["parts", 0, "low"], "-1/10"),
    ],
)
def test_a_worse_choice_does_not_prove_the_claim(spec, side, path, value):
    assert corrupted(spec, side, path, value, is_modest=False).verdict == "rejected"


@pytest.mark.parametrize(
    "path, value", [(["level"], 15), (["level"], True), (["targets"], []), (["tilt"], 0.5), (["more"], 1)]
)
def test_a_malformed_proof_is_no_certificate(path, value):
    with pytest.raises(MalformedCertificate):
        corrupted(GUARDED, "lower", path, value, is_modest=True)


def test_a_start_past_a_slab_is_no_hit():
    slab = DRIFTING | {"drift": ["5"], "unsafe": "2 <= x <= 3"}
    document = one_side(slab, "lower")
    assert verify(slab, document).lower_bound > 0.9
    document["lower"] |= {"witness": ["4"], "bound": "0"}
    assert "already at a target" in verify(slab | {"initial": {"x": 4}}, document).notes[0]


def test_a_tilt_needs_unlikely_events():
    lower = json.loads(SAVED.read_text())["lower"] | {"bound": "0", "tilt": "1"}
    near = GUARDED | {"unsafe": "x >= 0.4", "domain": {"x": [-2.5, 0.4], "v": [-4, 4]}}
    assert "a tilt" in verify(near, certificate(lower=lower)).notes[0]
