"""Small problems with real certificates, each of which uses a different part of the format."""

import json
from functools import cache

import sdeverify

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


@cache
def proof_text(case):
    spec, search = CASES[case]
    verdict = sdeverify.check(sdeverify.load(spec), **search)
    assert verdict.proof, verdict
    return verdict.proof


def document(case):
    return json.loads(proof_text(case))


def verify(spec, certificate):
    text = certificate if isinstance(certificate, str) else json.dumps(certificate)
    return sdeverify.verify(sdeverify.load(spec), text)
