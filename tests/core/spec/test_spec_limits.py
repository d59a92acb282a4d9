import pytest
from oversized_specs import OVERSIZED, numbered
from spec_support import ROOT, line, read, refusal

from sdeverify.core.spec import limits, load


@pytest.mark.parametrize("case", OVERSIZED)
def test_a_spec_past_a_limit_is_refused(case):
    make, cause = OVERSIZED[case]
    assert cause in refusal(read, make()).message


def test_a_mapping_that_holds_itself_is_refused():
    spec = {}
    spec["drift"] = [spec]
    assert "limit" in refusal(load, spec).message
    assert "limit" in refusal(load, {"drift": 10**100_000}).message


def test_the_limits_leave_room_for_a_large_real_model():
    size = limits.MAX_VARIABLES
    rows = ", ".join(str(["0.1" if i == j else "0" for j in range(size)]) for i in range(size))
    problem = line(
        variables=f"[{numbered('x{i}', size)}]",
        drift=f"[{numbered('sin(x{next} - x{i}) - x{i}^3', size - 1)}, -x0]",
        diffusion=f"[{rows}]",
        domain=f"[{numbered('abs(x{i}) <= 3', size)}]",
        initial=numbered("x{i}^2", size, " + ") + " <= 1",
        unsafe=numbered("abs(x{i}) >= 2", size, " or "),
    )
    assert (len(problem.sets.unsafe), len(problem.system.terms), problem.notes) == (128, 63, ())


def test_the_docs_state_every_limit():
    table = (ROOT / "docs/spec.md").read_text(encoding="utf-8").partition("## Limits")[2]
    for name, value in vars(limits).items():
        if name.startswith("MAX_"):
            assert f"{value:,}" in table, name
