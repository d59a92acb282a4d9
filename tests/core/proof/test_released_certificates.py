"""Certificates that a release made. They are never made again: they stand for those that users have kept."""

import json
from pathlib import Path

import pytest
from released_support import RELEASED, in_the_format, loaded, used_by

import sdeverify
from sdeverify.core.proof.file import read_certificate


@pytest.mark.parametrize("name", RELEASED)
def test_it_still_proves_its_bounds(name):
    problem, saved = loaded(name)
    verdict = sdeverify.verify(problem, json.dumps(saved["certificate"]))
    assert verdict.verdict not in ("rejected", "error"), verdict.notes
    assert [verdict.lower_bound, verdict.upper_bound] == pytest.approx(saved["bounds"], rel=1e-8, abs=0)


def test_together_they_use_every_kind_of_evidence_and_every_optional_field():
    texts = (json.dumps(json.loads(Path(path).read_bytes())["certificate"]) for path in RELEASED.values())
    used = set().union(*(used_by(tuple(vars(read_certificate(text)).values())) for text in texts))
    assert in_the_format() <= used
