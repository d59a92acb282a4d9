"""Each step derives the problem that one would write by hand, or refuses."""

import random
from contextlib import nullcontext

import pytest
from flint import fmpq

import sdeverify
from sdeverify.core.model.polynomial import ring, substitute
from sdeverify.core.model.sets import contains
from sdeverify.core.proof.errors import Rejected
from sdeverify.core.proof.simplified import restating
from sdeverify.core.proof.simplified.certificate import (
    Cases,
    Constants,
    Fact,
    Forms,
    Product,
    Ratios,
    Shear,
    Start,
    Unconfined,
    Union,
)
from sdeverify.core.proof.simplified.derivation import derive
from sdeverify.core.proof.simplified.ranges import interval, least_value
from sdeverify.core.proof.simplified.rebuilding import with_sets
from sdeverify.core.proof.simplified.restating import Restater

PAIR = {
    "variables": ["x", "y"],
    "drift": ["-x", "-2*y"],
    "diffusion": [[1, 0], [0, 1]],
    "initial": {"x": 0, "y": 0},
    "unsafe": "x >= 2",
    "horizon": 1,
}
X = {"variables": ["x"], "drift": "-x", "diffusion": 1, "initial": {"x": 0}, "unsafe": "x >= 2", "horizon": 1}
EITHER = PAIR | {"unsafe": "x >= 2 or y >= 3"}
SPLIT = Union(((0,), (1,)), ((0,), (1,)))
SIDES = ["upper", "lower"]


def derived(side, spec, *steps):
    """A step may be a function of the ring's variables."""
    problem = sdeverify.load(spec)
    for step in steps:
        derivation = derive(side, problem, step(*problem.system.ring.gens()) if callable(step) else step)
        problem = derivation.parts[0]
    return derivation


def essence(problem):
    problem = with_sets(problem)
    system, geometry = problem.system, problem.geometry
    terms = [[(t.function, t.argument) for t in listed] for listed in (system.terms, geometry.terms)]
    inputs = [(d.low, d.high) for d in system.disturbances], [(d.law, d.parameters) for d in system.draws]
    sets = geometry.sets, problem.sets, problem.inner_sets
    return system.drift, system.covariance, system.jumps, inputs, terms, sets, problem.horizon


def assert_same(problem, spec):
    assert essence(problem) == essence(sdeverify.load(spec))


def keep_x(x, *_):
    return Forms((x,))


def radius(x, y, *_):
    return Forms((x**2 + y**2,))


def test_a_radius_is_a_squared_bessel_process_and_knows_that_it_is_not_negative():
    spec = PAIR | {"drift": [0, 0], "initial": {"x": 1, "y": 2}, "unsafe": "x^2 + y^2 >= 9"}
    expected = X | {"drift": 2, "diffusion": "2*sqrt(x)", "domain": "x >= 0", "initial": {"x": 5}}
    for side in SIDES:
        assert_same(derived(side, spec, radius).parts[0], expected | {"unsafe": "x >= 9"})


@pytest.mark.parametrize("side", SIDES)
def test_terms_jumps_draws_inputs_and_moving_sets_go_with_the_states_that_use_them(side):
    def jump(law, size):
        return {"rate": 2, "draw": {"J": law}, "size": size}

    normal, uniform = {"law": "normal", "mean": 0, "sd": 2}, {"law": "uniform", "low": 0, "high": 1}
    shared = {"unsafe": "x >= 2 + exp(-t)"}
    spec = PAIR | {
        "variables": ["y", "x"],
        "disturbances": {"u": [0, 1], "d": [-1, 2]},
        "drift": ["cos(y) + u + x", "d - sin(x)"],
        "jumps": [jump(uniform, ["J", 0]), jump(normal, ["x", "J"])],
    }
    small = X | {"disturbances": {"d": [-1, 2]}, "drift": "d - sin(x)", "jumps": [jump(normal, ["J"])]}
    assert_same(derived(side, spec | shared, lambda y, x, *_: Forms((x,))).parts[0], small | shared)


@pytest.mark.parametrize(
    "change",
    [
        {"drift": ["-x + y", "-y"]},
        {"drift": ["sin(y)", "-y"]},
        {"diffusion": [["y", 0], [0, 1]]},
        {"jumps": [{"rate": "y^2", "size": [1, 0]}]},
        {"jumps": [{"rate": 1, "size": ["y", 0]}]},
    ],
)
def test_a_state_that_acts_on_the_others_cannot_be_dropped(change):
    with pytest.raises(Rejected, match="does not close"):
        derived("upper", PAIR | change, keep_x)


def test_what_cannot_be_restated_is_given_up_in_the_safe_direction():
    spec = PAIR | {"domain": "x <= 5 and y <= 1 or x <= 3", "unsafe": "x >= 2 and y >= 0 or x <= -4"}
    upper, lower = (derived(side, spec, keep_x).parts[0] for side in SIDES)
    assert_same(upper, X | {"domain": "x <= 5 or x <= 3", "unsafe": "x >= 2 or x <= -4"})
    assert_same(lower, X | {"domain": "x <= 3", "unsafe": "x <= -4"})


def test_with_a_goal_a_smaller_domain_and_a_smaller_goal_are_the_riskier():
    spec = PAIR | {"domain": "x <= 5 and y <= 1 or x <= 3", "goal": "x <= -1 and y >= 0 or x <= -2"}
    upper, lower = (derived(side, spec, keep_x).parts[0] for side in SIDES)
    assert_same(upper, X | {"domain": "x <= 3", "goal": "x <= -2"})
    assert_same(lower, X | {"domain": "x <= 5 or x <= 3", "goal": "x <= -1 or x <= -2"})


@pytest.mark.parametrize(
    "change",
    [
        {"drift": ["-x", "1 + y^2"]},
        {"drift": ["-x", "y^3"]},
        {"drift": ["-x", "exp(y)"]},
        {"drift": ["-x", "1 + abs(y)^1.5"]},
        {"drift": ["-x", "-x*y^3"]},
        {"jumps": [{"rate": "1 + y^2", "size": [0, 1]}]},
    ],
)
def test_a_dropped_state_that_may_explode_spoils_the_bound_that_needs_the_path_to_last(change):
    for spec, spoilt in ((PAIR | change, "lower"), (PAIR | change | {"goal": "x <= -1"}, "upper")):
        derived(next(side for side in SIDES if side != spoilt), spec, keep_x)
        with pytest.raises(Rejected, match="stay finite"):
            derived(spoilt, spec, keep_x)


@pytest.mark.parametrize("drift", ["x^5*y", "y^2 - y^3", "exp(x) + y*sin(y)", "y/(1 + y^2)", "abs(y)"])
def test_a_dropped_state_of_tame_growth_does_not(drift):
    assert_same(derived("lower", PAIR | {"drift": ["-x", drift]}, keep_x).parts[0], X)


def test_a_side_that_no_path_crosses_is_lost_for_free_and_still_confines_the_dropped_state():
    logistic = PAIR | {
        "drift": ["-x", "y - y^2"],
        "diffusion": [[1, 0], [0, "y"]],
        "initial": {"x": 0, "y": 1},
    }
    assert_same(derived("lower", logistic | {"domain": "y >= 0"}, keep_x).parts[0], X)
    assert derived("lower", logistic | {"domain": "y >= 0.5"}, keep_x).parts[0].sets.domain == ()


@pytest.mark.parametrize(
    ("unsafe", "jump", "is_finite"),
    [
        ("y >= 3", 1, True),
        ("3 <= y <= 4", 0, True),
        ("y^3 >= 27", 0, True),
        ("3 <= y <= 4", 2, False),
        ("y <= -3", 0, False),
        ("y >= 3 and x >= 0", 0, False),
    ],
)
def test_an_explosion_that_only_a_failed_path_can_reach_does_not_count(unsafe, jump, is_finite):
    spec = PAIR | {"drift": ["-x", "y^2"], "unsafe": f"x >= 2 or {unsafe}"}
    spec |= {"jumps": [{"rate": 1, "size": [0, jump]}]}
    with nullcontext() if is_finite else pytest.raises(Rejected, match="stay finite"):
        assert_same(derived("lower", spec, keep_x).parts[0], X)


def test_a_gauge_shows_that_a_stiff_spring_stays_finite_and_must_be_positive():
    spec = X | {
        "variables": ["x", "q", "v"],
        "diffusion": [[1], [0], [1]],
        "initial": {"x": 0, "q": 0, "v": 0},
    }
    derived("lower", spec | {"drift": ["-x", "v", "-q^3"]}, lambda x, q, *_: Forms((x,), gauge=q**4 / 2))
    for sign in (1, -1):
        with pytest.raises(Rejected):
            derived(
                "lower",
                spec | {"drift": ["-x", "v", "q^3"]},
                lambda x, q, *_, s=sign: Forms((x,), gauge=s * q**4 / 2),
            )


def test_a_ranged_parameter_is_a_disturbance_above_and_its_witness_below():
    spec = X | {"parameters": {"k": [1, 3]}, "drift": "-k*x + t"}
    upper = derived("upper", spec, Constants((1,))).parts[0]
    assert_same(upper, X | {"disturbances": {"k": [1, 3]}, "drift": "-k*x + t"})
    lower = derived("lower", spec, Start((fmpq(0), fmpq(2))), Constants((1,))).parts[0]
    assert_same(lower, X | {"drift": "-2*x + t"})
    with pytest.raises(Rejected, match="one start"):
        derived("lower", spec, Constants((1,)))
    with pytest.raises(Rejected, match="not an initial state"):
        derived("lower", spec, Start((fmpq(0), fmpq(1, 2))))
    with pytest.raises(Rejected, match="from below"):
        derived("upper", spec, Start((fmpq(0), fmpq(2))))


def test_cases_cover_the_initial_set_and_the_worst_counts():
    spec = X | {"initial": {"x": [0, 1]}}
    step = Cases((fmpq(3, 4), fmpq(1, 4)), 0)
    derivation = derived("upper", spec, step)
    for part, ends in zip(derivation.parts, ([0, 0.25], [0.25, 0.75], [0.75, 1]), strict=True):
        assert_same(part, X | {"initial": {"x": ends}})
    assert derivation.combined("upper", [fmpq(1, 4), fmpq(1, 2), fmpq(1, 8)], []) == fmpq(1, 2)
    with pytest.raises(Rejected, match="worst case"):
        derived("upper", spec | {"initial_distribution": "uniform"}, step)


def test_a_state_is_constant_if_it_starts_where_it_rests():
    spec = PAIR | {"drift": ["-x*y", "1 - y"], "diffusion": [[1], [0]], "initial": {"x": 0, "y": 1}}
    assert_same(derived("upper", spec, Constants((1,))).parts[0], X)
    for change in (
        {"initial": {"x": 0, "y": 2}},
        {"initial": {"x": 0, "y": [1, 2]}},
        {"diffusion": [[1], [1]]},
        {"jumps": [{"rate": 1, "size": [0, 1]}]},
        {"drift": ["-x*y", "sqrt(y - 1)"], "domain": "y >= 1"},
    ):
        with pytest.raises(Rejected, match="not constant"):
            derived("upper", spec | change, Constants((1,)))


@pytest.mark.parametrize("side", SIDES)
def test_an_epidemic_loses_its_total_even_from_a_denominator(side):
    def epidemic(total):
        flows = {"a": f"S*I/({total})", "b": "I/4"}
        return {"definitions": flows, "unsafe": "I >= 220", "horizon": 40}

    noise = [["-sqrt(a)", 0], ["sqrt(a)", "-sqrt(b)"], [0, "sqrt(b)"]]
    three = {"variables": ["S", "I", "R"], "drift": ["-a", "a - b", "b"], "diffusion": noise}
    three |= {"domain": ["S >= 0", "I >= 0", "R >= 0"], "initial": {"S": 980, "I": 10, "R": 10}}
    two = {"variables": ["S", "I"], "drift": ["-a", "a - b"], "diffusion": noise[:2]}
    two |= {"domain": ["S >= 0", "I >= 0", "S + I <= 1000"], "initial": {"S": 980, "I": 10}}
    steps = (lambda s, i, r, *_: Shear(s + i + r, 2), Constants((2,)))
    assert_same(derived(side, three | epidemic("S + I + R"), *steps).parts[0], two | epidemic(1000))


def test_a_clock_becomes_time_and_its_end_the_horizon():
    spec = PAIR | {"drift": ["-x*y", 2], "diffusion": [[1], [0]], "initial": {"x": 0, "y": 1}}
    spec |= {"domain": "0 <= y <= 2", "unsafe": "x >= 3 - y"}
    part = derived("upper", spec, lambda x, y, t: Shear(y - 2 * t, 1), Constants((1,))).parts[0]
    assert_same(part, X | {"drift": "-x*(1 + 2*t)", "unsafe": "x >= 2 - 2*t", "horizon": 0.5})


def test_the_ratio_of_two_geometric_motions_is_one():
    # Drift 0.1 - 0.3 + |s|^2 - r . s, and variance |r - s|^2, for r = (0.5, 0) and s = (0.2, 0.4).
    spec = PAIR | {"drift": ["0.1*x", "0.3*y"], "diffusion": [["0.5*x", 0], ["0.2*y", "0.4*y"]]}
    spec |= {"initial": {"x": [1, 2], "y": [4, 5]}, "unsafe": "x >= 2*y"}
    spec |= {"jumps": [{"rate": 1, "size": ["2*x", "y"]}]}
    ratio = X | {"drift": "-0.1*x", "diffusion": "0.5*x", "initial": {"x": [0.2, 0.5]}}
    ratio |= {"jumps": [{"rate": 1, "size": ["x/2"]}]}
    assert_same(derived("upper", spec, Ratios((0,), 1), keep_x).parts[0], ratio)
    for change in (
        {"initial": {"x": 1, "y": [-1, 1]}},
        {"drift": ["0.1*x", "-1"]},
        {"diffusion": [["x", 0], [0, "sqrt(y)"]], "domain": "y >= 0"},
        {"jumps": [{"rate": 1, "size": [0, "-2*y"]}]},
    ):
        with pytest.raises(Rejected, match="denominator"):
            derived("upper", spec | change, Ratios((0,), 1))


@pytest.mark.parametrize(("multiplier", "top"), [(9, "81/4"), (30, "41/2"), (0, "41/2")])
def test_a_multiplier_bounds_the_image_of_a_disc_and_a_wrong_one_only_loosely(multiplier, top):
    spec = PAIR | {"drift": [0, 0], "initial": "(x - 4)^2 + y^2 <= 0.25", "unsafe": "x^2 + y^2 <= 1"}
    fact = Fact(-ring(1).gen(0), ((fmpq(multiplier),),))
    part = derived("upper", spec, lambda x, y, t: Forms((x**2 + y**2,), (fact,))).parts[0]
    y = part.system.ring.gen(0)
    assert [c.poly for c in part.sets.initial[0]] == [y - fmpq(49, 4), fmpq(top) - y]
    with pytest.raises(Rejected, match="negative"):
        derived("upper", spec, lambda x, y, t: Forms((x**2 + y**2,), (Fact(fact.poly, ((fmpq(-1),),)),)))


def test_a_start_stays_uniform_or_the_step_is_refused():
    spec = PAIR | {"drift": [0, 0], "initial": {"x": [0, 1], "y": [0, 1]}, "initial_distribution": "uniform"}
    part = derived("lower", spec, keep_x).parts[0]
    assert part.uniform_start
    assert_same(part, X | {"drift": 0, "initial": {"x": [0, 1]}})
    for step in (radius, lambda x, y, t: Forms((x + y,)), lambda x, y, t: Shear(y + x, 1), Ratios((0,), 1)):
        with pytest.raises(Rejected, match="uniform"):
            derived("upper", spec, step)
    with pytest.raises(Rejected):
        derived("lower", spec, Start((fmpq(1), fmpq(1))))


def test_the_rules_of_combination():
    risks = [fmpq(1, 2), fmpq(1, 4)]
    plain = Union(SPLIT.groups)
    assert [derived(side, EITHER, plain).combined(side, risks, []) for side in SIDES] == [
        fmpq(3, 4),
        fmpq(1, 2),
    ]
    assert {derived(side, EITHER, SPLIT).combined(side, risks, []) for side in SIDES} == {fmpq(5, 8)}
    both = PAIR | {"unsafe": "x >= 2 and y >= 3"}
    assert derived("upper", both, Product(SPLIT.blocks)).combined("upper", risks, []) == fmpq(1, 8)
    with pytest.raises(Rejected, match="from above"):
        derived("lower", both, Product(SPLIT.blocks))
    with pytest.raises(Rejected, match="cover"):
        derived("upper", EITHER, Union(((0,),)))


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"diffusion": [[1, 0], [0.1, 1]]}, "share a noise"),
        ({"jumps": [{"rate": 1, "size": [1, 1]}]}, "share a jump"),
        ({"drift": ["-x + y", "-y"]}, "does not close"),
        ({"disturbances": {"d": [0, 1]}, "drift": ["d", "-d"]}, "share a disturbance"),
        ({"drift": ["sqrt(abs(x))", "sqrt(abs(y))"]}, "several solutions"),
        ({"goal": "x <= -1 and y <= 0"}, "goal"),
    ],
)
def test_blocks_that_are_tied_in_any_way_are_not_independent(side, change, reason):
    with pytest.raises(Rejected, match=reason):
        derived(side, EITHER | change, SPLIT)


def test_inputs_of_their_own_leave_blocks_independent_only_for_a_lower_bound():
    spec = EITHER | {"disturbances": {"d": [0, 1], "e": [0, 1]}, "drift": ["d", "e"]}
    assert derived("lower", spec, SPLIT).rule == "independent union"
    with pytest.raises(Rejected, match="disturbances"):
        derived("upper", spec, SPLIT)


def test_an_irrational_start_is_carried_over_exactly():
    spec = PAIR | {"drift": [0, 0], "initial": {"x": "pi/4", "y": 1}}
    expected = X | {"drift": 0, "diffusion": "sqrt(2)", "initial": {"x": "pi/4 + 1"}, "unsafe": "x >= 5"}
    for steps in ([lambda x, y, t: Forms((x + y,))], [lambda x, y, t: Shear(x + y, 0), keep_x]):
        assert_same(derived("lower", spec | {"unsafe": "x + y >= 5"}, *steps).parts[0], expected)
    for initial in ({"x": "pi/4", "y": [0, 1]}, ["x == pi/4 + y"], ["x^2 == pi", "y == 0"]):
        with pytest.raises(Rejected, match="one start"):
            derived("lower", spec | {"initial": initial}, keep_x)


def test_blocks_share_no_state_unless_it_is_fixed_and_not_random():
    spec = EITHER | {
        "variables": ["x", "y", "k"],
        "drift": ["k", "k", 0],
        "diffusion": [[1, 0], [0, 1], [0, 0]],
    }
    spec |= {"initial": {"x": 0, "y": 0, "k": [0, 1]}}
    step = Union(SPLIT.groups, ((0, 2), (1, 2)))
    assert len(derived("upper", spec, step).parts) == 2
    for change in ({"initial_distribution": "uniform"}, {"drift": ["k", "k", 1]}):
        with pytest.raises(Rejected, match="share a state"):
            derived("upper", spec | change, step)
    with pytest.raises(Rejected, match="share a state"):
        derived("lower", PAIR, Union(((0,), (0,)), ((0,), (0,))))


@pytest.mark.parametrize(
    ("change", "is_free"),
    [
        ({}, False),
        ({"diffusion": [[1, 0], [0, "y + 1"]], "drift": ["-x", "x^2"]}, True),
        ({"diffusion": [[1, 0], [0, "sqrt(y + 1)"]]}, True),
        ({"diffusion": [[1, 0], [0, "y + 1"]], "drift": ["-x", "x"]}, False),
        ({"diffusion": [[1], [0]], "jumps": [{"rate": 1, "size": [0, -2]}]}, False),
        ({"unsafe": "x >= 2 or y <= -1"}, True),
        ({"unsafe": "x >= 2 or y <= -1", "jumps": [{"rate": 1, "size": [0, -2]}]}, False),
        ({"unsafe": "x >= 2 or y <= -1 and x >= 0"}, False),
    ],
)
def test_a_lower_bound_pays_for_each_side_of_the_domain_that_a_safe_path_may_cross(change, is_free):
    derivation = derived("lower", PAIR | {"domain": "y >= -1"} | change, Unconfined((0,)))
    assert derivation.parts[0].sets.domain == ((),)
    assert len(derivation.exits) == (not is_free)
    if not change:
        assert_same(derivation.exits[0], PAIR | {"unsafe": "y <= -1"})
        assert derivation.combined("lower", [fmpq(1, 2)], [fmpq(1, 8)]) == fmpq(3, 8)


def random_poly(rng, size, degree, count):
    x = ring(size).gens()
    total = ring(size).constant(0)
    for _ in range(count):
        term = ring(size).constant(fmpq(rng.randint(-5, 5), rng.randint(1, 3)))
        for _ in range(rng.randint(0, degree)):
            term *= rng.choice(x)
        total += term
    return total


def test_whatever_is_restated_gives_back_the_polynomial():
    rng, a, b, c = random.Random(0), *ring(3).gens()
    choices = [[c, a, b], [b, c], [a + b, c], [a**2 + b**2, c], [a * b, c], [a - c, b + 2 * c], [c, a**2 - b]]
    for generators in choices * 20:
        restate, hidden = Restater(generators), random_poly(rng, len(generators), 3, 4)
        assert restate(substitute(hidden, generators)) == hidden
        other = random_poly(rng, 3, 3, 4)
        assert (found := restate(other)) is None or substitute(found, generators) == other


def test_intervals_and_least_values_hold_at_random_points():
    rng = random.Random(1)
    for _ in range(200):
        poly = random_poly(rng, 2, rng.choice([2, 3]), 6)
        box = tuple(tuple(sorted(fmpq(rng.randint(-3, 3)) for _ in "lh")) for _ in "xy")
        (low, high), least = interval(poly, box), least_value(poly)
        for _ in range(5):
            value = poly(*(a + (b - a) * fmpq(rng.randint(0, 6), 6) for a, b in box))
            assert low <= value <= high
            assert least is None or least <= value


@pytest.mark.parametrize("work", range(0, 500, 100))
def test_a_side_is_not_lost_for_free_when_restating_runs_out_of_work(work, monkeypatch):
    monkeypatch.setattr(restating, "_MAX_WORK", work)
    spec = {
        "variables": ["x", "y", "z", "w"],
        "drift": [0, 0, "-z", 0],
        "diffusion": "diag(1, 1, z, 1)",
        "domain": "x + y >= -1 and z >= 0",
        "initial": {"x": 0, "y": 0, "z": 1, "w": 0},
        "unsafe": "w >= 1",
    }
    (part,) = derived("lower", spec, lambda x, y, z, w, _: Forms((x + y, w))).parts
    assert not contains(part.sets.domain, [fmpq(-2), fmpq(0)])
