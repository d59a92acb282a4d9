"""The checker refuses work that is out of proportion to a certificate, and sets the state that it needs."""

import itertools

import pytest
from flint import ctx
from proof_support import CASES, document, verify

from sdeverify.core.proof.sos import entry

LONG = "7" * 3900


def generator_proof(certificate):
    proofs = certificate["upper"]["barrier"]["proofs"]
    return next(proof for name, proof in proofs.items() if name.startswith("generator"))


def empty_squares(certificate):
    """A few kilobytes each, for a matrix of a million entries."""
    proof = generator_proof(certificate)
    basis = [[k % 20, *[0] * (len(proof["origin"]) - 1)] for k in range(1000)]
    proof["multipliers"] += [{"factors": [], "scale": "0", "basis": basis, "rows": [[]] * 1000}] * 40


def long_frame(certificate):
    """Each coefficient of the polynomial in this frame has millions of digits."""
    powers = [pair for pair in itertools.product(range(65), repeat=2) if sum(pair) <= 64]
    (patch,) = certificate["upper"]["barrier"]["patches"].values()
    patch["poly"]["terms"] = [[*pair, "1"] for pair in powers]
    proof = generator_proof(certificate)
    proof["origin"][:2] = proof["scale"][:2] = [f"{LONG}/{LONG}1", f"{LONG}/{LONG}3"]


def long_noise(certificate):
    terms = [[i, j, f"{LONG[:40]}/{i + 1}{j}1"] for i in range(32) for j in range(32)]
    poly, barrier = {"variables": 2, "terms": terms}, certificate["upper"]["barrier"]
    barrier["noise_directions"], barrier["noise_weights"] = [[poly]] * 2, [[poly] * 2] * 2


@pytest.mark.parametrize(
    ("case", "change"), [("finite", empty_squares), ("finite", long_frame), ("shift", long_noise)]
)
def test_a_small_certificate_cannot_ask_for_much_work(case, change, monkeypatch):
    monkeypatch.setattr(entry, "_LEAST_WORK", 0.5)
    certificate = document(case) | {"lower": None}
    assert verify(CASES[case][0], certificate).verdict == "bounded"
    change(certificate)
    verdict = verify(CASES[case][0], certificate)
    assert verdict.verdict == "rejected" and "more work" in verdict.notes[0]


def test_a_verdict_does_not_depend_on_the_settings_of_flint(monkeypatch):
    honest, false = document("terms"), document("terms")
    (patch,) = false["upper"]["barrier"]["patches"].values()
    patch["enclosures"][0]["error"] = "1/1000000000"
    expected = verify(CASES["terms"][0], honest).upper_bound
    monkeypatch.setattr(ctx, "cap", 2)
    monkeypatch.setattr(ctx, "prec", 8)
    assert verify(CASES["terms"][0], honest).upper_bound == expected < 1
    assert "enclosure" in verify(CASES["terms"][0], false).notes[0]
    assert (ctx.cap, ctx.prec) == (2, 8)


@pytest.mark.parametrize("fault", [OverflowError, ZeroDivisionError, MemoryError])
def test_a_check_that_runs_out_of_range_or_memory_is_a_rejection(fault, monkeypatch):
    def failing(*arguments):
        raise fault

    certificate = document("finite")
    monkeypatch.setattr(entry, "prove_upper", failing)
    verdict = verify(CASES["finite"][0], certificate)
    assert (verdict.verdict, verdict.upper_bound, verdict.lower_bound) == ("rejected", 1, 0)
