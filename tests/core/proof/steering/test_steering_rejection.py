"""A proof by steering fails for safer specs, and when it is corrupted."""

import json
from fractions import Fraction
from pathlib import Path

import pytest
from flint import fmpq
from steering_support import PENDULUMS, pendulums_certificate

import sdeverify
from sdeverify.core.judge import verify_text
from sdeverify.core.proof.errors import MalformedCertificate, Rejected
from sdeverify.core.proof.shared.starts import point_start
from sdeverify.core.proof.steering.certificate import LowerProof, Route, Tangent
from sdeverify.core.proof.steering.corridor import Corridor
from sdeverify.core.proof.steering.reference import Reference
from sdeverify.core.proof.steering.targets import targets_of


def verified(certificate, exact=False, **changes):
    return verify_text(sdeverify.load(PENDULUMS | changes), json.dumps(certificate), exact)


def with_parameter(**changed):
    return {"parameters": PENDULUMS["parameters"] | changed}


def test_the_proof_holds_in_both_arithmetics():
    certificate = pendulums_certificate()
    fast, exact = verified(certificate), verified(certificate, exact=True)
    assert certificate["lower"]["evidence"] == "steering"
    assert 0 < fast.lower_bound == exact.lower_bound


def test_a_saved_proof_still_holds():
    saved = json.loads((Path(__file__).parent / "saved-steering.json").read_text())
    assert verified(saved).lower_bound == pytest.approx(float(Fraction(saved["lower"]["bound"])))


SAFER = {
    "a stiffer spring": with_parameter(spring=1.05),
    "less noise": with_parameter(noise=0.48),
    "a further limit": with_parameter(limit=1.02),
    "a narrower domain": {"domain": "abs(v) <= 0.5"},
    "a domain that ends short of the limit": {"domain": "a <= 0.99 or a >= 1"},
    "a curved domain": {"domain": "u^2 + v^2 <= 1"},
    "a smaller unsafe set": {"unsafe": "a >= limit and b <= 0"},
    "a curved unsafe set": {"unsafe": "a >= limit + b^2"},
    "a shorter horizon": {"horizon": 1.5},
    "a weaker disturbance": {"disturbances": {"d": [-0.1, 0.15]}},
    "other starts": {"initial": {"a": [0.04, 0.06], "b": 0, "u": 0, "v": 0}},
    "a goal": {"goal": "a <= -3"},
    "jumps": {"jumps": [{"rate": 1, "size": [-1, 0, 0, 0]}]},
    "noise that varies": {"diffusion": {"u": ["noise*(1 - a/2)", 0], "v": [0, "noise"]}},
    "one noise for two states": {"diffusion": {"u": ["noise"], "v": ["noise"]}},
    "a nonlinear state with no noise": {"drift": ["u - a^3", *PENDULUMS["drift"][1:]]},
    "another function": {"drift": [each.replace("sin(a)", "sinh(a)") for each in PENDULUMS["drift"]]},
}


@pytest.mark.parametrize("change", SAFER)
def test_a_safer_spec_is_rejected(change):
    assert verified(pendulums_certificate(), **SAFER[change]).verdict == "rejected"


def approximation(proof):
    return next(each for each in proof["approximations"] if each)


CORRUPTIONS = {
    "a higher claim": lambda p: p.update(bound=str(Fraction(p["bound"]) * Fraction(101, 100))),
    "routes counted twice": lambda p: p.update(
        routes=[route for route in p["routes"] for _ in range(2)],
        bound=str(Fraction(p["bound"]) * Fraction(6, 5)),
    ),
    "routes out of order": lambda p: p["routes"].append(p["routes"][0] | {"ends": ["1/100"]}),
    "slabs out of order": lambda p: p["routes"][-1]["ends"].insert(1, p["routes"][-1]["ends"].pop(0)),
    "a slab too few": lambda p: p["routes"][-1]["ends"].pop(0),
    "a piece that is not there": lambda p: p["routes"][0].update(piece=-1),
    "a domain that is not there": lambda p: p.update(domain_piece=1),
    "no witness": lambda p: p.pop("witness"),
    "a disturbance out of range": lambda p: p.update(held=["1"]),
    "no approximation": lambda p: p.update(approximations=[None] * len(p["approximations"])),
    "too small an error": lambda p: approximation(p).update(error="0"),
    "a range that paths leave": lambda p: approximation(p).update(low="-1/10", high="1/2"),
    "limits that paths leave": lambda p: p.update(limits=[None, ["-1/100", "1/100"], None, None]),
}


@pytest.mark.parametrize("corruption", CORRUPTIONS)
def test_a_corrupted_proof_is_rejected(corruption):
    certificate = pendulums_certificate()
    CORRUPTIONS[corruption](certificate["lower"])
    assert verified(certificate).verdict == "rejected"


def test_it_gives_no_upper_bound():
    certificate = pendulums_certificate()
    with pytest.raises(MalformedCertificate, match="no upper bound"):
        verified(certificate | {"upper": certificate["lower"]})


@pytest.mark.parametrize(("start", "guards"), [(fmpq(0), 0), (fmpq(3), 1)])
def test_a_side_behind_the_target_is_guarded_only_against_a_start_beyond_it(start, guards):
    spec = PENDULUMS | {"drift": ["u", "v", "-a", "-b"], "domain": "a <= 2", "disturbances": {}}
    problem, proof = sdeverify.load(spec), LowerProof(fmpq(0), (Route(0, (fmpq(1),), ""),))
    corridor = Corridor(problem, Reference(problem), proof, point_start((start, *[fmpq(0)] * 3)))
    assert len(corridor.guards(targets_of(problem, ())[0])) == guards


@pytest.mark.parametrize("unsafe", ["a^2 - b^2 >= 1", "a*b >= 1", "a^4 >= 1 + b", "(a - 3)^2 + b^2 <= 1"])
def test_a_side_that_is_not_a_convex_quadratic_has_no_tangent(unsafe):
    with pytest.raises(Rejected, match="convex"):
        targets_of(sdeverify.load(PENDULUMS | {"unsafe": unsafe}), [Tangent(0, (fmpq(2),) * 4)])
