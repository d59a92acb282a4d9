"""Models of several states."""

from dataclasses import replace
from math import inf, prod

import numpy as np

from soak.case import Case, Truth, exact, point
from soak.dice import Dice
from soak.disguises import followed, sheared
from soak.families.lines import as_case, draw_line, line
from soak.truths.grid import Line, solve
from soak.truths.sampling import Output, by_paths


def radial(dice: Dice) -> Case:
    """A spinning flow between two spheres, whose radius is a diffusion of its own."""
    names = [f"x{i}" for i in range(1, dice.pick((2, 2, 2, 3, 4)) + 1)]
    sigma, inner, outer, start = (
        dice.number(0.4, 0.9),
        dice.number(0.3, 0.6),
        dice.number(1.5, 2),
        dice.number(0.8, 1.2),
    )
    pull = dice.pick(("-A", "A*(1 - S)", "0", "-A/(1 + S)", "-A/sqrt(S)")).replace(
        "A", str(dice.number(0.3, 1.5))
    )
    square, spin = "(" + " + ".join(f"{name}^2" for name in names) + ")", dice.number(0, 2)
    drift = [f"({pull.replace('S', square)})*{name}" for name in names]
    drift[:2] = f"{drift[0]} - {spin}*x2", f"{drift[1]} + {spin}*x1"

    horizon = dice.pick((None, dice.number(0.5, 3, 0.25)))
    speed = f"({pull.replace('S', 'x^2')})*x + {len(names) - 1}*{sigma}^2/(2*x)"
    radius = Line(speed, str(sigma), (start, start), [(outer, inf)], domain=(inner, inf), horizon=horizon)
    size, power = dice.pick(((square, 2), (square, 2), (f"sqrt{square}", 1)))
    within, beyond = f"{size} <= {inner}^{power}", f"{size} >= {outer}^{power}"
    radius, unsafe, domain, goal = dice.pick(
        (
            (radius, beyond, within.replace("<=", ">="), None),
            (
                replace(radius, unsafe=[(-inf, inner)], domain=(-inf, outer)),
                within,
                beyond.replace(">=", "<="),
                None,
            ),
            (replace(radius, goal=[(-inf, inner)], domain=(-inf, inf)), beyond, None, within),
        )
    )
    starts = point(**dict.fromkeys(names, 0)) | point(x1=round(0.6 * start, 4), x2=round(0.8 * start, 4))
    noise = [[str(sigma * (i == j)) for j in names] for i in names]
    case = Case(
        names, drift, noise, starts, solve(radius), unsafe, domain, goal, exact(horizon) if horizon else None
    )
    return sheared(dice, case) if dice.chance(0.3) else case


def independent(dice: Dice) -> Case:
    """Lines side by side, of which any may fail. Sheared, they no longer look independent."""
    horizon, parts = dice.number(0.5, 2, 0.25), []
    count = dice.pick((2, 2, 2, 3))
    for i in range(count):
        features = {dice.pick(("", "", "", "terms", "kinks", "jumps", "rare"))}
        parts.append(
            as_case(dice, draw_line(dice, features, horizon), features).substituted({"x": f"x{i + 1}"})
        )

    def placed(text: str, index: int) -> list[str]:
        return [text if i == index else "0" for i in range(count)]

    ends = ([part.truth.low for part in parts], [part.truth.high for part in parts])
    low, high = (1 - prod(1 - each for each in end) for end in ends)
    case = Case(
        variables=[f"x{i + 1}" for i in range(count)],
        drift=[part.drift[0] for part in parts],
        diffusion=[placed(part.diffusion[0][0], i) for i, part in enumerate(parts)],
        start={f"x{i + 1}": part.start["x"] for i, part in enumerate(parts)},
        truth=Truth(max(low - 1e-15, 0), min(high + 1e-15, 1)),
        unsafe=" or ".join(str(part.unsafe) for part in parts),
        horizon=exact(horizon),
        jumps=[
            replace(jump, size=placed(jump.size[0], i)) for i, part in enumerate(parts) for jump in part.jumps
        ],
    )
    return sheared(dice, case) if dice.chance(0.5) else case


def hidden(dice: Dice) -> Case:
    """A line that drives other states, in coordinates that mix them."""
    case = followed(dice, line(dice), dice.pick((1, 1, 2, 4)))
    return case if case.uniform or dice.chance(0.3) else sheared(dice, case)


def conserved(dice: Dice) -> Case:
    """What leaves x enters w, and the drift uses their sum, which may also vary with the start."""
    case, total = line(dice), dice.number(2, 5)
    low, high = case.start["x"]
    drift = dice.pick((f"({case.drift[0]})*(x + w)/{total}", f"({case.drift[0]})*{total}/(x + w)"))
    if low == high:
        start = case.start | {"w": (f"{total} - ({low})",) * 2}
    elif case.uniform:
        return case
    else:
        start = case.start | {"x + w": (str(total), str(total))}
    seen = case.substituted({"x": f"({total} - w)"}) if dice.chance(0.5) else case
    return replace(
        seen,
        variables=["x", "w"],
        drift=[drift, f"-({drift})"],
        diffusion=[case.diffusion[0], [f"-({case.diffusion[0][0]})"]],
        jumps=[replace(jump, size=[jump.size[0], f"-({jump.size[0]})"]) for jump in seen.jumps],
        start=start,
    )


def oscillator(dice: Dice) -> Case:
    """Two states that do not reduce to one, often with noise on only one, and sets with corners."""
    stiffness, damping, sigma = dice.number(0.5, 2), dice.number(0.3, 1.2), dice.number(0.6, 1.1)
    force = dice.pick(
        ("-K*x", "-K*sin(x)", "K*(x - x^3)", "-K*clip(2*x, -1, 1)", "-K*x + cos(2*t)/2", "-K*x - x^2*y")
    )
    drift = ["y", f"{force.replace('K', str(stiffness))} - {damping}*y"]
    direct, a, b = dice.pick((0, 0, 0.4)), dice.number(0.6, 1.1), dice.number(0.8, 1.4)
    unsafe, distance, noise = dice.pick(
        (
            (f"x >= {a}", f"{a} - x", direct),
            (f"abs(x) >= {a} or abs(y) >= {b} + 0.5", f"min({a} - abs(x), {b} + 0.5 - abs(y))", sigma),
            (f"x^2 + y^2 >= ({b} + 0.3)^2", f"{b} + 0.3 - sqrt(x^2 + y^2)", sigma),
            (f"(x - {a})^2 + y^2 <= 0.09", f"sqrt((x - {a})^2 + y^2) - 0.3", sigma),
            (f"x >= {a}/2 and y >= {b}/2", f"max({a}/2 - x, {b}/2 - y)", sigma),
            (f"y >= {b} + sin(2*x)/2", f"({b} + sin(2*x)/2 - y)/sqrt(2)", sigma),
            (f"abs(x) >= {a} + exp(-t)", f"{a} + exp(-t) - abs(x)", direct),
        )
    )
    columns = [[str(direct), "0"], ["0", str(sigma)]] if direct else [["0"], [str(sigma)]]
    start = point(x=dice.number(-0.3, 0.1), y=dice.number(-0.3, 0.3))
    case = Case(
        ["x", "y"], drift, columns, start, Truth(0, 1), unsafe, horizon=exact(dice.number(1, 3, 0.25))
    )
    return replace(case, truth=by_paths(case, distance, noise))


def linear(dice: Dice) -> Case:
    """A chain of 3 to 10 states, written with matrices half the time. The event may be very rare."""
    n, noises = dice.pick((3, 3, 4, 5, 6, 8, 10)), dice.pick((1, 2))
    a, b = np.zeros((n, n)), np.zeros((n, noises))
    for i in range(n):
        a[i, i] = dice.number(-1.5, 0.1 if i == 0 else -0.2)
        if i:
            a[i - 1, i], a[i, i - 1] = dice.number(0.5, 1.5), dice.number(-1.5, 0.2)
    for column, state in enumerate((dice.pick((1, 2)), n - 1)[:noises]):
        b[state, column] = dice.number(0.4, 1)
    row = np.eye(n)[0] + dice.pick((0, 0, 0.5)) * np.eye(n)[dice.pick((1, 2))]
    start = np.array([dice.number(-0.1, 0.1) for _ in range(n)]) * dice.pick((0, 1))
    horizon = dice.number(1, 5, 0.5)
    output, signs = Output(a, b, row, start, horizon), dice.pick(((1,), (1, -1)))
    level = float(f"{np.abs(output.means).max() + 0.02 + dice.number(2, 6) * output.deviations.max():.3g}")

    names = [f"x{i + 1}" for i in range(n)]
    observed, *drift = (
        " + ".join(f"({c})*{x}" for c, x in zip(each, names, strict=True) if c) for each in (row, *a)
    )
    case = Case(
        variables=names,
        drift=drift,
        diffusion=[list(map(str, each)) for each in b],
        start=point(**dict(zip(names, start.tolist(), strict=True))),
        truth=output.passage(level, signs),
        unsafe=f"{observed} >= {level}" if len(signs) == 1 else f"abs({observed}) >= {level}",
        horizon=exact(horizon),
    )
    matrices = {
        "parameters": {"A": a.tolist(), "B": b.tolist()},
        "drift": f"A*[{', '.join(names)}]",
        "diffusion": "B",
    }
    return replace(case, rewritten=matrices) if dice.chance(0.5) else case


def linear_mode(dice: Dice) -> Case:
    """A linear system of 3 to 10 states whose unsafe set sees one mode, so that the truth is sharp."""
    features = {dice.pick(("", "", "disturbance"))}
    model = draw_line(dice, (), dice.number(0.5, 3, 0.25))
    model = replace(
        model,
        drift=f"{dice.number(-1.5, 0.3)}*x" + (" + d" if "disturbance" in features else ""),
        noise=str(dice.number(0.35, 0.9)),
        disturbance=(-0.2, 0.2) if "disturbance" in features else None,
    )
    return sheared(dice, followed(dice, as_case(dice, model, features), dice.pick((2, 3, 5, 9))))


def sparse(dice: Dice) -> Case:
    """A line among 4 to 9 states. The template keeps it from being simplified, so the truth is sharp."""
    features = {dice.pick(("", "terms", "kinks", "time", "stratonovich", "disturbance", "rare"))}
    model = draw_line(dice, features, dice.number(0.5, 2, 0.25))
    # A barrier of low degree says nothing of a likely event.
    model = model if "rare" in features else replace(model, noise=f"0.5*{model.noise}")
    is_polynomial = features <= {"", "disturbance", "rare"}  # few states are all coupled, so terms cost more
    case = followed(dice, as_case(dice, model, features), dice.pick((3, 5)) if is_polynomial else 8)
    case = sheared(dice, case) if len(case.variables) == 4 and dice.chance(0.5) else case
    return replace(case, rewritten={"search": {"template": "log-polynomial"}})


SPACES = (radial, independent, hidden, conserved, oscillator, linear, linear_mode, sparse)
