"""The grammar of expressions and conditions. What could be read in two ways is refused.

either      = both ("or" both)*
both        = comparison ("and" comparison)*
comparison  = sum (("<=" | ">=" | "==") sum)*  |  sum "in" "[" sum "," sum "]"
sum         = product (("+" | "-") product)*
product     = signed (("*" | "/") signed | power)*
signed      = ("+" | "-") signed  |  "√" signed  |  power
power       = primary [raised digits | "^" signed]
primary     = number | name | name "(" sum ")" | "(" either ")" | "|" sum "|"
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from fractions import Fraction

from sdeverify.core.spec.errors import Refusal, quoted
from sdeverify.core.spec.limits import MAX_NESTING
from sdeverify.core.spec.tokens import Token, tokenize

_KEYWORDS = {"and": "∧", "or": "∨", "in": "∈"}
_CONSTANTS = ("t", "pi", "π")
_RELATIONS = ("<=", ">=", "==")
FUNCTIONS = ("sqrt", "abs", "sin", "cos", "tan", "exp", "log", "ln", "sinh", "cosh", "tanh")
CONDITIONS = ("or", "and", "comparison")


@dataclass(frozen=True)
class Expression:
    """A node of the syntax tree, over `text[start:end]`.

    `kind` is one of number, infinity, name, call, sum, negative, product, inverse, power, comparison, and,
    or. `words` holds the name of a name or a call, and the relations of a comparison.
    """

    kind: str
    start: int
    end: int
    children: tuple["Expression", ...] = ()
    words: tuple[str, ...] = ()
    value: Fraction = Fraction(0)


def parse(text: str, declared: Collection[str]) -> Expression:
    """The names in `declared` are the user's, and win over keywords."""
    return _Parser(text, declared).whole()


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
            self._expect("[")
            low = self._sum()
            self._expect(",")
            high = self._sum()
            end = self._expect("]").end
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
        parts = [self._signed()]
        while True:
            if operator := self._take("*", "/"):
                part = self._signed()
                inverse = Expression("inverse", operator.start, part.end, (part,))
                parts.append(part if operator.text == "*" else inverse)
            elif self._starts_factor():
                self._check_juxtaposition(parts)
                parts.append(self._signed())
            else:
                return _group("product", parts)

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
        if self._next.kind == "raised":
            token = self._advance()
            exponent = Expression("number", token.start, token.end, value=token.value)
        elif self._take("^"):
            exponent = self._nested(self._signed)
        else:
            return base
        return Expression("power", start, exponent.end, (base, exponent))

    def _primary(self) -> Expression:
        token = self._next
        if token.kind in ("number", "infinity"):
            return Expression(self._advance().kind, token.start, token.end, value=token.value)
        if token.kind == "name":
            return self._name(self._advance())
        if self._take("("):
            inner, end = self._enclosed(self._either, ")")
            return Expression(inner.kind, token.start, end, inner.children, inner.words, inner.value)
        if self._take("|"):
            inner, end = self._enclosed(self._sum, "|")
            return Expression("call", token.start, end, (inner,), ("abs",))
        raise self._unexpected("a number, a name or `(`")

    def _name(self, token: Token) -> Expression:
        if not self._take("("):
            if token.text in FUNCTIONS and token.text not in self._declared:
                fix = f"`{token.text}(x)`, `{token.text}(x)^2`"
                raise Refusal(f"`{token.text}` needs brackets right after it: {fix}", token.start)
            return Expression("name", token.start, token.end, words=(token.text,))
        arguments = []

        def read_arguments() -> Expression:
            arguments.append(self._sum())
            while self._take(","):
                arguments.append(self._sum())
            return arguments[0]

        inner_start = self._tokens[self._position - 1].start
        end = self._enclosed(read_arguments, ")")[1]
        if token.text in self._declared or token.text in _CONSTANTS:
            typed, fix = self._text[token.start : end], f"{token.text}*{self._text[inner_start:end]}"
            raise Refusal(
                f"{quoted(typed)} reads as a call, but {quoted(token.text)} is not a function; "
                f"for a product write {quoted(fix)}",
                token.start,
            )
        return Expression("call", token.start, end, tuple(arguments), (token.text,))

    def _enclosed(self, rule: Callable[[], Expression], closer: str) -> tuple[Expression, int]:
        opener = self._tokens[self._position - 1]
        outside, self._within_bars = self._within_bars, closer == "|"
        inner = self._nested(rule)
        self._within_bars = outside
        if closer == "|" and self._next.text != "|":
            raise Refusal("this `|` is never closed; write `abs(...)`, or `or` for a union", opener.start)
        if self._next.kind == "end":
            raise Refusal("this `(` is never closed", opener.start)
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
        if token.kind == "number" and (name := token.text.lstrip("0123456789.")) in self._declared:
            digits = token.text.removesuffix(name)
            fixes = f"`{digits}*{name}`, or `{digits}e+{name[1:]}` for the number"
            raise Refusal(f"{quoted(token.text)} is ambiguous; write {fixes}", token.start)
        if token.kind == "name" and token.text not in self._declared:
            word = token.text.lower()
            if word in _KEYWORDS:
                return Token("symbol", _KEYWORDS[word], token.start, token.end)
            if word in ("inf", "infinity", "infinite"):
                return Token("infinity", word, token.start, token.end)
        return token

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
        advice = {
            ",": "; join conditions with `and`, and put a list in square brackets",
            "[": "; group with round brackets, and name each variable, as in `x1`",
        }.get(token.text, "")
        return Refusal(f"expected {expected} but found {found}{advice}", token.start)


def _group(kind: str, parts: list[Expression], words: tuple[str, ...] = ()) -> Expression:
    if len(parts) == 1:
        return parts[0]
    return Expression(kind, min(part.start for part in parts), parts[-1].end, tuple(parts), words)
