from fractions import Fraction

import click
from hypothesis import given, settings
from hypothesis import strategies as st

from sdeverify.cli.terminal import ROWS_PER_OUTCOME, SummaryTable
from sdeverify.core.verdict import Verdict, lower_text, printable, upper_text


@settings(derandomize=True, database=None)
@given(st.floats(0, 1, allow_subnormal=False))
def test_shortened_bounds_are_still_bounds(bound):
    exact = Fraction(repr(bound))
    lower, upper = Fraction(lower_text(bound)), Fraction(upper_text(bound))
    assert lower <= exact <= upper <= lower + exact / 1000


def test_control_characters_are_spelt_out_and_the_rest_is_kept():
    assert printable("σ [a, b]\x1b[2J\r\n\x9b\u202e") == r"σ [a, b]\x1b[2J\r\n\x9b\u202e"


def test_a_long_table_is_cut_but_a_rare_failure_keeps_its_row():
    table = SummaryTable()
    for index in range(1000):
        table.add(f"spec-{index}", Verdict("spec", "unsafe" if index == 900 else "safe"))
    *_, last_row, more, counts = click.unstyle(table.text(1.0)).splitlines()
    assert last_row.split()[:2] == ["spec-900", "unsafe"]
    assert more.startswith(f"... and {999 - ROWS_PER_OUTCOME} more")
    assert counts == "1000 specs in 1.0 s: 999 safe, 1 unsafe"
