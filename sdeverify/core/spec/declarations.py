"""The names that a spec declares, and the values of its parameters and definitions."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

from sdeverify.core.model.sets import Region
from sdeverify.core.spec import limits, matrices
from sdeverify.core.spec.errors import Refusal, SpecError, Unknown, quoted
from sdeverify.core.spec.jumps import WrittenJump, written_jumps
from sdeverify.core.spec.nodes import NOT_UTF8, Items, Node, Scalar, normal_name, pairs, scalar
from sdeverify.core.spec.python_values import flag_node
from sdeverify.core.spec.regions import RegionReader
from sdeverify.core.spec.scope import Scope, range_ends
from sdeverify.core.spec.shapes import check_rows
from sdeverify.core.spec.tokens import is_name


@dataclass(frozen=True)
class Declarations:
    variables: tuple[str, ...]
    parameters: Mapping[str, Node]
    definitions: Mapping[str, Node]
    disturbances: Mapping[str, Node]
    jumps: Sequence[WrittenJump]

    @property
    def ranged(self) -> tuple[str, ...]:
        return tuple(name for name, node in self.parameters.items() if _is_range(node))

    def scope(self) -> Scope:
        draws = [normal_name(name.text) for jump in self.jumps for name, _ in jump.draws]
        others = [*self.parameters, *self.definitions]
        return Scope(self.variables, self.ranged, tuple(self.disturbances), others, draws)


def read_declarations(spec: Mapping[str, Node], overrides: Mapping[str, str]) -> Declarations:
    kinds: dict[str, str] = {}

    def declare(node: Scalar, kind: str) -> str:
        name = _name(node)
        if name in kinds:
            raise node.error(f"duplicate name: {quoted(name)} is already a {kinds[name]}; rename or drop one")
        kinds[name] = kind
        return name

    def section(key: str, example: str, limit: int) -> dict[str, Node]:
        entries = pairs(spec[key], f"a mapping for `{key}`, such as `{example}`") if key in spec else ()
        if len(entries) > limit:
            raise spec[key].error(f"the spec has more than the limit of {limit:,} {key}")
        return {declare(name, key[:-1]): value for name, value in entries}

    listed = spec["variables"]
    names = [
        row.items[0] if isinstance(row, Items) and len(row.items) == 1 else row
        for row in getattr(listed, "items", [listed])
    ]
    if not names:
        raise listed.error("`variables` is empty; name the states, as in `[x, y]`")
    variables = tuple(declare(scalar(name, "the name of a variable"), "variable") for name in names)
    parameters = section("parameters", "{k: 2}", limits.MAX_PARAMETERS)
    definitions = section("definitions", "{u: -k*x}", limits.MAX_DEFINITIONS)
    disturbances = section("disturbances", "{d: [-1, 1]}", limits.MAX_DISTURBANCES)
    for jump in (jumps := written_jumps(spec)):
        for drawn in [declare(name, "draw") for name, _ in jump.draws]:
            del kinds[drawn]  # the next jump may draw under the same name
    for typed, value in overrides.items():
        if (name := normal_name(typed)) not in parameters:
            error = SpecError(f"cannot set {quoted(typed)}: the spec has no such parameter")
            raise error.about(Unknown("word", name, tuple(parameters)))
        parameters[name] = flag_node(value, f"the value given for {name}")
    declarations = Declarations(variables, parameters, definitions, disturbances, jumps)
    if len(variables) + len(declarations.ranged) > limits.MAX_VARIABLES:
        raise listed.error(
            f"the spec has more than the limit of {limits.MAX_VARIABLES} variables and ranged parameters"
        )
    return declarations


def define_names(scope: Scope, declarations: Declarations) -> tuple[dict[str, str], Region]:
    """Give each name its value. Returns the parameters' texts, and the box of the ranged ones."""
    algebra, regions, ranged = scope.algebra, RegionReader(scope), declarations.ranged
    nodes = {**declarations.parameters, **declarations.definitions}
    shown, ranges, draws = {}, {}, set(algebra.names[scope.first_draw :])
    for node in nodes.values():
        check_rows(node)
    for name in _in_order_of_use(scope, nodes):
        node, what = nodes[name], f"the parameter {quoted(name)}"
        with node.blamed():
            if name in ranged:
                ends = map(scope.expression, range_ends(node, what))
                low, high = (scope.constant(end, f"an end of {what}") for end in ends)
                if algebra.known_sign(high - low) == -1:
                    message = f"the range of {what} is empty; put the lower end first"
                    raise Refusal(message, None, Unknown("shape", "", (name,)))
                ranges[name] = regions.between(scope.states.index(name), low, high)
                shown[name] = f"[{algebra.show(low)}, {algebra.show(high)}]"
                continue
            used = set(_names_in(scope, node))
            needed = (used & draws).union(*(scope.random[each][1] for each in used & scope.random.keys()))
            if needed and name in declarations.definitions:
                scope.random[name] = node, needed
                continue
            scope.values[name] = value = scope.read(node)
            if name in declarations.definitions:
                continue
            for index in sorted(algebra.reached(matrices.entries(value)) - algebra.atoms.keys()):
                if not len(declarations.variables) <= index < len(scope.states):
                    raise Refusal(
                        f"{what} must be a constant, but it depends on {quoted(algebra.names[index])}; "
                        "move it to `definitions`"
                    )
            rows = [", ".join(map(algebra.show, row)) for row in matrices.rows_of(value)]
            shown[name] = f"[[{'], ['.join(rows)}]]" if isinstance(value, matrices.Matrix) else rows[0]
    return {name: shown[name] for name in declarations.parameters}, regions.intersection(
        ranges[n] for n in ranged
    )


def _in_order_of_use(scope: Scope, nodes: Mapping[str, Node]) -> list[str]:
    """Each name after those that it uses. The written order stays if it will do: it orders the terms."""
    pending = {name: position for position, name in enumerate(nodes) if name not in scope.values}
    uses = {
        name: [used for used in _names_in(scope, node) if used in pending] for name, node in nodes.items()
    }
    if all(pending[used] < position for position, name in enumerate(nodes) for used in uses[name]):
        return list(nodes)
    try:
        return list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        chain = ", which uses ".join(map(quoted, cycle[1:20]))
        raise nodes[cycle[0]].error(f"a circular definition: {quoted(cycle[0])} uses {chain}") from None


def _names_in(scope: Scope, node: Node) -> Iterator[str]:
    if isinstance(node, Scalar):
        yield from (part.words[0] for part in scope.syntax(node).parts() if part.kind == "name")
    for item in node.items if isinstance(node, Items) else ():
        yield from _names_in(scope, item)


def _is_range(node: Node) -> bool:
    return (
        isinstance(node, Items) and len(node.items) == 2 and not any(isinstance(i, Items) for i in node.items)
    )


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
