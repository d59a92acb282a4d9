"""Small problems with real certificates, each of which uses a different part of the format."""

import json
from functools import cache

import sdeverify
from sdeverify.core.spec import with_search
from sdeverify.search.schedule import verdicts

POPULATION = {
    "variables": ["x"],
    "drift": ["-x"],
    "diffusion": [["sqrt(2)/2*x"]],
    "domain": "x >= 0",
    "initial": "x == 1",
    "unsafe": "x >= 2",
}
DRIFTING = {
    "variables": ["x"],
    "drift": ["-1"],
    "diffusion": [["1"]],
    "domain": "0 <= x <= 3",
    "initial": "0.5 <= x <= 1",
    "unsafe": "x >= 2",
}
REVERTING = {
    "variables": ["x"],
    "drift": ["-x"],
    "diffusion": [["0.5"]],
    "initial": "abs(x) <= 0.1",
    "unsafe": "x >= 0.8",
    "horizon": "1",
}
RING = {
    "variables": ["x", "y"],
    "drift": ["0", "0"],
    "diffusion": [["1", "0"], ["0", "1"]],
    "domain": "1 <= x^2 + y^2 <= 9",
    "initial": "(x - 2.5)^2 + y^2 <= 0.01",
    "unsafe": "x^2 + y^2 <= 1",
}
REACHING = DRIFTING | {"goal": "x <= 0.25", "domain": "0 <= x <= 3"}
NAMES = [f"x{k}" for k in range(6)]
CHAIN = {
    "variables": NAMES,
    "drift": [f"-{x} + {y}/10" for x, y in zip(NAMES, [*NAMES[1:], "0"], strict=True)],
    "diffusion": [[f"{x}/5" if x == y else "0" for y in NAMES] for x in NAMES],
    "domain": dict.fromkeys(NAMES, [-10, 10]),
    "initial": dict.fromkeys(NAMES, 3),
    "goal": dict.fromkeys(NAMES, [-2, 2]),
}
CLAIM = {"rate": "1", "draw": {"Y": {"law": "exponential", "mean": "1"}}, "size": ["-Y"]}
RUIN = {"variables": ["x"], "drift": ["2"], "jumps": [CLAIM], "initial": "x == 4", "unsafe": "x <= 0"}
UNIFORM_JUMP = {"rate": "1", "draw": {"J": {"law": "uniform", "low": "0", "high": "0.5"}}, "size": ["J"]}

CASES = {
    "reduction": (POPULATION, {"method": "reduction", "template": "polynomial", "degree": 4, "rate": 1}),
    "shift": (DRIFTING, {"method": "static", "template": "log-polynomial", "degree": 8}),
    "cells": (REVERTING, {"template": "log-polynomial", "threshold": "0.034", "effort": "quick"}),
    "finite": (REVERTING | {"unsafe": "x >= 0.4"}, {"template": "polynomial", "degree": 10}),
    "forms": (RING, {"method": "static", "template": "polynomial", "degree": 4}),
    "power": (POPULATION | {"drift": ["-0.3*x"]}, {"method": "static", "template": "power", "degree": 1}),
    "terms": (DRIFTING | {"drift": ["-1 - sin(x)"]}, {"method": "static", "degree": 4}),
    "jumps": (
        DRIFTING | {"jumps": [{"rate": "1", "size": ["0.3"]}]},
        {"method": "static", "template": "log-polynomial", "degree": 4},
    ),
    "recurrence": ({k: v for k, v in REVERTING.items() if k != "horizon"}, {}),
}
NEWER_CASES = {
    "goal": (REACHING, {"template": "log-polynomial", "degree": 4}),
    "deadline": (REACHING | {"horizon": "1"}, {"template": "polynomial", "degree": 6}),
    "ball": (CHAIN, {"effort": "quick", "threshold": "0.9"}),
    "claims": (RUIN, {"effort": "quick", "threshold": "0.5"}),
    "moments": (DRIFTING | {"jumps": [UNIFORM_JUMP]}, {"method": "static", "degree": 4}),
}
ALL_CASES = CASES | NEWER_CASES


@cache
def proof_text(case):
    spec, search = ALL_CASES[case]
    *_, verdict = verdicts(with_search(sdeverify.load(spec), search), engines=["sos"])
    assert verdict.proof, verdict
    return verdict.proof


def document(case):
    return json.loads(proof_text(case))


def verify(spec, certificate):
    text = certificate if isinstance(certificate, str) else json.dumps(certificate)
    return sdeverify.verify(sdeverify.load(spec), text)
