"""From a spec to a problem."""

import json
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

from sdeverify.core.model.boxes import shrink
from sdeverify.core.model.intervals import WHOLE_LINE
from sdeverify.core.model.polynomial import variables_of
from sdeverify.core.model.problem import Overrides, Problem, Sets, Settings
from sdeverify.core.model.rounding import polynomial_sets
from sdeverify.core.model.sets import NOWHERE, Region
from sdeverify.core.spec.declarations import Declarations, define_names, read_declarations
from sdeverify.core.spec.documents import Document, read_documents
from sdeverify.core.spec.dynamics import Dynamics, read_dynamics, to_system
from sdeverify.core.spec.errors import SpecError
from sdeverify.core.spec.limits import MAX_FILE_BYTES
from sdeverify.core.spec.nodes import NOT_UTF8, Items, Node, Scalar, Table, choice, fields, is_null, scalar
from sdeverify.core.spec.python_values import node_of, plain_value
from sdeverify.core.spec.regions import RegionReader, to_geometry
from sdeverify.core.spec.scope import Scope
from sdeverify.core.spec.settings import SEARCH_KEYS, given_nodes, read_horizon, read_settings, read_threshold
from sdeverify.core.spec.yaml_tree import parse_document

REQUIRED = {"variables": "[x]", "drift": "[-x]", "initial": "abs(x) <= 1", "unsafe": "x >= 2"}
KEYS = (
    *("name", "description", "variables", "parameters", "definitions", "disturbances"),
    *("drift", "diffusion", "covariance", "calculus", "jumps"),
    *("domain", "initial", "initial_distribution", "unsafe", "goal"),
    *("horizon", "threshold", "search", "$schema"),
)


@dataclass(frozen=True)
class Reading:
    """A problem with what it was made from, so that a review can say where a slip is."""

    problem: Problem
    spec: Mapping[str, Node]
    declared: Declarations
    scope: Scope
    dynamics: Dynamics
    regions: Mapping[str, Region]
    blanks: Mapping[str, Node]  # the keys that were left empty


Source: TypeAlias = str | os.PathLike[str] | Mapping[str, object]
Review: TypeAlias = Callable[[Reading], Problem]
NO_OVERRIDES = Overrides()


def load(source: Source, set: Mapping[str, object] | None = None, review: Review | None = None) -> Problem:
    """The problem in a file that holds one spec, or in a mapping. `set` gives parameters other values."""
    overrides = Overrides(parameter_texts(set))
    if isinstance(source, Mapping):
        root = node_of(source)
        text = json.dumps(plain_value(root), ensure_ascii=False, indent=2)
        return replace(_problem(root, "spec", overrides, review), text=text)
    path = os.fspath(source)
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise SpecError(f"cannot read the file: {getattr(error, 'strerror', error)}", path) from None
    first, *others = read_documents(data, path)
    if others:
        message = f"the file holds {len(others) + 1} specs, and one is expected here"
        raise SpecError(message, path, others[0].first_line, 1)
    return build_problem(first, overrides, review)


def build_problem(
    document: Document, overrides: Overrides = NO_OVERRIDES, review: Review | None = None
) -> Problem:
    try:
        problem = _problem(parse_document(document), document.default_name, overrides, review)
    except SpecError as error:
        raise SpecError(error.message, document.path, error.line, error.column).about(error.unknown) from None
    place = (document.first_line, document.first_column)
    return replace(problem, path=document.path, text=document.text, place=place)


def parameter_texts(values: Mapping[str, object] | None) -> dict[str, str]:
    """Python values as `--set` would spell them."""
    plain = {str(name): plain_value(node_of(value, f"set.{name}")) for name, value in (values or {}).items()}
    return {name: each if isinstance(each, str) else json.dumps(each) for name, each in plain.items()}


def _problem(root: Node, default_name: str, overrides: Overrides, review: Review | None) -> Problem:
    spec, blanks = _sections(root)
    question = {"horizon": overrides.horizon, "threshold": overrides.threshold}
    spec |= given_nodes(question, tuple(question), as_flags=True)
    declared = read_declarations(spec, overrides.parameters)
    scope = declared.scope()
    with root.blamed():
        parameters, ranges = define_names(scope, declared)
        dynamics = read_dynamics(scope, spec, declared)
        system = to_system(scope, dynamics)
        regions = _regions(scope, spec, ranges)
        geometry = to_geometry(scope, regions)
        sets, inner_sets = polynomial_sets(geometry, system.ring)
        problem = Problem(
            name=_name(spec["name"]) if "name" in spec else default_name,
            description=scalar(spec["description"], "text").text.strip() if "description" in spec else "",
            variables=scope.states,
            system=system,
            sets=sets,
            inner_sets=inner_sets,
            geometry=geometry,
            horizon=read_horizon(scope, spec["horizon"]) if "horizon" in spec else None,
            threshold=read_threshold(scope, spec["threshold"]) if "threshold" in spec else None,
            uniform_start=_is_uniform(spec, scope, sets, inner_sets),
            ranged_parameters=declared.ranged,
            parameters=parameters,
            settings=_settings(scope, spec, overrides),
            overrides=overrides,
        )
        return (
            review(Reading(problem, spec, declared, scope, dynamics, regions, blanks)) if review else problem
        )


def _sections(root: Node) -> tuple[dict[str, Node], Mapping[str, Node]]:
    """The keys that have a value, and those that were left empty."""
    expected = "a spec: a mapping with `variables`, `drift`, `initial` and `unsafe`"
    if isinstance(root, Items):
        expected += "; put `---` between several"
    spec = fields(root, KEYS, expected)
    blanks = {key: node for key, node in spec.items() if isinstance(node, Scalar) and not node.text.strip()}
    for key, node in spec.items():
        # A blank in the model is more likely unfinished than meant, and dropping it would change the answer.
        if key in blanks and key in (
            "diffusion",
            "covariance",
            "domain",
            "unsafe",
            "goal",
            "horizon",
            "threshold",
        ):
            raise node.error(f"`{key}` has no value; give it one, or remove the key")
        empty = (isinstance(node, Items) and not node.items) or (isinstance(node, Table) and not node.pairs)
        if empty and key in ("initial", "unsafe", "goal"):
            raise node.error(f"`{key}` is empty; give a condition, as in `{key}: x >= 1`")
    spec = {key: node for key, node in spec.items() if not is_null(node)}
    for key, example in REQUIRED.items():
        if key not in spec and not (key == "unsafe" and "goal" in spec):
            raise root.error(f"`{key}` is missing; add it, as in `{key}: {example}`")
    return spec, blanks


def _name(node: Node) -> str:
    name = scalar(node, "text").text.strip()
    if "\ufffd" in name:
        raise node.error(NOT_UTF8)
    return name


def _regions(scope: Scope, spec: Mapping[str, Node], ranges: Region) -> dict[str, Region]:
    regions = {"domain": ranges, "unsafe": NOWHERE}
    for key in ("domain", "initial", "unsafe", "goal"):
        if key in spec:
            reader = RegionReader(scope, key)
            regions[key] = reader.read(spec[key])
            if key in ("domain", "initial"):
                with spec[key].blamed():
                    regions[key] = reader.intersection([regions[key], ranges])
            scope.claim_atoms(spec[key])
    return regions


def _is_uniform(spec: Mapping[str, Node], scope: Scope, sets: Sets, inner_sets: Sets) -> bool:
    key = "initial_distribution"
    if key not in spec or choice(spec[key], key, ("uniform", "worst-case")) != "uniform":
        return False
    if scope.algebra.ranged:
        raise spec[key].error(
            "`initial_distribution: uniform` cannot go with a parameter range: the bound would average over "
            f"`{scope.algebra.ranged[0]}` too, and not cover its worst value; fix it, sweep it with "
            "--sweep, or make it a disturbance"
        )
    if sets.initial != inner_sets.initial:
        raise spec["initial"].error("a uniform initial distribution needs rational ends; round them yourself")
    for piece in sets.initial:
        is_box = all(each.poly.total_degree() == len(variables_of([each.poly])) == 1 for each in piece)
        if not is_box or len(sets.initial) > 1:
            raise spec["initial"].error(
                "a uniform initial distribution needs one box, such as `{x: [-1, 1], y: 0}`; "
                "for any other set, leave it out to bound the worst case"
            )
        for name, side in zip(
            scope.states, shrink((WHOLE_LINE,) * len(scope.states), piece) or (), strict=False
        ):
            if None in side:
                raise spec["initial"].error(
                    f"a uniform initial distribution needs a bounded box; give `{name}` both ends, or a value"
                )
    return True


def _settings(scope: Scope, spec: Mapping[str, Node], overrides: Overrides) -> Settings:
    written: dict[str, Node] = {}
    if "search" in spec:
        written = fields(spec["search"], SEARCH_KEYS, "a mapping for `search`, such as `{degree: 6}`")
    flags = given_nodes(overrides.search, SEARCH_KEYS, as_flags=True)
    return read_settings(scope, flags, read_settings(scope, written, Settings()))
