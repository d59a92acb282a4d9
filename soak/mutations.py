"""Damage to the text of a spec, and to a certificate of any kind."""

import json
import random
import re
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from soak.case import Truth

_SCRAPS = (
    *"()[]{},:-+*/^'\"|&!#@%.=<>\\\t\n\0é²√≤∞",
    *(
        "1e999",
        "1e-999",
        "0",
        "-0",
        "inf",
        "nan",
        "null",
        "true",
        "t",
        "pi",
        "and",
        "or",
        "in",
        "**",
        ".T",
        "&a",
        "*a",
    ),
    *(
        "sqrt(-1)",
        "log(0)",
        "1/0",
        "0^0",
        "^0.5",
        "^-1",
        "^x",
        "^1e9",
        "abs(",
        "max()",
        "eye(3)",
        "diag(",
        "[[1]]",
        "[]",
    ),
    *("\ngoal: ", "\njumps: ", "\ndefinitions: ", "\n---\n", "\n- ", "!!python/object", "(" * 40, "9" * 400),
)
_ODDITIES: tuple[Any, ...] = (
    None,
    True,
    0,
    -1,
    10**9,
    10**400,
    0.5,
    "",
    "0",
    "-1",
    "1/0",
    "nan",
    "1e999",
    [],
    [[]],
    {},
)


def mutate_spec(text: str, rng: random.Random) -> str:
    tokens = re.findall(r"[\w.]+|\s+|.", text)
    for _ in range(rng.choice((1, 1, 2, 4))):
        place = rng.randrange(len(tokens))
        new = rng.choice(("", rng.choice(tokens), rng.choice(_SCRAPS), rng.choice(_SCRAPS)))
        tokens[place] = rng.choice((new, new + tokens[place]))
    return "".join(tokens)


def mutate_certificate(text: str, truth: Truth, rng: random.Random) -> str:
    """Most mutants claim a false bound and are damaged too, so that any check that can be evaded shows."""
    document = json.loads(text)
    side = rng.choice([name for name in ("upper", "lower") if document.get(name)])
    other = "lower" if side == "upper" else "upper"
    document[other] = None
    if rng.random() < 0.8:
        false = 0.98 * truth.low if side == "upper" else min(1.02 * truth.high + 1e-12, 1)
        _claim(document[side], Fraction(f"{false:.6g}"))
    if rng.random() < 0.08:
        document[side], document[other] = None, document[side]
    elif rng.random() < 0.9:
        # A field first and then a place in it, so that long lists do not crowd out the single values.
        fields: dict[str, list[tuple[Any, Any]]] = {}
        for name, holder, key in _places(document[side], side):
            fields.setdefault(name, []).append((holder, key))
        holder, key = rng.choice(fields[rng.choice(sorted(fields))])
        _damage(holder, key, rng)
    mutant = json.dumps(document)
    return mutant[: rng.randrange(len(mutant))] if rng.random() < 0.03 else mutant


def _claim(proof: dict[str, Any], bound: Fraction) -> None:
    """Sets the bound, and those of the proofs that it wraps."""
    if "bound" in proof:
        proof["bound"] = str(bound)
    for part in proof.values():
        for each in part if isinstance(part, list) else [part]:
            if isinstance(each, dict):
                _claim(each, bound)


def _places(holder: Any, path: str) -> Iterator[tuple[str, Any, Any]]:
    keys = holder if isinstance(holder, dict) else range(0, len(holder), len(holder) // 20 + 1)
    for key in keys:
        own = f"{path}.{key if isinstance(holder, dict) else ''}"
        yield own, holder, key
        if isinstance(holder[key], dict | list):
            yield from _places(holder[key], own)


def _damage(holder: Any, key: Any, rng: random.Random) -> None:
    value, choice = holder[key], rng.random()
    if choice < 0.1:
        del holder[key]
    elif choice < 0.3 or value is None:
        holder[key] = rng.choice(_ODDITIES)
    elif isinstance(value, list):
        factor = rng.choice((0, -1, 2, Fraction(9, 10)))
        scaled = [_scaled(each, factor, rng) for each in value]
        holder[key] = rng.choice(
            ([], value[:-1], value[1:], value[:1], value[::-1], value + value[-1:], scaled, scaled)
        )
    else:
        holder[key] = _scaled(value, rng.choice((0, -1, 2, 1000, Fraction(1, 2), Fraction(99, 100))), rng)


def _scaled(value: Any, factor: Fraction | int, rng: random.Random) -> Any:
    if isinstance(value, list):
        return [_scaled(each, factor, rng) for each in value]
    if isinstance(value, bool):
        return not value
    if isinstance(value, int | float):
        return type(value)(value * factor)
    if not isinstance(value, str) or not value:
        return None
    if re.fullmatch(r"-?\d{1,2000}(/[1-9]\d{0,2000})?", value):
        return str(Fraction(value) * factor)
    place = rng.randrange(len(value))  # a name, or packed numbers
    return value[:place] + rng.choice(value) + value[place + 1 :]
