"""The search for a margin, against provers that know the risk in closed form."""

import math

import pytest
from cli_support import passage

from sdeverify import Verdict
from sdeverify.batch.margin import MarginSearch, Span


class Prover:
    """Its bounds are off-centre, and never narrower than `best`. A costly call is one near the crossing."""

    def __init__(self, risk, threshold, best=1e-4, has_lower=True):
        self.risk, self.threshold, self.best, self.has_lower = risk, threshold, best, has_lower
        self.estimates = self.proofs = self.undecided = 0

    def __call__(self, values, width):
        assert len(values) <= 2
        return [self.verdict(float(value), width) for value in values]

    def verdict(self, value, width):
        risk, spread = self.risk(value), 1 + max(width or 0, self.best)
        lower, upper = risk * self.has_lower / spread**0.7, min(risk * spread**0.3, 1)
        outcome = "safe" if upper <= self.threshold else "unsafe" if lower > self.threshold else "unknown"
        self.estimates += width is not None
        self.proofs += width is None
        self.undecided += width is None and outcome == "unknown"
        return Verdict("spec", "bounded" if width else outcome, upper_bound=upper, lower_bound=lower)

    def margin(self, low, high, tolerance=0.02):
        return MarginSearch(Span("v", low, high), self.threshold, tolerance, self).run()


def ruin(edge):
    return math.expm1(100 * edge) / math.expm1(200 * edge) if edge else 0.5


CASES = {
    "noise": (lambda sigma: passage(0.3, 1, 0, sigma), "0.05", "0.9"),
    "noise from zero": (lambda sigma: sigma and passage(0.3, 1, 0, sigma), "0", "2"),
    "horizon": (lambda time: -math.expm1(-0.3 * time), "1e-9", "100"),
    "a falling risk": (ruin, "0.001", "0.3"),
    "through zero": (ruin, "-0.1", "0.3"),
    "negative": (lambda rest: passage(-50 - rest, 1, 0, 5), "-100", "-51"),
}


@pytest.mark.parametrize("threshold", [1e-8, 1e-3, 0.05, 0.4])
@pytest.mark.parametrize("case", CASES)
def test_the_crossing_is_bracketed_closely_by_few_searches(case, threshold):
    risk, low, high = CASES[case]
    prover = Prover(risk, threshold)
    margin = prover.margin(low, high)
    assert risk(margin.safe) <= threshold < risk(margin.unsafe)
    assert abs(margin.safe - margin.unsafe) <= 0.02 * min(abs(margin.safe), abs(margin.unsafe))
    assert [verdict.verdict for verdict in margin.verdicts] == ["safe", "unsafe"]
    assert [float(text) for text in margin.typed] == [margin.safe, margin.unsafe]
    assert (prover.proofs, prover.undecided, margin.exit_code) == (2, 0, 0) and prover.estimates <= 16 + len(
        [low, high]
    )


def test_a_crossing_at_zero_and_a_step_are_bracketed():
    for risk, threshold in ((ruin, 0.5), (lambda value: float(value < 0.0123), 0.5)):
        margin = Prover(risk, threshold).margin("-0.1", "0.3")
        assert risk(margin.safe) <= threshold < risk(margin.unsafe) and margin.safe - margin.unsafe < 2.5e-4


def test_a_finer_tolerance():
    margin = Prover(ruin, 0.05, best=1e-7).margin("0.001", "0.3", tolerance=1e-4)
    assert margin.unsafe < math.log(19) / 100 < margin.safe < 1.0001 * margin.unsafe


@pytest.mark.parametrize(
    ("threshold", "safe", "unsafe", "code"), [(0.9, 0.01, None, 0), (1e-9, None, 0.05, 4)]
)
def test_a_range_with_no_crossing_gives_its_nearest_end(threshold, safe, unsafe, code):
    margin = Prover(ruin, threshold).margin("0.01", "0.05")
    assert (margin.safe, margin.unsafe, margin.exit_code) == (safe, unsafe, code)
    assert (
        "wider range" in margin.notes[-1]
        and f'<td data-label="v">{safe or unsafe}</td>' in margin._repr_html_()
    )


def test_loose_bounds_give_the_closest_pair_that_they_can_and_say_so():
    prover = Prover(ruin, 0.05, best=0.5)
    margin = prover.margin("0.001", "0.3")
    assert 0.05 / 1.5**0.3 / 1.15 < ruin(margin.safe) <= 0.05 < ruin(margin.unsafe) < 0.05 * 1.5**0.7 * 1.15
    assert "not decided" in margin.notes[-1] and prover.undecided <= 5


def test_upper_bounds_alone_give_a_safe_value():
    prover = Prover(ruin, 0.05, has_lower=False)
    margin = prover.margin("0.001", "0.3")
    assert 0.045 < ruin(margin.safe) <= 0.05 and margin.unsafe is None and prover.undecided <= 3


def test_with_nothing_proved_the_margin_is_unknown():
    margin = Prover(lambda value: 1.0, 0.05, has_lower=False).margin("1", "2")
    assert (margin.safe, margin.unsafe, margin.verdicts, margin.exit_code) == (None, None, (), 3)


def dip(gain):
    return 0.26 + 0.1 * math.log(gain / 4) ** 2 / (1 + 0.2 * math.log(gain / 4) ** 2)


@pytest.mark.parametrize("threshold", [0.263, 0.3, 0.4])
def test_both_edges_of_a_safe_window_are_found(threshold):
    margin = Prover(dip, threshold).margin("0.5", "20")
    (other,) = margin.other_edges
    assert min(margin.safe, other.safe) < 4 < max(margin.safe, other.safe)
    for edge in (margin, other):
        assert dip(edge.safe) <= threshold < dip(edge.unsafe) and abs(edge.safe / edge.unsafe - 1) <= 0.021
    assert margin.to_json()["other_edges"][0]["safe"] == other.safe and other.typed[0] in margin.headline


def test_with_no_safe_value_the_best_that_was_seen_is_shown():
    margin = Prover(dip, 0.05).margin("0.5", "20")
    assert margin.safe is None and dip(margin.unsafe) < 0.265
    assert any("least risk that was seen" in note for note in margin.notes)


def test_an_interrupted_search_keeps_what_its_quick_searches_proved():
    prover = Prover(ruin, 0.05)
    margin = MarginSearch(Span("v", "0.001", "0.3"), 0.05, 0.02, prover, lambda: prover.estimates >= 2).run()
    assert prover.estimates == 2 and "interrupted" in margin.notes[0]
    assert ruin(margin.safe) <= 0.05 < ruin(margin.unsafe)
    assert [each.verdict for each in margin.verdicts] == ["safe", "unsafe"]
