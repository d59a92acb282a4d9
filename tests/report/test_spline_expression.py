import pickle

import numpy as np
import pytest
import sympy
from flint import fmpq
from scipy.interpolate import BSpline

from sdeverify.report import spline_expression
from sdeverify.report.spline_expression import Axis, TensorSpline

AXES = (
    Axis.clamped([fmpq(-1), fmpq(1, 3), fmpq(2), fmpq(3)], 3),
    Axis.clamped([fmpq(0), fmpq(1), fmpq(3)], 2, 2),
)
FACTORS = [np.random.default_rng(size).normal(size=size) for size in (6, 5)]


@pytest.mark.parametrize("most", [0, 1000])
@pytest.mark.parametrize("orders", [(0, 0), (2, 1)])
def test_both_forms_agree_with_scipy_in_every_use(monkeypatch, most, orders):
    monkeypatch.setattr(spline_expression, "MOST_SPELT_OUT", most)
    x, t = sympy.symbols("x t")
    spline = TensorSpline(AXES, np.outer(*FACTORS)).expression([x, t])
    assert spline.has(sympy.Piecewise) == bool(most) and spline.free_symbols == {x, t}
    spline = spline.diff(x, orders[0], t, orders[1])
    first, second = (
        BSpline(list(map(float, axis.knots)), factor, axis.degree)
        for axis, factor in zip(AXES, FACTORS, strict=True)
    )
    xs, ts = np.array([-1, 0.25, 2.5, 3]), np.array([0, 2.75, 0.5, 3])
    truth = first(xs, orders[0]) * second(ts, orders[1])
    assert sympy.lambdify([x, t], spline)(xs, ts) == pytest.approx(truth)
    for form in (spline, spline.rewrite(sympy.Piecewise)):
        exact = [form.subs({x: sympy.Rational(a), t: sympy.Rational(b)}) for a, b in zip(xs, ts, strict=True)]
        assert all(value.is_Rational for value in exact) and list(map(float, exact)) == pytest.approx(truth)
    assert float(spline.subs({x: sympy.sqrt(2), t: 0.5})) == pytest.approx(
        first(2**0.5, orders[0]) * second(0.5, orders[1])
    )
    assert sympy.latex(spline)
    assert pickle.loads(pickle.dumps(spline)).subs({x: 1, t: 2}) == spline.subs({x: 1, t: 2})


def test_one_expression_may_hold_a_spline_twice_or_its_coefficients_on_other_knots(monkeypatch):
    monkeypatch.setattr(spline_expression, "MOST_SPELT_OUT", 0)
    x, ramp = sympy.Symbol("x"), np.array([0.0, 1.0])
    first, again, wider = (
        TensorSpline((Axis.clamped([fmpq(0), fmpq(end)], 1),), ramp.copy()).expression([x])
        for end in (1, 1, 2)
    )
    total = first + again.subs(x, x / 4) + wider
    assert [float(total.subs(x, 1)), sympy.lambdify(x, total)(1.0)] == pytest.approx([1.75, 1.75])
