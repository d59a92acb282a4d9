"""Models of one state with any mix of features, answered by finite differences."""

from collections.abc import Collection
from dataclasses import replace
from math import inf
from typing import Any

from soak.case import Case, Jump, exact
from soak.dice import Dice
from soak.truths.grid import Interval, Line, solve

FEATURES = (
    "terms",
    "kinks",
    "time",
    "stratonovich",
    "disturbance",
    "range",
    "jumps",
    "draws",
    "goal",
    "rare",
)

# In each, A is a strength from 0.3 to 1.5.
_POLYNOMIAL_DRIFTS = ("-A*x", "A*(x - x^3)", "-A/2", "0", "A/3", "-A*x^3", "A*(x^2/4 - x)")
_SMOOTH_DRIFTS = (
    *("-A*sin(2*x)", "-A*tanh(3*x)", "A*(exp(x - 2) - x)", "-A*x/(1 + x^2)", "-A*atan(2*x)", "-A*erf(x)"),
    *("-A*x*log(2 + x^2)", "A*(1 - 2^x)", "-A*asin(x/sqrt(1 + x^2))", "-A*atan2(x, 2 + cos(x))"),
    *("A*(acos(sin(x)/2) - pi/2)", "-A*x*log10(10 + x^2)"),
)
_KINKED_DRIFTS = (
    *("-A*abs(x)*x", "clip(-3*x, -A, A)", "-A*sign(x)", "-A*sign(x)*abs(x)^1.5", "A*max(-x, -0.5, x - 2)"),
    *("A*min(0.5, -x)", "A*(abs(x - 0.5) - 1)", "A*sign(x - 0.5)/2", "-A*x*abs(x)^0.3"),
)
_FORCINGS = (
    "A*cos(3*t)",
    "A*t/2",
    "-A*x*exp(-t)",
    "A*exp(-20*(t - 0.5)^2)",
    "A*abs(t - 0.5)",
    "A*sin(pi*t)*x/2",
)
_NOISES = {
    "plain": ("1", "1", "1", "(1 + x^2/10)"),
    "terms": ("1", "(1 + 0.3*sin(x))", "sqrt(1 + x^2/4)", "exp(x/8)", "(1 + x^2)^0.3"),
    "kinks": ("1", "(1 + abs(x)/5)", "max(1, x)"),
    "time": ("1", "(0.7 + exp(-t)/2)", "(1 + t/5)"),
}
_RISING = ("{}^3", "exp({})", "atan({})", "tanh({}/2)", "2^{}", "({0} + abs({0})/2)")


def line(dice: Dice, feature: str | None = None) -> Case:
    """A model with this feature, and now and then with others."""
    features = {each for each in FEATURES if dice.chance(0.08)} | ({feature} if feature else set())
    return as_case(dice, draw_line(dice, features), features)


def draw_line(dice: Dice, features: Collection[str], horizon: float | None = None) -> Line:
    """With a `horizon`, the model has it, and has no domain: it can run beside others."""
    drifts = (
        _KINKED_DRIFTS
        if "kinks" in features
        else _SMOOTH_DRIFTS
        if "terms" in features
        else _POLYNOMIAL_DRIFTS
    )
    drift = dice.pick(("-A*x", "-A*(x + x^3)") if "rare" in features else drifts)
    drift = drift.replace("A", str(dice.number(0.3, 1.5)))
    shapes = [shape for name, own in _NOISES.items() if name in features for shape in own] or _NOISES["plain"]
    shape = dice.pick(_NOISES["terms"][1:] + _NOISES["plain"][-1:] if "stratonovich" in features else shapes)
    noise = f"{dice.number(0.35, 0.5) if 'rare' in features else dice.number(0.5, 1.1)}*{shape}"
    if "time" in features:
        drift += " + " + dice.pick(_FORCINGS).replace("A", str(dice.number(0.2, 1)))

    disturbance = parameter = None
    if "disturbance" in features:
        size = dice.number(0.1, 0.5)
        disturbance, effect = (-size, size), dice.pick(("d", "d*x", "-3*d^2", "noise"))
        if effect == "noise" and "stratonovich" not in features:
            noise += "*(1 + d/2)"
        else:
            drift += " + " + effect.replace("noise", "d")
    if "range" in features:
        parameter, effect = (
            (dice.number(-0.5, -0.1), dice.number(0.1, 0.5)),
            dice.pick(("k", "k*x", "-3*k^2")),
        )
        drift += " + " + effect

    jumps = [_fixed_jump(dice) for _ in range(dice.pick((1, 2)) if "jumps" in features else 0)]
    jumps += [_random_jump(dice)] if "draws" in features else []
    model = _with_sets(
        dice, Line(drift, noise, (0, 0), [], jumps=jumps), "goal" in features, horizon is not None
    )
    endless = dice.chance(0.5) and "time" not in features and not model.span()[1]
    own_horizon = dice.number(0.5, 3, 0.25)
    return replace(
        model,
        horizon=horizon or (None if endless else own_horizon),
        disturbance=disturbance,
        parameter=parameter,
        stratonovich="stratonovich" in features,
        uniform=dice.chance(0.4) and model.start[0] < model.start[1] and not (parameter or horizon),
    )


def as_case(dice: Dice, model: Line, features: Collection[str]) -> Case:
    def written(intervals: list[Interval]) -> str | None:
        return " or ".join(_interval(dice, each, "terms" in features) for each in intervals) or None

    return Case(
        variables=["x"],
        drift=[model.drift],
        diffusion=[[model.noise]],
        start={"x": (str(model.start[0]), str(model.start[1]))},
        truth=solve(model),
        unsafe=written(model.unsafe),
        goal=written(model.goal),
        domain=written([] if model.domain == (-inf, inf) else [model.domain]),
        horizon=exact(model.horizon) if model.horizon else None,
        jumps=model.jumps,
        disturbances={"d": list(model.disturbance)} if model.disturbance else {},
        parameters={"k": list(model.parameter)} if model.parameter else {},
        uniform=model.uniform,
        stratonovich=model.stratonovich,
    )


def _with_sets(dice: Dice, model: Line, has_goal: bool, is_free: bool) -> Line:
    low, high, first = dice.number(-2, -1), dice.number(1, 2), dice.number(-0.6, 0.2)
    start = (first, round(first + dice.pick((0, 0, 1)) * dice.number(0.1, 0.5), 2))
    above, below, thin = (high, inf), (-inf, low), (high, round(high + dice.pick((0, 0.05, 0.2)), 2))
    layouts: list[dict[str, Any]] = [{"unsafe": [above]}, {"unsafe": [below, above]}, {"unsafe": [thin]}]
    if has_goal:
        layouts = [
            {"goal": [above]},
            {"goal": [above], "unsafe": [below]},
            {"goal": [above], "domain": (low, high)},
            {"goal": [(high, high + 0.2)], "domain": (low, 3)},
            {"goal": [below], "unsafe": [thin], "domain": (-3, 3)},
        ]
    elif not is_free:
        layouts += [
            {"unsafe": [above], "domain": (low, inf)},
            {"unsafe": [above], "domain": (low, high)},  # they share only a point, which a jump passes
            {"unsafe": [above], "domain": (low, high + 0.3)},
            {"unsafe": [thin], "domain": (low, 3)},
            {"unsafe": [below, above], "domain": (low, high)},
        ]
    return replace(model, start=start, **dice.pick(layouts))


def _interval(dice: Dice, interval: Interval, has_terms: bool) -> str:
    low, high = (round(end, 2) for end in interval)
    rising = dice.pick(_RISING if has_terms else _RISING[:1]) if dice.chance(0.3) else "{}"
    x, below, above = (rising.format(each if each == "x" else f"({each})") for each in ("x", low, high))
    if low == -inf or high == inf:
        return f"{x} >= {below}" if high == inf else f"{x} <= {above}"
    forms = [f"(x - ({low}))*(x - ({high})) <= 0", f"abs(2*x - ({low} + {high})) <= {high} - ({low})"]
    return dice.pick([*forms, *[f"x == {low}" if low == high else f"{below} <= {x} <= {above}"] * 3])


def _fixed_jump(dice: Dice) -> Jump:
    rate, size = dice.number(0.2, 1.5), dice.number(0.2, 1.2)
    return Jump(
        dice.pick((f"{rate}", f"{rate}", f"{rate}*(1 + x^2/8)", f"{rate}*(1 + cos(x))")),
        [dice.pick((f"{size}", f"{size}", f"-{size}", f"-{size}*x/2", f"{size} - x"))],
    )


def _random_jump(dice: Dice) -> Jump:
    rate, size, shape = dice.number(0.2, 1.5), dice.number(0.2, 0.6), dice.number(0.5, 3, 0.25)
    laws: list[dict[str, Any]] = [
        {"law": "exponential", "mean": size},
        {"law": "normal", "mean": 0.1, "sd": size},
        {"law": "uniform", "low": -size, "high": shape / 2},
        {"law": "lognormal", "mu": -1.5, "sigma": 2 * size},
        {"law": "gamma", "shape": shape, "scale": size / 2},
    ]
    return Jump(
        str(rate),
        [dice.pick(("J", "J", "-J", "J*(1 - x/4)", "min(J, 0.5)", "tanh(J)"))],
        {"J": dice.pick(laws)},
    )
