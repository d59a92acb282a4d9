"""Each row takes a true proof, breaks one hypothesis of its theorem, and names the refusal that must follow.

A row has a released certificate, changes to its spec, changes to its proof by path, and the reason.
"""

import base64
import json
import zlib
from functools import reduce

import pytest
import yaml
from flint import fmpq
from released_support import loaded

import sdeverify
from sdeverify.core.proof.errors import Rejected
from sdeverify.core.proof.simplified.certificate import Cases, Constants, Ratios, Shear, Unconfined
from sdeverify.core.proof.simplified.derivation import derive
from sdeverify.core.spec import load


def poly(*terms):
    return {"variables": len(terms[0]) - 1, "terms": [list(term) for term in terms]}


def proof_of(name):
    certificate = loaded(f"2782ff7-{name}")[1]["certificate"]
    return certificate["upper"] or certificate["lower"]


def not_numbers(proof):
    size = len(zlib.decompress(base64.b64decode(proof["routes"][0]["gains"])))
    return base64.b64encode(zlib.compress(b"\xff" * size)).decode()


ONE, X, T = poly((0, 0, "1")), poly((1, 0, "1")), poly((0, 1, "1"))
AVERAGE = {"initial": "0.5 <= x <= 1", "initial_distribution": "uniform"}
DRAWN = {"rate": 1, "draw": {"Y": {"law": "exponential", "mean": 0.1}}, "size": ["Y"]}
REFUGE = {"side": 0, "inner": "1/2", "exponent": "4", "centre": "0"}

SQUARES = [
    ("sos-7", AVERAGE, {}, "an average or a goal allows no tail"),
    ("sos-3", {"jumps": [{"rate": 1, "size": [1, 0, 0]}]}, {}, "this problem allows no new coordinates"),
    ("sos-7", {}, {"tail": lambda proof: proof["barrier"]}, "the tail must go on where the head ends"),
    ("sos-1", {}, {"barrier.grid.knots.0": ["1", "1"]}, "the knots do not increase"),
    ("sos-1", {}, {"barrier.grid.knots.0": ["0", None, "1"]}, "an axis has no cell"),
    ("sos-1", {}, {"view.domain_facts": [T]}, "a fact is not about states"),
    ("sos-1", {}, {"view.domain_facts": [poly((2, 0, "1"))]}, "not linear"),
    ("sos-1", {}, {"view.inner_goal": X}, "the spec has no goal"),
    ("sos-1", {}, {"barrier.floor": "-5", "barrier.rate": "1"}, "a floor and a rate do not combine"),
    ("sos-1", {}, {"barrier.noise_weights": []}, "ill-sized noise"),
    (
        "sos-1",
        {},
        {"barrier.noise_directions": [[ONE], [ONE]], "barrier.noise_weights": [[ONE, X], [T, ONE]]},
        "the noise weights are not symmetric",
    ),
    ("sos-9", {}, {"barrier.noise_ceiling": True}, "a ceiling on the noise does not apply"),
    ("sos-9", {}, {"barrier.exponent": "1"}, "this power does not apply"),
    ("sos-9", {"jumps": [{"rate": 1, "size": ["x"]}]}, {}, "this power does not apply"),
    ("sos-9", {}, {"barrier.tangent": []}, "a power below 1 needs constant weights"),
    (
        "sos-9",
        {"unsafe": "x == 4"},
        {
            "barrier.template": "log-polynomial",
            "barrier.noise_ceiling": True,
            "barrier.noise_directions": [[ONE]],
            "barrier.noise_weights": [[poly((2, 0, "1/4"))]],
            "barrier.grid.knots.0": ["0", None],
        },
        "the noise has no ceiling",
    ),
    ("sos-6", {}, {"barrier.jump_rise": "0"}, "the rise of a jump must lie between"),
    ("sos-6", AVERAGE, {}, "an average allows no floor"),
    ("sos-6", {"jumps": [DRAWN | {"size": ["sin(Y)"]}]}, {}, "the size of a jump to be a polynomial"),
    (
        "sos-6",
        {"jumps": [DRAWN | {"draw": {"Y": {"law": "exponential", "mean": "pi"}}}]},
        {},
        "rational moments",
    ),
    (
        "sos-6",
        {"jumps": [DRAWN]},
        {
            "barrier.patches.0,0.poly": poly((2, 0, 0, "1")),
            "barrier.noise_directions": [[poly((0, 0, 0, "1"))]],
            "barrier.noise_weights": [[poly((0, 0, 0, "1"))]],
        },
        "the rise of a random jump depends on more than its draws",
    ),
    ("sos-5", {"drift": ["d^2 - 2"]}, {}, "the system is not affine in an input"),
    ("sos-5", {"jumps": [{"rate": 1, "size": ["d"]}]}, {}, "a jump's size depends on a corner"),
    ("sos-5", {}, {"disturbances": ["2"]}, "d is out of its range"),
    ("sos-5", {}, {"disturbances": []}, "a value for each disturbance"),
    ("sos-5", {}, {"barrier.patches.0,0.poly": poly((0, 0, 1, "1"))}, "the barrier depends on an input"),
    (
        "sos-5",
        {"initial": "0 <= x <= 1", "domain": "x <= 0.5 or x >= 1.5"},
        {},
        "the witness is outside the domain",
    ),
    ("sos-2", {}, {"witness": None}, "a witness is needed"),
    ("sos-2", {}, {"barrier.patches.0,0.enclosures.0.poly": poly((0, 0, 1, "1"))}, "an enclosure has inputs"),
    ("sos-2", {}, {"barrier.grid.knots.0": [None, "2"]}, "needs a bounded region"),
    ("sos-8", {}, {"barrier.contact.push": "0"}, "the contact does not apply"),
    ("sos-8", {}, {"barrier.contact.side": ONE}, "ill-formed contact"),
    ("sos-4", {}, {"recurrence.lyapunov": T}, "the Lyapunov function is not one of the states"),
    (
        "sos-3",
        {},
        {"view.coordinates.forms": [poly((0, 0, 0, 1, "1"))]},
        "a form is not a function of the states",
    ),
    ("sos-3", {}, {"view.coordinates.forms": [poly((3, 0, 0, 0, "1"))]}, "a form is not linear or quadratic"),
    ("sos-3", {}, {"view.coordinates.constraints": [T]}, "a constraint is not on states"),
    (
        "sos-12",
        {},
        {"view.inner_goal": poly((0, 0, 0, 0, 0, 0, 1, "1"))},
        "the inner goal is not about states",
    ),
]
SPLINES = [
    ("spline-1", {}, {"bins": []}, "each draw needs its bins"),
    ("spline-1", {}, {"discount": "1"}, "or is discounted"),
    ("spline-1", {}, {"spline.times": ["1/8", "1/4", "1/2"]}, "time does not begin at 0"),
    ("spline-1", {}, {"spline.knots": lambda proof: proof["spline"]["knots"] * 2}, "time is given twice"),
    (
        "spline-1",
        {},
        {"spline.knots": lambda proof: proof["spline"]["knots"] * 3},
        "the wrong number of axes",
    ),
    (
        "spline-1",
        {"diffusion": "1/(t - 0.3)^2", "drift": -1, "domain": "x >= -1 + 0*t"},
        {},
        "may be undefined",
    ),
    (
        "spline-1",
        {"jumps": [DRAWN | {"draw": {"Y": {"law": "gamma", "shape": "pi", "scale": 1}}}]},
        {},
        "the shape of a gamma law must be rational",
    ),
    ("spline-2", {}, {"refuges.0.inner": "1/1000"}, "a refuge begins past its wall"),
    (
        "spline-2",
        {"jumps": [{"rate": 1, "size": ["x"]}]},
        {"refuges.0": {"side": 0, "inner": "1/2", "exponent": "4"}},
        "a refuge needs jumps that do not depend on the state",
    ),
    ("spline-3", {}, {"refuges": [REFUGE]}, "a lower bound has no refuge and no tail"),
    ("spline-3", {}, {"fades": True}, "only an upper bound with slabs can fade"),
    ("spline-4", {}, {"inputs": []}, "each disturbance needs its values"),
    ("spline-5", {"diffusion": "exp(-t^2)"}, {}, "is not shown to fade"),
    ("spline-5", {"diffusion": "exp(-t)*log(2 + t)"}, {}, "is not shown to fade"),
    ("spline-5", {"diffusion": "exp(-t)*sqrt(1 + 1/(x - 0.3)^2)"}, {}, "may be undefined where paths run"),
    ("spline-6", {}, {"refuges": [REFUGE]}, "a tail does not go with a refuge"),
    ("spline-6", AVERAGE, {}, "an average or a goal allows no tail"),
    ("spline-6", {"unsafe": "x >= 2 + exp(-t)"}, {}, "a tail needs sets that are rational polynomials"),
    ("spline-6", {}, {"tail.view": lambda _: proof_of("sos-3")["view"]}, "in the spec's own variables"),
    ("spline-6", {}, {"tail.barrier": lambda _: proof_of("sos-7")["barrier"]}, "the tail must go on"),
    ("spline-6", {}, {"spline.knots.0.0": "-1"}, "the tail's box does not hold the head's"),
]
OTHERS = [
    ("gaussian-1", {}, {"parts.0.form": poly((2, 0, 0, 0, 0, "1"))}, "a part's form is not affine"),
    ("sparse-1", {}, {"barrier.0.approximations.0.poly": X}, "an approximation has more than one variable"),
    ("steering-1", {}, {"limits.0": ["-9", "9"]}, "leaves its range"),
    ("steering-1", {}, {"limits": [None]}, "limits for each state"),
    ("steering-2", {}, {"tangents.0.piece": 5}, "a tangent has no piece"),
    ("steering-3", {"diffusion": "0*eye(3)"}, {}, "steering needs noise"),
    ("steering-3", {}, {"routes.0.gains": not_numbers}, "a gain is not a number"),
    (
        "steering-4",
        {"drift": ["x/(d + 0.5)", "x - y", "y - z"]},
        {"held": ["-1/2"], "approximations": [None]},
        "may be undefined",
    ),
    (
        "steering-3",
        {"drift": ["1e-9*sign(1/(t - pi/9))", "x - y", "y - z"]},
        {"approximations": [None] * 3},
        "a function of time may be undefined",
    ),
]


@pytest.mark.parametrize(("name", "keys", "edits", "reason"), [*SQUARES, *SPLINES, *OTHERS])
def test_a_broken_hypothesis_is_refused_by_name(name, keys, edits, reason):
    _, saved = loaded(f"2782ff7-{name}")
    certificate = saved["certificate"]
    proof = certificate["upper"] or certificate["lower"]
    for path, value in edits.items():
        *parents, last = (int(key) if key.isdigit() else key for key in path.split("."))
        reduce(lambda part, key: part[key], parents, proof)[last] = value(proof) if callable(value) else value
    problem = load(yaml.safe_load(saved["spec"]) | keys)
    verdict = sdeverify.verify(problem, json.dumps(certificate | {"format": 2}))
    assert verdict.verdict == "rejected" and reason in verdict.notes[0]


PRICES = {
    "variables": ["x", "y"],
    "drift": ["x", "y"],
    "diffusion": "diag(x, y)",
    "initial": {"x": 1, "y": 1},
}


@pytest.mark.parametrize(
    ("keys", "step", "reason"),
    [
        ({}, lambda x: Shear(2 * x[0] + x[1], 0), "cannot be solved for its state"),
        ({}, lambda x: Shear(x[0], 2), "has no state"),
        ({}, lambda _: Ratios((1,), 1), "ill-formed ratios"),
        ({"drift": [1, "y"]}, lambda _: Ratios((0,), 1), "do not have polynomial coefficients"),
        ({}, lambda _: Constants((2,)), "a constant is not a state"),
        (
            {"drift": ["x", 0], "diffusion": {"x": ["x"]}, "initial": {"x": 1}},
            lambda _: Constants((1,)),
            "a constant has no bounded range",
        ),
        ({}, lambda _: Cases((fmpq(1),), 2), "the cases name no state"),
        (
            {"goal": "x <= 0.5", "domain": "y <= 3"},
            lambda _: Unconfined((0,)),
            "leaving the domain misses the goal",
        ),
        ({"domain": "y <= 3 or x <= 2"}, lambda _: Unconfined((0,)), "the domain is a union"),
        ({"domain": "y <= 3"}, lambda _: Unconfined((1,)), "no such constraint"),
    ],
)
def test_a_step_whose_lemma_does_not_apply_is_refused_by_name(keys, step, reason):
    problem = sdeverify.load(PRICES | {"unsafe": "x >= 4"} | keys)
    with pytest.raises(Rejected, match=reason):
        derive("upper", problem, step(problem.system.ring.gens()))


def test_a_lower_bound_drops_no_equality_of_the_domain():
    with pytest.raises(Rejected, match="an equality cannot be dropped"):
        derive("lower", sdeverify.load(PRICES | {"unsafe": "x >= 4", "domain": "y == 1"}), Unconfined((0,)))
