"""A real certificate is accepted, and is rejected once it or its spec is changed so as to claim more."""

import json
from fractions import Fraction

import pytest
from proof_support import ALL_CASES as CASES
from proof_support import CLAIM, DRIFTING, NAMES, POPULATION, RING, UNIFORM_JUMP, document, verify

from sdeverify import load
from sdeverify.core.model.polynomial import value_at
from sdeverify.core.proof.file import read_certificate
from sdeverify.core.proof.shared.question import failure_question
from sdeverify.core.proof.sos.theorem import obligations


def scaled(number, factor):
    return str(Fraction(number) * Fraction(factor))


def at(tree, path):
    """The container and key that a slash-separated path leads to. `*` is the first entry."""
    for step in path.split("/"):
        container = tree
        if isinstance(tree, list):
            key = 0 if step == "*" else int(step)
        else:
            key = next(name for name in tree if name.startswith(step[:-1])) if step[-1] == "*" else step
        tree = tree[key] if isinstance(tree, list) else tree.get(key)
    return container, key


def times(factor):
    return lambda number: scaled(number, factor)


def plus(amount):
    return lambda number: str(Fraction(number or 0) + Fraction(amount))


def becomes(value):
    return lambda _: value


HEAD, TAIL, LOW = "upper/barrier", "upper/tail", "lower/barrier"
CORRUPTIONS = [
    ("reduction", "upper/bound", times("0.999")),
    ("reduction", f"{HEAD}/start", times("0.9")),
    ("reduction", f"{HEAD}/patches/*/poly/terms/*/-1", plus("0.1")),
    ("reduction", f"{HEAD}/grid/knots/1/-1", times("2")),
    ("reduction", f"{HEAD}/grid/knots/1/0", plus("0.1")),
    ("reduction", f"{HEAD}/grid/knots/0/0", becomes("1/2")),
    ("reduction", f"{HEAD}/grid/knots/0/-1", becomes("3/2")),
    ("reduction", f"{HEAD}/template", becomes("log-polynomial")),
    ("reduction", f"{HEAD}/proofs", lambda proofs: dict(list(proofs.items())[1:])),
    ("reduction", f"{HEAD}/proofs/generator*/multipliers/*/scale", times("-1")),
    ("reduction", f"{HEAD}/proofs/generator*/multipliers/*/scale", times("2")),
    ("reduction", f"{HEAD}/proofs/generator*/multipliers/*/factors", becomes([99])),
    ("reduction", f"{HEAD}/proofs/generator*/multipliers/*/rows/-1/-1", lambda n: 3 * n + 10**9),
    ("reduction", f"{HEAD}/proofs/generator*/multipliers/*/basis/-1", becomes([7, 7])),
    ("reduction", f"{HEAD}/proofs/generator*/box/0/1", times("0.5")),
    ("reduction", f"{HEAD}/proofs/generator*/origin/0", plus("0.5")),
    ("reduction", f"{HEAD}/proofs/generator*/scale/0", becomes("0")),
    ("reduction", f"{HEAD}/proofs/entry*/empty", becomes(True)),
    ("reduction", TAIL, becomes(None)),
    ("reduction", f"{TAIL}/rate", times("1.01")),
    ("reduction", f"{TAIL}/start", times("0.9")),
    ("reduction", f"{TAIL}/patches/*/poly/terms/*/-1", times("0.999")),
    ("reduction", f"{TAIL}/proofs/generator*/multipliers/*/weights/0/0", times("-1")),
    ("shift", f"{HEAD}/floor", plus("0.1")),
    ("shift", f"{HEAD}/noise_weights/0/0/terms/0/-1", times("0.5")),
    ("shift", f"{HEAD}/noise_directions", becomes([])),
    ("shift", f"{HEAD}/patches/*/extra_noise", becomes(["-1/2"])),
    ("shift", f"{HEAD}/leak_rate", becomes("1")),
    ("shift", f"{HEAD}/corner_inputs", becomes([0])),
    ("shift", "lower/bound", times("1.001")),
    ("shift", "lower/witness/0", becomes("3/2")),
    ("shift", "lower/witness/0", becomes("1/2")),
    ("shift", f"{LOW}/decay", becomes("0")),
    ("shift", f"{LOW}/start", times("0.99")),
    ("shift", LOW, becomes(None)),
    ("cells", f"{HEAD}/patches", lambda patches: dict(list(patches.items())[1:])),
    ("cells", f"{HEAD}/patches/*/poly/terms/-1/-1", plus("1e-12")),
    ("forms", "upper/view/coordinates/drift/0/terms/0/-1", times("2")),
    ("forms", "upper/view/coordinates/covariance/0/0/terms/0/-1", times("0.5")),
    ("forms", "upper/view/coordinates/forms/0/terms/0/-1", times("2")),
    ("forms", "upper/view/coordinates/constraints", becomes([])),
    ("forms", "upper/view/initial_facts/0/terms/-1/-1", plus("-0.2")),
    ("forms", "upper/view/domain_facts/0/terms", becomes([[1, 0, "1"], [0, 0, "-4"]])),
    ("forms", "upper/view/proofs", becomes({})),
    ("power", f"{HEAD}/exponent", times("1.1")),
    ("terms", f"{HEAD}/patches/*/enclosures/0/error", times("0.5")),
    ("terms", f"{HEAD}/patches/*/enclosures/0/poly/terms/-1/-1", plus("0.1")),
    ("terms", f"{HEAD}/patches/*/enclosures", becomes([])),
    ("jumps", f"{HEAD}/jump_rise", becomes("1/100")),
    ("goal", f"{HEAD}/rate", becomes("0")),
    ("goal", "upper/view/inner_goal", becomes({"variables": 2, "terms": [[1, 0, "-1"], [0, 0, "1/2"]]})),
    ("ball", "upper/view/inner_goal/terms/-1/-1", times("1.01")),
    ("ball", f"{HEAD}/noise_ceiling", becomes(False)),
    ("claims", f"{HEAD}/patches/*/poly/terms/0/-1", times("1.001")),
    ("claims", f"{HEAD}/patches/*/poly/terms/-1/-1", plus("-0.001")),
    ("recurrence", "lower/recurrence/inside/0", becomes("0")),
    ("recurrence", "lower/recurrence/weights/0", becomes("0")),
    ("recurrence", "lower/recurrence/lyapunov/terms/0/-1", times("-1")),
]


@pytest.mark.parametrize("case", CASES)
def test_a_real_certificate_is_accepted(case):
    assert verify(CASES[case][0], document(case)).verdict == "bounded"


@pytest.mark.parametrize(("case", "path", "change"), CORRUPTIONS)
def test_a_corrupted_certificate_is_rejected(case, path, change):
    certificate = document(case)
    container, key = at(certificate, path)
    container[key] = change(container[key] if isinstance(container, list) else container.get(key))
    verdict = verify(CASES[case][0], certificate)
    assert (verdict.verdict, verdict.upper_bound, verdict.lower_bound) == ("rejected", 1, 0)


RISKIER = [
    ("reduction", {"diffusion": [["x"]]}),
    ("reduction", {"drift": ["-0.5*x"]}),
    ("reduction", {"initial": "1 <= x <= 1.5"}),
    ("reduction", {"initial": "x == 1 or x == 3"}),
    ("reduction", {"initial": "x == 3"}),
    ("reduction", {"unsafe": "x >= 1.5"}),
    ("reduction", {"unsafe": "x >= 2 or x <= 0.5"}),
    ("shift", {"domain": "-5 <= x <= 3"}),
    ("shift", {"initial": "2.4 <= x <= 2.6"}),
    ("shift", {"jumps": [{"rate": "1", "size": ["1"]}]}),
    ("shift", {"disturbances": {"d": ["0", "1"]}, "drift": ["-1 + d"]}),
    ("cells", {"horizon": "2"}),
    ("cells", {"horizon": "inf"}),
    ("cells", {"diffusion": [["0.6"]]}),
    ("cells", {"drift": ["-x + t"]}),
    ("forms", {"initial": "(x - 2)^2 + y^2 <= 0.01"}),
    ("forms", {"diffusion": [["1", "0"], ["0", "0.1"]]}),
    ("terms", {"drift": ["-1 - sin(x/2)"]}),
    ("jumps", {"jumps": [{"rate": "1", "size": ["0.9"]}]}),
    ("jumps", {"jumps": [{"rate": "3", "size": ["0.3"]}]}),
    ("shift", {"goal": "x <= 0.25"}),
    ("reduction", {"goal": "x <= 0.25"}),
    ("goal", {"goal": "x <= 0.1"}),
    ("goal", {"horizon": "5"}),
    ("goal", {"domain": "0 <= x <= 1.5", "unsafe": "x >= 1.5"}),
    ("deadline", {"horizon": "0.9"}),
    ("ball", {"goal": dict.fromkeys(NAMES, [-1.9, 2])}),
    ("ball", {"domain": dict.fromkeys(NAMES, [-10, 5])}),
    ("ball", {"unsafe": "x0 >= 4"}),
    ("claims", {"jumps": [CLAIM | {"draw": {"Y": {"law": "exponential", "mean": "1.01"}}}]}),
    ("claims", {"jumps": [CLAIM | {"draw": {"Y": {"law": "gamma", "shape": "2", "scale": "0.5"}}}]}),
    ("claims", {"jumps": [CLAIM | {"draw": {"Y": {"law": "lognormal", "mu": "-1", "sigma": "1"}}}]}),
    ("moments", {"jumps": [UNIFORM_JUMP | {"draw": {"J": {"law": "uniform", "low": "0.2", "high": "0.5"}}}]}),
    ("moments", {"jumps": [UNIFORM_JUMP | {"draw": {"J": {"law": "normal", "mean": "0.25", "sd": "0.1"}}}]}),
]
SAFER = [
    ("goal", {"goal": "x <= 0.4"}),
    ("goal", {"unsafe": "x >= 2.5"}),
    ("deadline", {"horizon": "1.1"}),
    ("recurrence", {"goal": "x <= -0.5"}),
    ("shift", {"drift": ["-2"]}),
    ("shift", {"horizon": "0.1"}),
    ("shift", {"domain": "0.4 <= x <= 3"}),
    ("shift", {"unsafe": "x >= 2.5"}),
    ("shift", {"initial": "0.5 <= x <= 0.6"}),
    ("finite", {"horizon": "0.1"}),
    ("recurrence", {"horizon": "1"}),
    ("recurrence", {"domain": "x >= -1"}),
    ("recurrence", {"drift": ["x - 2"]}),
    ("recurrence", {"diffusion": [["0"]]}),
]


@pytest.mark.parametrize(("case", "change"), RISKIER)
def test_an_upper_bound_is_rejected_for_a_riskier_spec(case, change):
    assert verify(CASES[case][0] | change, document(case) | {"lower": None}).verdict == "rejected"


@pytest.mark.parametrize(("case", "change"), SAFER)
def test_a_lower_bound_is_rejected_for_a_safer_spec(case, change):
    certificate = document(case) | {"upper": None}
    assert certificate["lower"]
    assert verify(CASES[case][0] | change, certificate).verdict == "rejected"


def test_a_start_inside_the_unsafe_set_is_not_hidden_by_its_surface():
    certificate = document("shift") | {"lower": None}
    certificate["upper"]["barrier"]["grid"]["knots"][0][-1] = "3"
    verdict = verify(DRIFTING | {"initial": "0.5 <= x <= 1 or x == 2.5"}, certificate)
    assert verdict.verdict == "rejected"


def test_the_barrier_printed_in_the_paper_is_rejected():
    """Its value at x = 2 is 0.5, so the obligation on the entry surface is false whatever the multipliers."""
    printed = ["0.000001474596322", "-0.000044643990040", "0.125023372121222", "0.000000001430428"]
    certificate = document("reduction") | {"lower": None}
    tail = certificate["upper"]["tail"]
    tail["patches"]["0,0"]["poly"]["terms"] = [[k, 0, str(Fraction(c))] for k, c in enumerate(printed)]
    tail["start"], certificate["upper"]["bound"] = "12499/100000", "1"
    assert verify(POPULATION, certificate).verdict == "rejected"

    barrier = read_certificate(json.dumps(certificate)).upper.tail
    (entry,) = (o for o in obligations(failure_question(load(POPULATION)), barrier) if o.kind == "target")
    assert entry.box[0] == (2, 2)
    assert float(value_at(entry.poly, [2])) == pytest.approx(-0.5, abs=1e-4)


def test_a_certificate_for_another_system_is_rejected():
    assert verify(RING, document("reduction")).verdict == "rejected"
    assert verify(POPULATION, document("forms")).verdict == "rejected"
