import subprocess
import sys
from dataclasses import replace

import numpy
from flint import fmpq
from spec_support import ROOT, SHIPPED, read, refusal, text_of

from sdeverify.advice.reading import load, revised
from sdeverify.core import spec

MAPPING = {
    "variables": ["x"],
    "parameters": {"a": 1, "K": [[1, 2]]},
    "drift": "-K*[x, a]",
    "diffusion": "sqrt(3 - t)",
    "initial": "x == 0",
    "unsafe": "x >= 2",
    "horizon": "a",
}


def test_what_was_set_stays_set():
    first = load(MAPPING, set={"K": numpy.array([[0.5, 3]])})
    second = revised(first, {"threshold": 0.1, "degree": 4}, set={"a": 2})
    assert second.parameters == {"a": "2", "K": "[[1/2, 3]]"}
    assert (second.horizon, second.threshold, second.settings.degree) == (2, fmpq(1, 10), 4)
    third = revised(revised(second, {"horizon": 0.5}), set={"a": [1, 2]})
    assert (third.horizon, third.variables, third.path) == (fmpq(1, 2), ("x", "a"), None)


def test_another_horizon_is_checked_for_slips():
    error = refusal(revised, load(MAPPING), {"horizon": 4})
    assert "below 0 at t = " in error.message and error.line is None
    problem = read(text_of(diffusion="sqrt(3 - t)", horizon="1"))
    assert str(refusal(revised, problem, {"horizon": "inf"})).startswith("model.yaml:5:12: ")


def test_advice_never_changes_a_problem():
    for path in SHIPPED:
        assert replace(load(path), notes=(), unsafe_start=None) == spec.load(path)


def test_the_trusted_reader_loads_nothing_outside_core():
    script = (
        "import sys; from sdeverify.core.spec import load; load(sys.argv[1]);"
        "print(*(m for m in sys.modules if m.startswith('sdeverify.') and '.core' not in m))"
    )
    command = [sys.executable, "-c", script, ROOT / "specs/finance/merton-barrier.yaml"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip() == ""
