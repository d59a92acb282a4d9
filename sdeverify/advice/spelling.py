"""The likely fix for what the reader did not understand."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from difflib import get_close_matches

from sdeverify.core.spec.errors import AS_TEXT, Unknown, quoted
from sdeverify.core.spec.functions import ARGUMENTS
from sdeverify.core.spec.nodes import normal_name
from sdeverify.core.spec.reader import KEYS
from sdeverify.core.spec.settings import SEARCH_KEYS

_UNITS = """
    s ms us μs sec secs second seconds min mins minute minutes h hr hrs hour hours d day days week weeks
    month months yr year years m km cm mm nm ft g kg mg N kN J kJ W kW MW V mV kV A mA nA pA F pF nF K C
    Hz kHz Pa kPa bar L mL mol M mM rad deg degrees pu bp
"""
UNITS = frozenset(_UNITS.split())
_OTHER_KEYS = {
    "variables": ("states", "state", "vars"),
    "parameters": ("params", "constants"),
    "definitions": ("defs", "let", "where", "expressions", "control", "controller", "inputs"),
    "drift": ("dynamics", "f"),
    "diffusion": ("noise", "sigma", "volatility", "g"),
    "domain": ("state_space", "bounds"),
    "initial": ("x0", "start", "init", "initial_set", "initial_state"),
    "unsafe": ("avoid", "obstacle", "obstacles"),
    "goal": ("target", "reach"),
    "horizon": ("t", "time", "time_horizon"),
    "draw": ("random", "distribution", "law"),
    "rate": ("intensity", "lambda"),
    "sd": ("std", "sigma", "stdev", "scale"),
    "mean": ("mu", "loc", "scale"),
    "low": ("min", "a"),
    "high": ("max", "b"),
}
_KEY_ADVICE = {
    "safe": "give the states to avoid, as `unsafe`",
    "<<": "YAML's merge keys are not read; write the keys out",
}
_STEP = "write a step up at 0 as `(1 + sign(x))/2`"
_BRANCH = "write `a if x > c else b` as `b + (a - b)*(1 + sign(x - c))/2`, or use `min` and `max`"
_FUNCTION_ADVICE = {
    **dict.fromkeys(("heaviside", "step", "piecewise", "where", "if"), f"{_STEP}, or use `min` and `max`"),
    **dict.fromkeys(("sat", "saturate"), "write `clip(x, low, high)`"),
    **dict.fromkeys(("not", "ne"), "sets are closed and have no negation; turn the comparison round"),
    **dict.fromkeys(("dot", "matmul", "transpose"), "`*` is the matrix product, and `'` the transpose"),
    **dict.fromkeys(("randn", "rand", "normal"), "noise belongs in `diffusion`, or in the `draw` of a jump"),
    "relu": "write `max(x, 0)`",
    "sigmoid": "write `1/(1 + exp(-x))`",
    "erfc": "write `1 - erf(x)`",
    "cbrt": "write `sign(x)*abs(x)^(1/3)`",
    "square": "write `x^2`",
    "cot": "write `cos(x)/sin(x)`",
    "sec": "write `1/cos(x)`",
    "inv": "write the inverse out",
}
_SYMBOL_ADVICE = {
    "=<": "write `<=`",
    "=>": "write `>=`",
    "%": "write a percentage as a fraction: 0.05 for 5%",
    "\\": "LaTeX is not read; write `sigma*x`, `sqrt(x)`, `a/b`, `<=`",
    **dict.fromkeys("{}", "group with round brackets: `x^(2)`"),
    **dict.fromkeys("!≠¬~", "sets are closed and have no negation; write `x <= a or x >= b`"),
    "±": "write a range as `[low, high]`",
    ";": "join conditions with `and`",
    "‖": "write `norm([x, y])`",
    "°": "angles are in radians: write `30*pi/180`",
    "#": "a comment needs a space before its `#`",
    ",": "join conditions with `and`, and put a list or a range in square brackets",
    "[": "there is no indexing: name each variable, as in `x1`; write a product as `A*[x, y]`",
    "’": "write the transpose as `'` or `.T`",
}


def hint(unknown: Unknown) -> str:
    """The end of the message, or nothing."""
    kind, word, choices = unknown
    match kind:
        case "key":
            return _key_hint(word, choices)
        case "factor" if word in ("deg", "degrees"):
            return f"; {_SYMBOL_ADVICE['°']}"
        case "name" | "factor" if word in ("not", "if"):
            return f"; {_FUNCTION_ADVICE[word]}"
        case "factor" if word in UNITS:
            return "; units are not read, so leave it out and keep to one system of units; or declare it"
        case "name" | "factor":
            return _name_hint(word, choices)
        case "function":
            return _function_hint(word, choices)
        case "symbol":
            return _symbol_hint(word, choices[0])
        case "python":
            return f"; {AS_TEXT if word == 'lambda' else _BRANCH}"
        case "flat":
            return _flat_hint(list(choices), int(word))
        case "shape":
            return _range_hint(choices[0]) if choices else ""
    return suggestion(word, choices)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the closest choice, or else all of them."""
    listed = list(choices)
    by_lower_case = {choice.lower(): choice for choice in listed}
    if close := get_close_matches(word[:100].lower(), by_lower_case, n=1):
        return f"; did you mean {quoted(by_lower_case[close[0]])}?"
    if not listed:
        return "; there are none"
    return "; the choices are " + ", ".join(listed[:20]) + (", ..." if len(listed) > 20 else "")


def _key_hint(word: str, keys: Sequence[str]) -> str:
    if tuple(keys) == SEARCH_KEYS and word in KEYS:
        return "; it belongs at the top level, not under `search`"
    if tuple(keys) == KEYS and word in SEARCH_KEYS:
        return f"; it belongs under `search`, as in `search: {{{word}: ...}}`"
    if word == "rate" and "law" in keys and keys[-1] in ("mean", "scale"):
        return f"; give its reciprocal, as `{keys[-1]}`"
    if word in ("var", "variance") and "sd" in keys:
        return "; give its square root, as `sd`"
    if word in _KEY_ADVICE:
        return f"; {_KEY_ADVICE[word]}"
    meant = [key for key in keys if word in _OTHER_KEYS.get(key, ())]
    return f"; did you mean `{meant[-1]}`?" if meant else suggestion(word, keys)


def _function_hint(name: str, declared: Sequence[str]) -> str:
    if name.lower() in _FUNCTION_ADVICE:
        return f"; {_FUNCTION_ADVICE[name.lower()]}"
    if factors := next(_splits(name, [*declared, "t", *ARGUMENTS]), None):
        return f"; for a product write `{'*'.join(factors)}`"
    if close := get_close_matches(name.lower(), ARGUMENTS, n=1, cutoff=0.8):
        return f"; did you mean `{close[0]}`?"
    return f"; write it with {', '.join(ARGUMENTS)}"


def _symbol_hint(symbol: str, text: str) -> str:
    if symbol == ";" and (matrix := re.search(r"\[([^][]*;[^][]*)\]", text)):
        rows = [row.strip() for row in matrix[1].split(";") if row.strip()]
        # Between MATLAB's entries stands a comma, or a space with no operator across it.
        rows = [re.sub(r"(?<=[\w)])\s+(?=[-+]?[\w(.])", ", ", row) for row in rows]
        return f"; write a matrix as a list of rows: {quoted('[[' + '], ['.join(rows) + ']]', 200)}"
    if symbol == "%" and re.search(r"(?:[^\d\s.]|\d\s)\s*%|%\s*[\d(]", text):
        return "; there is no remainder of a division, so write what repeats with `sin` or `sign(sin(...))`"
    return f"; {_SYMBOL_ADVICE[symbol]}" if symbol in _SYMBOL_ADVICE else ""


def _range_hint(name: str) -> str:
    return (
        f". The parameter {quoted(name)} is a range, as is any flat list of two numbers; "
        "for a column write `[[a], [b]]`, and for a row `[[a, b]]`"
    )


def _flat_hint(texts: list[str], size: int) -> str:
    if len(texts) == 1:
        texts *= size
    if len(texts) != size or size > 4:
        texts = ["a", "b"]
    shared = ", ".join(f"[{text}]" for text in texts)
    independent = ", ".join(
        "[" + ", ".join(text if i == j else "0" for j in range(len(texts))) + "]"
        for i, text in enumerate(texts)
    )
    return (
        f"; write {quoted(f'[{shared}]', 200)} for one shared noise, or {quoted(f'[{independent}]', 200)} "
        "for independent ones"
    )


def _name_hint(name: str, names: Sequence[str]) -> str:
    if name == "e":
        return "; for Euler's number write `exp(1)`, and for its powers `exp(x)`"
    if name.lower() == "nan":
        return "; a value is missing here, or was computed as not a number"
    if name == "dt" or name.startswith(("dW", "dB")):
        return "; give only the coefficients: that of dt in `drift`, and that of dW in `diffusion`"
    for known in names:
        if _spelled(known) == _spelled(name):
            return f"; did you mean {quoted(known)}?"
    if factors := next(_splits(name, names), None):
        return f"; for a product write `{'*'.join(factors)}`"
    advice = suggestion(name, names)
    return advice if advice.endswith("?") else "; declare it under `variables`, `parameters` or `definitions`"


def _spelled(word: str) -> str:
    """`σ_1` and `sigma1` alike."""
    letters = (unicodedata.name(c, c).split()[-1] if "Α" <= c <= "ω" else c for c in normal_name(word))
    return "".join(letters).lower().replace("lamda", "lambda").replace("_", "")


def _splits(word: str, names: Sequence[str], most: int = 4) -> Iterator[tuple[str, ...]]:
    """The ways to read `word` as a few names run together."""
    if word in names:
        yield (word,)
    for name in names if most > 1 and len(word) < 30 else ():
        if word.startswith(name):
            yield from ((name, *rest) for rest in _splits(word[len(name) :], names, most - 1))
