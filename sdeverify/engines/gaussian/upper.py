"""Proposes an upper bound: a half-space around each piece of the unsafe set, and a way to bound each."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from flint import fmpq
from scipy.optimize import minimize

from sdeverify.core.model.polynomial import Poly, Rational
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.gaussian.certificate import Face, Part, UpperProof
from sdeverify.core.proof.gaussian.linear import geometry_expander
from sdeverify.core.proof.gaussian.question import combination, corners, part_limits, unsafe_pieces
from sdeverify.core.proof.shared.starts import initial_starts
from sdeverify.engines.gaussian.crossings import Option, choose, likely_risk, total_risk, total_seconds
from sdeverify.engines.gaussian.guards import FORMS, guard_form, short, with_crossings
from sdeverify.engines.gaussian.law import Array, Law, length, tail

_MAX_MIXED = 8  # constraints of one piece that are tried in a sum
_MAX_AXES = 4
_MAX_CASES = 64  # faces times corners
_GAIN = 0.97  # of the risk, below which more corners are worth their cost
_LEVEL = 8  # of the grid on which sums and corners are compared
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
        """A proof that takes about so long to check, with its likely bound and time."""
        (axes, laws), forms = self._corners, [row for _, row in self.faces]
        seconds *= 1 + len(forms) / FORMS
        by_corner: dict[int, list[Option]] = {}
        for k in sorted(range(len(laws)), key=lambda k: -self._risk(laws[k])):
            worst = max(map(total_risk, by_corner.values()), default=0.0)
            by_corner[k] = choose(laws[k], forms, seconds / len(laws) ** 0.5, compares, worst, worst)
        worst, breaches = (
            max(map(total_risk, by_corner.values())),
            [r for _, r in self.guards if r is not None],
        )
        options = choose(self.law, breaches, seconds * len(breaches) / FORMS + seconds / 4, compares, worst)
        faces = tuple(
            Face(multipliers, tuple(by_corner[k][i].crossing for k in range(len(laws))))
            for i, multipliers in enumerate(self.multipliers)
        )
        proof = UpperProof(fmpq(1), faces, axes, self.parts, with_crossings(self.guards, options))
        cost = total_seconds(options) + sum(map(total_seconds, by_corner.values()))
        return proof, worst + total_risk(options), cost

    @cached_property
    def _corners(self) -> tuple[tuple[int, ...], list[Law]]:
        """The axes of the starts' box that matter most, while taking their ends apart lowers the risk."""
        law, influence = self.law, np.zeros(self.law.size)
        for _, form in self.faces:
            track = law.track(form, _LEVEL)
            influence += tail(track.scores) / (np.sqrt(np.abs(track.variances)) + 1e-30) @ np.abs(track.rows)
        radii = {i: float(radius) for start in law.starts for i, radius in start.shapes[0].radii.items()}
        ranked = sorted(radii, key=lambda i: -influence[i] * radii[i])
        best: tuple[tuple[int, ...], list[Law]] = (), [law]
        least = self._risk(law)
        for count in range(1, min(len(ranked), _MAX_AXES) + 1):
            if len(self.faces) << count > _MAX_CASES:
                break
            laws = [law.from_starts(case) for case in corners(law.starts, ranked[:count])]
            if (risk := max(map(self._risk, laws))) < _GAIN * least:
                best, least = (tuple(ranked[:count]), laws), risk
        return best

    def _risk(self, law: Law) -> float:
        return sum(likely_risk(law, law.track(form, _LEVEL), _LEVEL) for _, form in self.faces)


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
