"""Whole certificates: they hold the truth, and neither a riskier spec nor a corrupted file gets past."""

import copy
import json
import random
from pathlib import Path

import pytest
import yaml

import sdeverify
from sdeverify.core.judge import verify_text
from sdeverify.core.proof.errors import MalformedCertificate

SAVED = Path(__file__).parent / "saved"
SPEC = yaml.safe_load((SAVED / "two-traps.yaml").read_text())
TEXT = (SAVED / "two-traps.json").read_text()

# |(x, y)| and w are geometric Brownian motions whose cubes are martingales, and each must double.
TRUTH = 1 - (1 - 1 / 8) ** 2


def verdict(spec=SPEC, document=None, exact=False):
    return verify_text(sdeverify.load(spec), TEXT if document is None else json.dumps(document), exact)


def test_the_saved_certificate_still_holds():
    found = verdict()
    assert 0 < found.lower_bound <= TRUTH <= found.upper_bound < 1.3 * found.lower_bound
    assert found.witness == pytest.approx({"x": 2, "y": 0, "w": 1, "z": 0}, abs=0.02)
    assert found.method == "static" and found.results[0].template and found.results[0].degree
    assert any("independent" in note for note in found.notes)
    assert verdict(exact=True).upper_bound == found.upper_bound


def with_drift(**changes):
    return {"drift": SPEC["drift"] | changes}


@pytest.mark.parametrize(
    ("side", "change"),
    [
        ("upper", {"initial": ["(x - 1.7)^2 + y^2 <= 0.25", "w == 1", "z == 0"]}),
        ("upper", {"initial": ["(x - 1.5)^2 + y^2 <= 0.25", "1 <= w <= 1.5", "z == 0"]}),
        ("upper", {"unsafe": "x^2 + y^2 >= 12 or w >= 2"}),
        ("upper", {"unsafe": "x^2 + 2*y^2 >= 16 or w >= 2"}),
        ("upper", {"unsafe": "x^2 + y^2 >= 16 or w >= 2 or z >= 1"}),
        ("upper", with_drift(x="-0.5*x + y")),
        ("upper", with_drift(w="-0.7*w")),
        ("upper", with_drift(w="-w + z^2")),
        ("upper", {"jumps": [{"rate": 1, "size": {"w": 1}}]}),
        ("upper", {"goal": "w <= -1 and x^2 + y^2 <= 1"}),
        ("lower", {"initial": ["(x - 1.2)^2 + y^2 <= 0.25", "w == 1", "z == 0"]}),
        ("lower", {"unsafe": "x^2 + y^2 >= 25 or w >= 2"}),
        ("lower", {"unsafe": "x^2 + y^2 >= 16 and z <= 0 or w >= 2"}),
        ("lower", {"domain": "z <= 0.1"}),
        ("lower", {"domain": "w >= 0.9"}),
        ("lower", {"horizon": 0.1}),
        ("lower", with_drift(z="1 + z^2")),
        ("lower", with_drift(w="-2*w")),
        ("lower", {"diffusion": SPEC["diffusion"] | {"w": ["w", 0]}}),
    ],
)
def test_a_spec_for_which_the_bound_is_false_is_rejected(side, change):
    document = json.loads(TEXT) | {"lower" if side == "upper" else "upper": None}
    assert verdict(document=document).verdict == "bounded"
    assert verdict(SPEC | change, document).verdict == "rejected"


def places(data, path=()):
    """Every value of the simplifications themselves, and each inner proof as a whole."""
    yield path
    if isinstance(data, list):
        for index, item in enumerate(data):
            yield from places(item, (*path, index))
    elif isinstance(data, dict) and "barrier" not in data:
        for key, item in data.items():
            yield from places(item, (*path, key))


@pytest.mark.slow
def test_no_corruption_proves_anything_false():
    rng, original, refused = random.Random(0), json.loads(TEXT), 0
    paths = [(side, *path) for side in ("upper", "lower") for path in places(original[side]) if path]
    for *route, last in paths:
        document = parent = copy.deepcopy(original)
        document["lower" if route[0] == "upper" else "upper"] = None
        for key in route:
            parent = parent[key]
        old = parent[last]
        similar = (
            {int: [0, 1, 2, 3, -1, 70], str: ["0", "1", "-1", "1/2", "3"], list: [[], old and old * 2]}
            if not isinstance(old, dict)
            else {}
        )
        parent[last] = rng.choice(
            [value for value in similar.get(type(old), [None, {}]) if value != old] or [None]
        )
        try:
            found = verdict(document=document)
        except MalformedCertificate:
            refused += 1
            continue
        refused += found.verdict == "rejected"
        assert found.lower_bound <= TRUTH <= found.upper_bound
    assert refused > 0.8 * len(paths)


def test_a_claim_beyond_the_parts_is_rejected():
    for side, claim in (("upper", "23/100"), ("lower", "24/100")):
        document = json.loads(TEXT)
        document[side]["bound"] = claim
        assert verdict(document=document).verdict == "rejected"


def test_depth_and_breadth_are_limited():
    def wrapped(parts):
        step = {"groups": [[0, 1]] * len(parts)}
        return {"evidence": "simplified", "bound": "1", "step": step, "parts": parts}

    deep = None
    for _ in range(30):
        deep = wrapped([deep])
    with pytest.raises(MalformedCertificate, match="deep"):
        verdict(document=json.loads(TEXT) | {"upper": deep})
    wide = wrapped([wrapped([None] * 30)] * 30)
    assert "over 512 proofs" in verdict(document=json.loads(TEXT) | {"upper": wide}).notes[0]
