"""The paper's pipeline: a tail certificate and its rate, the split time T, and a certificate up to T."""

import json
import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sdeverify.core.model.boxes import is_within, meet
from sdeverify.core.model.polynomial import Rational, rational
from sdeverify.core.model.problem import Problem
from sdeverify.core.proof.file import part_text
from sdeverify.core.proof.sos.certificate import Barrier, Grid, Template, UpperProof
from sdeverify.core.proof.sos.checker import check_barrier
from sdeverify.core.proof.sos.format import read_upper
from sdeverify.core.proof.sos.question import failure_question
from sdeverify.engines.interface import TailBarrier
from sdeverify.engines.sos import grids, upper
from sdeverify.engines.sos.climbing import Climber, Rung, Steps, best_of, raised
from sdeverify.engines.sos.jobs import DEAD_ENDS, Checked, Job, Outcome, run_alone
from sdeverify.engines.sos.programs.frames import short
from sdeverify.engines.sos.programs.synthesis import solver_named
from sdeverify.engines.sos.scenes import build_scene, coordinate_choices
from sdeverify.engines.sos.shape import Scene, Shape
from sdeverify.numeric.pilot import run_pilot

_CHART_POINTS = 8
_TAIL_SHARE = 0.01  # of the bound, for a first choice of T


@dataclass(frozen=True)
class TailBound:
    """P(first hit at or after T) <= alpha exp(-rate T)."""

    barrier: Barrier
    alpha: float

    def time_for(self, bound: float) -> float:
        rate = float(self.barrier.rate)
        return max(math.log(max(self.alpha, 1e-300) / bound), 0.05) / rate


def perron_rate(matrix: tuple[tuple[Rational, ...], ...]) -> Rational:
    """The rate of w . V for the Perron vector w. That scalar proves all that the vector V does."""
    if len(matrix) == 1:
        return matrix[0][0]
    root = np.linalg.eigvals(np.array([[float(entry) for entry in row] for row in matrix])).real.max()
    return rational(f"{root:.9g}")


def ladder(climber: Climber, thorough: bool) -> Steps:
    """With `thorough` the templates and T are searched in full; without, once each."""
    scene, settings = climber.scene, climber.scene.problem.settings
    tail, last = yield from find_tail(scene, thorough)
    if tail is None:
        return last
    climber.check = partial(upper.check, scene, tail.barrier)
    end = settings.split_time or short(tail.time_for(max(scene.risk, 1e-3) * _TAIL_SHARE), 5)
    if settings.tail is not None:
        end = short(tail.time_for(float(settings.tail)) * (1 + 2**-10), 12)
    is_free = settings.split_time is None and settings.tail is None

    rungs = []
    for template in upper.templates(scene)[: 2 if thorough else 1]:
        rungs.append((yield from climber.attempt(head_shape(scene, tail, template, end))))
    best = best_of(*rungs)

    def within_tail(shape: Shape) -> Shape:
        """The same shape inside the tail's walls, ending where the tail is a small part of the bound."""
        return replace(shape, grid=_inside(shape.grid, tail.barrier.grid))

    def best_time(rung: Rung) -> Steps:
        def ending_at(time: Rational) -> Shape:
            return replace(rung.shape, grid=grids.until(rung.shape.grid, time))

        start = tail.time_for(min(math.exp(rung.score), 1.0) * _TAIL_SHARE)
        tuned = yield from climber.tune(ending_at, start, 6 if thorough else 1, factor=1.3)
        return min(rung, tuned, key=lambda each: each.score)

    if is_free and -math.inf < best.score < math.inf:
        best = yield from best_time(best)
    for _ in range(3 if settings.degree is None else 0):
        before = best.score
        best = yield from climber.climb(best, within_tail)
        if not is_free or not -math.inf < best.score < before - 0.05:
            break
        best = yield from best_time(best)
    climber.has_converged = False  # another tail, or none, may still do better
    return best


def head_shape(scene: Scene, tail: TailBound, template: Template, end: Rational) -> Shape:
    return upper.first_shape(scene, template, _inside(grids.first_grid(scene, end), tail.barrier.grid))


def find_tail(scene: Scene, thorough: bool) -> Generator[Job, Outcome, tuple[TailBound | None, Rung]]:
    """The tail that gets small soonest, and the last attempt made."""
    settings = scene.problem.settings
    climber = Climber(scene, partial(_check_tail, scene))
    # exp(p) is never zero, so it cannot decay at an equilibrium.
    order = sorted(
        upper.templates(scene)[:2], key=lambda template: (template == "polynomial") != bool(scene.anchors)
    )
    rungs: list[Rung] = []
    for template in order if thorough else order[:1]:
        for grid in upper.first_grids(scene, None):
            shape = upper.first_shape(scene, template, grid)
            shape = replace(shape, risk=max(shape.risk, 0.1) if template == "polynomial" else shape.risk)
            rungs.append((yield from _best_rate(climber, shape, thorough)))
            if not rungs[-1].outcome.checked and settings.degree is None and thorough:
                higher = replace(shape, caps=raised(raised(shape.caps)))
                rungs.append((yield from _best_rate(climber, higher, False)))
            if rungs[-1].outcome.checked or not thorough:
                break
    best = min(reversed(rungs), key=lambda rung: rung.score)
    if best.outcome.checked is None or best.outcome.checked.tail is None:
        return None, best
    tail = tail_barrier(best.outcome.checked.tail)
    return TailBound(tail.barrier, float(tail.alpha)), best


def tail_barrier(text: str) -> TailBarrier:
    proof = read_upper(json.loads(text))
    return TailBarrier(proof.view, proof.barrier, proof.bound)


def _best_rate(climber: Climber, shape: Shape, thorough: bool) -> Steps:
    """A fast rate forces the low-order terms at an equilibrium to zero, which the solver cannot round."""
    scene, fixed = climber.scene, climber.scene.problem.settings.rate
    orders = (
        range(0, shape.caps.total + 1, 2) if scene.anchors and shape.template != "log-polynomial" else (0,)
    )
    if fixed is None:
        rungs = []
        for order in (0, *orders[2:3]) if thorough else (0,):
            tuned = climber.tune(
                partial(_at_rate, replace(shape, order=order)),
                0.3 / scene.time_scale,
                7 if thorough else 3,
            )
            rungs.append((yield from tuned))
        return best_of(*rungs)
    for order in (0, *orders[2:]):
        rung = yield from climber.attempt(replace(shape, rate=perron_rate(fixed), order=order))
        if rung.outcome.checked:
            break
    return rung


def _at_rate(shape: Shape, rate: Rational) -> Shape:
    return replace(shape, rate=rate)


def _check_tail(scene: Scene, barrier: Barrier) -> Checked:
    """The score is the time at which the tail is small. The text carries the barrier and its alpha."""
    alpha = check_barrier(scene.problem, scene.question, barrier)
    time = TailBound(barrier, float(alpha)).time_for(max(scene.risk, 1e-9) * _TAIL_SHARE)
    return Checked(math.log(time) / 10, tail=part_text(UpperProof(alpha, scene.view, barrier)))


def _inside(grid: Grid, outer: Grid) -> Grid:
    axes = []
    for knots, ends in zip(grid.knots[:-1], outer.box, strict=False):
        low, high = meet((knots[0], knots[-1]), ends)
        axes.append(
            (low, *(k for k in knots[1:-1] if k not in (low, high) and is_within((k, k), ends)), high)
        )
    return Grid((*axes, grid.knots[-1]))


@dataclass(frozen=True)
class TradeOff:
    """The paper's chart against T. All figures are checked exactly.

    `static` uses the same template and degree as the finite part.
    """

    split_times: tuple[float, ...]
    finite: tuple[float, ...]
    tail: tuple[float, ...]
    total: tuple[float, ...]
    static: float | None


def trade_off(problem: Problem) -> TradeOff | None:
    """None if no tail certificate is found."""
    solver, question = solver_named(problem.settings.solver), failure_question(problem)
    try:
        pilot = run_pilot(problem, question.start)
        scene = build_scene(problem, question, coordinate_choices(problem, question)[-1], pilot, solver)
    except DEAD_ENDS:
        return None
    tail, _ = run_alone(find_tail(scene, thorough=False), solver)
    if tail is None or problem.uniform_start:
        return None
    template = tail.barrier.template
    shape = upper.first_shape(scene, template, upper.first_grids(scene, None)[0])
    static = run_alone(Climber(scene, partial(upper.check, scene, None)).attempt(shape), solver).score
    last = tail.time_for(math.exp(min(max(static, -200.0), 0.0)) / 100)

    climber, results = Climber(scene, partial(upper.check, scene, tail.barrier)), []
    for k in range(1, _CHART_POINTS + 1):
        head = head_shape(scene, tail, template, short(last * k / _CHART_POINTS, 6))
        checked = run_alone(climber.attempt(head), solver).outcome.checked
        if checked and checked.upper and checked.upper.result:
            results.append(checked.upper.result)
    return (
        TradeOff(
            tuple(result.split_time or 0.0 for result in results),
            tuple(result.finite_bound or 0.0 for result in results),
            tuple(result.tail.bound if result.tail else 0.0 for result in results),
            tuple(result.upper_bound for result in results),
            math.exp(static) if static < 0 else None,
        )
        if results
        else None
    )
