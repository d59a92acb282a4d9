"""Barriers exp(slope g + growth (T - t)) for a side g of the unsafe set that moves as a Levy process does.

Then exp(slope g) grows on average at a known rate, also under jumps of random size. With no horizon the best
slope is the one of rate zero, which is Lundberg's exponent.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
from flint import fmpq

from sdeverify.core.model.polynomial import Poly, Rational, constant_term
from sdeverify.core.proof.errors import Rejected
from sdeverify.core.proof.shared.squares import Multiplier
from sdeverify.core.proof.sos.certificate import Barrier, Grid, Patch, Positivity
from sdeverify.core.proof.sos.draws import mean_growth, overshoot
from sdeverify.core.proof.sos.positivity import Obligation, check_positivity
from sdeverify.core.proof.sos.theorem import obligations
from sdeverify.engines.interface import Finding
from sdeverify.engines.sos import upper
from sdeverify.engines.sos.ansatz import Setup
from sdeverify.engines.sos.attempt import input_scales
from sdeverify.engines.sos.noise import factorise
from sdeverify.engines.sos.programs.frames import Demand
from sdeverify.engines.sos.programs.program import NoProof
from sdeverify.engines.sos.programs.synthesis import Goal, Solver, Task
from sdeverify.engines.sos.programs.unknowns import Family, Linear
from sdeverify.numeric.evaluation import Polys
from sdeverify.numeric.samples import short

_SLACK = fmpq(1, 2**12)  # in the exponent, for the solver's margins


def prove(setup: Setup, starts: np.ndarray, solver: Solver) -> Finding:
    problem, question = setup.problem, setup.question
    method = "static" if problem.horizon is None else "finite"
    is_allowed = problem.settings.template in (None, "log-polynomial") and problem.settings.method in (
        None,
        method,
    )
    if not is_allowed or question.escape or question.average or len(problem.sets.unsafe) != 1:
        return Finding()
    sides = [each.poly for each in problem.sets.unsafe[0] if _is_levy(setup, each.poly)]
    found = [_best_exponent(setup, side, float(Polys([side])(starts).max())) for side in sides]
    height, p = min(found, key=lambda each: each[0], default=(0.0, None))
    try:
        return (
            Finding(upper=upper.check(setup, None, _barrier(setup, p, solver)).upper)
            if height < 0
            else Finding()
        )
    except NoProof as failure:
        return Finding(reason=str(failure))


def _is_levy(setup: Setup, g: Poly) -> bool:
    system = setup.question.system
    parts = (system.diffusion_generator(g), system.covariation(g, g), *(jump.rate for jump in system.jumps))
    return g.total_degree() == 1 and not system.terms and all(part.is_constant() for part in parts)


def _growth(setup: Setup, p: Poly) -> float:
    """A exp(p) / exp(p)."""
    system = setup.question.system
    total = float(constant_term(system.diffusion_generator(p) + system.covariation(p, p) / 2))
    try:
        for jump in system.jumps:
            total += float(constant_term(jump.rate)) * float(
                mean_growth(system, system.after(jump, p) - p) - 1
            )
    except Rejected:
        return math.inf
    return total


def _best_exponent(setup: Setup, g: Poly, nearest: float) -> tuple[float, Poly]:
    """The logarithm of the least bound, and its polynomial. `nearest` is the largest g at the start."""
    system, horizon = setup.question.system, setup.problem.horizon

    def height(slope: float) -> float:
        growth = _growth(setup, short(slope, 30) * g)
        return slope * nearest + (
            0.0 if growth < 0 else math.inf if horizon is None else growth * float(horizon)
        )

    slopes = np.geomspace(1e-2, 1e3, 41) / (abs(nearest) or 1.0)
    for _ in range(4):  # the height is convex, so its least value is next to the least sample
        k = int(np.argmin([height(slope) for slope in slopes.tolist()]))
        best, slopes = float(slopes[k]), np.geomspace(slopes[max(k - 1, 0)], slopes[min(k + 1, 40)], 41)
    if height(best) >= 0:
        return 0.0, g
    p: Poly = short(best * (1 - 1e-5), 30) * g
    if horizon is not None:
        growth: Rational = short(max(_growth(setup, p), 0.0), 30) + _SLACK / horizon
        p += growth * (horizon - system.ring.gens()[system.dimension])
    if not setup.question.entry:
        # Paths can fail only by a jump, which lands well inside.
        target = setup.question.target
        credit = min(
            float(overshoot(system, jump, system.after(jump, p) - p, target).log()) for jump in system.jumps
        )
        p -= short(credit, 30)
    return height(best), p + _SLACK


def _barrier(setup: Setup, p: Poly, solver: Solver) -> Barrier:
    """The polynomial is known, so the program has only the start level to find, and the proofs."""
    system, n = setup.question.system, setup.question.system.dimension
    grid = Grid((*[(None, None)] * n, (fmpq(0), setup.problem.horizon)))
    directions, weights = factorise(system)
    start = Linear.of(Family.number(0), system.ring)
    unknown = Barrier(
        "log-polynomial",
        grid,
        {(0,) * (n + 1): Patch(p)},
        start,
        noise_directions=directions,
        noise_weights=weights,
    )
    scales = (*setup.scales, *input_scales(system))
    rate = 1 / (setup.lifetime if setup.problem.horizon is None else float(setup.problem.horizon))
    asked = list(obligations(setup.question, unknown))
    proofs = {each.name: _proof_by_side(each) for each in asked if each.kind == "target"}
    rest = (each for each in asked if each.name not in proofs)
    demands = [Demand(each, n, scales, rate if each.kind == "generator" else 1.0, 1e-6) for each in rest]
    found = Task(demands, Goal({0: 1.0}, np.array([2e3]), 1e-5)).solve(solver)
    return replace(unknown, start=found.values[0], proofs=proofs | found.proofs)


def _proof_by_side(obligation: Obligation) -> Positivity:
    """Where a path fails p is a multiple of g >= 0 plus a little, which leaves a solver no room."""
    poly, size = obligation.poly, len(obligation.box)
    frames = [
        (fmpq(0), fmpq(1)) if low is None or high is None else ((low + high) / 2, (high - low) / 2)
        for low, high in obligation.box
    ]
    origin, scale = zip(*frames, strict=True)
    for index, side in enumerate(obligation.constraints, 2 * size):
        if not side.is_constant():
            multiple = poly[side.monoms()[0]] / side.leading_coefficient()
            proof = Positivity(
                obligation.box, origin, scale, (Multiplier((index,), multiple, ((0,) * size,), ((1,),)),)
            )
            with suppress(Rejected):
                check_positivity(obligation, proof)
                return proof
    raise NoProof("the exponential barrier does not cover the unsafe set")
