"""A plain simulation that shares no code with the product: Euler's steps, on text that Python reads."""

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from soak.case import Case, Jump
from soak.truths.formulas import Floats, evaluate

ENDLESS = 12.0  # the time for which paths are followed if there is no horizon
WILD = 0.3  # a step of the drift that is longer cannot be trusted
BETWEEN = 24  # places that are tried on a step across which some comparison changes
NARROWINGS = 5  # of the first stretch between them on which a path ends
TOUCH = 1e-6  # a gap that changes sign by less on what is left passes through zero, and does not step

RUNNING, FAILED, SAFE, LOST = range(4)  # a path is lost where the model is undefined, or the steps too long

Flags = NDArray[np.bool_]
Names = Mapping[str, Any]


@dataclass(frozen=True)
class Condition:
    """`gaps` are at least 0 where its comparisons hold, and `combine` takes those flags to its own."""

    gaps: list[str]
    combine: Callable[[list[Flags]], Flags]


@cache
def condition(text: str) -> Condition:
    gaps: list[str] = []

    def read(node: ast.expr) -> Callable[[list[Flags]], Flags]:
        if isinstance(node, ast.BoolOp):
            parts = [read(value) for value in node.values]
            join = np.logical_and if isinstance(node.op, ast.And) else np.logical_or
            return lambda flags: join.reduce([part(flags) for part in parts])
        assert isinstance(node, ast.Compare)
        first, sides = len(gaps), [ast.unparse(side) for side in (node.left, *node.comparators)]
        for left, sign, right in zip(sides, node.ops, sides[1:], strict=False):
            gaps.append(f"({left}) - ({right})" if isinstance(sign, ast.GtE) else f"({right}) - ({left})")
        own = slice(first, len(gaps))
        return lambda flags: np.logical_and.reduce(flags[own])

    return Condition(gaps, read(ast.parse(text.replace("^", "**"), mode="eval").body))


class Paths:
    """From the case's start; from a random one of several, under disturbances held at random ends."""

    def __init__(self, case: Case, count: int, steps: int, seed: int = 0) -> None:
        self.case, self.rng = case, np.random.default_rng(seed)
        self.step, self.steps, self.time = float(case.horizon or ENDLESS) / steps, steps, 0.0
        ends = np.array([case.start[name] for name in case.variables], float)
        self.states = self.rng.uniform(ends[:, :1], ends[:, 1:], (len(ends), count))
        ranges = {**case.disturbances, **case.parameters}
        self.inputs = {name: self.rng.choice(ends, count) for name, ends in ranges.items()}
        self.fates = np.zeros(count, int)
        self.alive = np.arange(count)
        self._sets = [condition(text) if text else None for text in (case.domain, case.goal, case.unsafe)]

    def run(self, watch: Callable[["Paths"], None] = lambda paths: None) -> NDArray[np.int_]:
        """Each path's fate."""
        with np.errstate(all="ignore"):
            self._retire(self._fates_at(self._gaps(self.states, 0.0, self.inputs)))
            for _ in range(self.steps):
                if len(self.alive):
                    watch(self)
                    self._advance()
        self.fates[self.alive] = RUNNING if self.case.horizon is None else FAILED if self.case.goal else SAFE
        return self.fates

    def values(self, texts: list[str], **more: Floats) -> Floats:
        return _values(texts, self._names(self.states, self.time, self.inputs) | more, len(self.alive))

    def _advance(self) -> None:
        case, before = self.case, self.states
        drift = self.values(case.drift) * self.step
        shocks = self.rng.standard_normal((len(case.diffusion[0]), len(self.alive))) * self.step**0.5
        after = before + drift + [(self.values(row) * shocks).sum(axis=0) for row in case.diffusion]
        fates = self._fates_on_the_way(before, after)
        fates[~(abs(drift).max(axis=0) < WILD) | ~np.isfinite(after).all(axis=0)] = LOST
        self.states, self.time = after, self.time + self.step
        self._retire(fates)
        for jump in case.jumps:
            self._jump(jump)

    def _jump(self, jump: Jump) -> None:
        chances, count = self.values([jump.rate])[0] * self.step, len(self.alive)
        jumps = self.rng.random(count) < chances
        draws = {name: _drawn(self.rng, law, count) for name, law in jump.draw.items()}
        self.states = self.states + np.where(jumps, self.values(jump.size, **draws), 0)
        fates = self._fates_at(self._gaps(self.states, self.time, self.inputs))
        self._retire(np.where((chances < WILD) & np.isfinite(self.states).all(axis=0), fates * jumps, LOST))

    def _fates_on_the_way(self, before: Floats, after: Floats) -> NDArray[np.int_]:
        """A step may pass a thin set, or enter two. A set that begins where the domain ends is touched."""
        first, last = (
            self._gaps(before, self.time, self.inputs),
            self._gaps(after, self.time + self.step, self.inputs),
        )
        fates = self._fates_at(last)
        chosen = np.flatnonzero(((first >= 0) != (last >= 0)).any(axis=0))
        if not len(chosen):
            return fates
        own, columns = np.tile(chosen, BETWEEN + 1), np.arange(len(chosen))
        inputs = {name: values[own] for name, values in self.inputs.items()}
        low, length, ends = np.zeros(len(chosen)), 1.0, np.ones(len(chosen), bool)
        for _ in range(NARROWINGS):
            length /= BETWEEN
            shares = (low + length * np.arange(BETWEEN + 1)[:, None]).ravel()
            states = before[:, own] + shares * (after - before)[:, own]
            gaps = self._gaps(states, self.time + shares * self.step, inputs)
            has_ended = self._fates_at(gaps).reshape(BETWEEN + 1, -1)[1:] != RUNNING
            stretch, ends = has_ended.argmax(axis=0), ends & has_ended.any(axis=0)
            low += length * stretch
        near, far = (gaps[:, (stretch + k) * len(chosen) + columns] for k in (0, 1))
        is_touched = ((near >= 0) != (far >= 0)) & (abs(far - near) < TOUCH)
        touched = self._fates_at(np.where(is_touched, 0.0, far))
        fates[chosen[ends]] = np.where(touched != RUNNING, touched, self._fates_at(far))[ends]
        return fates

    def _gaps(self, states: Floats, time: Floats | float, inputs: Names) -> Floats:
        gaps = [gap for each in self._sets if each for gap in each.gaps]
        return _values(gaps, self._names(states, time, inputs), states.shape[1])

    def _fates_at(self, gaps: Floats) -> NDArray[np.int_]:
        flags, count, holds = list(gaps >= 0), gaps.shape[1], []
        for each, default in zip(self._sets, (True, False, False), strict=True):
            holds.append(each.combine(flags) if each else np.full(count, default))
            flags = flags[len(each.gaps) :] if each else flags
        inside, arrived, unsafe = holds
        causes = [np.isnan(gaps).any(axis=0), ~inside, unsafe, arrived]
        return np.select(causes, [LOST, FAILED if self.case.goal else SAFE, FAILED, SAFE], RUNNING)

    def _retire(self, fates: NDArray[np.int_]) -> None:
        self.fates[self.alive], goes_on = fates, fates == RUNNING
        if not goes_on.all():
            self.alive, self.states = self.alive[goes_on], self.states[:, goes_on]
            self.inputs = {name: values[goes_on] for name, values in self.inputs.items()}

    def _names(self, states: Floats, time: Floats | float, inputs: Names) -> dict[str, Any]:
        return {**dict(zip(self.case.variables, states, strict=True)), "t": np.float64(time), **inputs}


def _values(texts: list[str], names: Names, count: int) -> Floats:
    values = np.empty((len(texts), count))
    for row, text in zip(values, texts, strict=True):
        row[:] = evaluate(text, **names)
    return values


def _drawn(rng: np.random.Generator, law: Mapping[str, Any], count: int) -> Floats:
    name, *parameters = law.values()
    values: Floats = getattr(rng, name)(*parameters, size=count)
    return values
