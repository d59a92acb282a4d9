import math

import pytest
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from spec_support import line, plane, refusal, symbolic

from sdeverify.advice.reading import load
from sdeverify.core.spec import SpecError

x, y, t = sympy.symbols("x y t")
SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=80)


def problem_with(drift):
    box = {"x": [1, 2], "y": [1, 2]}
    return load({"variables": ["x", "y"], "drift": [drift, 0], "domain": box, "initial": box, "unsafe": box})


def value_of(text):
    problem = problem_with(text)
    return symbolic(problem, problem.system.drift[0])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.1 + 1e-3 + 010 + .5 + 2.", sympy.Rational(12601, 1000)),
        ("-x^2", -(x**2)),
        ("2^3^2", 512),
        ("x/2/4*y", x * y / 8),
        ("x - y - 1", x - y - 1),
        ("2**-2*x", x / 4),
        ("−2x² + 3·y × t", -2 * x**2 + 3 * y * t),
        ("x²y", x**2 * y),
        ("x^2 y", x**2 * y),
        ("2(x + 1)(y – 1)x", 2 * (x + 1) * (y - 1) * x),
        ("1.5×10⁻³", sympy.Rational(3, 2000)),
        ("1e−3", sympy.Rational(1, 1000)),
        ("½x", x / 2),
        ("2·10^3·x", 2000 * x),
        ("𝑥 ÷ 4", x / 4),
        ("√2*√8", 4),
        ("sqrt(2)*sqrt(3)*sqrt(6)", 6),
        ("1/sqrt(2)", sympy.sqrt(2) / 2),
        ("x^1.5", x ** sympy.Rational(3, 2)),
        ("x^-0.5", 1 / sympy.sqrt(x)),
        ("2π", 2 * sympy.pi),
        ("|3 - pi|", sympy.pi - 3),
        ("2 sin(x)cos(-x)", 2 * sympy.sin(x) * sympy.cos(x)),
        ("tan(x/2)", sympy.sin(x / 2) / sympy.cos(x / 2)),
        ("sinh(x) + ln(y)", (sympy.exp(x) - sympy.exp(-x)) / 2 + sympy.log(y)),
        ("“x + 1”", x + 1),
    ],
)
def test_spellings(text, expected):
    assert sympy.expand(value_of(text) - expected) == 0


@pytest.mark.parametrize(
    ("text", "fix"),
    [
        ("x(1-x)", "x*(1-x)"),
        ("1/2x", "`(1/2)*x` or `1/(2*x)`"),
        ("x/2(y+1)", "ambiguous"),
        ("x^2y", "x^2*y"),
        ("√2x", "ambiguous"),
        ("1 000", "in one piece"),
        ("1.2.3", "operator is missing"),
        ("|2|x|-1|", "operator is missing"),
        ("0,5*x", "0.5"),
        ("1,000", "1000"),
        ("0·5x", "`0.5` or `0*5`"),
        ("xy", "x*y"),
        ("X", "`x`"),
        ("e^x", "exp(x)"),
        ("xʸ", "no meaning"),
        ("sin x", "sin(x)"),
        ("sin^2(x)", "sin(x)^2"),
        ("x dW", "coefficients"),
        ("5%", "0.05"),
        ("\\sigma x", "LaTeX"),
        ("x +", "found nothing"),
        ("(x", "never closed"),
        ("x <= 1", "not a condition"),
        ("1/(x - x)", "division by zero"),
        ("sqrt(-2)", "negative"),
        ("log(1 - pi)", "not a real number"),
        ("1/sin(pi)", "not a real number"),
        ("inf", "infinity"),
        ("__import__('os')", "unknown function"),
        ("x^1/2", "`x^(1/2)`"),
        ("x^0·5", "`0.5` or `0*5`"),
        *((f"0{dot}5", "`0.5` or `0*5`") for dot in "⋅∙•"),
        ("max(x, 0,5)", "0.5"),
        ("sin(0,5)", "0.5"),
        ("max(x)", "several numbers"),
        ("np.max(x, 0)", "np.maximum"),
        ("clip(x, 1)", "3 arguments"),
        ("clip(x, 1, -1)", "wrong way round"),
        ("(-8)^(1/3)", "not a real number"),
        ("(-2)^x", "base above 0"),
        ("asin(2)", "not a real number"),
        ("heaviside(x)", "(1 + sign(x))/2"),
        ("-y - 2*x'", "not a derivative"),
        ("norm([x y])", "put a comma"),
        ("5 s", "units are not read"),
        ("5 min", "units are not read"),
    ],
)
def test_what_has_two_readings_or_none_is_refused_with_the_fix(text, fix):
    assert fix in refusal(problem_with, text).message


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("max(x, y, 1.5) - min(x, 2*y - 2)", lambda x, y: max(x, y, 1.5) - min(x, 2 * y - 2)),
        ("max(0,x-y)^2 + clip(x,0,1)", lambda x, y: max(0, x - y) ** 2 + 1),
        ("clip(3*x - 4, -0.5, 1)", lambda x, y: min(max(3 * x - 4, -0.5), 1)),
        ("clip(x, y, 1.6)", lambda x, y: min(max(x, y), 1.6)),
        ("np.clip(x - y, 0, np.inf) + clip(x, -inf, y)", lambda x, y: max(x - y, 0) + min(x, y)),
        ("sign(y - x) + sgn(2*x - 2*y)/4 + sign(-pi)", lambda x, y: 0.75 * math.copysign(1, y - x) - 1),
        (
            "x^0.23*x^0.5/x^(1/3) + 2^x + x^y + y^pi",
            lambda x, y: x ** (0.73 - 1 / 3) + 2**x + x**y + y**math.pi,
        ),
        ("pow(x, -1.7) + 8^(2/3) + 0^0.3 + np.e^x", lambda x, y: x**-1.7 + 4 + math.exp(x)),
        (
            "arcsin(x/2) + acos(-y/2) + asin(1)",
            lambda x, y: math.asin(x / 2) + math.acos(-y / 2) + math.pi / 2,
        ),
        ("atan2(y - 1.5, x - 1.5)", lambda x, y: math.atan2(y - 1.5, x - 1.5)),
        ("atan2(-y, 2) + atan2(0, -1)", lambda x, y: math.atan2(-y, 2) + math.pi),
        ("log10(x) + log2(y) + log10(0.001)", lambda x, y: math.log10(x) + math.log2(y) - 3),
        ("erf(-x) + np.maximum(x, y) + math.pi", lambda x, y: math.erf(-x) + max(x, y) + math.pi),
        ("x.^2.*y./(1 + x) + 2.*y", lambda x, y: x**2 * y / (1 + x) + 2 * y),
        ("norm([x, y]) + hypot(x, 1)", lambda x, y: math.hypot(x, y) + math.hypot(x, 1)),
    ],
)
def test_functions_agree_with_python(text, expected):
    value = value_of(text)
    for a, b in ((1.1, 1.2), (1.3, 1.9), (1.9, 1.1), (1.7, 1.55)):
        assert float(value.subs({x: a, y: b})) == pytest.approx(expected(a, b), abs=1e-12)


def test_exact_values_leave_no_term():
    assert problem_with("8^(2/3) + log10(100) + max(2, 3) + x^0.3*x^0.7 + erf(0)").system.terms == ()


@pytest.mark.parametrize(
    "name",
    [
        "max",
        "sign",
        "erf",
        "goal",
        "np",
        "oo",
        "S",
        "I",
        "E",
        "beta",
        "lambda",
        "σ",
        "on",
        "pi",
        "t",
        "sin",
        "in",
        "inf",
        "e",
    ],
)
def test_any_identifier_is_a_name(name):
    problem = line(parameters=f"{{{name}: 3}}", drift=f"[{name}*x]")
    assert symbolic(problem, problem.system.drift[0]) == 3 * x


def test_subscripts_and_lookalike_letters_are_one_name():
    problem = plane(variables="[x1, µ]", drift="[x₁, μ]", initial="x1 == 0", unsafe="x₁ >= 1")
    assert problem.system.drift == problem.system.ring.gens()[:2]


def test_a_number_is_not_confused_with_a_multiple_of_a_name():
    assert "2*E1" in refusal(line, parameters="{E1: 3}", drift="2E1").message
    assert "`2*e - 3*x`" in refusal(line, parameters="{e: 3}", drift="-2e-3x").message
    assert "3*E2F" in refusal(line, parameters="{E2F: 3, F: 1}", drift="3E2F").message
    assert line(parameters="{e: 3, a: 2e-1}").parameters["a"] == "1/5"


def test_a_spelt_out_greek_name_is_suggested():
    assert "`sigma`" in refusal(line, parameters="{sigma: 1}", drift="σ").message


def arithmetic(children):
    """Pairs of a text and its precedence, bracketed only where Python's grammar needs it."""

    def within(part, level):
        return part[0] if part[1] >= level else f"({part[0]})"

    return st.one_of(
        st.builds(
            lambda a, op, b: (f"{a[0]} {op} {within(b, 1)}", 0), children, st.sampled_from("+-"), children
        ),
        st.builds(lambda a, b: (f"{within(a, 1)}*{within(b, 2)}", 1), children, children),
        st.builds(lambda a, n: (f"{within(a, 1)}/{n}", 1), children, st.integers(1, 9)),
        st.builds(lambda a: (f"-{within(a, 2)}", 2), children),
        st.builds(lambda a, n: (f"{within(a, 4)}**{n}", 3), children, st.sampled_from([0, 2, 3])),
    )


def with_functions(children):
    forms = ["sin({})", "cos({})", "tanh({})", "exp(sin({}))", "sqrt(1 + ({})**2)", "sqrt(({})**2)"]
    forms += ["log(2 + cos({}))", "(1/(3 + 3*({})**2))", "(1/sqrt(2 + 2*({})**2))"]
    return arithmetic(children) | st.builds(
        lambda f, a: (f.format(a[0]), 4), st.sampled_from(forms), children
    )


LEAVES = ["x", "y", "t", "0", "1", "7", "0.1", "2.50", "3e-2"]
ROOTS = [
    "sqrt(2)",
    "sqrt(6)",
    "sqrt(0.3)",
    "sqrt(x)",
    "sqrt(2*x)",
    "sqrt(sqrt(y))",
    "y**0.3",
    "x**0.25",
    "abs(x - y)",
    "y**1.5",
    "pi",
]


def texts(leaves, extend):
    atoms = st.sampled_from([(leaf, 3 if "**" in leaf else 4) for leaf in leaves])
    return st.recursive(atoms, extend, max_leaves=8).map(lambda part: part[0])


@SEEDED
@given(texts(LEAVES, arithmetic))
def test_polynomials_agree_with_sympy_exactly(text):
    expected = sympy.expand(sympy.sympify(text, rational=True))
    assert value_of(text) == expected
    assert value_of(text.replace("**", "^").replace("*", " · ").replace("-", "−")) == expected


@SEEDED
@given(texts(LEAVES + ROOTS, with_functions))
def test_roots_and_functions_agree_with_sympy(text):
    point = {x: sympy.Rational(7, 5), y: sympy.Rational(13, 11), t: sympy.Rational(2, 7)}
    expected = sympy.sympify(text, rational=True).subs(point).evalf(40)
    assume(abs(expected) < 1e20)
    assert abs(value_of(text).subs(point).evalf(40) - expected) < 1e-15


PIECES = [
    *"xyt0129.e+-*/^()|,<>= ²√½∞[]'@",
    "max(",
    "diag(",
    "clip(",
    "atan2(",
    "**",
    "sqrt(",
    "sin(",
    "exp(",
    "log(",
    "abs(",
    " and ",
    " or ",
    "pi",
]


@settings(SEEDED, max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=10).map("".join) | st.text(max_size=8))
def test_any_text_gives_a_value_or_a_clean_error(text):
    for key, value in (("drift", [text, 0]), ("unsafe", text), ("unsafe", f"{text} >= x")):
        spec = {"variables": ["x", "y"], "drift": [0, 0], "initial": "x == 0", "unsafe": "x >= 1", key: value}
        try:
            assert load(spec).variables == ("x", "y")
        except SpecError as error:
            assert error.message.isprintable()
