"""The names of a spec, and the exact value of an expression in them."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import reduce

from flint import fmpq

from sdeverify.core.model.polynomial import Poly, Rational
from sdeverify.core.spec.algebra import Algebra, rational_value
from sdeverify.core.spec.errors import Refusal, SpecError, quoted, suggestion
from sdeverify.core.spec.limits import MAX_DEGREE, MAX_DIGITS, MAX_MAGNITUDE
from sdeverify.core.spec.nodes import Items, Node, Scalar, is_null, normal_name, scalar
from sdeverify.core.spec.parser import CONDITIONS, FUNCTIONS, Expression, parse

_SMOOTH_STAND_IN = "it is not smooth; use a smooth stand-in such as `tanh(10*x)`, or a disturbance"
_WAYS_OUT = {
    **dict.fromkeys(("sign", "sgn", "heaviside", "step", "sat", "clip", "floor", "ceil"), _SMOOTH_STAND_IN),
    **dict.fromkeys(("min", "max"), f"in a set write `and` or `or`; elsewhere {_SMOOTH_STAND_IN}"),
    "pow": "write `x^2`",
    "norm": "write it out, squared: `x^2 + y^2 <= r^2`",
    "log10": "write `log(x)/log(10)`",
    "log2": "write `log(x)/log(2)`",
    "not": "sets are closed and have no negation; turn the comparison round",
}


class Scope:
    """The ring's order is states, time, disturbances, atoms. Parameters are added as they are read."""

    def __init__(
        self, states: Sequence[str] = (), disturbances: Sequence[str] = (), parameters: Collection[str] = ()
    ) -> None:
        self.states = tuple(states)
        self.algebra = Algebra([*states, "t", *disturbances])
        self.declared = {*states, *disturbances, *parameters}
        self.values: dict[str, Poly] = {}
        for index, name in enumerate(self.algebra.names):
            if index != len(states) or "t" not in self.declared:
                self.values[name] = self.algebra.ring.gen(index)
        self.places: dict[int, tuple[Node, int]] = {}  # where each atom was first written
        self._read: dict[str, Poly] = {}  # a large matrix is mostly the same few entries

    def syntax(self, node: Scalar) -> Expression:
        if is_null(node) and node.text not in self.declared:
            raise node.error("a value is missing here")
        with node.blamed():
            self.algebra.budget.spend(20 + 8 * len(node.text))
            return parse(node.text, self.declared)

    def expression(self, node: Node) -> Poly:
        node = scalar(node, "an expression")
        if node.text not in self._read:
            self._read[node.text] = self.value(self.syntax(node), node)
        return self._read[node.text]

    def coefficient(self, node: Node) -> Poly:
        """An expression of the dynamics."""
        poly = self.expression(node)
        if any(atom.function == "abs" for atom in self.algebra.atoms.values()):
            with node.blamed():
                reached = self.algebra.reached([poly])
            for index, atom in self.algebra.atoms.items():
                if atom.function == "abs" and index in reached:
                    raise node.error(
                        f"{quoted(atom.text)} is not smooth, so it can stand only in a set; drop `abs` if "
                        "the domain fixes the sign, or use a smooth stand-in such as `sqrt(x^2 + 0.001)`"
                    )
        return poly

    def constant(self, node: Node, what: str) -> Poly:
        poly = self.expression(node)
        with node.blamed():
            if self.algebra.ball(poly) is None:
                name = self.algebra.names[min(self.algebra.reached([poly]))]
                raise Refusal(f"{what} must be a constant, but it depends on {quoted(name)}")
        return poly

    def number(self, node: Node, what: str) -> Rational:
        poly = self.constant(scalar(node, f"a number for {what}"), what)
        value = rational_value(poly)
        with node.blamed():
            if value is None:
                close = f"{float(self.algebra.ball(poly) or 0):.6g}"
                raise Refusal(f"{what} must be rational; round it yourself, to {close} or so")
            if 0 < abs(value) < fmpq(10) ** -MAX_MAGNITUDE:
                raise Refusal(f"{what} is smaller than the limit of 1e-{MAX_MAGNITUDE}")
        return value

    def value(self, expression: Expression, node: Scalar) -> Poly:
        """The value of part of `node`. A refusal points at the smallest part that caused it."""
        if expression.kind in CONDITIONS:
            raise node.error("expected an expression, not a condition", expression.start)
        try:
            self.algebra.budget.spend(10)
            poly = self._value(expression, node)
        except Refusal as refusal:
            raise node.error(refusal.message, expression.start) from None
        self.claim_atoms(node, expression.start)
        return poly

    def claim_atoms(self, node: Node, offset: int = 0) -> None:
        for index in range(len(self.places), len(self.algebra.atoms)):
            self.places[len(self.algebra.names) + index] = (node, offset)

    def error_at(self, atom: int, message: str) -> SpecError:
        node, offset = self.places[atom]
        return node.error(message, offset)

    def _value(self, expression: Expression, node: Scalar) -> Poly:
        algebra, kind = self.algebra, expression.kind
        if kind == "number":
            return algebra.checked(algebra.number(fmpq(*expression.value.as_integer_ratio())))
        if kind == "infinity":
            raise Refusal("infinity can stand only as a horizon, or alone on one side of a comparison")
        if kind == "name":
            return self._name(expression.words[0])
        if kind == "call":
            function = _function(expression.words[0], len(expression.children), self.values)
            return self._call(function, self.value(expression.children[0], node))
        operands = [self.value(child, node) for child in expression.children]
        if kind == "sum":
            return algebra.add(operands)
        if kind == "product":
            return reduce(algebra.multiply, operands)
        if kind == "power":
            return self._power(operands[0], operands[1], node.text[expression.start : expression.end])
        return -operands[0] if kind == "negative" else algebra.reciprocal(operands[0])

    def _name(self, name: str) -> Poly:
        if name in self.values:
            return self.values[name]
        if name in self.declared:
            raise Refusal(f"{quoted(name)} is not defined yet; a parameter can use only earlier ones")
        if name in ("pi", "π"):
            return self.algebra.apply("pi", self.algebra.number(0))
        raise Refusal(f"unknown name {quoted(name)}{_name_advice(name, self.values)}")

    def _call(self, function: str, argument: Poly) -> Poly:
        algebra = self.algebra
        if function == "sqrt":
            return algebra.sqrt(argument)
        if function == "abs":
            return algebra.absolute(argument)
        if function == "tan":
            sine, cosine = algebra.apply("sin", argument), algebra.apply("cos", argument)
            return algebra.multiply(sine, algebra.reciprocal(cosine))
        if function in ("sinh", "cosh"):
            rising, falling = algebra.apply("exp", argument), algebra.apply("exp", -argument)
            return (rising + falling if function == "cosh" else rising - falling) / 2
        return algebra.apply("log" if function == "ln" else function, argument)

    def _power(self, base: Poly, exponent: Poly, typed: str) -> Poly:
        algebra, value = self.algebra, rational_value(exponent)
        if value is None or value.q > 2:
            fix = f"exp(({algebra.show(exponent)})*log({algebra.show(base)}))"
            raise Refusal(
                f"the exponent of {quoted(typed)} is not a whole number or a half; "
                f"where the base is positive, write {quoted(fix)}"
            )
        limit = MAX_DIGITS if base.is_constant() else MAX_DEGREE
        if abs(value) > limit:
            raise Refusal(f"the exponent of {quoted(typed)} is past the limit of {limit:,}")
        if value.q == 1:
            return algebra.power(base, int(value.p))
        return algebra.multiply(algebra.power(base, int(value.floor())), algebra.sqrt(base))


def range_ends(node: Node, what: str) -> tuple[Scalar, Scalar]:
    if not isinstance(node, Items) or len(node.items) != 2:
        raise node.error(f"{what} must be a range with two ends, `[low, high]`")
    low, high = (scalar(item, "a number") for item in node.items)
    return low, high


def _function(name: str, arguments: int, values: Mapping[str, Poly]) -> str:
    function = name.lower()
    if function in _WAYS_OUT:
        raise Refusal(f"{quoted(name)} is not supported: {_WAYS_OUT[function]}")
    if function not in FUNCTIONS:
        if factors := next(_splits(name, [*values, *FUNCTIONS]), None):
            raise Refusal(f"unknown function {quoted(name)}; for a product write `{'*'.join(factors)}`")
        raise Refusal(
            f"unknown function {quoted(name)}; write it with {', '.join(FUNCTIONS)}, "
            "or cover its values with a disturbance"
        )
    if arguments != 1:
        raise Refusal(f"{quoted(name)} takes one argument; a decimal mark is a point, as in 0.5")
    return function


def _name_advice(name: str, values: Mapping[str, Poly]) -> str:
    import unicodedata

    if name == "e":
        return "; for Euler's number write `exp(1)`, and for its powers `exp(x)`"
    if name == "dt" or name.startswith(("dW", "dB")):
        return "; give only the coefficients: that of dt in `drift`, and that of dW in `diffusion`"

    def spelled(word: str) -> str:
        """`σ_1` and `sigma1` alike."""
        letters = (
            unicodedata.name(char, char).split()[-1] if "Α" <= char <= "ω" else char
            for char in normal_name(word)
        )
        return "".join(letters).lower().replace("lamda", "lambda").replace("_", "")

    for known in values:
        if spelled(known) == spelled(name):
            return f"; did you mean {quoted(known)}?"
    if factors := next(_splits(name, list(values)), None):
        return f"; for a product write `{'*'.join(factors)}`"
    advice = suggestion(name, values)
    return advice if advice.endswith("?") else "; declare it under `variables` or `parameters`"


def _splits(word: str, names: Sequence[str], most: int = 4) -> Iterator[tuple[str, ...]]:
    """The ways to read `word` as a few names run together."""
    if word in names:
        yield (word,)
    for name in names if most > 1 and len(word) < 30 else ():
        if word.startswith(name):
            yield from ((name, *rest) for rest in _splits(word[len(name) :], names, most - 1))
