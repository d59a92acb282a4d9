import json
import re
import subprocess
import sys
from typing import get_args

import pytest
import yaml
from jsonschema import Draft202012Validator
from spec_support import ROOT, SHIPPED, read

import sdeverify
from sdeverify.advice.schema import schemas
from sdeverify.advice.starter import starter_spec
from sdeverify.core.spec.reader import KEYS
from sdeverify.core.spec.settings import SEARCH_KEYS
from sdeverify.core.verdict import Failure, Outcome, Result, Tail, Verdict

SPEC, VERDICT = (Draft202012Validator(schemas()[name]) for name in ("spec", "verdict"))
STARTER = yaml.safe_load(starter_spec("spring"))


def test_the_schemas_are_valid_and_have_the_keys_of_the_code():
    for schema in json.loads(json.dumps(schemas())).values():
        Draft202012Validator.check_schema(schema)
    assert set(SPEC.schema["properties"]) == set(KEYS)
    assert set(SPEC.schema["properties"]["search"]["properties"]) == set(SEARCH_KEYS)
    assert set(VERDICT.schema["properties"]["verdict"]["enum"]) == set(get_args(Outcome))


def test_shipped_specs_fit_the_schema():
    for path in SHIPPED:
        SPEC.validate(yaml.safe_load(path.read_bytes()))


@pytest.mark.parametrize(
    "change",
    [
        {"difusion": 1},
        {"calculus": "euler"},
        {"search": {"degree": 99}},
        {"jumps": [{"rate": 1}]},
        {"covariance": 1},
        {"jumps": [{"rate": 1, "size": "J", "draw": {"J": {"law": "normal", "mean": 0}}}]},
    ],
)
def test_the_spec_schema_catches_slips(change):
    assert SPEC.is_valid(STARTER)
    assert not SPEC.is_valid(STARTER | change)


def test_the_verdict_schema_names_every_field():
    result = Result("reduction", 0.2, "power", 4, 1.0, 0.1, Tail(1.0, 2.0, 0.1), "why")
    failure = Failure("cause", 1, 2, True)
    document = Verdict("a", "error", witness={"x": 1.0}, results=(result,), error=failure).to_json()
    VERDICT.validate(document)
    keys = VERDICT.schema["properties"]
    assert set(document) == set(keys)
    assert set(document["results"][0]) == set(keys["results"]["items"]["properties"])
    assert set(document["error"]) == set(keys["error"]["properties"])
    assert not VERDICT.is_valid(document | {"upper_bound": 1.5})


@pytest.mark.slow
def test_a_real_verdict_fits_the_schema():
    problem = sdeverify.load(ROOT / "specs/population-growth.yaml")
    verdict = sdeverify.check(problem, method="reduction", rate=1, degree=4, effort="quick")
    assert verdict.upper_bound < 1
    VERDICT.validate(json.loads(json.dumps(verdict.to_json(), allow_nan=False)))


@pytest.mark.parametrize("name", ["spring", "a: b # c", "null", "σ\n𝜎"])
def test_the_starter_keeps_its_name(name):
    problem = read(starter_spec(name))
    assert (problem.name, problem.notes) == (name, ())


def test_the_starter_still_reads_with_its_comments_switched_on():
    problem = read(re.sub(r"(?m)^# (\w+: )", r"\1", starter_spec("spring")))
    assert problem.system.jumps and problem.system.disturbances and problem.uniform_start


@pytest.mark.parametrize("page", ["spec.md", "models.md"])
def test_the_specs_in_the_docs_read(page):
    blocks = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL)
    specs = [block for block in blocks if "variables:" in block]
    assert specs
    for block in specs:
        assert read(block).notes == ()
        SPEC.validate(yaml.safe_load(block))


def test_reading_imports_nothing_heavy():
    script = (
        "import sys; from sdeverify.advice.reading import load; load(sys.argv[1]);"
        "print(*sorted({'numpy', 'scipy', 'sympy', 'cvxopt'} & set(sys.modules)))"
    )
    command = [sys.executable, "-c", script, ROOT / "specs/noisy-pendulum.yaml"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip() == ""
