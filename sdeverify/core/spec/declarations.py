"""The names that a spec declares, and the values of its parameters."""

from collections.abc import Mapping
from dataclasses import dataclass

from sdeverify.core.model.sets import Region
from sdeverify.core.spec import limits
from sdeverify.core.spec.errors import Refusal, SpecError, quoted, suggestion
from sdeverify.core.spec.nodes import NOT_UTF8, Items, Node, Scalar, normal_name, pairs, scalar
from sdeverify.core.spec.python_values import flag_node
from sdeverify.core.spec.regions import RegionReader
from sdeverify.core.spec.scope import Scope, range_ends
from sdeverify.core.spec.tokens import is_name


@dataclass(frozen=True)
class Declarations:
    variables: tuple[str, ...]
    parameters: Mapping[str, Node]
    disturbances: Mapping[str, Node]

    @property
    def ranged(self) -> tuple[str, ...]:
        return tuple(name for name, node in self.parameters.items() if isinstance(node, Items))


def read_declarations(spec: Mapping[str, Node], overrides: Mapping[str, str]) -> Declarations:
    kinds: dict[str, str] = {}

    def declare(node: Scalar, kind: str) -> str:
        name = _name(node)
        if name in kinds:
            raise node.error(f"duplicate name: {quoted(name)} is already a {kinds[name]}; rename or drop one")
        kinds[name] = kind
        return name

    def section(key: str, kind: str, example: str, limit: int) -> dict[str, Node]:
        entries = pairs(spec[key], f"a mapping for `{key}`, such as `{example}`") if key in spec else ()
        if len(entries) > limit:
            raise spec[key].error(f"the spec has more than the limit of {limit:,} {key}")
        return {declare(name, kind): value for name, value in entries}

    listed = spec["variables"]
    names = listed.items if isinstance(listed, Items) else (listed,)
    if not names:
        raise listed.error("`variables` is empty; name the states, as in `[x, y]`")
    variables = tuple(declare(scalar(name, "the name of a variable"), "variable") for name in names)
    parameters = section("parameters", "parameter", "{k: 2}", limits.MAX_PARAMETERS)
    disturbances = section("disturbances", "disturbance", "{d: [-1, 1]}", limits.MAX_DISTURBANCES)
    for typed, value in overrides.items():
        if (name := normal_name(typed)) not in parameters:
            advice = suggestion(name, parameters) or "; it has none"
            raise SpecError(f"cannot set {quoted(typed)}: the spec has no such parameter{advice}")
        parameters[name] = flag_node(value, f"the value given for {name}")
    declarations = Declarations(variables, parameters, disturbances)
    if len(variables) + len(declarations.ranged) > limits.MAX_VARIABLES:
        raise listed.error(
            f"the spec has more than the limit of {limits.MAX_VARIABLES} variables and ranged parameters"
        )
    return declarations


def define_parameters(scope: Scope, declarations: Declarations) -> tuple[dict[str, str], Region]:
    """Give each parameter its value in the scope. Returns their texts, and the box of the ranged ones."""
    algebra, regions = scope.algebra, RegionReader(scope)
    constant_states = range(len(declarations.variables), len(scope.states))
    shown, ranges = {}, []
    for name, node in declarations.parameters.items():
        what = f"the parameter {quoted(name)}"
        with node.blamed():
            if isinstance(node, Items):
                low, high = (scope.constant(end, f"an end of {what}") for end in range_ends(node, what))
                if (width := algebra.ball(high - low)) is not None and width < 0:
                    raise Refusal(f"the range of {what} is empty; put the lower end first")
                ranges.append(regions.between(scope.states.index(name), low, high))
                shown[name] = f"[{algebra.show(low)}, {algebra.show(high)}]"
                continue
            value = scope.expression(scalar(node, "a number, or a range `[low, high]`"))
            for index in sorted(algebra.reached([value]) - algebra.atoms.keys()):
                if index not in constant_states:
                    raise Refusal(
                        f"{what} must be a constant, but it depends on {quoted(algebra.names[index])}; "
                        "write the expression where it is used"
                    )
            scope.values[name], shown[name] = value, algebra.show(value)
    return shown, regions.intersection(ranges)


def _name(node: Scalar) -> str:
    if "\ufffd" in node.text:
        raise node.error(NOT_UTF8)
    if len(node.text) > limits.MAX_NAME_CHARACTERS:
        raise node.error(f"the name is longer than the limit of {limits.MAX_NAME_CHARACTERS} characters")
    if not is_name(node.text.strip()) or not is_name(normal_name(node.text)):
        raise node.error(
            f"{quoted(node.text)} is not a name: use letters, digits and `_`, starting with a letter, "
            "and list several as `[x, y]`"
        )
    return normal_name(node.text)
