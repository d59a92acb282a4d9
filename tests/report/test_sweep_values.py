import pytest

from sdeverify import SpecError
from sdeverify.report.values import expanded, listed


@pytest.mark.parametrize(
    ("typed", "values"),
    [
        ("0.1,0.15,...,0.3", "0.1 0.15 0.2 0.25 0.3"),
        ("0.10, 0.2, …, 0.40", "0.10 0.2 0.3 0.40"),
        ("1,0.5,...,-1", "1 0.5 0 -0.5 -1"),
        ("1/3,2/3,...,5/3", "1/3 2/3 1 4/3 5/3"),
        ("1,...,4", "1 2 3 4"),
        ("1,2,...,3", "1 2 3"),
        ("1e-6,1e-5,1e-4,...,0.1", "1e-6 1e-5 1e-4 0.001 0.01 0.1"),
        ("1,2,...,4,6,...,10,inf", "1 2 3 4 6 8 10 inf"),
        ("[1,2],max(1,2),pi/2", "[1,2] max(1,2) pi/2"),
    ],
)
def test_a_range_has_exact_steps_and_keeps_what_was_typed(typed, values):
    assert expanded(listed(typed)) == values.split()


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("0.1,...,0.5", "two values before"),
        ("0.1,0.2,...", "both sides"),
        ("...,1", "both sides"),
        ("0.1...0.5", "write a range as"),
        ("0.1,0.2,...,0", "do not lead towards 0"),
        ("1,1,...,2", "do not lead"),
        ("1,2,5,...,100", "neither equal steps"),
        ("0.1,0.25,...,0.5", "end the range at 0.4 or 0.55"),
        ("0,1e-9,...,1", "more than 100,000 values"),
        ("1,0.5,0.25,...,1e-999", "more than 1,000 values"),
        ("1,2,...,inf", "plain numbers"),
    ],
)
def test_a_range_with_no_single_reading_is_refused(typed, cause):
    with pytest.raises(SpecError, match=cause):
        expanded(listed(typed))
