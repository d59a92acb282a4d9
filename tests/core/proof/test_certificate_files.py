import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from proof_support import ALL_CASES, CASES, document, proof_text

import sdeverify
from sdeverify.core.judge import verify_text
from sdeverify.core.proof import errors
from sdeverify.core.proof.errors import MalformedCertificate
from sdeverify.core.proof.file import certificate_text, part_text, read_certificate

SAVED = sorted((Path(__file__).parent / "saved").glob("format-*.json"))


@pytest.mark.parametrize("case", CASES)
def test_reading_and_writing_lose_nothing(case):
    parts = vars(read_certificate(proof_text(case))).values()
    assert certificate_text(*(part and part_text(part) for part in parts)) == proof_text(case)


def test_a_file_with_a_field_that_format_1_lacks_says_format_2():
    proof = read_certificate(proof_text("shift")).upper
    capped = replace(proof, barrier=replace(proof.barrier, noise_ceiling=True))
    formats = [json.loads(certificate_text(part_text(each), None))["format"] for each in (proof, capped)]
    assert formats == [1, 2]


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_a_saved_certificate_of_each_format_still_proves_its_claim(path):
    """These files are never regenerated: they stand for the certificates that users have kept."""
    saved = json.loads(path.read_text())
    verdict = sdeverify.verify(sdeverify.load(saved["spec"]), json.dumps(saved["certificate"]))
    assert verdict.verdict == "bounded"
    assert [verdict.lower_bound, verdict.upper_bound] == pytest.approx(saved["bounds"], rel=1e-8)


def test_there_are_saved_certificates():
    assert len(SAVED) >= len(CASES)


def with_barrier(**changes):
    certificate = document("shift")
    certificate["upper"]["barrier"] |= changes
    return json.dumps(certificate)


def patch(terms):
    return {"0,0": {"poly": {"variables": 2, "terms": terms}}}


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: "", "not JSON"),
        (lambda: "[" * 100_000, "not JSON"),
        (lambda: "[]" * errors.MAX_BRACKETS + "[", "lists"),
        (lambda: " " * (errors.MAX_CERTIFICATE_BYTES + 1), "bytes"),
        (lambda: '{"format": 1}', "kind"),
        (lambda: json.dumps(document("shift") | {"format": 99}), "format 99"),
        (lambda: with_barrier(start=0.5), "not a fraction"),
        (lambda: with_barrier(start="1/0"), "not a fraction"),
        (lambda: with_barrier(start="9" * 5000), "not a fraction"),
        (lambda: with_barrier(trusted=True), "allows only"),
        (lambda: with_barrier(patches=patch([[999_999, 0, "1"]])), "degree"),
        (lambda: with_barrier(patches=patch([[1, 0, "1"], [1, 0, "2"]])), "repeats"),
    ],
)
def test_a_malformed_file_is_refused_with_its_cause(make, cause):
    with pytest.raises(MalformedCertificate, match=cause):
        read_certificate(make())


@cache
def honest_verdict(case):
    return verify_text(sdeverify.load(ALL_CASES[case][0]), proof_text(case))


def places(tree):
    for key in tree if isinstance(tree, dict) else range(min(len(tree), 3)):
        yield tree, key
        if isinstance(tree[key], dict | list):
            yield from places(tree[key])


JUNK = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-3, 70)
    | st.sampled_from(["0", "-1", "1/2", "3", "1" + "0" * 400, "-1/" + "7" * 400, "x", "power", 1e999]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["0", "terms"]), inner, max_size=2)
    ),
    max_leaves=4,
)


@pytest.mark.parametrize("case", [case for case in ALL_CASES if case not in ("cells", "ball")])
@settings(max_examples=40, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.data())
def test_any_edit_gives_a_verdict_no_better_or_a_clean_error(case, data):
    problem, certificate = sdeverify.load(ALL_CASES[case][0]), document(case)
    honest = honest_verdict(case)
    spots = list(places(certificate))
    container, key = spots[data.draw(st.integers(0, len(spots) - 1))]
    if data.draw(st.booleans()):
        container[key] = data.draw(JUNK)
    else:
        del container[key]
    try:
        verdict = verify_text(problem, json.dumps(certificate))
    except MalformedCertificate:
        return
    assert verdict.upper_bound >= honest.upper_bound * 0.99
    assert verdict.lower_bound <= honest.lower_bound * 1.01
