import math

import pytest
from scipy.special import gammaincc
from spec_support import ROOT

import sdeverify

GALLERY = sorted(ROOT.glob("specs/*/*.yaml"))


def normal(z):
    return math.erfc(-z / math.sqrt(2)) / 2


def absorbed(start, alpha, beta, time):
    """The chance that dF = alpha F^beta dW has reached 0: an upper incomplete gamma function."""
    return gammaincc(1 / (2 - 2 * beta), start ** (2 - 2 * beta) / (2 * (alpha * (1 - beta)) ** 2 * time))


@pytest.mark.parametrize("path", GALLERY, ids=lambda path: path.stem)
def test_each_example_has_a_source_and_is_in_the_docs(path):
    assert path.read_text(encoding="utf-8").startswith("# Source: ")
    assert f"(../{path.relative_to(ROOT).as_posix()})" in (ROOT / "docs/models.md").read_text(
        encoding="utf-8"
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("control/reach-by-deadline", normal(-math.sqrt(2)) - math.exp(8) * normal(-3 * math.sqrt(2))),
        ("finance/cev-default", absorbed(2.1, 1.75, 0.23, 1)),
        ("finance/ruin-exponential-claims", math.exp(-10) / 1.25),
    ],
)
def test_a_quick_check_brackets_the_closed_form(name, truth):
    verdict = sdeverify.check(sdeverify.load(ROOT / f"specs/{name}.yaml"), effort="quick")
    assert verdict.lower_bound <= truth <= verdict.upper_bound < 1
