"""Proposes an upper bound: a half-space around each piece of the unsafe set, and a way to bound each."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from flint import fmpq
from scipy.optimize import minimize

from sdeverify.core.model.polynomial import Poly, Rational
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.gaussian.certificate import Face, Guard, Part, UpperProof
from sdeverify.core.proof.gaussian.linear import geometry_expander
from sdeverify.core.proof.gaussian.question import combination, part_limits, unsafe_pieces
from sdeverify.core.proof.gaussian.starts import initial_starts
from sdeverify.engines.gaussian.crossings import choose
from sdeverify.engines.gaussian.guards import guard_form, short
from sdeverify.engines.gaussian.law import Array, Law, length

_MAX_MIXED = 8  # constraints of one piece that are tried in a sum
_LEVEL = 8  # of the grid on which sums are compared
_MARGIN_LEVEL = 12  # of the grid whose margin is charged to them, which keeps fast states out


class UpperPlan:
    """The faces, and the guards of the parts' ranges."""

    def __init__(self, problem: Problem, parts: tuple[Part, ...], horizon: Rational) -> None:
        self._problem = problem
        self.parts, pieces, expander = parts, unsafe_pieces(problem), geometry_expander(problem)
        usable = [[i for i, poly in enumerate(p) if expander.try_expand(poly) is not None] for p in pieces]
        limits = part_limits(problem, parts)
        polys = [piece[i] for piece, indices in zip(pieces, usable, strict=True) for i in indices]
        self.law = law = Law(problem, [*polys, *limits], parts, initial_starts(problem), horizon)
        rows = iter(law.forms)
        self.multipliers: list[tuple[Rational, ...]] = []
        self.faces: list[tuple[Poly, Array]] = []
        for piece, indices in zip(pieces, usable, strict=True):
            forms = np.array([next(rows) for _ in indices])
            weights = dict(zip(indices, _separating(law, forms, len(pieces)), strict=True))
            multipliers = tuple(weights.get(i, fmpq(0)) for i in range(len(piece)))
            self.multipliers.append(multipliers)
            row = np.array([float(weight) for weight in weights.values()]) @ forms
            self.faces.append((combination(problem, multipliers, piece), row))
        self.limits = list(zip(limits, rows, strict=True))

    @cached_property
    def guards(self) -> list[tuple[tuple[Rational, ...], Array | None]]:
        return [guard_form(self._problem, self.law, limit, self.faces) for limit in self.limits]

    def propose(self, seconds: float, compares: bool) -> tuple[UpperProof, float, float]:
        """A proof that takes about so long to check at most, with its likely bound and time."""
        forms = [row for _, row in self.faces] + [row for _, row in self.guards if row is not None]
        options = choose(self.law, forms, seconds, 0.0, compares)
        crossings = (option.crossing for option in options)
        faces = tuple(Face(multipliers, next(crossings)) for multipliers in self.multipliers)
        guards = tuple(Guard(m, None if row is None else next(crossings)) for m, row in self.guards)
        proof = UpperProof(fmpq(1), faces, self.parts, guards)
        return proof, sum(option.risk for option in options), sum(option.seconds for option in options)


def _separating(law: Law, forms: Array, pieces: int) -> Sequence[Rational]:
    """Weights, none negative, whose sum of the forms stays the most standard deviations below zero."""
    if len(forms) == 1:
        return [fmpq(1)]

    def nearness(form: Array) -> float:
        track = law.track(form, _LEVEL)
        margin = length(form @ law.drift @ law.drift, law.noise[0]) * law.step(_MARGIN_LEVEL) ** 2
        deviations = np.sqrt(np.abs(track.variances))
        floor = 1e-3 * deviations[-1] + 1e-12 * np.abs(track.ceiling).max() + 1e-300
        return float(np.max((track.ceiling + margin) / (deviations + floor)))

    singles = [nearness(form) for form in forms]
    best = np.argsort(singles)[:_MAX_MIXED]
    sizes = length(forms[best], law.noise[0])
    sizes = np.where(sizes > 0, sizes, np.abs(forms[best]).max(axis=1) + 1e-300)
    units, first = forms[best] / sizes[:, None], np.eye(len(best))[0]
    found = minimize(
        lambda weights: nearness(np.abs(weights) @ units),
        first,
        method="Nelder-Mead",
        options={
            "initial_simplex": np.vstack([first, first + 0.5 * np.eye(len(best))]),
            "maxfev": 1 + 4000 // (pieces + 4),
            "fatol": 1e-3,
        },
    )
    weights = np.zeros(len(forms))
    is_better = found.fun < singles[best[0]] - 0.02
    weights[best] = np.abs(found.x) / sizes if is_better else first
    return [short(weight) for weight in weights / weights.max()]
