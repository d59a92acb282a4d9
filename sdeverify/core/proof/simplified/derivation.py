"""From a problem and one step to smaller problems, and the rule that turns their bounds into its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Literal

from flint import fmpq

from sdeverify.core.model.polynomial import Rational, ring, variables_of
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import contains
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.evidence import Side
from sdeverify.core.proof.simplified.certificate import (
    Cases,
    Constants,
    Forms,
    Product,
    Ratios,
    Shear,
    Start,
    Step,
    Unconfined,
    Union,
)
from sdeverify.core.proof.simplified.coordinates import sheared, with_ratios
from sdeverify.core.proof.simplified.domains import unconfined
from sdeverify.core.proof.simplified.projection import projected
from sdeverify.core.proof.simplified.rebuilding import between, geometry_size, with_sets
from sdeverify.core.proof.simplified.splitting import cases, independent_parts, unsafe_groups
from sdeverify.core.proof.simplified.starts import irrational_image, only_start

_BITS = 100


@dataclass(frozen=True)
class Derivation:
    """`parts` are to be bounded from the same side as the whole, and `exits` from above."""

    parts: Sequence[Problem]
    note: str = ""
    rule: Literal["cases", "union", "independent union", "product"] = "union"
    exits: Sequence[Problem] = ()

    def combined(self, side: Side, parts: Sequence[Rational], exits: Sequence[Rational]) -> Rational:
        risks = [min(max(risk, fmpq(0)), fmpq(1)) for risk in parts]
        total: Rational
        if self.rule in ("cases", "union"):
            total = sum(risks) if side == "upper" and self.rule == "union" else max(risks)
        else:
            total = prod(risks) if self.rule == "product" else 1 - prod(1 - risk for risk in risks)
        total = min(max(total - sum(exits), fmpq(0)), fmpq(1))
        if len(parts) + len(exits) == 1:
            return total
        # Rounding outwards keeps the number short enough for a file.
        scale = fmpq(2) ** min(_BITS + total.q.bit_length() - total.p.bit_length(), 4000)
        return ((total * scale).ceil() if side == "upper" else (total * scale).floor()) / scale


def derive(side: Side, problem: Problem, step: Step) -> Derivation:
    """Returning proves that the derivation's rule bounds the risk of `problem` from this side."""
    if isinstance(step, Start):
        return Derivation([_started(side, problem, step.witness)])
    # Parts must agree on where paths begin, and the image of a set may hold more than its points.
    if side == "lower" and not problem.uniform_start and only_start(problem) is None:
        is_point = irrational_image(problem, ()) is not None
        require(is_point and not isinstance(step, Ratios), "a lower bound needs one start")
    match step:
        case Forms():
            part = projected(side, problem, step)
            return Derivation([part], _note_on_forms(problem, step, part))
        case Cases():
            parts = cases(side, problem, step)
            return Derivation(
                parts, f"The range of {problem.variables[step.state]} was cut into cases.", "cases"
            )
        case Constants():
            return _without_constants(side, problem, step)
        case Shear():
            part = sheared(problem, step)
            return Derivation([part], f"The system was restated in {part.variables[step.state]}.")
        case Ratios():
            part = with_ratios(problem, step)
            ratios = _listed([part.variables[axis] for axis in sorted(set(step.numerators))])
            return Derivation([part], f"The system was restated in {ratios}.")
        case Unconfined():
            wider, leaving = unconfined(side, problem, step.dropped)
            if leaving is None:
                return Derivation([wider])
            note = "The lower bound is that in a wider domain, less the risk of leaving the true one."
            return Derivation([wider], note, exits=[leaving])
        case Union(blocks=()):
            parts = [with_sets(problem, unsafe=group) for group in unsafe_groups(side, problem, step.groups)]
            return Derivation(parts, f"The unsafe set was split into {len(parts)} parts, bounded one by one.")
        case Union():
            parts = independent_parts(
                side, problem, unsafe_groups(side, problem, step.groups), step.blocks, step.gauge
            )
            return Derivation(parts, _note_on_blocks(parts), "independent union")
        case Product():
            require(side == "upper", "a product bounds only from above")
            parts = independent_parts(
                side, problem, [problem.geometry.sets.unsafe] * len(step.factors), step.factors, None
            )
            return Derivation(parts, _note_on_blocks(parts), "product")


def _started(side: Side, problem: Problem, witness: tuple[Rational, ...]) -> Problem:
    require(side == "lower" and not problem.uniform_start, "a witness bounds only a worst case, from below")
    require(len(witness) == problem.system.dimension, "the witness has the wrong number of states")
    require(contains(problem.inner_sets.initial, witness), "the witness is not an initial state")
    x = ring(geometry_size(problem)).gens()
    point = tuple(between(x[axis], (value, value))[0] for axis, value in enumerate(witness))
    return with_sets(problem, initial=(point,))


def _without_constants(side: Side, problem: Problem, step: Constants) -> Derivation:
    system, constants = problem.system, sorted(set(step.constants))
    require(constants and set(constants) <= set(range(system.dimension)), "a constant is not a state")
    others = tuple(system.ring.gen(axis) for axis in range(system.dimension) if axis not in constants)
    part = projected(side, problem, Forms(others), constants)
    names = _listed([problem.variables[axis] for axis in constants])
    return Derivation([part], f"Along each path {names} stay{'s' * (len(constants) == 1)} constant.")


def _note_on_forms(problem: Problem, step: Forms, part: Problem) -> str:
    kept = variables_of(step.forms)
    if set(part.variables) <= set(problem.variables):
        dropped = [name for axis, name in enumerate(problem.variables) if axis not in kept]
        return f"The bounds did not need {_listed(dropped)}." if dropped else ""
    return f"The system closes on {_listed(part.variables)}, so the bounds were proved there."


def _note_on_blocks(parts: Sequence[Problem]) -> str:
    blocks = _listed([f"({', '.join(part.variables)})" for part in parts])
    return f"The subsystems {blocks} are independent, and were bounded one by one."


def _listed(names: Sequence[str]) -> str:
    *first, last = names if len(names) <= 6 else [*names[:4], f"{len(names) - 4} more"]
    return f"{', '.join(first)} and {last}" if first else last
