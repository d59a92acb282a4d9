"""Linear problems, and truths about them that owe nothing to the Gaussian engine or its checker."""

import json
from functools import cache

import numpy as np
from scipy.linalg import expm
from scipy.stats import norm

import sdeverify
from sdeverify.core.judge import verify_text
from sdeverify.search.schedule import verdicts

DRIFTING = {
    "variables": ["x"],
    "drift": ["-0.5"],
    "diffusion": [[1]],
    "initial": {"x": 0},
    "unsafe": "x >= 2",
    "horizon": 3,
}
SPRING = {
    "variables": ["x", "v"],
    "drift": ["v", "-x - 0.4*v"],
    "diffusion": {"v": [0.5]},
    "initial": {"x": 0, "v": 0},
    "unsafe": "x >= 1.2",
    "horizon": 6,
}
SPRING_DRIFT = np.array([[0, 1], [-1, -0.4]])


def search(spec):
    """The Gaussian engine's verdict at the quick effort."""
    return _search(json.dumps(spec))


@cache
def _search(text):
    problem = sdeverify.load({"search": {"effort": "quick"}} | json.loads(text))
    return list(verdicts(problem, engines=["gaussian"]))[-1]


def verify(spec, certificate):
    text = certificate if isinstance(certificate, str) else json.dumps(certificate)
    return verify_text(sdeverify.load(spec), text)


def line_crossing(level, slope, time):
    """P(a standard Brownian motion reaches level + slope t by this time), after Bachelier and Levy."""
    root = np.sqrt(time)
    above, reflected = norm.sf((level + slope * time) / root), norm.sf((level - slope * time) / root)
    return above + np.exp(-2 * level * slope) * reflected


def covariance_at(drift, noise, time):
    """By Van Loan's block exponential."""
    size = len(drift)
    blocks = expm(np.block([[-drift, noise], [np.zeros((size, size)), drift.T]]) * time)
    return blocks[size:, size:].T @ blocks[:size, size:]


def simulated(drift, sigma, start, horizon, fails, stays=None, steps=150, paths=20_000):
    """A 4-sigma interval for the risk, by Heun's scheme. It is for sets that no noise acts on directly."""
    random, h = np.random.default_rng(1), horizon / steps
    x = np.tile(np.array(start, float)[:, None], paths)
    has_failed, is_running = np.zeros(paths, bool), np.ones(paths, bool)
    for t in np.arange(steps) * h:
        kick = np.outer(sigma, random.standard_normal(paths)) * h**0.5
        slope = np.array(drift(t, *x))
        x = x + kick + h * (slope + np.array(drift(t + h, *(x + h * slope + kick)))) / 2
        has_failed |= is_running & fails(t + h, *x)
        is_running &= stays(*x) if stays else True
    risk = has_failed.mean()
    error = 4 * np.sqrt(risk * (1 - risk) / paths)
    return risk - error, risk + error
