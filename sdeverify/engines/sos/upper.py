"""Ladders for an upper bound from one barrier: the `static` and `finite` methods."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product

from flint import fmpq

from sdeverify.core.judge import accept_upper
from sdeverify.core.model.polynomial import Rational, value_at, variables_of
from sdeverify.core.proof.sos.certificate import Barrier, Grid, Template, UpperProof
from sdeverify.core.proof.sos.checker import bound_of
from sdeverify.engines.sos import grids
from sdeverify.engines.sos.climbing import Climber, Steps, best_of, uniform_caps
from sdeverify.engines.sos.enclosures import fitted_to_terms
from sdeverify.engines.sos.equilibria import lies_in
from sdeverify.engines.sos.jobs import Checked
from sdeverify.engines.sos.programs.frames import short
from sdeverify.engines.sos.shape import Scene, Shape
from sdeverify.numeric.noise import factorise

_SHIFT = 0.02  # enough to lift the floor where that is free, too little to trade against the start
FEW_STATES = 5  # with more, only quadratic barriers are affordable


def ladders(scene: Scene, end: Rational | None) -> Iterator[tuple[Climber, Steps]]:
    """The most promising first. `end` is the end of the barrier's time, None for `static`."""
    settings = scene.problem.settings
    states, candidates = scene.question.system.dimension, first_grids(scene, end)
    # Exact identities on open cells are easy in one state, and seldom pay in a few.
    ordered = candidates[::-1] if 1 < states <= FEW_STATES else candidates
    for template, grid in product(templates(scene), ordered):
        climber = Climber(scene, partial(check, scene, None))
        shape = first_shape(scene, template, grid)
        has_anchor = any(lies_in(anchor, grid.box) for anchor in scene.anchors)
        is_singular = end is None and (grids.is_open(grid) or has_anchor)
        if template != "power":
            yield climber, refine(climber, shape)
        elif settings.template or (is_singular and states <= 2 and grid is candidates[0]):
            yield climber, _powers(climber, shape, grids.is_open(grid))


def templates(scene: Scene) -> list[Template]:
    system, chosen = scene.question.system, scene.problem.settings.template
    if chosen:
        return [] if chosen == "spline" else [chosen]
    if system.is_deterministic:
        return ["polynomial"]
    if system.dimension > FEW_STATES:
        return ["log-polynomial"]
    return ["log-polynomial", "polynomial"] if system.jumps else ["log-polynomial", "polynomial", "power"]


def first_grids(scene: Scene, end: Rational | None) -> list[Grid]:
    """In bounded time walls cost little. In unbounded time it is not known whether paths come back."""
    plain = (grids.first_grid(scene, end, unwalled) for unwalled in (False, True))
    walled, whole = (fitted_to_terms(scene, grids.graded(scene, grid)) for grid in plain)
    if scene.question.system.dimension > FEW_STATES and walled != whole:
        return [whole, walled]  # a quadratic is better off without two walls for each state
    if end is not None or walled == whole:
        return [walled]
    return [whole] if not grids.is_open(whole) and not scene.question.system.terms else [whole, walled]


def first_shape(scene: Scene, template: Template, grid: Grid) -> Shape:
    system = scene.question.system
    with_time = grid.end_time is not None
    varying = system.dimension + with_time
    degree = 6 if varying <= 2 else 4 if varying <= 4 else 2
    # The generator's degree is rounded up to an even one anyway, so an odd degree may come free.
    states = range(system.dimension)
    growth = max(
        max((sum(powers[i] for i in states) for powers in b.monoms()), default=0) - 1 for b in system.drift
    )
    degree += (int(growth) % 2) * (growth > 0) * (1 if varying <= 3 else -1 if degree > 2 else 0)
    caps = uniform_caps(system.dimension, scene.problem.settings.degree or degree, with_time)
    risk = max(scene.risk, 1e-2) if template == "polynomial" else scene.risk
    risk = 1.0 if system.is_deterministic else risk
    shape = Shape(template, grid, caps, risk, margin=1e-4 if varying <= 2 else 1e-3)
    if template == "polynomial" and scene.problem.settings.degree and system.dimension > 1:
        shape = replace(shape, risk=max(risk, 0.2), margin=1e-3)  # such a bound is seldom near the truth
    if template == "power":
        return replace(shape, exponent=fmpq(4))
    return replace(shape, jump_rise=fmpq(2)) if system.jumps else shape


def check(scene: Scene, tail: Barrier | None, barrier: Barrier) -> Checked:
    proved = accept_upper(scene.problem, UpperProof(fmpq(1), scene.view, barrier, tail))
    bound = float(proved.bound)
    if proved.bound >= 1:
        bound = max(float(bound_of(scene.problem, scene.question, barrier)), 1.0)
    return Checked(math.log(bound) if bound else -math.inf, upper=proved)


def refine(climber: Climber, shape: Shape) -> Steps:
    scene, system = climber.scene, climber.scene.question.system
    is_static, is_fixed = shape.grid.end_time is None, scene.problem.settings.degree is not None
    if is_static and system.is_deterministic and not scene.question.average:
        # With a rate the barrier may fall below zero, which leaves a margin even at an equilibrium.
        shape = replace(shape, rate=short(0.02 / scene.time_scale, 3))
    rungs = []
    if is_static and shape.template == "log-polynomial" and not scene.question.average:
        # Constant coefficients have exponential martingales, for which a shift is exact.
        is_constant = not variables_of(system.coefficients())
        if (is_fixed or is_constant) and not grids.is_open(shape.grid):
            caps = shape.caps if is_fixed else uniform_caps(system.dimension, 1, False)
            grid = grids.first_grid(scene, None, unwalled=shape.grid == first_grids(scene, None)[0])
            rungs.append((yield from climber.attempt(replace(shape, grid=grid, caps=caps, shift=_SHIFT))))
    if shape.template == "log-polynomial" and not is_static and system.dimension > FEW_STATES:
        rungs.append((yield from _leaking(climber, shape)))
    best = yield from climber.attempt(shape)
    if is_fixed and shape.template == "polynomial" and -math.inf < best.score < math.log(shape.risk / 10):
        # The margins were sized for a far larger bound.
        rungs.append((yield from climber.attempt(replace(shape, risk=math.exp(best.score)))))
    is_beaten = system.dimension > FEW_STATES and best_of(best, *rungs) is not best
    if not is_fixed and not is_beaten:
        best = yield from climber.climb(best)
    return best_of(best, *rungs)


def _leaking(climber: Climber, shape: Shape) -> Steps:
    """One Gaussian bell cannot cover a long horizon, but it can if the barrier may grow at a small rate."""
    still = replace(shape, caps=uniform_caps(shape.caps.states, shape.caps.total, False), leak_share=0.8)
    first_rate = 0.5 / climber.scene.time_scale
    return (yield from climber.tune(lambda rate: replace(still, leak_rate=rate), first_rate, 5))


def _powers(climber: Climber, shape: Shape, is_open: bool) -> Steps:
    """q^g with q of low degree follows algebraic decay, at infinity (g < 0) or at an equilibrium (g > 0)."""
    scene = climber.scene
    states, fixed = scene.question.system.dimension, scene.problem.settings.degree
    if shape.grid.end_time is not None:
        return (yield from refine(climber, shape))
    low = replace(shape, caps=uniform_caps(states, fixed or min(states, 2), False), margin=1e-4)
    families: list[tuple[Callable[[Rational], Shape], float, float]] = []
    if is_open:
        families.append((lambda size: replace(low, exponent=-size), 0.9, math.inf))
    if scene.anchors or not is_open:
        families.append((lambda excess: replace(low, exponent=1 + excess), 0.9, math.inf))
    rungs = []
    for shape_for, value, most in families:
        rungs.append((yield from climber.tune(shape_for, value, 14, most)))
    if min(rung.score for rung in rungs) > -0.01 and (tangent := _tangent(scene, low.caps.total)):
        rungs.append(
            (yield from climber.tune(lambda g: replace(low, exponent=g, tangent=tangent), 0.45, 14, 1.0))
        )
    best = best_of(*rungs)
    if fixed or not (best.score < -0.01 or scene.problem.settings.template):
        return best
    return (yield from climber.climb(best))


def _tangent(scene: Scene, degree: int) -> tuple[Rational, ...]:
    """S^T grad q / q near the start, for q the distance to an equilibrium raised to the degree."""
    system = scene.question.system
    directions, weights = factorise(system)
    if not scene.anchors or not all(entry.is_constant() for row in weights for entry in row):
        return ()
    point = [centre + length / 7 for centre, length in scene.rulers]
    offset = [
        fmpq(0) if value is None else x - value for x, value in zip(point, scene.anchors[0], strict=True)
    ]
    square = sum(part * part for part in offset)
    pulls = (
        sum(value_at(s, point) * part for s, part in zip(row, offset, strict=True)) for row in directions
    )
    return tuple(short(float(degree * pull / square), 12) for pull in pulls) if square else ()
