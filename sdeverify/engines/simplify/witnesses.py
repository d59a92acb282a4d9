"""From the worst starts of the smaller problems back to initial states of the user's."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from sdeverify.core.model.polynomial import Rational, rational
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.simplified.ranges import hull
from sdeverify.engines.interface import Answer
from sdeverify.engines.simplify.parts import Chart, Floats
from sdeverify.engines.simplify.starts import Point, start_near

_MOST_VARIED = 3  # constants whose ends are tried in every combination


def witnesses(problem: Problem, leaves: Sequence[tuple[Problem, Chart, Answer]]) -> list[Point | None]:
    """States that lead to the leaves' witnesses, one for each extreme of the constants that became inputs."""
    targets: list[tuple[Chart, Floats]] = []
    known: dict[int, Rational] = {}
    for leaf, chart, answer in leaves:
        if answer.lower and answer.lower.witness:
            targets.append((chart, np.array(answer.lower.witness)))
            exact = getattr(answer.proof("lower"), "witness", None) or [None]
            exact = map(rational, answer.lower.witness) if None in exact else exact
            values = dict(zip(leaf.variables, exact, strict=True))
            known |= {axis: values[name] for axis, name in enumerate(problem.variables) if name in values}

    def offsets(x: Floats) -> Floats:
        return np.concatenate([np.zeros(1), *(chart(x) - target for chart, target in targets)])

    found = (
        start_near(problem, offsets, known | held) or start_near(problem, offsets, held)
        for held in _extremes(problem, [leaf for leaf, _, _ in leaves])
    )
    return list(dict.fromkeys(filter(None, found)))


def ranged_constants(problem: Problem, leaves: Sequence[Problem]) -> list[tuple[int, Rational, Rational]]:
    """The states that the leaves have as disturbances, each with its range."""
    inputs = {each.name for leaf in leaves for each in leaf.system.disturbances}
    box = hull(problem.system, problem.sets.initial)
    return [
        (axis, low, high)
        for axis, (name, (low, high)) in enumerate(zip(problem.variables, box, strict=False))
        if name in inputs and low is not None and high is not None and low < high
    ]


def _extremes(problem: Problem, leaves: Sequence[Problem]) -> list[dict[int, Rational]]:
    ends = ranged_constants(problem, leaves)[:_MOST_VARIED]
    tried = [
        [(axis, value) for value in (low, high, (low + high) / 2)[: 3 if len(ends) == 1 else 2]]
        for axis, low, high in ends
    ]
    return [dict(combination) for combination in product(*tried)]
