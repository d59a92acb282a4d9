"""The paper's pipeline: a tail certificate and its rate, the split time T, and a certificate up to T."""

import math
from collections.abc import Generator
from dataclasses import replace
from functools import partial

import numpy as np

from sdeverify.core.model.boxes import is_within, meet
from sdeverify.core.model.polynomial import Rational, rational
from sdeverify.core.proof.sos.certificate import Barrier, Grid, Template
from sdeverify.core.proof.sos.entry import tail_alpha
from sdeverify.engines.interface import TailBarrier
from sdeverify.engines.sos import grids, upper
from sdeverify.engines.sos.ansatz import Ansatz, Setup
from sdeverify.engines.sos.jobs import Checked, Job, Outcome
from sdeverify.engines.sos.programs.program import NoProof
from sdeverify.engines.sos.refiner import Candidate, Refiner, Trials, best_of, raised
from sdeverify.numeric.samples import short

_TAIL_SHARE = 0.01  # of the bound, for a first choice of T


def time_for(tail: TailBarrier, bound: float) -> float:
    """The T at which alpha exp(-rate T) has fallen to the bound."""
    return max(math.log(max(float(tail.alpha), 1e-300) / bound), 0.05) / float(tail.barrier.rate)


def perron_rate(matrix: tuple[tuple[Rational, ...], ...]) -> Rational:
    """The rate of w . V for the Perron vector w. That scalar proves all that the vector V does."""
    if len(matrix) == 1:
        return matrix[0][0]
    root = np.linalg.eigvals(np.array([[float(entry) for entry in row] for row in matrix])).real.max()
    return rational(f"{root:.9g}")


def jobs(refiner: Refiner, thorough: bool) -> Trials:
    """With `thorough` the templates and T are searched in full; without, once each."""
    setup, settings = refiner.setup, refiner.setup.problem.settings
    tail, last = yield from find_tail(setup, thorough)
    if tail is None:
        return last
    refiner.check = partial(upper.check, setup, tail.barrier)
    end = settings.split_time or short(time_for(tail, max(setup.risk, 1e-3) * _TAIL_SHARE), 5)
    if settings.tail is not None:
        end = short(time_for(tail, float(settings.tail)) * (1 + 2**-10), 12)
    is_free = settings.split_time is None and settings.tail is None

    candidates = []
    for template in upper.templates(setup)[: 2 if thorough else 1]:
        candidates.append((yield from refiner.attempt(head_ansatz(setup, tail, template, end))))
    best = best_of(*candidates)

    def within_tail(ansatz: Ansatz) -> Ansatz:
        """The same ansatz inside the tail's walls, ending where the tail is a small part of the bound."""
        return replace(ansatz, grid=_inside(ansatz.grid, tail.barrier.grid))

    def best_time(candidate: Candidate) -> Trials:
        def ending_at(time: Rational) -> Ansatz:
            return replace(candidate.ansatz, grid=grids.until(candidate.ansatz.grid, time))

        start = time_for(tail, min(math.exp(candidate.score), 1.0) * _TAIL_SHARE)
        tuned = yield from refiner.tune(ending_at, start, 6 if thorough else 1, factor=1.3)
        return min(candidate, tuned, key=lambda each: each.score)

    if is_free and -math.inf < best.score < math.inf:
        best = yield from best_time(best)
    for _ in range(3 if settings.degree is None else 0):
        before = best.score
        best = yield from refiner.refine(best, within_tail)
        if not is_free or not -math.inf < best.score < before - 0.05:
            break
        best = yield from best_time(best)
    refiner.has_converged = False  # another tail, or none, may still do better
    return best


def head_ansatz(setup: Setup, tail: TailBarrier, template: Template, end: Rational) -> Ansatz:
    return upper.first_ansatz(setup, template, _inside(grids.first_grid(setup, end), tail.barrier.grid))


def find_tail(setup: Setup, thorough: bool) -> Generator[Job, Outcome, tuple[TailBarrier | None, Candidate]]:
    """The tail that gets small soonest, and the last attempt made."""
    settings = setup.problem.settings
    refiner = Refiner(setup, partial(_check_tail, setup))
    # exp(p) is never zero, so it cannot decay at an equilibrium.
    order = sorted(
        upper.templates(setup)[:2], key=lambda template: (template == "polynomial") != bool(setup.equilibria)
    )
    candidates: list[Candidate] = []
    for template in order if thorough else order[:1]:
        for grid in upper.first_grids(setup, None):
            ansatz = upper.first_ansatz(setup, template, grid)
            ansatz = replace(ansatz, risk=max(ansatz.risk, 0.1) if template == "polynomial" else ansatz.risk)
            candidates.append((yield from _best_rate(refiner, ansatz, thorough)))
            if not candidates[-1].outcome.checked and settings.degree is None and thorough:
                higher = replace(ansatz, caps=raised(raised(ansatz.caps)))
                candidates.append((yield from _best_rate(refiner, higher, False)))
            if candidates[-1].outcome.checked or not thorough:
                break
    if not candidates:
        raise NoProof("this template has no tail here")
    best = min(reversed(candidates), key=lambda candidate: candidate.score)
    return best.outcome.checked.tail if best.outcome.checked else None, best


def _best_rate(refiner: Refiner, ansatz: Ansatz, thorough: bool) -> Trials:
    """A fast rate forces the low-order terms at an equilibrium to zero, which the solver cannot round."""
    setup, fixed = refiner.setup, refiner.setup.problem.settings.rate
    orders = (
        range(0, ansatz.caps.total + 1, 2)
        if setup.equilibria and ansatz.template != "log-polynomial"
        else (0,)
    )
    if fixed is None:
        candidates = []
        for order in (0, *orders[2:3]) if thorough else (0,):
            tuned = refiner.tune(
                partial(_at_rate, replace(ansatz, order=order)),
                0.3 / setup.time_scale,
                7 if thorough else 3,
            )
            candidates.append((yield from tuned))
        return best_of(*candidates)
    for order in (0, *orders[2:]):
        candidate = yield from refiner.attempt(replace(ansatz, rate=perron_rate(fixed), order=order))
        if candidate.outcome.checked:
            break
    return candidate


def _at_rate(ansatz: Ansatz, rate: Rational) -> Ansatz:
    return replace(ansatz, rate=rate)


def _check_tail(setup: Setup, barrier: Barrier) -> Checked:
    """The score is the time at which the tail is small."""
    tail = TailBarrier(setup.view, barrier, tail_alpha(setup.problem, setup.view, barrier))
    return Checked(math.log(time_for(tail, max(setup.risk, 1e-9) * _TAIL_SHARE)) / 10, tail=tail)


def _inside(grid: Grid, outer: Grid) -> Grid:
    axes = []
    for knots, ends in zip(grid.knots[:-1], outer.box, strict=False):
        low, high = meet((knots[0], knots[-1]), ends)
        axes.append(
            (low, *(k for k in knots[1:-1] if k not in (low, high) and is_within((k, k), ends)), high)
        )
    return Grid((*axes, grid.knots[-1]))
