"""Random expressions, in which any function of the spec may stand in any place."""

from collections.abc import Sequence

from soak.dice import Dice

# Each takes its arguments from `{0}` and `{1}`, and a number from `{k}`.
SMOOTH = (
    *("sin({0})", "cos({0})", "tanh({0})", "atan({0})", "erf({0})", "exp(-({0})^2)", "exp(0.5*{0})"),
    *("sinh(0.5*{0})", "cosh(0.5*{0})", "1/(1 + ({0})^2)", "sqrt(1 + ({0})^2)", "log(1 + ({0})^2)"),
    *("({0})^2", "0.3*({0})^3", "{0}*{1}", "asin(0.9*tanh({0}))", "2^({0})", "log10(2 + sin({0}))"),
)
KINKED = (
    *("abs({0} - {k})", "max({0}, {k})", "min({0}, {1})", "clip({0}, -0.5, 0.5)", "hypot({0}, {1})"),
    *("sqrt(abs({0}))", "abs({0})^1.5", "acos(clip({0}, -1, 1))"),
)
STEPPING = (
    *("sign({0} - {k})", "{0} + sign({0} - {k})", "{0} + 0.5*sign({1} - {k})", "{0}*sign({1} - {k})"),
    *("sign(sin(3*{0}))", "atan2({0}, {1} - {k})", "atan(1/({0} - {k}))"),
)
PARTIAL = (
    *("1/({0} - {k})", "tan({0})", "sqrt({0} + 1)", "log({0} + 1.2)", "({0} + 1)^0.3", "asin(0.6*{0})"),
    *("({0} - {k})/sqrt(({0} - {k})^2 + ({1})^2)", "(({0})^2 - {k}^2)*cos({1})/({0} - {k})"),
)


def leaf(dice: Dice, names: Sequence[str]) -> str:
    """A name, or a mix of two."""
    first, second = dice.pick(names), dice.pick(names)
    return first if first == second or dice.chance(0.6) else f"({first} + {number(dice, -1, 1)}*{second})"


def number(dice: Dice, low: float, high: float) -> str:
    value = dice.number(low, high)
    return f"({value})" if value < 0 else str(value)


def function(dice: Dice, names: Sequence[str], kinds: Sequence[Sequence[str]], depth: int = 2) -> str:
    """Of one of these kinds, with arguments that may be functions too."""
    first, second = (
        function(dice, names, kinds, depth - 1) if depth > 1 and dice.chance(0.2) else leaf(dice, names)
        for _ in range(2)
    )
    return "(" + dice.pick(dice.pick(kinds)).format(first, second, k=number(dice, -0.3, 0.8)) + ")"
