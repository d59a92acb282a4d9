"""The grammar of expressions and conditions. What could be read in two ways is refused.

either      = both ("or" both)*
both        = comparison ("and" comparison)*
comparison  = sum (("<=" | ">=" | "==") sum)*  |  sum "in" ("[" | "(") sum "," sum ("]" | ")")
sum         = product (("+" | "-") product)*
product     = signed (("*" | "/" | ".*" | "./") signed | power)*
signed      = ("+" | "-") signed  |  "√" signed  |  power
power       = primary ["'"] [raised digits | ("^" | ".^") signed]
primary     = number | name | name "(" sums ")" | "[" sums "]" | "(" either ")" | "|" sum "|"
sums        = sum ("," sum)*
"""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

from sdeverify.core.spec.errors import Refusal, Unknown, counted, quoted
from sdeverify.core.spec.functions import ARGUMENTS, SPELLINGS
from sdeverify.core.spec.limits import MAX_NESTING
from sdeverify.core.spec.nodes import decimal_point_advice
from sdeverify.core.spec.tokens import GAP, Token, name_at, spaced_row, tokenize

_KEYWORDS = {"and": "∧", "or": "∨", "in": "∈"}
_CONSTANTS = ("t", "pi", "π")
_RELATIONS = ("<=", ">=", "==")
_ROW = re.compile(r"\[([^][,]*)\]")
_PYTHON = re.compile(r"\bif(?=\b.{1,200}\belse\b)|\blambda(?=\b[\w\s,]{0,100}:)")
CONDITIONS = ("or", "and", "comparison")


@dataclass(frozen=True)
class Expression:
    """A node of the syntax tree, over `text[start:end]`.

    `kind` is one of number, infinity, name, call, sum, negative, product, inverse, power, transpose, column,
    row, comparison, and, or. `words` holds the name of a name or a call, or else the operators.
    """

    kind: str
    start: int
    end: int
    children: tuple["Expression", ...] = ()
    words: tuple[str, ...] = ()
    value: Fraction = Fraction(0)

    def parts(self) -> Iterator["Expression"]:
        yield self
        for child in self.children:
            yield from child.parts()


def infinite_side(expression: Expression) -> int:
    """1 for `inf`, -1 for `-inf`, and 0 for anything else."""
    if expression.kind == "negative":
        return -infinite_side(expression.children[0])
    return int(expression.kind == "infinity")


def parse(text: str, declared: Collection[str]) -> Expression:
    """The names in `declared` are the user's, and win over keywords."""
    word = _PYTHON.search(text)
    if word and (word[0] == "lambda" or "if" not in declared):
        raise Refusal(f"Python's `{word[0]}` is not read", word.start(), Unknown("python", word[0]))
    try:
        return _Parser(text, declared).whole()
    except Refusal:
        if bars := re.search(r"(?<=[\w)|])\s*\|\|.*[<>=≤≥]|\|\|[^|]+\|\|", text):
            message = "`||` is not read; write `or` for a union, and `norm([x, y])` for a length"
            raise Refusal(message, text.index("||", bars.start())) from None
        raise


class _Parser:
    def __init__(self, text: str, declared: Collection[str]) -> None:
        self._text = text
        self._declared = declared
        self._tokens = [self._with_keywords(token) for token in tokenize(text)]
        self._position = 0
        self._depth = 0
        self._within_bars = False

    def whole(self) -> Expression:
        expression = self._either()
        if self._next.kind != "end":
            raise self._unexpected("an operator")
        return expression

    def _either(self) -> Expression:
        return self._joined("or", "∨", lambda: self._joined("and", "∧", self._comparison))

    def _joined(self, kind: str, symbol: str, operand: Callable[[], Expression]) -> Expression:
        parts = [operand()]
        while self._take(symbol):
            parts.append(operand())
        return _group(kind, parts)

    def _comparison(self) -> Expression:
        parts, relations = [self._sum()], []
        if self._take("∈"):
            _ = self._take("(") or self._expect("[")  # sets are closed, so an open end is a closed one
            low = self._sum()
            self._expect(",")
            high = self._sum()
            end = (self._take(")") or self._expect("]")).end
            return Expression("comparison", parts[0].start, end, (low, parts[0], high), ("<=", "<="))
        while token := self._take(*_RELATIONS):
            relations.append(token.text)
            if "<=" in relations[:-1] and token.text == ">=" or ">=" in relations[:-1] and token.text == "<=":
                raise Refusal("a chain must run one way; join two conditions with `and`", token.start)
            parts.append(self._sum())
        return _group("comparison", parts, tuple(relations))

    def _sum(self) -> Expression:
        parts = [self._product()]
        while sign := self._take("+", "-"):
            part = self._product()
            parts.append(part if sign.text == "+" else Expression("negative", sign.start, part.end, (part,)))
        return _group("sum", parts)

    def _product(self) -> Expression:
        parts, symbols = [self._signed()], list[str]()
        while True:
            if operator := self._take("*", "/", ".*", "./"):
                part = self._signed()
                if operator.text.endswith("/"):
                    self._check_fractional_exponent(parts[-1], operator)
                    part = Expression("inverse", operator.start, part.end, (part,), (operator.text,))
            elif self._starts_factor():
                self._check_juxtaposition(parts)
                part = self._signed()
            else:
                return _group("product", parts, tuple(symbols))
            parts.append(part)
            symbols.append(operator.text if operator else " ")

    def _check_fractional_exponent(self, before: Expression, operator: Token) -> None:
        """Nobody writes a first power, so `x^1/2` is a root that lacks its brackets."""
        typed = self._text[before.start : self._tokens[self._position - 1].end]
        if before.kind in ("power", "negative") and (found := re.fullmatch(r"(.*(?:\^|\*\*))(1/\d+)", typed)):
            fix = f"{found[1]}({found[2]})"
            raise Refusal(f"where the exponent ends is ambiguous; write {quoted(fix)}", operator.start)

    def _starts_factor(self) -> bool:
        token = self._next
        opens = token.text in ("(", "√") or (token.text == "|" and not self._within_bars)
        return opens or token.kind in ("name", "number")

    def _check_juxtaposition(self, parts: list[Expression]) -> None:
        """`2x` and `(a + b)x` are products. The forms below have a second reading."""
        before, after, last = self._tokens[self._position - 1], self._next, parts[-1]
        left, right = self._text[parts[0].start : before.end], self._text[after.start : after.end]
        right += "...)" if right == "(" else ""
        while last.kind == "negative":
            last = last.children[0]
        typed = self._text[last.start : before.end]
        if after.kind == "number" or before.text == "|":
            advice = ", or the number in one piece" if before.kind == after.kind else ""
            message = f"an operator is missing; write {quoted(f'{left}*{right}')}{advice}"
        elif last.kind == "inverse":
            first, second = f"({left})*{right}", f"{left[: -len(typed)]}/({typed[1:].strip()}*{right})"
            message = f"ambiguous division; write {quoted(first)} or {quoted(second)}"
        elif last.kind == "power" and before.kind != "raised" and before.end == after.start:
            message = (
                f"where the exponent ends is ambiguous; write {quoted(f'{left}*{right}')}, or bracket it"
            )
        elif typed.startswith("√") and before.text != ")":
            message = f"where the root ends is ambiguous; write {quoted(f'{left}*{right}')}, or bracket it"
        else:
            return
        raise Refusal(message, after.start)

    def _signed(self) -> Expression:
        token = self._take("+", "-", "√")
        if token is None:
            return self._power()
        operand = self._nested(self._signed)
        if token.text == "√":
            return Expression("call", token.start, operand.end, (operand,), ("sqrt",))
        return operand if token.text == "+" else Expression("negative", token.start, operand.end, (operand,))

    def _power(self) -> Expression:
        start = self._next.start
        base = self._primary()
        if token := self._take("'"):
            base = Expression("transpose", start, token.end, (base,))
        if self._next.kind == "raised":
            token = self._advance()
            exponent = Expression("number", token.start, token.end, value=token.value)
        elif token := self._take("^", ".^"):
            exponent = self._nested(self._signed)
        else:
            return base
        return Expression(
            "power", start, exponent.end, (base, exponent), (".^" if token.text == ".^" else "^",)
        )

    def _primary(self) -> Expression:
        token = self._next
        if token.kind in ("number", "infinity"):
            return Expression(self._advance().kind, token.start, token.end, value=token.value)
        if token.kind == "name":
            return self._name(self._advance())
        if self._take("("):
            inner, end = self._enclosed(self._either, ")")
            return Expression(inner.kind, token.start, end, inner.children, inner.words, inner.value)
        if self._take("["):
            if (row := _ROW.match(self._text, token.start)) and GAP.search(row[1]):
                raise Refusal(spaced_row(row[1]), token.start)
            entries, end = self._sums("]")
            rows = (replace(each, kind="row") if each.kind == "column" else each for each in entries)
            return Expression("column", token.start, end, tuple(rows))
        if self._take("|"):
            inner, end = self._enclosed(self._sum, "|")
            return Expression("call", token.start, end, (inner,), ("abs",))
        raise self._unexpected("a number, a name or `(`")

    def _name(self, token: Token) -> Expression:
        typed = token.text.removeprefix("np.")
        function = SPELLINGS.get(typed.lower(), typed.lower())
        if not self._take("("):
            follows_number = self._tokens[self._position - 2].kind == "number" and typed == "min"
            if typed in ARGUMENTS and token.text not in self._declared and not follows_number:
                fix = f"`{typed}(x)`, `{typed}(x)^2`"
                raise Refusal(f"`{typed}` needs brackets right after it: {fix}", token.start)
            return Expression("name", token.start, token.end, words=(token.text,))
        opening = self._tokens[self._position - 1].start
        is_value = token.text in self._declared or token.text in _CONSTANTS
        if not is_value and function not in ARGUMENTS:
            unknown = Unknown("function", typed, tuple(sorted(self._declared)))
            raise Refusal(f"unknown function {quoted(typed)}", token.start, unknown)
        count = ARGUMENTS.get(function)
        arguments, end = self._sums(")", count)
        if is_value:
            typed, inner = self._text[token.start : end], self._text[opening + 1 : end - 1]
            fix = f"{token.text}*({inner})" if len(arguments) == 1 else f"{token.text}*[{inner}]"
            raise Refusal(
                f"{quoted(typed)} reads as a call, but {quoted(token.text)} is not a function; "
                f"for a product write {quoted(fix)}",
                token.start,
            )
        if count is not None and len(arguments) != count:
            raise Refusal(
                f"{quoted(typed)} takes {counted(count, 'argument')}, not {len(arguments)}", token.start
            )
        if token.text in ("np.min", "np.max") and len(arguments) > 1:
            raise Refusal(f"NumPy reads a second argument as an axis; write `np.{typed}imum`", token.start)
        return Expression("call", token.start, end, tuple(arguments), (function,))

    def _sums(self, closer: str, count: int | None = None) -> tuple[list[Expression], int]:
        """Entries up to a closing bracket. A comma between digits must leave no doubt that it parts two."""
        entries, commas = list[Expression](), list[int]()

        def read() -> Expression:
            entries.append(self._sum())
            while self._take(","):
                commas.append(self._position - 1)
                entries.append(self._sum())
            return entries[0]

        end = self._enclosed(read, closer)[1]
        is_mixed = any(self._tokens[i].end < self._tokens[i + 1].start for i in commas)
        in_doubt = len(entries) != count if count else is_mixed or (closer == ")" and len(entries) > 2)
        for position in commas if in_doubt else ():
            self._check_decimal_comma(position)
        return entries, end

    def _check_decimal_comma(self, position: int) -> None:
        before, after = self._tokens[position - 1], self._tokens[position + 1]
        if before.text.isdigit() and after.kind == "number" and after.start - before.end == 1:
            advice = decimal_point_advice(f"{before.text},{after.text}"[:40])
            raise Refusal(f"a comma is not a decimal mark; {advice}", before.start)

    def _enclosed(self, rule: Callable[[], Expression], closer: str) -> tuple[Expression, int]:
        opener = self._tokens[self._position - 1]
        outside, self._within_bars = self._within_bars, closer == "|"
        inner = self._nested(rule)
        self._within_bars = outside
        if closer == "|" and self._next.text != "|":
            raise Refusal("this `|` is never closed; write `abs(...)`, or `or` for a union", opener.start)
        if self._next.kind == "end":
            raise Refusal(f"this `{opener.text}` is never closed", opener.start)
        return inner, self._expect(closer).end

    def _nested(self, rule: Callable[[], Expression]) -> Expression:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise Refusal(
                f"the expression is nested deeper than the limit of {MAX_NESTING}", self._next.start
            )
        inner = rule()
        self._depth -= 1
        return inner

    def _with_keywords(self, token: Token) -> Token:
        if token.kind == "number":
            self._check_exponent_letter(token)
        if token.kind == "name" and token.text not in self._declared:
            word = token.text.lower().removeprefix("np.")
            if word in _KEYWORDS:
                return Token("symbol", _KEYWORDS[word], token.start, token.end)
            if word in ("inf", "infinity", "infinite", "oo"):
                return Token("infinity", word, token.start, token.end)
        return token

    def _check_exponent_letter(self, token: Token) -> None:
        """In `2E1` or `2e-3v`, the letter may start a declared name."""
        exponent = token.text.lstrip("0123456789.")
        digits, rest = token.text.removesuffix(exponent), name_at(self._text, token.end)
        if not exponent:
            return
        longest = name_at(self._text, token.start + len(digits))
        if names := [name for name in (exponent, longest) if len(name) > 1 and name in self._declared]:
            fixes = f"`{digits}*{min(names)}`, or `{digits}e+{exponent[1:]}` for the number"
        elif exponent[0] in self._declared and exponent[1] in "+-" and rest and digits != "1":
            fixes = f"`{digits}*{exponent[0]} {exponent[1]} {exponent[2:]}*{rest}`, or `{token.text}*{rest}`"
        else:
            return
        raise Refusal(f"{quoted(token.text + rest)} is ambiguous; write {fixes}", token.start)

    @property
    def _next(self) -> Token:
        return self._tokens[self._position]

    def _advance(self) -> Token:
        self._position += 1
        return self._tokens[self._position - 1]

    def _take(self, *symbols: str) -> Token | None:
        return self._advance() if self._tokens[self._position].text in symbols else None

    def _expect(self, symbol: str) -> Token:
        if token := self._take(symbol):
            return token
        raise self._unexpected(f"`{symbol}`")

    def _unexpected(self, expected: str) -> Refusal:
        token = self._next
        found = "nothing" if token.kind == "end" else quoted(self._text[token.start : token.end])
        if token.text == ",":
            self._check_decimal_comma(self._position)
        return Refusal(
            f"expected {expected} but found {found}",
            token.start,
            Unknown("symbol", token.text, (self._text,)),
        )


def _group(kind: str, parts: list[Expression], words: tuple[str, ...] = ()) -> Expression:
    if len(parts) == 1:
        return parts[0]
    return Expression(kind, min(part.start for part in parts), parts[-1].end, tuple(parts), words)
