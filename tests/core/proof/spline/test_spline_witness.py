"""A lower bound's start must be shown to be initial, also where it is only known to lie on a segment."""

import pytest
from flint import fmpq

import sdeverify
from sdeverify.core.proof.errors import Rejected
from sdeverify.core.proof.spline.question import Question
from sdeverify.core.proof.spline.witness import witness_region

ROOT_OF_TWO, NEAR, NONE = fmpq(1414, 1000), fmpq(1, 1000), fmpq(0)


def region(initial, witness, reach):
    spec = {"variables": ["x", "y"], "drift": [0, 0], "diffusion": "eye(2)", "unsafe": "x >= 5", "horizon": 1}
    return witness_region(Question(sdeverify.load(spec | {"initial": initial})), witness, reach, False)


def test_a_segment_across_a_circle_is_a_witness():
    pieces, near = region("x^2 + y^2 == 3 and x >= 1", (ROOT_OF_TWO, fmpq(1)), (NEAR, NONE))
    assert len(pieces) == 1 and near == (ROOT_OF_TWO, 1)


@pytest.mark.parametrize(
    ("initial", "reach"),
    [
        ("x^2 + y^2 == 3", ()),
        ("x^2 + y^2 == 3", (NEAR / 10, NONE)),
        ("x^2 + y^2 == 3", (-NEAR, NONE)),
        ("x^2 + y^2 == 3", (NEAR, NEAR)),
        ("x^2 + y^2 == 3 and x <= 1.4141", (NEAR, NONE)),
        ("x^2 + y^2 == 3 and x*y == 1.414", (NEAR, NONE)),
        ("x^2 + y^2 == 3 and y <= 0.5", (NEAR, NONE)),
    ],
)
def test_a_segment_that_may_miss_the_initial_set_is_rejected(initial, reach):
    with pytest.raises(Rejected, match="witness"):
        region(initial, (ROOT_OF_TWO, fmpq(1)), reach)
