"""Notes on text whose reading could be the one that was meant, but has a rival."""

import re
from collections.abc import Iterator
from itertools import islice, pairwise

from sdeverify.advice.spelling import UNITS
from sdeverify.core.spec import matrices
from sdeverify.core.spec.errors import quoted
from sdeverify.core.spec.nodes import Items, Node, Scalar, Table
from sdeverify.core.spec.parser import CONDITIONS, Expression
from sdeverify.core.spec.reader import Reading
from sdeverify.core.spec.tokens import GAP

_NOTES = 5
_NUMBER = r"\d+\.?\d*"
# A pattern in the text, how it is read, and how to write the rival.
_PATTERNS = (
    (rf"^\s*-?{_NUMBER}\s*\+\s*[-−]\s*{_NUMBER}\s*$", "a difference", "write a range as `[low, high]`"),
    (r"\w+\^\d+[·⋅∙•]\d+(?![\d.^])", "a power times a number", "write a decimal exponent with a point"),
    (
        r"\w+\^(?:-1/[23]|3/2|2/3)(?![\d.])",
        "a power divided by a number",
        "put a fractional exponent in brackets",
    ),
    (r"[\d.]+\s*\*\s*10-\d+(?![\d.])", "a product less a number", "write the power as `10^-n`"),
    (r"[\d.]+\s*[×·⋅]\s*10[1-9]\d?(?![\d.^])", "a product with no power", "write the power as `10^n`"),
    (
        r"(?<![\w.])\d*\.\d+\(\d\d?\)",
        "a product",
        "leave out the uncertainty, or write a range as `[low, high]`",
    ),
)
_OPERAND_END = re.compile(r"\s*(?:$|[-+/<>=≤≥,\])^²³]|and\b|or\b)")
_DASH = re.compile(rf"\s*({_NUMBER})\s*[-–‒]\s*({_NUMBER})\s*")


def ambiguities(reading: Reading) -> list[str]:
    found = (
        f"{quoted(typed)}{f' (line {node.line})' if node.line else ''} is read as {meaning}; {rival}."
        for node, typed, meaning, rival in _doubts(reading)
    )
    return list(islice(dict.fromkeys(found), _NOTES))


def _doubts(reading: Reading) -> Iterator[tuple[Node, str, str, str]]:
    for text, (node, expression) in reading.scope.parsed.items():
        for pattern, meaning, rival in _PATTERNS if len(text) < 2_000 else ():
            if found := re.search(pattern, text):
                yield node, found[0], meaning, f"if that is not meant, {rival}"
        if (ends := _DASH.fullmatch(text)) and float(ends[1]) < float(ends[2]):
            yield node, text, "a difference", f"write a range as `[{ends[1]}, {ends[2]}]`"
        for part in expression.parts():
            yield from ((node, *doubt) for doubt in _in_expression(reading, text, part, expression))
    yield from _in_blanks(reading)
    yield from _in_columns(reading)
    yield from _in_diffusion(reading)
    yield from _in_unsafe_list(reading)


def _in_expression(
    reading: Reading, text: str, part: Expression, whole: Expression
) -> Iterator[tuple[str, str, str]]:
    typed, declared = text[part.start : part.end], reading.scope.declared
    if (
        part.kind == "number"
        and (found := re.fullmatch(r"([\d.]+)([eE])([-+]\d+)", typed))
        and found[2] in declared
        and found[1] != "1"  # nobody writes e as 1e
    ):
        yield (
            typed,
            "one number",
            f"for a multiple of `{found[2]}` write `{found[1]}*{found[2]} {found[3][0]} {found[3][1:]}`",
        )
    if part.kind == "power" and part.children[1].kind == "power" and text[part.children[1].start] != "(":
        yield typed, "a power whose exponent is a power, from the right", "brackets leave no doubt"
    if part.kind == "comparison" and len(part.words) > 1 and re.search(r"\s\^\s", typed):
        yield typed, "one chain of comparisons, with a power", "join conditions with `and`"
    if part.kind == "call" and part.words[0] in ("sin", "cos", "tan"):
        angle = part.children[0].value
        if 0 < angle <= 360 and angle % 15 == 0:
            yield typed, f"{angle} radians", f"for degrees write `{part.words[0]}({angle}*pi/180)`"
    if part.kind == "product":
        factors = [each.children[0] if each.kind == "negative" else each for each in part.children]
        names = [each.words[0] for each in factors if each.kind == "name"]
        sizes = [
            len(matrices.entries(reading.scope.values[name]))
            for name in names
            if name in reading.scope.values
        ]
        if 2 in sizes or any(each.kind == "column" and len(each.children) == 2 for each in factors):
            for name in (name for name in names if name in reading.declared.ranged):
                yield (
                    typed,
                    f"a multiple by one number `{name}` from its range",
                    "write a column as `[[a], [b]]`",
                )
        for (before, after), symbol in zip(pairwise(part.children), part.words, strict=True):
            amount = before.children[0] if before.kind == "negative" else before
            unit = after.children[0] if after.kind == "power" else after
            if symbol == " " and amount.kind == "number" and unit.kind == "name":
                yield from _after_number(reading, text, amount, unit, whole)
            if amount.kind == "number" and after.kind == "inverse":
                yield from _per_unit(reading, text, amount, after)


def _per_unit(
    reading: Reading, text: str, amount: Expression, inverse: Expression
) -> Iterator[tuple[str, str, str]]:
    """`0.5 /h` is spaced as a rate is, and not as a quotient."""
    typed, name = text[amount.start : inverse.end], text[inverse.start + 1 : inverse.end]
    if name in UNITS and amount.end < inverse.start and name not in reading.declared.variables:
        yield typed, f"a division by `{name}`", f"if `/{name}` is a unit, leave it out"


def _after_number(
    reading: Reading, text: str, amount: Expression, unit: Expression, whole: Expression
) -> Iterator[tuple[str, str, str]]:
    name, number, typed = unit.words[0], text[amount.start : amount.end], text[amount.start : unit.end]
    if name in ("d", "D") and (power := re.match(r"[-+]\d+", text[unit.end :])) and amount.end == unit.start:
        yield (
            typed + power[0],
            f"`{number}*{name} {power[0][0]} {power[0][1:]}`",
            f"for one number write `{number}e{power[0]}`",
        )
        return
    # In the dynamics `2 V` with a state V is plain algebra. In a set it may well be two volts.
    is_algebra = name in reading.declared.variables and whole.kind not in CONDITIONS
    if name in UNITS and not is_algebra and _OPERAND_END.match(text, unit.end):
        yield typed, f"the product `{number}*{name}`", f"if `{name}` is a unit, leave it out"


def _in_blanks(reading: Reading) -> Iterator[tuple[Node, str, str, str]]:
    for key, meaning in (("calculus", "`ito`"), ("jumps", "no jumps")):
        if key in reading.blanks:
            yield reading.blanks[key], f"{key}:", meaning, "give it a value, or remove the key"


def _in_columns(reading: Reading) -> Iterator[tuple[Node, str, str, str]]:
    for node in (*reading.declared.parameters.values(), *reading.declared.definitions.values()):
        rows = [
            row.items[0] for row in getattr(node, "items", ()) if isinstance(row, Items) and row.is_dashed
        ]
        texts = [row.text for row in rows if isinstance(row, Scalar)]
        if texts and not any(text.startswith("-") for text in texts):
            yield (
                rows[0],
                f"- - {texts[0]}",
                "a row of a matrix, with no minus",
                f"for a minus write {quoted(f'- -{texts[0]}')}",
            )


def _in_diffusion(reading: Reading) -> Iterator[tuple[Node, str, str, str]]:
    node = reading.spec.get("diffusion")
    if isinstance(node, Scalar):
        is_listed = any(
            part.kind == "column" and all(entry.kind != "row" for entry in part.children)
            for part in reading.scope.syntax(node).parts()
        )
        columns = reading.dynamics.noise
        if is_listed and len(columns) == 1 and sum(map(bool, columns[0])) > 1:
            shape = matrices.described(reading.scope.read(node))
            yield node, node.text, f"{shape}: one noise, shared", "for independent ones write `diag(...)`"
    rows = [row for _, row in node.pairs] if isinstance(node, Table) else [node, *getattr(node, "items", ())]
    for row in rows:
        entry = row.items[0] if isinstance(row, Items) and len(row.items) == 1 else None
        if isinstance(entry, Scalar) and GAP.search(entry.text):
            yield (
                entry,
                f"[{entry.text}]",
                "one entry, so one noise",
                "put commas between the entries of a row",
            )


def _in_unsafe_list(reading: Reading) -> Iterator[tuple[Node, str, str, str]]:
    """A list such as `[abs(x) >= 1, abs(v) >= 2]` looks like a list of ways to fail."""
    node, scope = reading.spec.get("unsafe"), reading.scope
    entries = [each for each in node.items if isinstance(each, Scalar)] if isinstance(node, Items) else []
    if not isinstance(node, Items) or len(entries) < max(len(node.items), 2):
        return
    names: list[str] = []
    for expression in map(scope.syntax, entries):
        is_limit = expression.kind == "comparison" and expression.words in (("<=",), (">=",))
        if not is_limit or expression.children[expression.words == ("<=",)].kind != "call":
            return
        names += {part.words[0] for part in expression.parts() if part.kind == "name"} & set(scope.states)
    if len(names) == len(set(names)):
        typed = f"unsafe: [{', '.join(each.text for each in entries)}]"
        yield (
            node,
            typed,
            "all of these at the same moment",
            "join them with `or` if any one is a failure, or else with `and`",
        )
