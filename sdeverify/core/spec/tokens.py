"""The tokens of an expression, typed on a keyboard or pasted from a paper."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from sdeverify.core.spec.errors import Refusal, Unknown, quoted
from sdeverify.core.spec.limits import MAX_EXPRESSION_CHARACTERS, MAX_LITERAL_DIGITS, MAX_MAGNITUDE
from sdeverify.core.spec.nodes import NOT_UTF8, normal_name

_SPELLINGS = {
    "-": "−–‐‑‒﹣－",
    "+": "＋",
    "*": "×·⋅∙•∗✕＊",
    "/": "÷∕⁄／",
    "^": "ˆ＾",
    "≤": "⩽≦",
    "≥": "⩾≧",
    "<": "＜",
    ">": "＞",
    "=": "＝",
    "|": "∣│｜",
    "(": "（",
    ")": "）",
    ".": "．",
    "'": "′",
    " ": "\u200b\u2060\ufeff",
    **{str(digit): chr(0xFF10 + digit) for digit in range(10)},
}
# One character for one, so that offsets still point into the user's text.
_PLAIN = {ord(char): plain for plain, chars in _SPELLINGS.items() for char in chars}
_SYMBOLS = {"**": "^", "≤": "<=", "<": "<=", "≥": ">=", ">": ">=", "=": "==", "&&": "∧", "&": "∧"}
_SYMBOLS |= {"@": "*", ".T": "'", ".'": "'", "ᵀ": "'"}
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWERED = str.maketrans(_RAISED + "⁺⁻", "0123456789+-")
_FRACTIONS = "¼½¾⅐-⅞"
_NOT_IN_NAMES = f"{_RAISED}{_FRACTIONS}ⁿⁱ\u02b0-\u02ff\u1d2c-\u1d61\u1d9b-\u1dbf"  # raised letters are powers
_NAME = rf"[^\W\d{_NOT_IN_NAMES}₀-₉](?:[^\W{_NOT_IN_NAMES}]|[\u0300-\u036f])*"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<fraction>[{_FRACTIONS}])|(?P<raised>[⁺⁻]?[{_RAISED}]+)"
    r"|(?P<infinity>∞|\.(?i:inf)\b)"
    rf"|(?P<library>(?:np|numpy|jnp|math|sp|sympy|torch|scipy\.special)\.(?:linalg\.)?(?!T\b){_NAME})"
    rf"|(?P<name>{_NAME})"
    r"|(?P<symbol>\*\*|<=|>=|==|&&|=(?![<>])|\.[*/^']|\.T\b|[-+*/^()\[\]|<>≤≥&∧∨√∈,@'ᵀ])"
    r"|(?P<other>=[<>]|\S)"
)
GAP = re.compile(r"[\w)]\s+[-+−–]?[\w(.√]")  # as in a row typed the MATLAB way, `[a b]` or `[a -b]`
_DOTS = "·⋅∙•"
_DIGITS = "0-9０-９"
# After `^` a dot is most likely a product, as in x^2·3, unless that makes the exponent 0 or 1.
_RAISED_DOT = re.compile(
    rf"(?:(?<![\w.^])[{_DIGITS}]+|(?<=\^)[01])[{_DOTS}](?!10[\^⁺⁻{_RAISED}]|10\*\*)[{_DIGITS}]+(?![0-9.])"
)
# What is left of 5×10⁻³ when a paper's raised digits are pasted. Typed text has neither sign.
_FLATTENED = re.compile(rf"(?:[×✕{_DOTS}]\s*10[-−–‐‑‒]|(?<![\w.^])10[−–‒])(\d+)(?![\d.^{_RAISED}])")


@dataclass(frozen=True)
class Token:
    kind: Literal["number", "name", "symbol", "raised", "infinity", "end"]
    text: str
    start: int
    end: int
    value: Fraction = Fraction(0)


def is_name(text: str) -> bool:
    return re.fullmatch(_NAME, text) is not None


def name_at(text: str, start: int) -> str:
    """The name that starts at this index, or nothing."""
    found = re.compile(_NAME).match(text, start)
    return normal_name(found[0]) if found else ""


def spaced_row(entry: str) -> str:
    return (
        f"the space in the row {quoted(f'[{entry}]')} is ambiguous; put a comma between entries, `[a, -b]`, "
        "or write one entry as `[a*b]` or `[a - b]`"
    )


def tokenize(text: str) -> list[Token]:
    if len(text) > MAX_EXPRESSION_CHARACTERS:
        raise Refusal(f"the expression is longer than the limit of {MAX_EXPRESSION_CHARACTERS:,} characters")
    if flat := _FLATTENED.search(text):
        raise Refusal(
            f"{quoted(flat[0])} may be a power that has lost its raised digits; write `10^-{flat[1]}` for "
            f"the power, or `10 - {flat[1]}` for the difference",
            flat.start(),
        )
    if dot := _RAISED_DOT.search(text):
        fixes = " or ".join(quoted(re.sub(f"[{_DOTS}]", mark, dot[0])) for mark in ".*")
        raise Refusal(f"a dot between digits is ambiguous; write {fixes}", dot.start())
    plain = text.translate(_PLAIN).rstrip()
    if len(plain) > 1 and plain[0] in "“„‘«" and plain[-1] in "”“’»":  # a word processor's quotes
        plain = f" {plain[1:-1]} "
    return [*_tokens(plain), Token("end", "", len(plain), len(plain))]


def _tokens(text: str) -> Iterator[Token]:
    for match in _TOKEN.finditer(text):
        kind, word, (start, end) = match.lastgroup, match[0], match.span()
        if kind == "number":
            yield Token("number", word, start, end, _number(word, start))
        elif kind == "fraction":
            value = Fraction(unicodedata.normalize("NFKC", word).replace("⁄", "/"))
            yield Token("number", word, start, end, value)
        elif kind == "raised":
            yield Token("raised", word, start, end, _number(word.translate(_LOWERED), start))
        elif kind == "infinity":
            yield Token("infinity", word, start, end)
        elif kind == "library":  # one prefix, which no declared name can have
            yield Token("name", "np." + word.rpartition(".")[2], start, end)
        elif kind == "name":
            yield Token("name", normal_name(word), start, end)
        elif kind == "symbol":
            yield Token("symbol", _SYMBOLS.get(word, word), start, end)
        elif word == "\ufffd":
            raise Refusal(NOT_UTF8, start)
        else:
            raise Refusal(
                f"{quoted(word)} has no meaning in an expression", start, Unknown("symbol", word, (text,))
            )


def _number(word: str, start: int) -> Fraction:
    digits, _, exponent = word.lower().partition("e")
    if len(digits.replace(".", "")) > MAX_LITERAL_DIGITS:
        raise Refusal(f"the number has more than the limit of {MAX_LITERAL_DIGITS} digits", start)
    if len(exponent) > 10 or abs(int(exponent or 0)) > MAX_MAGNITUDE:
        raise Refusal(f"the exponent of {quoted(word)} is past the limit of {MAX_MAGNITUDE}", start)
    return Fraction(word)
