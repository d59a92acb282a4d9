"""Failure with probability one, for a system that keeps coming back and whose noise can take it anywhere."""

from collections.abc import Iterator

from flint import fmpq, fmpq_mat

from sdeverify.core.model.boxes import WHOLE_LINE
from sdeverify.core.model.polynomial import Exponents, constant_term, terms, value_at, variables_of
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.system import System
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.sos.certificate import Recurrence
from sdeverify.core.proof.sos.positivity import Obligation


def check_premises(problem: Problem, proof: Recurrence) -> None:
    """With the obligations: every path visits a ball around `inside` (docs/internals/method.md)."""
    system, sets = problem.system, problem.inner_sets
    require(() in sets.domain and problem.horizon is None, "recurrence needs no domain and no horizon")
    require(not problem.has_goal, "recurrence does not apply to a goal")
    require(is_controllable(system), "the noise is not shown to reach every state")
    states = system.dimension
    require(len(proof.inside) == len(proof.centre) == len(proof.weights) == states, "ill-sized recurrence")
    require(min(proof.weights) > 0, "a weight is not positive")
    is_inside = any(
        all(c.relation == ">=" and value_at(c.poly, proof.inside) > 0 for c in piece) for piece in sets.unsafe
    )
    require(is_inside, "the point is not in the interior of the unsafe set")
    is_of_states = proof.lyapunov.context() == system.ring and variables_of([proof.lyapunov]) <= set(
        range(states)
    )
    require(is_of_states, "the Lyapunov function is not one of the states")


def recurrence_obligations(system: System, proof: Recurrence) -> Iterator[Obligation]:
    """V >= |x - centre|^2 and A V <= level - |x - centre|^2, everywhere, in a weighted norm."""
    offsets = zip(system.ring.gens(), proof.centre, proof.weights, strict=False)
    distance = sum(weight * (x - centre) ** 2 for x, centre, weight in offsets)
    anywhere = (WHOLE_LINE,) * system.ring.nvars()
    yield from Obligation.on("growth", "floor", proof.lyapunov - distance, (), anywhere)
    pull = -system.diffusion_generator(proof.lyapunov) + proof.level - distance
    yield from Obligation.on("return", "generator", pull, (), anywhere)


def is_controllable(system: System) -> bool:
    """Constant noise that can cancel the drift's nonlinear terms, and Kalman's rank test on the rest."""
    n = system.dimension
    is_autonomous = not system.jumps and variables_of(system.drift) <= set(range(n))
    if not is_autonomous or not all(entry.is_constant() for row in system.covariance for entry in row):
        return False
    noise = fmpq_mat([[constant_term(entry) for entry in row] for row in system.covariance])
    nonlinear: dict[Exponents, list[fmpq]] = {}
    for i, drift in enumerate(system.drift):
        for powers, value in terms(drift):
            if sum(powers) > 1:
                nonlinear.setdefault(powers, [fmpq(0)] * n)[i] = value
    if fmpq_mat([*noise.tolist(), *nonlinear.values()]).rank() > noise.rank():
        return False
    linear = fmpq_mat([[constant_term(drift.derivative(j)) for drift in system.drift] for j in range(n)])
    reached = [row for k in range(n) for row in (noise * linear**k).tolist()]
    return bool(fmpq_mat(reached).rank() == n)
