"""A random system with random sets. A trial run sets their levels where paths go, so that they matter."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from soak.case import Case, Jump, Truth, exact
from soak.dice import Dice
from soak.grammar.expressions import KINKED, PARTIAL, SMOOTH, STEPPING, function, leaf, number
from soak.grammar.paths import Paths
from soak.grammar.referee import Simulated

IN_DYNAMICS = (SMOOTH, SMOOTH, SMOOTH, KINKED, KINKED, STEPPING, PARTIAL)
IN_SETS = (SMOOTH, KINKED, STEPPING, STEPPING, PARTIAL)
LAWS = (
    {"law": "exponential", "mean": 0.3},
    {"law": "normal", "mean": 0.1, "sd": 0.3},
    {"law": "uniform", "low": -0.2, "high": 0.6},
    {"law": "lognormal", "mu": -1.5, "sigma": 0.5},
    {"law": "gamma", "shape": 2, "scale": 0.15},
)
EXTREMES = (-40, -12, -3, 4, 15, 40)  # powers of ten
SKIPPED = 0.15  # far more than lies between the values that the trial paths take


def grammar(dice: Dice) -> Case:
    case = _with_sets(dice, _system(dice))
    case = replace(case, truth=Simulated.of(case))
    return _rescaled(dice, case) if dice.chance(0.2) else case


def _system(dice: Dice) -> Case:
    variables = ["x", "y", "z", "w"][: dice.pick((1, 1, 1, 1, 1, 2, 2, 2, 3, 4))]
    disturbances = {"d": [-0.2, 0.3]} if dice.chance(0.12) else {}
    parameters = {"p": [0.1, 0.4]} if dice.chance(0.06) else {}
    names = [*variables * 3, *["t"] * dice.chance(0.3), *disturbances, *parameters]

    def drift(name: str) -> str:
        parts = [number(dice, -0.4, 1), f"{number(dice, -1.5, 0.2)}*{name}"]
        parts += [f"{number(dice, -1, 1)}*{leaf(dice, variables)}"] * (len(variables) > 1)
        parts += [f"{number(dice, -0.6, 0.6)}*{function(dice, names, IN_DYNAMICS)}"] * dice.chance(0.5)
        return " + ".join([*parts, *disturbances, *parameters] if name == "x" else parts)

    def noise(row: int, column: int) -> str:
        if dice.chance(0.12 if row == column else 0.8):
            return "0"
        size = number(dice, 0.1, 0.7)
        return f"{size}*{function(dice, names, IN_DYNAMICS)}" if dice.chance(0.2) else size

    starts = [dice.number(-0.6, 0.2) for _ in variables]
    spread, count = 0.2 * dice.chance(0.2), len(variables)
    return Case(
        variables,
        list(map(drift, variables)),
        [[noise(row, column) for column in range(count)] for row in range(count)],
        {name: (str(x), str(round(x + spread, 2))) for name, x in zip(variables, starts, strict=True)},
        Truth(0, 1),
        horizon=None if dice.chance(0.15) else exact(dice.number(0.5, 2.5, 0.5)),
        jumps=[_jump(dice, variables, names) for _ in range(dice.chance(0.2))],
        disturbances=disturbances,
        parameters=parameters,
        uniform=bool(spread) and not parameters and dice.chance(0.5),
    )


def _jump(dice: Dice, variables: list[str], names: list[str]) -> Jump:
    rate = number(dice, 0.2, 1.5)
    rate += f"*abs({function(dice, names, IN_DYNAMICS)})" * dice.chance(0.3)
    sizes = [number(dice, -0.6, 0.8) for _ in variables]
    sizes[0] += f" + 0.3*{function(dice, names, IN_DYNAMICS)}" * dice.chance(0.3)
    if dice.chance(0.5):
        return Jump(rate, sizes)
    return Jump(rate, [dice.pick(("J", "-J", f"J*{sizes[0]}")), *sizes[1:]], {"J": dict(dice.pick(LAWS))})


class _Quantity:
    """An expression of the states and time, turned so that paths raise it, and levels that some reach."""

    def __init__(self, dice: Dice, case: Case) -> None:
        names = [*case.variables * 2, *["t"] * dice.chance(0.3)]
        text = leaf(dice, case.variables)
        if dice.chance(0.6):
            text = dice.pick(("{0}", "({1} + {0})", "({1} + 0.5*{0})")).format(
                function(dice, names, IN_SETS), text
            )
        seen = np.full((2, 200), -np.inf)
        starts: list[np.ndarray] = []
        visited: list[np.ndarray] = []

        def watch(paths: Paths) -> None:
            values = paths.values([text])[0].clip(-20, 20) * [[1], [-1]]
            starts.extend(np.nan_to_num(values).max(axis=1, keepdims=True)[: 2 - len(starts)])
            seen[:, paths.alive] = np.fmax(seen[:, paths.alive], values)
            visited.append(values)

        Paths(case, seen.shape[1], 100).run(watch)
        rises = np.maximum(seen - starts, 0)
        way = int(rises[1].mean() > rises[0].mean()) ^ dice.chance(0.2)
        self.text, self._dice = f"-{text}" if way else text, dice
        self.start, self._rises = float(starts[way][0]), rises[way]
        self._visited = np.unique(np.fmax(np.hstack(visited or starts)[way], self.start))

    def skipped(self) -> tuple[float, float] | None:
        """The middle of the widest range of values that paths pass without taking them, if there is one."""
        widths = np.diff(self._visited)
        if not widths.max(initial=0) > SKIPPED:
            return None
        low, width = float(self._visited[widths.argmax()]), float(widths.max())
        return round(low + width / 3, 3), round(low + 2 * width / 3, 3)

    def level(self, low: float = 0.3, high: float = 1.0) -> float:
        """One that this share of the paths stays under."""
        rise = np.quantile(self._rises, self._dice.number(low, high))
        return round(self.start + max(float(rise), 0.1), 2)

    def short_of(self, level: float, low: float, high: float) -> float:
        return round(self.start + self._dice.number(low, high) * (level - self.start), 3)


def _with_sets(dice: Dice, case: Case) -> Case:
    main, other = _Quantity(dice, case), _Quantity(dice, case)
    q, level, r = main.text, main.level(), other.text
    gap = main.short_of(level, 0.2, 0.55), main.short_of(level, 0.6, 0.85)
    if (skipped := main.skipped()) and dice.chance(0.7):
        gap, level = skipped, max(level, skipped[1]) if dice.chance(0.5) else skipped[1]
    behind = f"{q} <= {main.short_of(level, -2, -0.3)}"
    target = dice.pick(
        (
            *[f"{q} >= {level}"] * 4,
            f"{level} <= {q} <= {round(level + dice.number(0.1, 0.6), 2)}",
            f"{q} >= {level} or {r} >= {other.level(0.6)}",
            f"{q} >= {level} and {r} >= {other.level(0, 0.5)}",
            f"{q} >= {level} and t >= {dice.number(0.2, 0.5)}",
            f"{q} >= {level} + {number(dice, -0.3, 0.3)}*sin(3*t)",
        )
    )
    domain = dice.pick(
        (
            *[None] * 3,
            *[f"{q} <= {gap[0]} or {q} >= {gap[1]}"] * (5 if gap == skipped else 2),
            f"{q} >= {main.short_of(level, -2, -0.3)}",
            f"{r} <= {other.level()}",
            f"{r} <= {other.level(0.1)} or {q} >= {gap[0]}",
            f"{main.short_of(level, -2, -0.3)} <= {q} <= {level}",
        )
    )
    if dice.chance(0.25):
        return replace(case, goal=target, domain=domain, unsafe=behind if dice.chance(0.6) else None)
    return replace(case, unsafe=f"{target} or {behind}" if dice.chance(0.15) else target, domain=domain)


def _rescaled(dice: Dice, case: Case) -> Case:
    """The same risk, with the states, time and the disturbance in extreme units."""
    size, pace, faint = dice.pick(EXTREMES), dice.pick((0, 0, *EXTREMES)), dice.pick((0, -250, 200))
    pace -= pace % 2
    images = {name: f"({name}*1e{-size})" for name in case.variables}
    case = case.substituted(images | {"t": f"(t*1e{-pace})", "d": f"(d*1e{-faint})"})

    def scaled(texts: list[str], power: int) -> list[str]:
        return [f"1e{power}*({text})" for text in texts]

    return replace(
        case,
        drift=scaled(case.drift, size - pace),
        diffusion=[scaled(row, size - pace // 2) for row in case.diffusion],
        jumps=[replace(j, rate=scaled([j.rate], -pace)[0], size=scaled(j.size, size)) for j in case.jumps],
        start={name: (f"{low}e{size}", f"{high}e{size}") for name, (low, high) in case.start.items()},
        horizon=case.horizon and case.horizon * Fraction(10) ** pace,
        rewritten={
            "disturbances": {
                name: [f"{end}e{faint}" for end in ends] for name, ends in case.disturbances.items()
            }
        },
    )
