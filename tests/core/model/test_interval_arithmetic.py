import math
from itertools import combinations_with_replacement, product

import pytest
from flint import arb, ctx, fmpq

from sdeverify.core.model import intervals
from sdeverify.core.model.polynomial import ring
from sdeverify.core.model.system import Term

X, Y = ring(2).gens()
POINTS = [fmpq(n, 4) for n in (-40, -4, -1, 0, 2, 4, 9)]
INTERVALS = [
    *combinations_with_replacement(POINTS, 2),
    *((end, None) for end in POINTS),
    *((None, end) for end in POINTS),
    (None, None),
]
FUNCTIONS = [
    *((name, None, getattr(math, name)) for name in ("sin", "cos", "exp", "tanh", "log", "sqrt")),
    *((name, None, getattr(math, name)) for name in ("asin", "acos", "atan", "erf")),
    ("abs", None, abs),
    ("sign", None, lambda x: (x > 0) - (x < 0)),
    ("reciprocal", None, lambda x: 1 / x),
    ("power", fmpq(3, 10), lambda x: math.pow(x, 0.3)),
    ("power", fmpq(-3, 10), lambda x: math.pow(x, -0.3)),
]


def inside(interval):
    return [x for x in POINTS if intervals.is_within((x, x), interval)]


@pytest.mark.parametrize(("name", "exponent", "function"), FUNCTIONS)
def test_the_range_of_a_term_holds_its_values_and_is_none_only_if_one_is_missing(name, exponent, function):
    for interval in INTERVALS:
        found = intervals.term_range(Term(name, X, "", exponent), interval)
        try:
            values = [function(float(x)) for x in inside(interval)]
        except (ValueError, ZeroDivisionError):
            assert found is None
            continue
        low, high = found
        assert low is None or float(low) <= min(values) + 1e-12
        assert high is None or float(high) >= max(values) * (1 - 1e-15) - 1e-12


def test_the_range_of_a_polynomial_holds_its_values():
    poly = X**2 * Y - 3 * X * Y**3 + Y**2 - 1
    for box in product(INTERVALS[::3], repeat=2):
        found = intervals.polynomial_range(poly, box)
        assert all(intervals.is_within((poly(*p),) * 2, found) for p in product(*map(inside, box)))


def test_an_enclosure_does_not_depend_on_global_state(monkeypatch):
    term = Term("power", X, "", fmpq(1, 3))
    expected = intervals.outwards(intervals.term_ball(term, arb(2)))
    monkeypatch.setattr(ctx, "prec", 8)
    monkeypatch.setattr(ctx, "cap", 1)
    assert intervals.outwards(intervals.term_ball(term, arb(2))) == expected
    assert expected[0] ** 3 < 2 < expected[1] ** 3 and (ctx.prec, ctx.cap) == (8, 1)
