"""The values of a sweep, as text: a list, in which `...` continues the steps before it."""

import re
from collections.abc import Sequence
from fractions import Fraction

from sdeverify.core.spec.errors import SpecError, quoted

MOST_IN_RANGE = 100_000
DOTS = ("...", "…")
_NUMBER = re.compile(
    r"[-+]?((\d{1,40}\.?\d{0,40}|\.\d{1,40})(e[-+]?\d{1,3})?|\d{1,40}/0*[1-9]\d{0,40})", re.I
)


def listed(text: str) -> list[str]:
    """Split at the commas that no bracket encloses."""
    values, depth = [""], 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == "," and depth == 0:
            values.append("")
        else:
            values[-1] += character
    if not all(map(str.strip, values)):
        raise SpecError(f"there is an empty value in {quoted(text)}")
    return [value.strip() for value in values]


def expanded(values: Sequence[str]) -> list[str]:
    done: list[str] = []
    run_start = 0
    for index, value in enumerate(values):
        if value not in DOTS:
            if any(dots in value for dots in ("..", "…")):
                raise SpecError(f"{quoted(value)} is not a value; write a range as 0.1,0.15,...,0.5")
            done.append(value)
            continue
        if index == run_start or index + 1 == len(values):
            raise SpecError("`...` needs values on both sides, as in 0.1,0.15,...,0.5")
        before = [number(text) for text in values[run_start:index][-3:]]
        done += map(number_text, _between(before, number(values[index + 1])))
        run_start = index + 1
    return done


def number(text: str) -> Fraction:
    if (value := number_or_none(text)) is None:
        raise SpecError(f"a range needs plain numbers, such as 0.25, 1e-3 or 1/37, and not {quoted(text)}")
    return value


def number_or_none(text: str) -> Fraction | None:
    text = text.replace("−", "-").strip()
    return Fraction(text) if _NUMBER.fullmatch(text) else None


def number_text(value: Fraction) -> str:
    """A decimal where a short one is exact, and otherwise a fraction."""
    decimal = f"{float(value):.15g}" if abs(value) < 1e300 else "0"
    return decimal if Fraction(decimal) == value else str(value)


def _between(before: Sequence[Fraction], end: Fraction) -> list[Fraction]:
    """In equal steps; or in equal ratios, where three values show that."""
    last = before[-1]
    if len(before) == 1 and (last.denominator, end.denominator) != (1, 1):
        raise SpecError("give two values before `...`, so that they show the step, as in 0.1,0.15,...,0.5")
    step = last - before[-2] if len(before) > 1 else Fraction(1 if end > last else -1)
    ratio = Fraction(1)
    if len(before) == 3 and before[1] - before[0] != step:
        if not before[0] * before[1] > 0 or before[1] ** 2 != before[0] * last or not last * end > 0:
            raise SpecError("the values before `...` have neither equal steps nor equal ratios")
        step, ratio = Fraction(0), last / before[1]
    direction = last * ratio + step - last
    if not direction * (end - last) > 0:
        raise SpecError(f"the steps before `...` do not lead towards {number_text(end)}")
    values = [last]
    while (end - values[-1]) * direction > 0:
        if len(values) > (MOST_IN_RANGE if step else 1000):
            raise SpecError(f"the range has more than {len(values) - 1:,} values; take longer steps")
        values.append(values[-1] * ratio + step)
    if values[-1] != end:
        nearest = " or ".join(map(number_text, values[-2:]))
        raise SpecError(f"the steps pass {number_text(end)} without meeting it; end the range at {nearest}")
    return values[1:-1]
