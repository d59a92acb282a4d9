"""The refinements of an upper bound from one barrier: the `static` and `finite` methods."""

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
from sdeverify.engines.sos.ansatz import Ansatz, Setup
from sdeverify.engines.sos.enclosures import fitted_to_terms
from sdeverify.engines.sos.equilibria import lies_in
from sdeverify.engines.sos.jobs import Checked
from sdeverify.engines.sos.noise import factorise
from sdeverify.engines.sos.refiner import Refiner, Trials, best_of, uniform_caps
from sdeverify.engines.sos.tuning import FEW_STATES
from sdeverify.numeric.samples import short

_ENDING_RATE = 1e-3  # of the natural rate: any shows that paths end, and this costs next to nothing
_SHIFT = 0.02  # enough to lift the floor where that is free, too little to trade against the start


def refinements(setup: Setup, end: Rational | None) -> Iterator[tuple[Refiner, Trials]]:
    """The most promising first. `end` is the end of the barrier's time, None for `static`."""
    settings = setup.problem.settings
    states, choices = setup.question.system.dimension, first_grids(setup, end)
    # Exact identities on open cells are easy in one state, and seldom pay in a few.
    ordered = choices[::-1] if 1 < states <= FEW_STATES else choices
    for template, grid in product(templates(setup), ordered):
        refiner = Refiner(setup, partial(check, setup, None))
        ansatz = first_ansatz(setup, template, grid)
        has_equilibrium = any(lies_in(equilibrium, grid.box) for equilibrium in setup.equilibria)
        is_singular = end is None and (grids.is_open(grid) or has_equilibrium)
        if setup.question.escape and end is None and template == "log-polynomial":
            if not grids.is_open(grid):
                yield (
                    refiner,
                    improve(refiner, replace(ansatz, rate=short(_ENDING_RATE / setup.time_scale, 3))),
                )
        elif template != "power":
            yield refiner, improve(refiner, ansatz)
        elif settings.template or (is_singular and states <= 2 and grid is choices[0]):
            yield refiner, _powers(refiner, ansatz, grids.is_open(grid))


def templates(setup: Setup) -> list[Template]:
    system, chosen = setup.question.system, setup.problem.settings.template
    if system.draws and chosen in ("log-polynomial", "power"):
        return []  # the mean over a draw is not linear in their polynomials
    if chosen and chosen != "spline":
        return [chosen]
    if system.is_deterministic or system.draws:
        return ["polynomial"]
    if system.dimension > FEW_STATES:
        return ["log-polynomial"]
    is_plain = system.jumps or setup.question.escape
    return ["log-polynomial", "polynomial"] if is_plain else ["log-polynomial", "polynomial", "power"]


def first_grids(setup: Setup, end: Rational | None) -> list[Grid]:
    """In bounded time walls cost little. In unbounded time it is not known whether paths come back."""
    plain = (grids.first_grid(setup, end, unwalled) for unwalled in (False, True))
    walled, whole = (fitted_to_terms(setup, grids.graded(setup, grid)) for grid in plain)
    if setup.question.system.dimension > FEW_STATES and walled != whole:
        return [whole, walled]  # a quadratic is better off without two walls for each state
    if end is not None or walled == whole:
        return [walled]
    return [whole] if not grids.is_open(whole) and not setup.question.system.terms else [whole, walled]


def first_ansatz(setup: Setup, template: Template, grid: Grid) -> Ansatz:
    system = setup.question.system
    with_time = grid.end_time is not None
    varying = system.dimension + with_time
    degree = 6 if varying <= 2 else 4 if varying <= 4 else 2
    # The generator's degree is rounded up to an even one anyway, so an odd degree may come free.
    states = range(system.dimension)
    growth = max(
        max((sum(powers[i] for i in states) for powers in b.monoms()), default=0) - 1 for b in system.drift
    )
    degree += (int(growth) % 2) * (growth > 0) * (1 if varying <= 3 else -1 if degree > 2 else 0)
    caps = uniform_caps(system.dimension, setup.problem.settings.degree or degree, with_time)
    risk = max(setup.risk, 1e-2) if template == "polynomial" else setup.risk
    risk = 1.0 if system.is_deterministic else risk
    ansatz = Ansatz(template, grid, caps, risk, margin=1e-4 if varying <= 2 else 1e-3)
    if template == "polynomial" and setup.problem.settings.degree and system.dimension > 1:
        ansatz = replace(ansatz, risk=max(risk, 0.2), margin=1e-3)  # such a bound is seldom near the truth
    if template == "log-polynomial" and setup.question.escape and system.dimension > FEW_STATES:
        is_constant = all(entry.is_constant() for row in system.covariance for entry in row)
        ansatz = replace(ansatz, noise_ceiling=not is_constant and not grids.is_open(grid))
    if template == "power":
        return replace(ansatz, exponent=fmpq(4))
    return replace(ansatz, jump_rise=fmpq(2)) if system.jumps else ansatz


def check(setup: Setup, tail: Barrier | None, barrier: Barrier) -> Checked:
    proved = accept_upper(setup.problem, UpperProof(fmpq(1), setup.view, barrier, tail))
    bound = float(proved.bound)
    if proved.bound >= 1:
        bound = max(float(bound_of(setup.problem, setup.question, barrier)), 1.0)
    return Checked(math.log(bound) if bound else -math.inf, upper=proved)


def improve(refiner: Refiner, ansatz: Ansatz) -> Trials:
    setup, system = refiner.setup, refiner.setup.question.system
    is_static, is_fixed = ansatz.grid.end_time is None, setup.problem.settings.degree is not None
    if is_static and system.is_deterministic and not (setup.question.average or setup.question.escape):
        # With a rate the barrier may fall below zero, which leaves a margin even at an equilibrium.
        ansatz = replace(ansatz, rate=short(0.02 / setup.time_scale, 3))
    candidates = []
    if is_static and ansatz.template == "log-polynomial" and not (setup.question.average or ansatz.rate):
        # Constant coefficients have exponential martingales, for which a shift is exact.
        is_constant = not variables_of(system.coefficients())
        if (is_fixed or is_constant) and not grids.is_open(ansatz.grid):
            caps = ansatz.caps if is_fixed else uniform_caps(system.dimension, 1, False)
            grid = grids.first_grid(setup, None, unwalled=ansatz.grid == first_grids(setup, None)[0])
            candidates.append(
                (yield from refiner.attempt(replace(ansatz, grid=grid, caps=caps, shift=_SHIFT)))
            )
    if ansatz.template == "log-polynomial" and not is_static and system.dimension > FEW_STATES:
        candidates.append((yield from _leaking(refiner, ansatz)))
    best = yield from refiner.attempt(ansatz)
    if is_fixed and ansatz.template == "polynomial" and -math.inf < best.score < math.log(ansatz.risk / 10):
        # The margins were sized for a far larger bound.
        candidates.append((yield from refiner.attempt(replace(ansatz, risk=math.exp(best.score)))))
    is_beaten = system.dimension > FEW_STATES and best_of(best, *candidates) is not best
    if not is_fixed and not is_beaten:
        best = yield from refiner.refine(best)
    return best_of(best, *candidates)


def _leaking(refiner: Refiner, ansatz: Ansatz) -> Trials:
    """One Gaussian bell cannot cover a long horizon, but it can if the barrier may grow at a small rate."""
    still = replace(ansatz, caps=uniform_caps(ansatz.caps.states, ansatz.caps.total, False), leak_share=0.8)
    first_rate = 0.5 / refiner.setup.time_scale
    return (yield from refiner.tune(lambda rate: replace(still, leak_rate=rate), first_rate, 5))


def _powers(refiner: Refiner, ansatz: Ansatz, is_open: bool) -> Trials:
    """q^g with q of low degree follows algebraic decay, at infinity (g < 0) or at an equilibrium (g > 0)."""
    setup = refiner.setup
    states, fixed = setup.question.system.dimension, setup.problem.settings.degree
    if ansatz.grid.end_time is not None:
        return (yield from improve(refiner, ansatz))
    low = replace(ansatz, caps=uniform_caps(states, fixed or min(states, 2), False), margin=1e-4)
    families: list[tuple[Callable[[Rational], Ansatz], float, float]] = []
    if is_open:
        families.append((lambda size: replace(low, exponent=-size), 0.9, math.inf))
    if setup.equilibria or not is_open:
        families.append((lambda excess: replace(low, exponent=1 + excess), 0.9, math.inf))
    candidates = []
    for ansatz_for, value, most in families:
        candidates.append((yield from refiner.tune(ansatz_for, value, 14, most)))
    if min(candidate.score for candidate in candidates) > -0.01 and (
        tangent := _tangent(setup, low.caps.total)
    ):
        candidates.append(
            (yield from refiner.tune(lambda g: replace(low, exponent=g, tangent=tangent), 0.45, 14, 1.0))
        )
    best = best_of(*candidates)
    if fixed or not (best.score < -0.01 or setup.problem.settings.template):
        return best
    return (yield from refiner.refine(best))


def _tangent(setup: Setup, degree: int) -> tuple[Rational, ...]:
    """S^T grad q / q near the start, for q the distance to an equilibrium raised to the degree."""
    system = setup.question.system
    directions, weights = factorise(system)
    if not setup.equilibria or not all(entry.is_constant() for row in weights for entry in row):
        return ()
    point = [centre + length / 7 for centre, length in setup.scales]
    offset = [
        fmpq(0) if value is None else x - value for x, value in zip(point, setup.equilibria[0], strict=True)
    ]
    square = sum(part * part for part in offset)
    pulls = (
        sum(value_at(s, point) * part for s, part in zip(row, offset, strict=True)) for row in directions
    )
    return tuple(short(float(degree * pull / square), 12) for pull in pulls) if square else ()
