"""A system's drift, parted into what a steered Gaussian law shares with it and what that law pays for."""

from collections import defaultdict
from functools import cached_property

from flint import fmpq_mat

from sdeverify.core.model.polynomial import Exponents, Poly, Rational, constant_term, terms
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.terms import numbered_terms, reached
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.shared import arithmetic

MAX_STATES = 64


class Reference:
    """The drift is `linear` times (states, time, 1), plus `rest`, which is zero but for the `noisy` states.

    The entries of `linear` may use constant terms and disturbances. Raises `Rejected` for other systems.
    `state_terms` has the slots of the drift's terms that depend on the states.
    """

    def __init__(self, problem: Problem) -> None:
        system, n = problem.system, problem.system.dimension
        require(n <= MAX_STATES, f"steering takes at most {MAX_STATES} states")
        is_constant = all(entry.is_constant() for row in system.covariance for entry in row)
        require(is_constant, "steering needs a constant, rational covariance")
        self.system, x = system, system.ring.gens()
        self.noisy = [i for i in range(n) if not system.covariance[i][i].is_zero()]
        require(self.noisy, "steering needs noise")
        firsts = {slot: min(reached(system, [x[slot]])) for slot in numbered_terms(system)}
        self.state_terms = {slot for slot, first in firsts.items() if first < n} & reached(
            system, system.drift
        )
        self._varying = [slot for slot, first in firsts.items() if first <= n]
        parted = [self._parted(drift) for drift in system.drift]
        self.linear, self.rest = [row for row, _ in parted], [parted[i][1] for i in self.noisy]
        is_matched = all(rest.is_zero() for i, (_, rest) in enumerate(parted) if i not in self.noisy)
        require(is_matched, "steering needs an affine drift for each state that has no noise")

    @cached_property
    def weights(self) -> list[list[Rational]]:
        """The inverse of the noisy states' covariance."""
        covariance = self.system.covariance
        block = fmpq_mat([[constant_term(covariance[i][j]) for j in self.noisy] for i in self.noisy])
        return list(arithmetic.inverse(block, "steering needs as many noises as states with noise").tolist())

    def _parted(self, drift: Poly) -> tuple[list[Poly], Poly]:
        n, own = self.system.dimension, self.system.ring
        parts: dict[int | None, dict[Exponents, Rational]] = defaultdict(dict)
        for powers, value in terms(drift):
            if sum(powers[: n + 1]) > 1 or any(powers[slot] for slot in self._varying):
                parts[None][powers] = value
            else:
                parts[(*powers[: n + 1], 1).index(1)][(0,) * (n + 1) + powers[n + 1 :]] = value
        return [own.from_dict(parts[k]) for k in range(n + 2)], own.from_dict(parts[None])
