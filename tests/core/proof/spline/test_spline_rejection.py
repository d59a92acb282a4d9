"""Whatever spline it is given, the checker proves only true bounds. The truths are closed forms."""

import json
import random
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cli_support import sdeverify
from flint import fmpq
from gaussian_support import line_crossing
from scipy.stats import norm, poisson
from spline_proof_support import even, fitted, found, line, loaded, lower, proof_of, upper

from sdeverify.core.judge import accept_lower, accept_upper, verify_text
from sdeverify.core.proof.errors import MalformedCertificate, Rejected
from sdeverify.core.proof.file import Certificate, certificate_text, part_text
from sdeverify.core.proof.shared.packing import pack, unpack
from sdeverify.core.proof.spline.edges import Refuge

SAVED = json.loads((Path(__file__).parents[1] / "saved" / "format-2-spline.json").read_text())["certificate"]


def ruin(x=0.0, low=-1.0, high=1.0, k=1.0):
    """The chance of reaching `high` before `low`, where k is minus twice the drift over the variance."""
    return (np.exp(k * x) - np.exp(k * low)) / (np.exp(k * high) - np.exp(k * low))


OPEN = line("-0.5", "1", "x == 0", "x >= 1")
STRIP = OPEN | {"domain": "x >= -1"}
TIMED = OPEN | {"horizon": 1}
GEOMETRIC = line("-x", "x", "x == 1", "x >= 2", domain="x >= 0")
PUSHED = STRIP | {"drift": "d", "disturbances": {"d": [-1, -0.5]}}
AVERAGE = STRIP | {"initial": "-0.5 <= x <= 0.5", "initial_distribution": "uniform"}
RING = {
    "variables": ["x", "y"],
    "drift": [0, 0],
    "diffusion": "eye(2)",
    "domain": "x^2 + y^2 <= 9",
    "initial": {"x": 2, "y": 0},
    "unsafe": "x^2 + y^2 <= 1",
}
MIDPOINTS = np.linspace(-0.5, 0.5, 2001)[1::2]

# A spec and its truth, then changes to it with theirs: some riskier and some safer.
CASES = {
    "strip": (
        STRIP,
        ruin(),
        [
            ({"drift": "-0.45"}, ruin(k=0.9)),
            ({"drift": "-0.55"}, ruin(k=1.1)),
            ({"diffusion": "1.1"}, ruin(k=1 / 1.21)),
            ({"unsafe": "x >= 0.95"}, ruin(high=0.95)),
            ({"unsafe": "x >= 1.05"}, ruin(high=1.05)),
            ({"unsafe": "x >= 1 or x == 0.3"}, ruin(high=0.3)),
            ({"unsafe": "x >= 1 or x <= -1"}, 1),
            ({"unsafe": "exp(x) >= 2"}, ruin(high=np.log(2))),
            ({"domain": "x >= -1.1"}, ruin(low=-1.1)),
            ({"domain": "x >= -0.9"}, ruin(low=-0.9)),
            ({"domain": "-1 <= x <= 0.5 or x >= 0.5000001"}, 0),
            ({"domain": "-1 <= x <= 0.5 or x >= 0.5"}, ruin()),
            ({"initial": "0 <= x <= 0.1"}, ruin(0.1)),
            ({"initial": "x == 0 or x == 7"}, 1),
            ({"initial": "x == -0.1"}, ruin(-0.1)),
            ({"horizon": 0.01}, 0),
            ({"goal": "x <= -0.5"}, ruin(low=-0.5)),
            ({"goal": "x >= 3", "unsafe": "1 <= x <= 2"}, 1),
        ],
    ),
    "refuge": (
        OPEN,
        np.exp(-1),
        [
            ({"drift": "-0.45"}, np.exp(-0.9)),
            ({"drift": "-0.5 + max(-x - 1000, 0)^3"}, 1),
            ({"unsafe": "x >= 1 or x <= -1000"}, 1),
            ({"goal": "x >= 3", "unsafe": "1 <= x <= 2"}, 1),
            ({"jumps": [{"rate": "1e-9", "size": ["1e12"]}]}, 1),
        ],
    ),
    "power": (
        GEOMETRIC,
        1 / 8,
        [({"drift": "-0.9*x"}, 2**-2.8), ({"drift": "-1.1*x"}, 2**-3.2), ({"drift": "1e-30 - x"}, 1)],
    ),
    "timed": (
        TIMED,
        line_crossing(1, 0.5, 1),
        [
            ({"horizon": 1.1}, line_crossing(1, 0.5, 1.1)),
            ({"horizon": 0.9}, line_crossing(1, 0.5, 0.9)),
            ({"horizon": "inf"}, np.exp(-1)),
            ({"unsafe": "x >= 1 - t/10"}, line_crossing(1, 0.4, 1)),
            ({"unsafe": "x >= 1 + t/10"}, line_crossing(1, 0.6, 1)),
            ({"unsafe": "x >= 1 or t >= 1"}, 1),
            ({"drift": "-0.5*sqrt(2*t)^2", "diffusion": "sqrt(3*t)"}, line_crossing(1, 1 / 3, 1.5)),
        ],
    ),
    "moving": (
        TIMED | {"unsafe": "x >= 1 + t/2"},
        line_crossing(1, 1, 1),
        [
            ({"unsafe": "x >= 1 + 0.4*t"}, line_crossing(1, 0.9, 1)),
            ({"unsafe": "x >= 1 + 0.6*t"}, line_crossing(1, 1.1, 1)),
            ({"horizon": 2}, line_crossing(1, 1, 2)),
        ],
    ),
    "goal": (
        STRIP | {"goal": "x <= -0.5"},
        ruin(low=-0.5),
        [
            ({"goal": "x <= -0.6"}, ruin(low=-0.6)),
            ({"goal": "x <= -0.4"}, ruin(low=-0.4)),
            ({"domain": "x >= -0.4 or x <= -0.45"}, 1),
            ({"drift": "0", "diffusion": "0"}, 1),
        ],
    ),
    "disturbance": (
        PUSHED,
        ruin(),
        [
            ({"disturbances": {"d": [-1, -0.4]}}, ruin(k=0.8)),
            ({"disturbances": {"d": [-1, -0.6]}}, ruin(k=1.2)),
            ({"drift": "-0.5 - 4*(d + 1)*(d + 0.5)"}, ruin(k=0.5)),
        ],
    ),
    "average": (
        AVERAGE,
        ruin(MIDPOINTS).mean(),
        [
            ({"initial": "-0.4 <= x <= 0.6"}, ruin(MIDPOINTS + 0.1).mean()),
            ({"initial": "-2 <= x <= 2"}, ruin(np.clip(4 * MIDPOINTS, -1, 1)).mean()),
            ({"initial_distribution": "worst-case"}, ruin(0.5)),
        ],
    ),
    "ring": (
        RING,
        np.log(3 / 2) / np.log(3),
        [
            ({"unsafe": "x^2 + y^2 <= 1.21"}, np.log(3 / 2) / np.log(3 / 1.1)),
            ({"domain": "x^2 + y^2 <= 7.84"}, np.log(2.8 / 2) / np.log(2.8)),
        ],
    ),
}


def assert_true(spec, certificate, truth):
    assert certificate.upper is None or upper(spec, certificate.upper) >= truth - 1e-7
    assert certificate.lower is None or lower(spec, certificate.lower) <= truth + 1e-7


@pytest.mark.parametrize("case", CASES)
def test_a_found_certificate_is_close_and_proves_nothing_false_of_other_specs(case):
    spec, truth, changes = CASES[case]
    certificate = found(spec)
    assert (
        truth / 1.4 < lower(spec, certificate.lower) <= truth <= upper(spec, certificate.upper) < 1.4 * truth
    )
    for change, its_truth in changes:
        assert_true(spec | change, certificate, its_truth)


def test_a_claim_better_than_the_proof_is_rejected():
    certificate, problem = found(STRIP), loaded(STRIP)
    for accept, proof, factor in (
        (accept_upper, certificate.upper, 999),
        (accept_lower, certificate.lower, 1001),
    ):
        with pytest.raises(Rejected, match="the one claimed"):
            accept(problem, replace(proof, bound=proof.bound * factor / 1000))


def tilted(proof, side, dice):
    """Its coefficients, moved in a way that would improve the bound if a condition went unchecked."""
    spline = proof.spline
    size = int(np.prod([len(axis) - 1 + spline.degree for axis in spline.knots]))
    place, values = np.linspace(0, 1, size), unpack(spline.repair, "<f8", size)
    shapes = [1, place, 1 - place, place * (1 - place), np.exp(-100 * (place - dice.random()) ** 2), values]
    values = values - side * dice.choice([0.01, 0.1, 1e3, 1e99]) * dice.choice(shapes)
    return replace(proof, spline=replace(spline, repair=pack(values, "<f8")))


@pytest.mark.parametrize("case", ["strip", "refuge", "power", "timed", "goal", "disturbance", "average"])
def test_shifted_coefficients_prove_nothing_false(case):
    (spec, truth, _), dice = CASES[case], random.Random(case)
    certificate = found(spec)
    for _ in range(8):
        assert_true(
            spec, Certificate(tilted(certificate.upper, 1, dice), tilted(certificate.lower, -1, dice)), truth
        )


def corrupt(node, dice):
    key = dice.choice(list(node) if isinstance(node, dict) else range(len(node)))
    value = node[key]
    if isinstance(value, dict | list) and value and dice.random() < 0.85:
        corrupt(value, dice)
    elif dice.random() < 0.2:
        del node[key]
    elif isinstance(value, str) and len(value) > 200:
        k = dice.randrange(len(value))
        node[key] = value[:k] + "A" + value[k + 1 :]
    elif isinstance(value, int):
        node[key] = dice.randrange(6)
    else:
        node[key] = dice.choice(["0", "1", "-1", "1/2", "-7/3", "1/" + "9" * 99, "9" * 99, None, [], True])


@pytest.mark.parametrize("case", ["strip", "refuge", "power", "timed", "disturbance", "average"])
def test_a_corrupted_certificate_is_refused_or_still_true(case):
    (spec, truth, _), dice, outcomes = CASES[case], random.Random(case), set()
    text = certificate_text(part_text(found(spec).upper), part_text(found(spec).lower))
    for _ in range(40):
        document, (side, other) = json.loads(text), dice.sample(["upper", "lower"], 2)
        document[other], document[side]["bound"] = None, str(int(side == "upper"))
        corrupt(document[side], dice)
        try:
            verdict = verify_text(loaded(spec), json.dumps(document))
        except MalformedCertificate:
            continue
        outcomes.add(verdict.verdict)
        assert verdict.lower_bound <= truth <= verdict.upper_bound
    assert {"rejected", "bounded"} <= outcomes


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, -1e300])
def test_a_coefficient_that_is_no_ordinary_number_is_rejected(value):
    spline = replace(fitted(np.exp, even(-1, 1, 1)), repair=pack(np.array([0, 0, value, 0, 1]), "<f8"))
    with pytest.raises(Rejected, match="too large, or is not a number"):
        accept_upper(loaded(STRIP), proof_of(spline, discount=fmpq(1)))


def test_a_coefficient_that_is_undefined_where_paths_run_is_rejected():
    with pytest.raises(Rejected, match="undefined"):
        accept_upper(loaded(STRIP | {"drift": "-0.5 + 1e-30/(x - 0.3)"}), found(STRIP).upper)


def test_a_witness_must_be_initial_and_an_input_within_its_range():
    with pytest.raises(Rejected, match="not an initial state"):
        accept_lower(loaded(STRIP), replace(found(STRIP).lower, witness=(fmpq(1, 10**20),)))
    with pytest.raises(Rejected, match="out of its range"):
        accept_lower(loaded(PUSHED), replace(found(PUSHED).lower, inputs=((fmpq(-49, 100),),)))


def claims(mean=1, rate=1, drift=2):
    jump = {"rate": rate, "draw": {"Y": {"law": "exponential", "mean": mean}}, "size": ["-Y"]}
    truth = rate * mean / drift * np.exp(-4 * (1 / mean - rate / drift))
    return line(str(drift), "0", "x == 4", "x <= 0", jumps=[jump]), truth


def test_ruin_by_claims_is_bounded_and_a_riskier_one_is_not_understated():
    spline = fitted(lambda x: np.exp(-0.4 * x) + 0.005 * (1 - x / 20), even(0, 20, 40))
    refuges = (Refuge(1, fmpq(1, 10), fmpq(49, 100)),)
    proof = proof_of(spline, discount=fmpq(1, 10**4), bins=(even(0, 20, 80),), refuges=refuges)
    assert claims()[1] <= upper(claims()[0], proof) < 0.25
    for spec, truth in (claims(mean=1.6), claims(rate=1.8), claims(drift=1.1)):
        assert truth > 0.3 and upper(spec, proof) >= truth
    assert upper(claims()[0], replace(proof, bins=(even(0, 2, 8),))) == 1


def test_a_barrier_that_falls_short_only_at_the_horizon_is_charged_for_it():
    def martingale(x, t):
        return (1 + x) / 2 - 0.9 * np.cos(np.pi * x / 2) * np.exp(np.pi**2 * (t - 1) / 8)

    spline = fitted(martingale, even(-1, 1, 32), even(0, 1, 8))
    owed = -martingale(np.linspace(-1, 1, 1001), 1).min()
    found = upper(STRIP | {"drift": "0", "horizon": 1}, proof_of(spline))
    assert martingale(0, 0) + owed <= found < martingale(0, 0) + owed + 0.01


def test_a_proof_that_could_not_be_read_back_proves_nothing():
    spline = fitted(lambda x: (1 + x) / 2, even(-1, 1, 8))
    proof = proof_of(spline, discount=fmpq(1, 1000))
    assert upper(STRIP, proof) < 0.51
    assert upper(STRIP, replace(proof, discount=fmpq(1, 1000) + fmpq(1, 10**200))) == 1


def test_a_jump_past_the_box_or_over_a_thin_set_counts_as_it_lands():
    spline = fitted(lambda x, t: np.exp(x - 2.5 + (np.e - 1) * (1 - t)), even(-0.5, 2.5, 600), even(0, 1, 4))
    spec = line("0", "0", "x == 0", "x >= 2.5", horizon=1, jumps=[{"rate": "1", "size": ["1"]}])
    assert poisson.sf(2, 1) <= upper(spec, proof_of(spline)) < 0.6
    for change in ({"unsafe": "x == 1"}, {"unsafe": "x == 50", "jumps": [{"rate": "1", "size": ["50"]}]}):
        assert upper(spec | change, proof_of(spline)) >= poisson.sf(0, 1)


@pytest.mark.parametrize("end", [0.01, 4])
def test_motion_after_the_last_time_is_charged_for_unless_it_fades(end):
    def barrier(x, t):
        return np.exp(2 * (x - 1) + np.exp(-2 * t) - np.exp(-2 * end))

    proof = proof_of(fitted(barrier, even(-4, 1, 40), even(0, end, 32)), fades=True)
    spec = line("0", "exp(-t)", "x == 0", "x >= 1", domain="x >= -4")
    assert 2 * norm.sf(2**0.5) <= upper(spec, proof) <= (0.4 if end > 1 else 1)
    for diffusion in ("exp(-t) + 1e-9", "exp(-t) + 1e-9/sqrt(1 + t)", "exp(-t) + 1e-30*exp(t)"):
        assert upper(spec | {"diffusion": diffusion}, proof) >= 0.8


@pytest.mark.parametrize(("drift", "truth"), [("0", 0.5), ("0.25", 0.5**0.5), ("0.5", 1)])
def test_the_time_near_a_side_where_noise_dies_out_is_not_understated(drift, truth):
    """With the drift 0.5 paths never reach 0, so they all reach 2."""
    knots = (fmpq(0), *(fmpq(2, 2**k) for k in range(12, -1, -1)))
    proof = proof_of(fitted(lambda x: x / 2 + x * (2 - x) / 100, knots), discount=fmpq(1, 10**6))
    spec = line(drift, "sqrt(x)", "x == 1", "x >= 2", domain="x >= 0", goal="x <= 0")
    assert truth <= upper(spec, proof) <= (0.52 if drift == "0" else 1)


@pytest.mark.parametrize(
    ("drift", "diffusion", "is_reached"),
    [("-1", "0", False), ("1", "0", True), ("sqrt(x)", "0", True), ("x", "x", False), ("0", "1", True)],
)
def test_a_wall_is_free_only_if_paths_cannot_cross_it(drift, diffusion, is_reached):
    spec = line(
        drift, diffusion, "x == 0", "x >= 1", domain="x >= 0" if "sqrt" in drift else "x >= -1", horizon=5
    )
    proof = proof_of(fitted(lambda x, t: 0 * x, even(-1, 0, 1), even(0, 5, 1)))
    assert upper(spec, proof) == pytest.approx(int(is_reached), abs=1e-9)


@pytest.mark.parametrize("case", ["strip", "refuge", "power", "goal", "disturbance", "average"])
def test_exact_arithmetic_agrees_with_doubles(case):
    spec, certificate = CASES[case][0], found(CASES[case][0])
    for bound, proof in ((upper, certificate.upper), (lower, certificate.lower)):
        assert bound(spec, proof, exact=True) == pytest.approx(bound(spec, proof), rel=1e-3)


def test_exact_arithmetic_agrees_with_doubles_on_time_terms_and_jumps():
    jump = {"rate": "0.1", "draw": {"Y": {"law": "uniform", "low": 0, "high": 0.5}}, "size": ["Y"]}
    spec = line("-1 - sin(x*t)/9", "exp(-t)", "x == 0", "x >= 1", horizon=0.5, domain="x >= -1", jumps=[jump])
    spline = fitted(lambda x, t: np.exp(x - 0.9 - t / 9), even(-1, 1, 6), even(0, 0.5, 2))
    proof = proof_of(spline, bins=(even(0, 1, 2),), order=2, depth=0)
    assert upper(spec, proof, exact=True) == pytest.approx(upper(spec, proof), rel=1e-6)
    assert upper(spec, proof) < 0.6


@pytest.mark.parametrize("exact", [False, True])
def test_a_saved_certificate_keeps_its_bounds(exact):
    verdict = verify_text(loaded(OPEN), json.dumps(SAVED), exact)
    assert SAVED["format"] == 2 and SAVED["upper"]["evidence"] == "spline"
    assert 0.367 < verdict.lower_bound <= np.exp(-1) <= verdict.upper_bound < 0.369


def test_the_command_checks_in_either_arithmetic(tmp_path):
    (tmp_path / "open.json").write_text(json.dumps(OPEN))
    (tmp_path / "proof.json").write_text(json.dumps(SAVED))
    fast, exact = (
        sdeverify("verify", "open.json", "proof.json", *flags, cwd=tmp_path).verdicts[0]
        for flags in ([], ["--exact"])
    )
    assert fast["verdict"] == "bounded" and fast["results"][0]["template"] == "spline"
    assert fast | {"seconds": 0} == exact | {"seconds": 0}
