"""Spline proofs made from formulas or found by the engine, and SciPy's view of a spline."""

import json
from dataclasses import replace
from functools import cache
from itertools import pairwise
from math import comb

import numpy as np
from flint import fmpq
from scipy.interpolate import BSpline, NdBSpline

import sdeverify
from sdeverify.core.judge import accept_lower, accept_upper
from sdeverify.core.model.polynomial import rational
from sdeverify.core.proof.errors import Rejected
from sdeverify.core.proof.file import read_certificate
from sdeverify.core.proof.shared.packing import pack
from sdeverify.core.proof.spline.certificate import Spline, SplineProof
from sdeverify.search.schedule import verdicts


def line(drift, diffusion, initial, unsafe, **more):
    spec = {"variables": ["x"], "drift": drift, "diffusion": diffusion, "initial": initial, "unsafe": unsafe}
    return spec | more


def even(low, high, cells):
    low, high = rational(str(low)), rational(str(high))
    return tuple(low + (high - low) * fmpq(k, cells) for k in range(cells + 1))


def clamped(knots, degree):
    return np.pad(np.array(knots, float), degree, "edge")


def as_scipy(knots, degree, coefficients):
    shape = [len(axis) - 1 + degree for axis in knots]
    return NdBSpline(tuple(clamped(axis, degree) for axis in knots), coefficients.reshape(shape), degree)


def bernstein(degree, place):
    return np.array([comb(degree, k) * place**k * (1 - place) ** (degree - k) for k in range(degree + 1)])


def fitted(function, knots, times=(), degree=4):
    """The spline of one state that interpolates function(x), or function(x, t) on slabs of time."""
    ends = clamped(knots, degree)
    x = np.convolve(ends[1:-1], np.ones(degree) / degree, "valid").clip(ends[0], ends[-1])
    to_spline = np.linalg.inv(BSpline.design_matrix(x, ends, degree).toarray())
    if not times:
        return Spline(degree, (knots,), pack(to_spline @ function(x), "<f8"))
    nodes, frames = np.linspace(0, 1, 4), []
    to_frames = np.linalg.inv([bernstein(3, node) for node in nodes])
    for a, b in pairwise(map(float, times)):
        frames[-1:] = to_frames @ [to_spline @ function(x, a + node * (b - a)) for node in nodes]
    steps = -np.diff(frames, axis=0, append=frames[-1][None])
    weights = np.ones(len(frames))
    return Spline(degree, (knots,), pack(frames[-1], "<f8"), times, pack(steps, "<f4"), pack(weights, "<f8"))


def proof_of(spline, **fields):
    return SplineProof(fmpq(1), spline, **{"order": 3, "depth": 2} | fields)


def loaded(spec):
    return _loaded(json.dumps(spec))


@cache
def _loaded(text):
    return sdeverify.load(json.loads(text))


def upper(spec, proof, exact=False):
    """The most that the proof gives, whatever it claims. A rejected proof gives 1."""
    try:
        return float(accept_upper(loaded(spec), replace(proof, bound=fmpq(1)), exact).bound)
    except Rejected:
        return 1.0


def lower(spec, proof, exact=False):
    try:
        return float(accept_lower(loaded(spec), replace(proof, bound=fmpq(0)), exact).bound)
    except Rejected:
        return 0.0


def found(spec):
    return _found(json.dumps(spec))


@cache
def _found(text):
    problem = sdeverify.load(json.loads(text) | {"search": {"effort": "quick", "width": 0.3}})
    *_, verdict = verdicts(problem, engines=["spline"])
    return read_certificate(verdict.proof)
