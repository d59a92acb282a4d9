"""A spline barrier's value at the start: its worst over a set, or its mean over a box."""

import numpy as np
from flint import fmpq

from sdeverify.core.model.boxes import finite, shrink
from sdeverify.core.model.polynomial import Rational
from sdeverify.core.model.sets import Constraint, Piece, Region
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.shared.functions import at_most
from sdeverify.core.proof.shared.taylor import Array, Model, double, slip
from sdeverify.core.proof.spline.conditions import Conditions
from sdeverify.core.proof.spline.operators import values_on
from sdeverify.core.proof.spline.patches import Grid, Patches

_ROUNDS = 10
_HALVED = 48  # patches in a round


def at_time_zero(conditions: Conditions, region: Region) -> Region:
    time = conditions.question.system.ring.gen(conditions.question.system.dimension)
    return conditions.question.overlap(
        region, ((Constraint(time), Constraint(-time)),) if conditions.has_clock else ((),)
    )


def worst_start(conditions: Conditions, starts: Region, frame: Array) -> tuple[Rational | None, Rational]:
    """Over these starts, the largest signed value of the barrier, and the largest cost of ending at once."""
    question, grid, sign = conditions.question, conditions.grid, conditions.sign
    starts, sides = at_time_zero(conditions, starts), tuple((c,) for c in question.beyond(grid.box).values())
    running = question.overlap(starts, question.running)
    costs = [conditions.worst if question.overlap(running, sides) else conditions.worst - 1]
    for region, cost in question.stopped:
        if sign * cost > max(costs):
            met = question.overlap(starts, region)
            if question.overlap(met, sides) or any(_may_meet(grid, piece) for piece in met):
                costs.append(sign * cost)
    values = [value for piece in running if (value := _largest(grid, piece, frame)) is not None]
    return max(values, default=None), max(costs)


def _may_meet(grid: Grid, piece: Piece) -> bool:
    patches = grid.cover(piece, 0)
    for _ in range(3 * _ROUNDS):
        if not 0 < len(patches) <= 2000 or not patches.is_cut.all():
            break
        patches = grid.within(patches.halved(range(len(grid.shape))), piece)[0]
    return len(patches) > 0


def _largest(grid: Grid, piece: Piece, frame: Array) -> Rational | None:
    """Branch and bound: the patches with the highest Bernstein coefficients are halved."""
    fresh = grid.cover(piece, 0)
    patches, tops, last = fresh[:0], frame[:0, 0], np.inf
    for step in range(_ROUNDS + 1):
        if len(fresh):
            patches = Patches.joined([patches, fresh])
            tops = np.concatenate([tops, values_on(grid, fresh)(frame).max(axis=(1, 2))])
        if not len(tops):
            return None
        order = np.argsort(-double(tops), kind="stable")
        best = float(tops[order[0]])
        if step == _ROUNDS or (step and not patches.is_cut[order[0]] and best >= last - 1e-6 * abs(last)):
            break
        last = best
        fresh = grid.within(patches[order[:_HALVED]].halved(range(len(grid.shape))), piece)[0]
        patches, tops = patches[order[_HALVED:]], tops[order[_HALVED:]]
    return at_most(tops)


def mean_start(conditions: Conditions, frame: Array, slack: Rational) -> Rational:
    """The mean over the initial box of the signed barrier plus slack. What is not covered costs the worst."""
    question, grid, worst = conditions.question, conditions.grid, conditions.worst
    (piece,) = at_time_zero(conditions, question.initial)
    require(not grid.curved(piece), "the initial set is not a box")
    box = [finite(ends) for ends in (shrink(question.anywhere, piece) or ())[: len(grid.shape)]]
    gain = fmpq(0)
    taken: Region = ()
    regions: list[tuple[Region, Rational | None]] = [(question.running, None), *question.stopped]
    for region, cost in regions:
        parts = question.without(taken, question.disjoint(question.overlap((piece,), region)))
        taken = (*taken, *parts) if cost is not None else taken
        for part in parts:
            patches = grid.cover(part, 4 if len(box) < 3 else 2, inwards=True)
            if not len(patches := patches[~patches.is_cut]):
                continue
            shares = Model.of([fmpq(1)], grid.exact)
            for axis, (low, high) in enumerate(box):
                if low < high:
                    half = grid.offset(axis, patches.cells[axis], patches.low[axis], patches.high[axis])[1]
                    shares = shares * half * half.number(2 / (high - low))
            if cost is None:
                # The mean of a polynomial over a box is the mean of its Bernstein coefficients.
                rows = values_on(grid, patches)(frame)[:, :, 0]
                sums = Model(rows.sum(axis=1), slip(abs(rows).sum(axis=1), rows.shape[1]), 0)
                gains = shares * (sums.number(worst - slack) - sums * sums.number(fmpq(1, rows.shape[1])))
            else:
                gains = shares * shares.number(worst - conditions.sign * cost)
            gain += sum(
                max(-at_most(-each), fmpq(0))
                for each in np.broadcast_to(gains.range()[0], len(patches))[:, None]
            )
    return worst - gain
