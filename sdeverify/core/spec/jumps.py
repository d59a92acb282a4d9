"""The jumps of a spec, and the laws of their random sizes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

from sdeverify.core.model.polynomial import Poly
from sdeverify.core.model.system import LAWS, Draw, Jump
from sdeverify.core.spec.errors import Refusal, quoted
from sdeverify.core.spec.limits import MAX_DRAWS, MAX_JUMPS
from sdeverify.core.spec.nodes import Items, Node, Scalar, choice, fields, normal_name, normal_word, pairs
from sdeverify.core.spec.scope import Scope
from sdeverify.core.spec.shapes import vector

_LAW = "a law, such as `{law: normal, mean: 0, sd: 0.5}`"


@dataclass(frozen=True)
class WrittenJump:
    rate: Node
    size: Node
    draws: Sequence[tuple[Scalar, Node]]


@dataclass(frozen=True)
class Jumps:
    """In the scope's ring. Nothing in `non_negative` may be below 0; each has its place and its name."""

    jumps: Sequence[Jump] = ()
    draws: Sequence[Draw] = ()
    non_negative: Sequence[tuple[Poly, Node, str]] = ()


def written_jumps(spec: Mapping[str, Node]) -> list[WrittenJump]:
    if (node := spec.get("jumps")) is None:
        return []
    entries = node.items if isinstance(node, Items) else (node,)
    if len(entries) > MAX_JUMPS:
        raise node.error(f"the spec has more than the limit of {MAX_JUMPS} jumps")
    jumps = []
    for entry in entries:
        given = fields(entry, ("rate", "size", "draw"), "a jump such as `{rate: 0.1, size: [1]}`")
        if "rate" not in given or "size" not in given:
            raise entry.error("a jump needs both `rate` and `size`, as in `{rate: 0.1, size: [1]}`")
        example = "names with their laws, as in `draw: {Y: {law: exponential, mean: 1}}`"
        draws = pairs(given["draw"], example) if "draw" in given else ()
        for name, law in draws:
            if isinstance(law, Scalar):
                raise name.error(f"expected {example}")
        jumps.append(WrittenJump(given["rate"], given["size"], draws))
    if sum(len(jump.draws) for jump in jumps) > MAX_DRAWS:
        raise node.error(f"the spec has more than the limit of {MAX_DRAWS} draws")
    return jumps


def read_jumps(scope: Scope, written: Sequence[WrittenJump], variables: Sequence[str]) -> Jumps:
    jumps, draws, non_negative = [], list[Draw](), []
    for jump in written:
        rate, values = scope.expression(jump.rate), {}
        non_negative.append((rate, jump.rate, "the rate of this jump"))
        for name, node in jump.draws:
            law, given = _law(node)
            parameters = tuple(scope.expression(given[key]) for key in LAWS[law])
            draw = Draw(normal_name(name.text), cast(Any, law), parameters)
            for spread, key, what in _positive_parts(draw):
                with given[key].blamed():
                    if scope.algebra.ball(spread) is not None and scope.algebra.known_sign(spread) != 1:
                        raise Refusal(
                            f"{what} must be above 0, but it is {quoted(scope.algebra.show(spread))}"
                        )
                non_negative.append((spread, given[key], what))
            with node.blamed():
                draw, values[draw.name] = _with_constants(scope, draw, scope.first_draw + len(draws))
            scope.claim_atoms(node)
            draws.append(draw)
        with scope.with_draws(values):
            size = vector(scope, jump.size, variables, "size", complete=False)
        jumps.append(Jump(rate, (*size, *[scope.algebra.number(0)] * (len(scope.states) - len(size)))))
    return Jumps(jumps, draws, non_negative)


def _law(node: Node) -> tuple[str, dict[str, Node]]:
    named = [value for key, value in pairs(node, _LAW) if normal_word(key.text) == "law"]
    if not named:
        raise node.error(f"`law` is missing; expected {_LAW}")
    law = choice(named[0], "law", tuple(LAWS))
    given = fields(node, ("law", *LAWS[law]), _LAW)
    if any(key not in given for key in LAWS[law]):
        raise node.error(f"the {law} law needs {' and '.join(map(quoted, LAWS[law]))}")
    return law, given


def _positive_parts(draw: Draw) -> Iterator[tuple[Poly, str, str]]:
    """What must be above 0, with the key to point at and its name."""
    keys, of = LAWS[draw.law], f"of the {draw.law} law of {quoted(draw.name)}"
    if draw.law == "uniform":
        yield draw.parameters[1] - draw.parameters[0], "high", f"`high` - `low` {of}"
        return
    for position in range(0 if draw.law == "gamma" else len(keys) - 1, len(keys)):
        yield draw.parameters[position], keys[position], f"the `{keys[position]}` {of}"


def _with_constants(scope: Scope, draw: Draw, index: int) -> tuple[Draw, Poly]:
    """A draw with constant parameters, and the written one in terms of it."""
    algebra, value = scope.algebra, scope.algebra.ring.gen(index)
    if all(algebra.ball(each) is not None for each in draw.parameters):
        return draw, value
    first, last, zero, one = draw.parameters[0], draw.parameters[-1], algebra.number(0), algebra.number(1)
    if draw.law == "gamma" and algebra.ball(first) is None:
        raise Refusal("the `shape` of a gamma law must be a constant")
    if draw.law in ("exponential", "gamma"):
        return Draw(draw.name, draw.law, (*draw.parameters[:-1], one)), algebra.multiply(last, value)
    if draw.law == "uniform":
        return Draw(draw.name, "uniform", (zero, one)), first + algebra.multiply(last - first, value)
    value = first + algebra.multiply(last, value)
    return Draw(draw.name, "normal", (zero, one)), algebra.apply(
        "exp", value
    ) if draw.law == "lognormal" else value
