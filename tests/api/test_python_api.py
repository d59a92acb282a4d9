import pytest
import sympy
import yaml
from cli_support import ruin, ruin_probability

import sdeverify


@pytest.fixture(scope="module")
def problem():
    return sdeverify.load(yaml.safe_load(ruin()))


@pytest.fixture(scope="module")
def verdict(problem):
    return sdeverify.check(problem, degree=6)


def test_every_public_name_resolves_and_no_other():
    assert [getattr(sdeverify, name).__name__ for name in sdeverify.__all__] == sdeverify.__all__
    assert not hasattr(sdeverify, "verdicts")


def test_check_applies_its_keywords(verdict):
    assert verdict.lower_bound <= ruin_probability() <= verdict.upper_bound < 1.1 * ruin_probability()
    assert verdict.results[0].degree == 6


def test_a_timeout_that_is_not_reached_changes_nothing(problem, verdict):
    assert sdeverify.check(problem, degree=6, timeout=600).proof == verdict.proof


def test_a_timeout_that_is_reached_is_noted():
    stopped = sdeverify.check(sdeverify.load(yaml.safe_load(ruin("slow"))), timeout=0.01)
    assert (stopped.name, stopped.verdict, stopped.upper_bound) == ("slow", "unknown", 1)
    assert "timeout" in stopped.notes[0]


@pytest.mark.parametrize(
    "search", [{"degre": 4}, {"timeout": 0}, {"method": "finite"}, {"method": "finite", "timeout": 600}]
)
def test_bad_settings_raise(problem, search):
    with pytest.raises(sdeverify.SpecError):
        sdeverify.check(problem, **search)


def test_verify_takes_a_verdict_its_text_or_a_path(problem, verdict, tmp_path):
    path = tmp_path / "proof.json"
    path.write_text(verdict.proof)
    for certificate in (verdict, verdict.proof, path, str(path)):
        assert sdeverify.verify(problem, certificate).upper_bound == verdict.upper_bound
    for certificate in ("{", tmp_path / "missing.json"):
        assert sdeverify.verify(problem, certificate).verdict == "error"


def test_the_barrier_is_a_barrier(problem, verdict):
    barrier = sdeverify.barrier(problem, verdict)
    (x,) = barrier.free_symbols
    generator = -barrier.diff(x) / 2 + barrier.diff(x, 2) / 2
    assert x.name == "x"
    assert barrier.subs(x, 1) <= verdict.upper_bound
    assert barrier.subs(x, 4) >= 1
    assert all(generator.subs(x, sympy.Rational(step, 10)) <= 0 for step in range(1, 40))


def test_a_rejected_certificate_has_no_barrier(verdict):
    riskier = sdeverify.load(yaml.safe_load(ruin(drift=[0])))
    assert sdeverify.verify(riskier, verdict).verdict == "rejected"
    with pytest.raises(ValueError, match="rejected"):
        sdeverify.barrier(riskier, verdict)
