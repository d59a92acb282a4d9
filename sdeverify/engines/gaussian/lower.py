"""Proposes lower bounds: the targets, a witness, and either weighted events or a comparison."""

from dataclasses import replace

import numpy as np
from flint import fmpq

from sdeverify.core.model.polynomial import Poly, Rational, variables_of
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.gaussian.certificate import Event, LowerProof, Part, Target
from sdeverify.core.proof.gaussian.entry import MAX_ENTRIES
from sdeverify.core.proof.gaussian.linear import geometry_expander
from sdeverify.core.proof.gaussian.question import constraints, entry_conditions, part_limits, unsafe_pieces
from sdeverify.core.proof.shared.starts import initial_starts, point_start
from sdeverify.engines.gaussian.crossings import (
    PRODUCT_SECONDS,
    choose,
    comparison_seconds,
    decay_rates,
    is_rough,
    likely_risk,
    total_risk,
    total_seconds,
)
from sdeverify.engines.gaussian.guards import FORMS, guard_form, short, with_crossings
from sdeverify.engines.gaussian.law import FAR, PILOT, Array, Law, standardised, tail
from sdeverify.engines.gaussian.weights import best_weights
from sdeverify.engines.gaussian.witness import floor, on_grid, worst_case

_KEPT = 0.995  # the share of all chances that the targets, the span of time and the events each keep
_PAIR_SECONDS = 3e-5  # for one pair of events
_MAX_EVENTS = 900
_MAX_LEVEL = 12


class LowerPlan:
    """Raises `Rejected` where no piece of the unsafe set, or of the domain, is a polytope."""

    def __init__(self, problem: Problem, parts: tuple[Part, ...], horizon: Rational) -> None:
        self._problem, self._parts = problem, parts
        pieces = _polytopes(problem, unsafe_pieces(problem))
        domain = _polytopes(problem, [constraints(piece) for piece in problem.geometry.sets.domain])
        targets = [Target(i, k) for i, piece in pieces.items() for k in range(len(piece))]
        polys = [poly for region in (pieces, domain) for piece in region.values() for poly in piece]
        law = Law(problem, polys, parts, initial_starts(problem), horizon)
        rows = dict(zip(targets, law.forms, strict=False))
        # A path enters a piece through the side that it is least likely to be across.
        distance = {target: law.track(row).scores.min() for target, row in rows.items()}
        targets = [max((t for t in targets if t.piece == i), key=distance.__getitem__) for i in pieces]
        self._witness, self._signs = worst_case(problem, law, [rows[t] for t in targets])
        self._start = None if self._witness is None else law.state(self._witness)
        if self._witness is not None:
            law = law.from_starts([point_start(self._witness)])
        walls = iter(law.forms[len(rows) :])
        room = {
            i: min((law.track(-next(walls)).scores.min() for _ in domain[i]), default=FAR) for i in domain
        }
        self._domain_piece = max(room, key=room.__getitem__)

        chances = np.array([tail(self._scores(law, rows[t], PILOT, self._signs)) for t in targets])
        require(chances.max() > 1e-290, "the risk is too small for a lower bound")
        self._targets = tuple(targets[i] for i in _heaviest(chances.sum(axis=1)))
        by_time = np.cumsum(chances.sum(axis=0))
        self._share = fmpq(min(int(np.searchsorted(by_time, _KEPT * by_time[-1])) // 16 + 1, 64), 64)
        self._end, self._starts = horizon * self._share, law.starts
        track = law.track(rows[self._targets[0]])
        track = replace(track, ceiling=floor(law, track, PILOT, self._start, self._signs))
        # For a rough target that counts each excursion several times.
        self._scale = min(likely_risk(law, track, PILOT), 1.0) / (3 if is_rough(law, track.rows[0]) else 1)

    def moments(self, seconds: float) -> tuple[LowerProof, float]:
        """A proof by the second moment that takes about so long to check, and its likely time."""
        law, proof, spent = self._guarded(self._targets, seconds)
        forms = law.forms[: len(proof.targets)]
        most = min(_MAX_EVENTS, int(np.sqrt(2 * seconds / _PAIR_SECONDS)))
        entry_seconds = 2e-6 + 2 * PRODUCT_SECONDS * law.size
        entries = min(seconds / 2 / entry_seconds, MAX_ENTRIES / 2)
        level = int(np.clip(np.log2(entries / (len(forms) * law.size)), 0, _MAX_LEVEL))
        signs, switches = on_grid(self._signs, level, float(self._share))
        scores = np.array([self._scores(law, form, level, signs) for form in forms])
        for thinning in range(level + 1):
            chances = tail(scores[:, :: 1 << thinning])
            kept = _heaviest(chances.ravel())
            if len(kept) <= most:
                break
        targets, steps = np.unravel_index(kept[:most], chances.shape)
        if len(law.inputs):  # their share of the mean is an integral, which needs the fine grid
            steps = steps << thinning
        else:
            level, scores = level - thinning, scores[:, :: 1 << thinning]
        cost = entry_seconds * (len(forms) * law.size << level)
        weights, tilt = best_weights(law, level, targets, steps, scores[targets, steps])
        chosen = np.flatnonzero(weights > 1e-4 * weights.max())
        events = tuple(Event(int(targets[i]), int(steps[i]), short(weights[i], 4)) for i in chosen)
        cost += _PAIR_SECONDS * len(events) ** 2 / 2 + len(events) * 2 * level * PRODUCT_SECONDS * law.size**2
        return replace(proof, level=level, events=events, tilt=tilt, switches=switches), spent + cost

    def comparison(self, seconds: float) -> tuple[LowerProof, float] | None:
        """For the likeliest target and its opposite, if they are rough with a positive covariance."""
        pieces, states = unsafe_pieces(self._problem), set(range(self._problem.system.dimension))
        first, *others = (pieces[t.piece][t.constraint] for t in self._targets)
        opposite = [
            t
            for t, p in zip(self._targets[1:], others, strict=True)
            if not variables_of([first + p]) & states
        ]
        law, proof, spent = self._guarded((self._targets[0], *opposite[:1]), seconds)
        costs = {k: len(proof.targets) * comparison_seconds(law.size, k, 2**k) for k in range(4, _MAX_LEVEL)}
        level = max((k for k, cost in costs.items() if cost <= seconds), default=4)
        form = law.forms[0]
        if not is_rough(law, form) or decay_rates(law, law.track(form, level), level, 2**level) is None:
            return None
        _, switches = on_grid(self._signs, level, float(self._share))
        return replace(proof, level=level, switches=switches), spent + costs[level]

    def _guarded(self, targets: tuple[Target, ...], seconds: float) -> tuple[Law, LowerProof, float]:
        """A proof that lacks only its way to the targets."""
        problem, parts = self._problem, self._parts
        polys, conditions = entry_conditions(problem, targets, self._domain_piece)
        conditions += [(poly, None) for poly in part_limits(problem, parts)]
        law = Law(problem, [*polys, *(poly for poly, _ in conditions)], parts, self._starts, self._end)
        if self._witness is not None:
            self._start = law.state(self._witness)
        faces = list(zip(polys, law.forms, strict=False))
        forms = [
            guard_form(problem, law, (poly, row), faces, own)
            for (poly, own), row in zip(conditions, law.forms[len(polys) :], strict=True)
        ]
        breaches = [row for _, row in forms if row is not None]
        options = choose(law, breaches, seconds * (0.5 + len(breaches) / FORMS), True, self._scale)
        require(
            total_risk(options) < self._scale * len(targets), "paths may leave the domain before they fail"
        )
        guards = with_crossings(forms, options)
        proof = LowerProof(
            fmpq(0),
            self._witness,
            self._end,
            0,
            targets,
            domain_piece=self._domain_piece,
            parts=parts,
            guards=guards,
        )
        return law, proof, total_seconds(options)

    def _scores(self, law: Law, form: Array, level: int, signs: Array) -> Array:
        track = law.track(form, level)
        return standardised(-floor(law, track, level, self._start, signs), track.variances)


def _polytopes(problem: Problem, pieces: list[list[Poly]]) -> dict[int, list[Poly]]:
    """The pieces whose constraints are all affine, by position."""
    expand = geometry_expander(problem).try_expand
    flat = {i: piece for i, piece in enumerate(pieces) if all(expand(poly) is not None for poly in piece)}
    require(flat, "a lower bound by the Gaussian law needs sets with flat sides")
    return flat


def _heaviest(masses: Array) -> list[int]:
    """The fewest positions that hold nearly all the mass, the heaviest first."""
    order = np.argsort(-masses, kind="stable")
    count = np.searchsorted(np.cumsum(masses[order]), _KEPT * masses.sum()) + 1
    return [int(i) for i in order[:count]]
