"""Whatever has not heard of a feature refuses a problem that has it."""

import json
from dataclasses import fields, replace
from typing import get_args

import pytest

import sdeverify
from sdeverify.core.model import features
from sdeverify.core.model.problem import Geometry, Problem, Sets
from sdeverify.core.model.system import LAWS, Function, Jump, System
from sdeverify.core.proof.errors import Rejected
from sdeverify.core.proof.evidence import KINDS, prove
from sdeverify.core.proof.sos.entry import tail_alpha
from sdeverify.engines.catalogue import ENGINES, assessed, engine_named
from sdeverify.engines.interface import Fit

SPEC = {
    "variables": ["x"],
    "drift": "-sin(x)",
    "diffusion": 1,
    "initial": "x == 0",
    "unsafe": "x >= 2",
    "horizon": 1,
}


@pytest.fixture(params=["a feature", "a function"])
def strange(request, monkeypatch):
    """A problem with something that nothing has heard of, and the words for it."""
    problem = sdeverify.load(SPEC)
    if request.param == "a function":
        system = replace(problem.system, terms=(replace(problem.system.terms[0], function="gamma"),))
        return replace(problem, system=system), "does not support the function gamma"
    known = features.features_of
    monkeypatch.setattr(features, "features_of", lambda problem: known(problem) | {"telepathy"})
    return problem, "does not support telepathy"


@pytest.mark.parametrize("side", ["upper", "lower"])
@pytest.mark.parametrize("kind", KINDS)
def test_each_checker_refuses(kind, side, strange):
    with pytest.raises(Rejected, match=strange[1]):
        prove(side, strange[0], type("Proof", (), {"evidence": kind})())


def test_the_checker_of_a_tail_refuses(strange):
    with pytest.raises(Rejected, match=strange[1]):
        tail_alpha(strange[0], None, None)


@pytest.mark.parametrize("name", ENGINES)
def test_each_engine_declines(name, strange):
    assessment = assessed(engine_named(name), strange[0])
    assert assessment.fit == Fit.NONE and f"the {name} engine {strange[1]}" == assessment.reason


def test_the_verdict_says_so(strange):
    verdict = sdeverify.check(strange[0])
    assert verdict.verdict == "unknown" and strange[1] in json.dumps(verdict.to_json())


def test_the_simulator_refuses(strange):
    with pytest.raises(sdeverify.SpecError, match=strange[1]):
        sdeverify.simulate(strange[0])


def test_every_function_and_law_of_the_reader_is_supported_by_some_method():
    assert features.functions(*get_args(Function)) | features.laws(*LAWS) <= features.JUMP_DIFFUSIONS


def test_a_new_field_of_the_model_has_to_be_made_a_feature():
    """If this fails, see that `features_of` reports the new field, and only then list it here."""
    known = {
        Problem: "name variables system sets inner_sets geometry horizon threshold uniform_start "
        "ranged_parameters parameters settings description path text notes unsafe_start place overrides",
        System: "drift covariance channels jumps disturbances terms draws",
        Sets: "domain initial unsafe goal",
        Geometry: "sets terms",
        Jump: "rate size",
    }
    assert {kind: " ".join(field.name for field in fields(kind)) for kind in known} == known
