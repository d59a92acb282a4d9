import pickle

import pytest
import sympy
from spec_support import line, refusal, symbolic

x, J = sympy.symbols("x J")


def jumping(law, size="J", **keys):
    return line(jumps=f"[{{rate: 2, draw: {{J: {{{law}}}}}, size: [{size}]}}]", **keys)


def written(problem):
    [draw], [jump] = problem.system.draws, problem.system.jumps
    return draw.law, [symbolic(problem, each) for each in draw.parameters], symbolic(problem, jump.size[0])


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        ("law: exponential, mean: 3", ("exponential", [3], J)),
        ("sd: sqrt(2), mean: -1, law: Normal", ("normal", [-1, sympy.sqrt(2)], J)),
        ("law: uniform, low: -pi, high: 0", ("uniform", [-sympy.pi, 0], J)),
        ("law: lognormal, mu: -2, sigma: 1", ("lognormal", [-2, 1], J)),
        ("law: gamma, scale: 2, shape: 5", ("gamma", [5, 2], J)),
        ("law: exponential, mean: 1 + x^2", ("exponential", [1], J + J * x**2)),
        ("law: normal, mean: x, sd: 2", ("normal", [0, 1], x + 2 * J)),
        ("law: uniform, low: x, high: x + 3", ("uniform", [0, 1], x + 3 * J)),
        ("law: lognormal, mu: x, sigma: 2", ("normal", [0, 1], sympy.exp(x + 2 * J))),
        ("law: gamma, shape: 2, scale: x^2", ("gamma", [2, 1], J * x**2)),
    ],
)
def test_a_draw_has_constant_parameters_in_the_order_of_its_law(law, expected):
    assert written(jumping(law)) == expected


def test_each_jump_has_its_own_draw_between_the_disturbances_and_the_terms():
    problem = line(
        disturbances="{d: [0, 1]}",
        definitions="{capped: exp(Y)}",
        jumps="""
  - {rate: 0, draw: {Y: {law: exponential, mean: 9}}, size: Y}
  - {rate: d, draw: {Y: {law: exponential, mean: 1}}, size: capped}
  - {rate: 1, draw: {Y: {law: exponential, mean: 2}}, size: Y + capped}""",
    )
    system = pickle.loads(pickle.dumps(problem)).system
    _, _, d, first, second, of_first, of_second = system.ring.gens()
    assert [draw.parameters for draw in system.draws] == [(1,), (2,)]
    assert [(jump.rate, *jump.size) for jump in system.jumps] == [(d, of_first), (1, second + of_second)]
    assert [term.argument for term in system.terms] == [first, second]


@pytest.mark.parametrize(
    ("law", "keys", "cause"),
    [
        ("law: exponential, mean: -1", {}, "the `mean` of the exponential law of `J` must be above 0"),
        ("law: normal, mean: 0, sd: 0", {}, "`sd`"),
        ("law: uniform, low: 1, high: 1", {}, "`high` - `low`"),
        ("law: lognormal, mu: 0, sigma: 3 - pi", {}, "`sigma`"),
        ("law: gamma, shape: 0, scale: 1", {}, "`shape`"),
        ("law: gamma, shape: 1 + x^2, scale: 1", {}, "must be a constant"),
        ("law: exponential, mean: m", {"parameters": "{m: [-1, 1]}"}, "negative at m = -"),
        ("law: exponential, rate: 2", {}, "its reciprocal, as `mean`"),
        ("law: normal, mean: 0, std: 1", {}, "did you mean `sd`"),
        ("law: normal, mean: 0", {}, "needs `mean` and `sd`"),
        ("law: pareto", {}, "exponential, normal"),
        ("mean: 1", {}, "`law` is missing"),
        ("law: exponential, mean: 1", {"drift": "J"}, "only in the size"),
        ("law: exponential, mean: 1", {"definitions": "{u: 2*J}", "unsafe": "x >= u"}, "only in the size"),
        ("law: exponential, mean: 1", {"parameters": "{J: 1}"}, "already a parameter"),
    ],
)
def test_a_bad_draw_is_refused_with_its_place(law, keys, cause):
    error = refusal(jumping, law, **keys)
    assert cause in error.message and error.line
