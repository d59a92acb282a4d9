"""The functions of an expression, each written exactly in the few that a term can have."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import cast

from sdeverify.core.model.polynomial import Poly
from sdeverify.core.model.system import Function
from sdeverify.core.spec import matrices
from sdeverify.core.spec.algebra import Algebra, rational_value
from sdeverify.core.spec.errors import Refusal
from sdeverify.core.spec.limits import MAX_DEGREE, MAX_DIGITS, MAX_MATRIX_SIDE
from sdeverify.core.spec.matrices import Matrix, Value

_TERMS = ("sqrt", "abs", "sign", "sin", "cos", "exp", "log", "tanh", "asin", "acos", "atan", "erf")
# The number of arguments of each function. None is any number.
ARGUMENTS: Mapping[str, int | None] = {
    **dict.fromkeys((*_TERMS, "tan", "sinh", "cosh", "log10", "log2", "norm", "eye", "array"), 1),
    **{"pow": 2, "atan2": 2, "hypot": 2, "clip": 3, "min": None, "max": None, "diag": None},
}
SPELLINGS = {
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2")},
    **{"ln": "log", "absolute": "abs", "fabs": "abs", "sgn": "sign", "power": "pow", "clamp": "clip"},
    **{"minimum": "min", "maximum": "max", "fmin": "min", "fmax": "max", "identity": "eye"},
}


def call(algebra: Algebra, name: str, values: Sequence[Value]) -> Value:
    if name == "array":
        return values[0]
    if name == "eye":
        size = None if isinstance(values[0], Matrix) else rational_value(values[0])
        if size is None or size.q != 1 or not 1 <= size <= MAX_MATRIX_SIDE:
            raise Refusal(f"`eye` takes a whole number from 1 to {MAX_MATRIX_SIDE}")
        return matrices.diagonal(algebra, [algebra.number(1)] * int(size.p))
    if name in ("diag", "norm") or (name in ("min", "max") and len(values) == 1):
        for value in values:
            if min(matrices.shape(value)) > 1:
                raise Refusal(f"`{name}` takes numbers or a vector here, not {matrices.described(value)}")
        is_alone = len(values) == 1 and not isinstance(values[0], Matrix)
        if is_alone and (name in ("min", "max") or matrices.ranges_in(algebra, *values)):
            raise matrices.mismatch(algebra, f"`{name}` takes a vector or several numbers, not one", *values)
        numbers = [entry for value in values for entry in matrices.entries(value)]
        return matrices.diagonal(algebra, numbers) if name == "diag" else _on_numbers(algebra, name, *numbers)
    return matrices.entrywise(algebra, partial(_on_numbers, algebra, name), values)


def power(algebra: Algebra, base: Poly, exponent: Poly) -> Poly:
    if (value := rational_value(exponent)) is None:
        if (sign := algebra.known_sign(base)) is not None and sign <= 0:
            raise Refusal("a power with such an exponent needs a base above 0")
        is_euler = algebra.show(base) == "exp(1)"
        return algebra.apply(
            "exp", exponent if is_euler else algebra.multiply(exponent, algebra.apply("log", base))
        )
    limit = MAX_DIGITS if base.is_constant() else MAX_DEGREE
    if abs(value) > limit:
        raise Refusal(f"the exponent is past the limit of {limit:,}")
    return algebra.real_power(base, value)


def pi(algebra: Algebra) -> Poly:
    return algebra.apply("pi", algebra.number(0))


def derivative(algebra: Algebra, index: int) -> Poly:
    """That of an atom with respect to its argument, wherever it has one."""
    atom, value = algebra.atoms[index], algebra.ring.gen(index)
    u, exponent = atom.argument, atom.exponent

    def one_plus_square(sign: int) -> Poly:
        return 1 + sign * algebra.multiply(u, u)

    if exponent is not None:
        return exponent * algebra.real_power(u, exponent - 1)
    rules: dict[str, Callable[[], Poly]] = {
        "sin": lambda: algebra.apply("cos", u),
        "cos": lambda: -algebra.apply("sin", u),
        "exp": lambda: value,
        "tanh": lambda: 1 - value * value,
        "log": lambda: algebra.reciprocal(u),
        "sqrt": lambda: algebra.reciprocal(value) / 2,
        "reciprocal": lambda: -value * value,
        "abs": lambda: algebra.sign(u),
        "asin": lambda: algebra.reciprocal(algebra.sqrt(one_plus_square(-1))),
        "acos": lambda: -algebra.reciprocal(algebra.sqrt(one_plus_square(-1))),
        "atan": lambda: algebra.reciprocal(one_plus_square(1)),
        "erf": lambda: _ratio(
            algebra, 2 * algebra.apply("exp", -algebra.multiply(u, u)), algebra.sqrt(pi(algebra))
        ),
    }
    return rules[atom.function]()


def _on_numbers(algebra: Algebra, name: str, *numbers: Poly) -> Poly:
    x = numbers[0]
    match name:
        case "tan":
            return _ratio(algebra, algebra.apply("sin", x), algebra.apply("cos", x))
        case "sinh" | "cosh":
            rising, falling = algebra.apply("exp", x), algebra.apply("exp", -x)
            return (rising + falling if name == "cosh" else rising - falling) / 2
        case "log10" | "log2":
            return _logarithm(algebra, x, int(name[3:]))
        case "min" | "max":
            return reduce(partial(_extreme, algebra, 1 if name == "max" else -1), numbers)
        case "norm" | "hypot":
            return algebra.sqrt(algebra.add([algebra.multiply(each, each) for each in numbers]))
        case "clip":
            return _clip(algebra, *numbers)
        case "pow":
            return power(algebra, *numbers)
        case "atan2":
            return _angle(algebra, *numbers)
    return algebra.apply(cast(Function, name), x)


def _ratio(algebra: Algebra, top: Poly, bottom: Poly) -> Poly:
    return algebra.multiply(top, algebra.reciprocal(bottom))


def _extreme(algebra: Algebra, side: int, a: Poly, b: Poly) -> Poly:
    return algebra.add([a, b, side * algebra.absolute(a - b)]) / 2


def _clip(algebra: Algebra, x: Poly, low: Poly, high: Poly) -> Poly:
    order = algebra.known_sign(high - low)
    if order is None:
        return _extreme(algebra, -1, _extreme(algebra, 1, x, low), high)
    if order < 0:
        raise Refusal("the ends of this `clip` are the wrong way round; write `clip(x, low, high)`")
    return algebra.add([low, high, algebra.absolute(x - low), -algebra.absolute(x - high)]) / 2


def _logarithm(algebra: Algebra, x: Poly, base: int) -> Poly:
    if (value := rational_value(x)) is not None and value > 0 and 1 in (value.p, value.q):
        whole = round(math.log(int(value.p * value.q), base))
        if base**whole == value.p * value.q:
            return algebra.number(whole if value >= 1 else -whole)
    return _ratio(algebra, algebra.apply("log", x), algebra.apply("log", algebra.number(base)))


def _angle(algebra: Algebra, y: Poly, x: Poly) -> Poly:
    """By the half angle, which is undefined only where atan2 itself jumps: on the ray y = 0, x <= 0."""
    if algebra.known_sign(x) == 1:
        return algebra.apply("atan", _ratio(algebra, y, x))
    if y.is_zero() and algebra.known_sign(x) == -1:
        return pi(algebra)
    return 2 * algebra.apply("atan", _ratio(algebra, y, _on_numbers(algebra, "hypot", x, y) + x))
