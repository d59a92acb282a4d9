"""Specs that steering bounds, and the search by that engine alone."""

import json
from functools import cache

import sdeverify
from sdeverify.search.schedule import verdicts

PENDULUMS = {
    "variables": ["a", "b", "u", "v"],
    "parameters": {"spring": 1, "noise": 0.5, "limit": 1},
    "disturbances": {"d": [-0.1, 0.2]},
    "drift": ["u", "v", "-spring*sin(a) - u/2 + (b - a)/2 + d + cos(2*t)/10", "-b - b^3 - v + (a - b)/2"],
    "diffusion": {"u": ["noise", 0], "v": [0, "noise"]},
    "domain": "abs(v) <= 4",
    "initial": {"a": [0, 0.1], "b": 0, "u": 0, "v": 0},
    "unsafe": "a >= limit",
    "horizon": 2,
}


def steered(spec):
    *_, verdict = verdicts(sdeverify.load(spec), engines=["steering"])
    return verdict


@cache
def _pendulums_text():
    return steered(PENDULUMS).proof


def pendulums_certificate():
    return json.loads(_pendulums_text())
