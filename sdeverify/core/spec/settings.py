"""The horizon, the threshold and the `search` section, from a file, from flags or from Python."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sdeverify.core.model.polynomial import Rational
from sdeverify.core.model.problem import Problem, Settings
from sdeverify.core.spec.errors import SpecError, Unknown, quoted
from sdeverify.core.spec.limits import MAX_CERTIFICATE_DEGREE, MAX_RATE_SIZE
from sdeverify.core.spec.nodes import Node, Scalar, choice, is_null, normal_word, scalar
from sdeverify.core.spec.python_values import flag_node
from sdeverify.core.spec.scope import Scope
from sdeverify.core.spec.shapes import square_matrix

SEARCH_KEYS = ("method", "template", "degree", "rate", "split_time", "tail", "width", "effort", "solver")
METHODS = ("auto", "reduction", "static", "finite")
TEMPLATES = ("auto", "polynomial", "log-polynomial", "power", "spline")
EFFORTS = ("quick", "normal", "thorough")
SOLVER_PATTERN = r"cvxopt|picos(:[A-Za-z0-9_]+)?"


def with_search(problem: Problem, search: Mapping[str, object]) -> Problem:
    """`problem` with other search settings, `horizon` or `threshold`, checked as they are in a spec."""
    nodes = given_nodes(search, (*SEARCH_KEYS, "horizon", "threshold"), as_flags=False)
    scope = Scope()
    for key, read in (("horizon", read_horizon), ("threshold", read_threshold)):
        if (node := nodes.pop(key, None)) is not None:
            values: dict[str, Any] = {key: read(scope, node)}
            texts: dict[str, Any] = {key: scalar(node, "a number").text}
            problem = replace(problem, overrides=replace(problem.overrides, **texts), **values)
    return replace(problem, settings=read_settings(scope, nodes, problem.settings))


def given_nodes(values: Mapping[str, object], keys: tuple[str, ...], as_flags: bool) -> dict[str, Node]:
    """None stands for a setting that was not given."""
    nodes = {}
    for typed, value in values.items():
        if (key := normal_word(typed)) not in keys:
            raise SpecError(f"unknown setting {quoted(typed)}").about(Unknown("word", key, keys))
        if value is not None:
            nodes[key] = flag_node(value, "--" + key.replace("_", "-") if as_flags else key)
    return nodes


def read_horizon(scope: Scope, node: Node) -> Rational | None:
    if scope.syntax(scalar(node, "a number or `inf`")).kind == "infinity":
        return None
    return _positive(scope, node, "the horizon")


def read_threshold(scope: Scope, node: Node) -> Rational:
    threshold = scope.number(node, "the threshold")
    if not 0 <= threshold <= 1:
        raise node.error("the threshold is a probability, so it must be from 0 to 1; write 5% as 0.05")
    return threshold


def read_settings(scope: Scope, nodes: Mapping[str, Node], base: Settings) -> Settings:
    changes: dict[str, Any] = {}
    for key, node in nodes.items():
        automatic = is_null(node) or (isinstance(node, Scalar) and normal_word(node.text) == "auto")
        changes[key] = getattr(Settings(), key) if automatic else _setting(scope, key, node)
    # Each of the two fixes the split time, so the one given later displaces the other.
    fixing = [key for key in ("split_time", "tail") if changes.get(key) is not None]
    if len(fixing) == 2:
        raise nodes["tail"].error("`split_time` and `tail` each fix the split time; give only one")
    if fixing:
        changes = {"split_time": None, "tail": None} | changes
    return replace(base, **changes)


def _setting(scope: Scope, key: str, node: Node) -> object:
    if key in ("method", "template", "effort"):
        return choice(node, key, {"method": METHODS, "template": TEMPLATES, "effort": EFFORTS}[key])
    if key == "solver":
        solver = scalar(node, "a solver").text.strip().lower()
        if not re.fullmatch(SOLVER_PATTERN, solver):
            raise node.error(f"the solver must be `cvxopt`, `picos` or `picos:NAME`, not {quoted(solver)}")
        return solver
    if key == "degree":
        degree = scope.number(node, "the degree")
        if degree.q != 1 or not 1 <= degree <= MAX_CERTIFICATE_DEGREE:
            raise node.error(
                f"the degree must be `auto` or a whole number from 1 to {MAX_CERTIFICATE_DEGREE}"
            )
        return int(degree.p)
    if key == "rate":
        return _rate(scope, node)
    if key in ("split_time", "width"):
        return _positive(scope, node, f"the {key.replace('_', ' ')}")
    tail = scope.number(node, "the tail")
    if not 0 < tail < 1:
        raise node.error("the tail is a probability, and must be above 0 and below 1")
    return tail


def _rate(scope: Scope, node: Node) -> tuple[tuple[Rational, ...], ...]:
    rows = square_matrix(scope, node, "rate")
    if len(rows) > MAX_RATE_SIZE:
        raise node.error(f"the rate has more than the limit of {MAX_RATE_SIZE} rows")
    with node.blamed():
        matrix = tuple(tuple(scope.rational(entry, "the rate") for entry in row) for row in rows)
    if len(matrix) == 1 and matrix[0][0] <= 0:
        raise node.error("the rate must be above 0")
    if any(entry < 0 for i, row in enumerate(matrix) for j, entry in enumerate(row) if i != j):
        raise node.error(
            "a matrix rate must be essentially non-negative: no entry off its diagonal is below 0"
        )
    return matrix


def _positive(scope: Scope, node: Node, what: str) -> Rational:
    value = scope.number(node, what)
    if value <= 0:
        raise node.error(f"{what} must be above 0")
    return value
