"""Closed forms at the places where a proof is most easily wrong."""

from collections.abc import Callable
from math import atan, erfc, exp, expm1, log, pi, sqrt
from typing import Any

from scipy.special import gammaincc, ndtr
from scipy.stats import poisson

from soak.case import Case, Jump, Truth, exact, point
from soak.dice import Dice


def _scalar(
    drift: object, noise: object, start: float, truth: float, horizon: float | None = None, **keys: Any
) -> Case:
    columns = [str(noise)] if noise else []
    known = Truth.exactly(float(truth))
    return Case(
        ["x"],
        [str(drift)],
        [columns],
        point(x=start),
        known,
        horizon=exact(horizon) if horizon else None,
        **keys,
    )


def passage(level: float, horizon: float, drift: float, sigma: float) -> float:
    """P(drift t + sigma W reaches `level` > 0 by the horizon)."""
    spread = sigma * sqrt(horizon)
    mirrored = exp(2 * drift * level / sigma**2) * ndtr((-level - drift * horizon) / spread)
    return float(ndtr((drift * horizon - level) / spread) + mirrored)


def boundaries(dice: Dice) -> Case:
    """Gambler's ruin, with the sets just touching or just missing each other and the start."""
    mu, sigma, top, start = (
        dice.number(0.1, 1),
        dice.number(0.6, 1.5),
        dice.number(1.5, 3),
        dice.number(0.2, 1),
    )
    ruin = expm1(2 * mu * start / sigma**2) / expm1(2 * mu * top / sigma**2)
    gap = dice.pick(("1e-3", "1e-9", "1e-20"))
    domain, unsafe, first, truth = dice.pick(
        (
            (f"0 <= x <= {top}", f"x == {top}", start, ruin),
            ("x >= 0", f"{top} <= x <= {top} + {gap}", start, ruin),
            ("x >= 0", f"(x - {top})^2 <= 0", start, ruin),
            (f"0 <= x <= 1.2 or 1.2 <= x <= {top}", f"x >= {top}", start, ruin),
            (f"0 <= x <= 1.2 or 1.2 + {gap} <= x <= 4", f"x >= {top}", start, 0),
            (f"0 <= x <= {top} - {gap} or x >= 9", f"x >= {top}", start, 0),
            (f"0 <= x <= {top}", f"x >= {top} or x <= -{gap}", start, ruin),
            (f"0 <= x <= {top}", f"x >= {top} or x <= 0", start, 1),
            ("x*(x - 1.2)^2 >= 0", f"x >= {top}", start, ruin),
            ("x >= 0", f"x >= {top}", 0, 0),
            (f"0 <= x <= {top}", f"x >= {top}", top, 1),
        )
    )
    return _scalar(-mu, sigma, first, truth, domain=domain, unsafe=unsafe)


def endless(dice: Dice) -> Case:
    """Unbounded regions over all time."""
    mu, sigma, top = dice.number(0.2, 1.5), dice.number(0.5, 1.2), dice.number(1.5, 4)
    drift, noise, truth = dice.pick(
        (
            (-mu, sigma, exp(-2 * mu * (top - 1) / sigma**2)),
            (0, sigma, 1),
            (f"-{mu}*x", sigma, 1),
            (f"-{mu}*x", f"{sigma}*x", top ** -(1 + 2 * mu / sigma**2)),
            (0, f"{sigma}*x", 1 / top),
            (0, f"{sigma}*exp(-{mu}*t)", erfc((top - 1) * sqrt(mu) / sigma)),
            (0, f"{sigma}/(1 + t)", erfc((top - 1) / sigma / sqrt(2))),
        )
    )
    return _scalar(drift, noise, 1, truth, unsafe=f"x >= {top}")


def vanishing(dice: Dice) -> Case:
    """Noise that vanishes on the boundary, which paths may or may not reach, and never cross."""
    sigma, start, time = dice.number(0.8, 2), dice.number(0.1, 0.9), dice.number(0.5, 3, 0.25)
    beta, share = dice.number(0.1, 0.75), dice.number(0.1, 0.8)
    root, inflow = f"{sigma}*sqrt(x)", f"{share}*{sigma}^2/2"  # with a share of 1 or more, 0 is never reached
    absorbed = gammaincc(0.5 / (1 - beta), start ** (2 - 2 * beta) / (2 * (sigma * (1 - beta)) ** 2 * time))
    drift, noise, unsafe, horizon, truth = dice.pick(
        (
            (inflow, root, "x <= 0", time, gammaincc(1 - share, 2 * start / (sigma**2 * time))),
            (f"{sigma}^2/2 + {inflow}", root, "x <= 0", time, 0),
            (inflow, root, "x >= 2", None, 1),  # touching 0 is no exit
            (0, root, "x >= 2", None, start / 2),
            (f"-{inflow}", root, "x >= 2", None, (start / 2) ** (1 + share)),
            (0, f"{sigma}*x^{beta}", "x <= 0", time, absorbed),
            ("-x", f"{sigma}*x", "x <= 0", dice.pick((None, time)), 0),
        )
    )
    if dice.chance(0.15):
        return _scalar(0, f"{sigma}*sqrt(x*(1 - x))", start, start, domain="0 <= x <= 1", unsafe="x >= 1")
    return _scalar(drift, noise, start, truth, horizon, domain="x >= 0", unsafe=unsafe)


def explosions(dice: Dice) -> Case:
    """A path that has run off to infinity has hit what it passed, and hits nothing more."""
    start, level, time = dice.number(0.4, 1), dice.number(1.5, 4), dice.number(0.5, 2, 0.25)
    tangent = ("x*(1 + x^2)", "1 + x^2", start)  # x = tan(W), which explodes on both sides
    angle = (atan(start) + pi / 2) / (atan(level) + pi / 2)
    inverse = ("x^3", "x^2", start)  # x = 1 / (1 / start - W)
    return dice.pick(
        (
            _scalar(*tangent, angle, unsafe=f"x >= {level}"),
            _scalar(*tangent, 1 - angle, goal=f"x >= {level}"),
            _scalar(*inverse, 0.2 / start, unsafe="x <= 0.2"),
            _scalar(*inverse, passage(1 / start - 1 / level, time, 0, 1), time, unsafe=f"x >= {level}"),
            _scalar(0, "x^2", start, start / level, unsafe=f"x >= {level}"),  # a strict local martingale
            _scalar("x^2", 0, start, 1, 3, unsafe=f"{100 * level} <= x <= 500"),
            _scalar("x^2", 0, start, 0, 3, unsafe=f"x <= -{level}"),
            _scalar("x^2", 0, start, 1, 3, goal=f"x <= -{level}"),
        )
    )


def leaps(dice: Dice) -> Case:
    """Jumps with no noise: over the unsafe set, out of the domain, and exactly onto a boundary."""
    rate, other, time = dice.number(0.5, 2), dice.number(0.5, 2), dice.number(0.5, 2, 0.25)
    unit, both = [Jump(str(rate), ["1"])], [Jump(str(rate), ["1"]), Jump(str(other), ["5"])]
    twice, loading, reserve = poisson.sf(1, rate * time), dice.number(0.25, 1, 0.25), dice.number(1, 12, 1)
    claims = [Jump(str(rate), ["-J"], {"J": {"law": "exponential", "mean": 1}})]
    ruin = exp(-loading * reserve / (1 + loading)) / (1 + loading)
    spread = [Jump(str(rate), ["J"], {"J": {"law": "uniform", "low": 1, "high": 3}})]
    return dice.pick(
        (
            _scalar(0, 0, 0, 0, time, jumps=unit, unsafe="1.4 <= x <= 1.6"),
            _scalar(0, 0, 0, twice, time, jumps=unit, unsafe="x == 2"),
            _scalar(0, 0, 0, twice, time, jumps=unit, unsafe="x >= 2", domain="x <= 2"),
            _scalar(0, 0, 0, 0, time, jumps=unit, unsafe="x >= 1.5", domain="x <= 1.9"),
            _scalar(0, 0, 0, twice, time, jumps=unit, unsafe="x >= 2", domain="x <= 1.2 or x >= 1.8"),
            _scalar(0, 0, 0, 1 - twice, time, jumps=unit, goal="x >= 2"),
            _scalar(0, 0, 0, rate / (rate + other), jumps=both, unsafe="x >= 1", domain="x <= 2"),
            _scalar(0, 0, 0, 0.25, jumps=spread, unsafe="x >= 1", domain="x <= 1.5"),
            _scalar(1, 0, 0, exp(-rate), jumps=[Jump(str(rate), ["2"])], unsafe="1 <= x <= 1.5"),
            _scalar(f"{rate}*{1 + loading}", 0, reserve, ruin, jumps=claims, unsafe="x <= 0"),
        )
    )


def goals(dice: Dice) -> Case:
    """Paths that fail only by never arriving."""
    mu, sigma, level, time = (
        dice.number(0.2, 1.5),
        dice.number(0.5, 1.2),
        dice.number(1.2, 2.5),
        dice.number(1, 3, 0.25),
    )
    goal = f"x >= {level}"
    return dice.pick(
        (
            _scalar(mu, sigma, 0, 1 - passage(level, time, mu, sigma), time, goal=goal),
            _scalar(-mu, sigma, 1, -expm1(-2 * mu * (level - 1) / sigma**2), goal=goal),
            _scalar(mu, sigma, 0, 0, goal=goal),
            _scalar(0, f"{sigma}*x", 1, 1 - 1 / level, goal=goal, domain="x >= 0"),
            _scalar(0, f"{sigma}*sqrt(x)", 1, 1 - 1 / level, goal=goal, domain="x >= 0"),
            _scalar(f"-{mu}*x", 0, 1, 1, goal="x <= 0"),
            _scalar(0, sigma, 1, 1 - 1 / level, goal=goal, domain=f"0 <= x <= {level}"),
            _scalar(0, sigma, 0, 1, goal=goal, domain=f"-1 <= x <= {level}", unsafe="x == 1"),
            _scalar(mu, sigma, level, 0, time, goal=goal, domain=f"x <= {level}"),
        )
    )


def odes(dice: Dice) -> Case:
    """No noise: grazes, deadlines, and shares of the starts."""
    level, miss, time = (
        dice.number(1.2, 2),
        dice.pick((-0.05, -0.001, 0.001, 0.05)),
        dice.number(0.75, 1.5, 0.25),
    )
    circle: tuple[Any, Any, Any, Any, Truth] = (
        ["x", "y"],
        ["-y", "x"],
        [[], []],
        point(x=level, y=0),
        Truth.exactly(miss < 0),
    )
    share = Truth.exactly(1 - level * exp(-time))
    return dice.pick(
        (
            Case(*circle, unsafe=f"y >= {level} + ({miss})", horizon=dice.pick((None, exact(2)))),
            _scalar(1, 0, 0, miss < 0, level, unsafe=f"x >= {level} + ({miss})"),
            _scalar(f"{level} - x", 0, 0, 0, unsafe=f"x >= {level}"),
            _scalar(1, 0, 0, 1, domain="x >= 0", unsafe=f"x == {level}"),
            _scalar("d - x", 0, 0, miss < 0, unsafe=f"x >= 1 + ({miss})", disturbances={"d": [-1, 1]}),
            Case(
                ["x"],
                ["x"],
                [[]],
                {"x": ("0", "1")},
                share,
                f"x >= {level}",
                horizon=exact(time),
                uniform=True,
            ),
        )
    )


def planar(dice: Dice) -> Case:
    """Brownian motion in the plane, which hits a segment or a small disc but never a point."""
    sigma, radius, x, y = (
        dice.number(0.5, 1.5),
        dice.pick((0.3, 0.1, 0.01)),
        dice.number(0.4, 1.2),
        dice.number(0.3, 1.2),
    )
    disc = "x^2 + y^2 <= 4"
    domain, unsafe, truth = dice.pick(
        (
            (disc, f"x^2 + y^2 <= {radius}^2", log(2 / sqrt(x * x + y * y)) / log(2 / radius)),
            (disc, "x == 0 and y == 0", 0),
            (disc, "x^2 + y^2 >= 4", 1),
            ("x >= 0 and y >= 0", "x <= 0", atan(y / x) / (pi / 2)),
            ("y >= 0", "y <= 0 and -1 <= x <= 1", (atan((1 - x) / y) + atan((1 + x) / y)) / pi),
            ("x >= 0 or y >= 0", "x <= 0 and y == 0", (atan(y / x) + pi / 2) / (1.5 * pi)),
        )
    )
    noise = [[str(sigma), "0"], ["0", str(sigma)]]
    return Case(["x", "y"], ["0", "0"], noise, point(x=x, y=y), Truth.exactly(truth), unsafe, domain)


CORNERS: tuple[Callable[[Dice], Case], ...] = (
    boundaries,
    endless,
    vanishing,
    explosions,
    leaps,
    goals,
    odes,
    planar,
)
