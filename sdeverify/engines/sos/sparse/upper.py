"""The upper bound: first an ellipsoid that paths seldom leave, with its guard, then a barrier within it."""

import math
from dataclasses import replace

from flint import fmpq

from sdeverify.core.judge import accept_upper
from sdeverify.core.proof.sparse.certificate import UpperProof
from sdeverify.engines.interface import Context, Finding
from sdeverify.engines.sos.jobs import MOST_TEXT
from sdeverify.engines.sos.programs.program import NoProof
from sdeverify.engines.sos.sparse import moves
from sdeverify.engines.sos.sparse.ansatz import Ansatz, Setup
from sdeverify.engines.sos.sparse.attempt import Found
from sdeverify.engines.sos.sparse.refinement import Refinement, Working
from sdeverify.engines.sos.tuning import FEW_STATES

# The fall of the score that each move is first expected to bring.
_GUARD_GAINS: dict[moves.Move, float] = {
    moves.raise_degree: 1.5,
    moves.raise_own_degree: 1.5,
    moves.refine_time: 0.8,
    moves.reach_further: 0.5,
    moves.refine_terms: 1.2,
}
_GAINS: dict[moves.Move, float] = {
    moves.raise_degree: 1.0,
    moves.refine_time: 0.5,
    moves.widen_core: 0.4,
    moves.reach_further: 0.25,
    moves.raise_own_degree: 0.2,
    moves.refine_terms: 0.15,
}
_HOPED = 15.0  # times the pilot's risk
_REFINED = 8.0  # the most by which a first barrier is expected to improve
_GUARD_PART = 0.04  # of the bound that is hoped for
_GUARD_SHARE = 0.3  # of what is left of the budget
_ROOMY = 1.4  # times the first radius: a wider ellipsoid costs the barrier more than a richer guard costs
_WIDENING, _NARROWER = 1.2, 0.95  # of the radius; a smaller change is not worth a step
_MOST_NARROWINGS, _NARROWING_SHARE = 3, 0.02  # of the budget for each, since it gains a fifth at best
_LEAST_GAIN = 0.3  # of the score, for a step that only prepares the barrier
_BALANCE = 1.0  # a barrier whose score is this far below the guard's waits for a better guard
_OVERDRAFT = 1.5  # seconds
# After this share of the budget a barrier gives way, if it is still behind another engine's bound, or if
# it is poor and a grid is affordable.
_TRIAL_SHARE, _BEHIND, _POOR = 0.2, 1.5, 0.5


class Upper:
    def __init__(self, context: Context, setup: Setup, risk: float) -> None:
        self.context, self.setup, self.budget = context, setup, context.seconds_left
        # A guard must hold in every direction, so a higher degree in a few states is of no use to it.
        gains = _GUARD_GAINS | ({moves.raise_degree: 0.0} if setup.is_aligned else {})
        self.guard = Refinement("ellipsoid", replace(setup, is_guard=True), gains)
        self.barrier = Refinement("sparse", setup, _GAINS, self._check)
        self.rival = float(context.bounds[1])
        self.wanted = self._wanted(_HOPED * risk)

    def steps(self) -> Working[None]:
        context, guard, barrier, first = self.context, self.guard, self.barrier, self._first_ansatz()
        if _BEHIND * self.rival < 1 and not (yield from self._may_catch_up(first)):
            return
        yield from self._open_guard(first)
        if guard.score >= 0:
            return
        # A first barrier shows how small the guard needs to be.
        yield from self._restart_barrier(first)
        yield from barrier.tune(_GUARD_SHARE * context.seconds_left, _LEAST_GAIN)
        if barrier.best is None:
            return
        if barrier.score < 0:
            self.wanted = max(self.wanted, self._wanted(math.exp(barrier.score) / _REFINED))
        before = guard.best
        yield from self._refine_guard(first.radius, _GUARD_SHARE)
        yield from self._narrow_guard()
        yield from self._refine_barrier(before)
        if barrier.score < guard.score + _BALANCE:
            before, self.wanted = guard.best, max(math.exp(barrier.score - 2 * _BALANCE), self._wanted(0))
            yield from self._refine_guard(first.radius, 2 * _GUARD_SHARE)
            yield from self._refine_barrier(before)

    def _wanted(self, hoped: float) -> float:
        """The guard's part, if the whole bound may come to this."""
        return _GUARD_PART * max(min(hoped, self.rival, float(self.context.threshold or 1)), 1e-200)

    def _first_ansatz(self) -> Ansatz:
        """Its radius and leak would suit a linear system."""
        horizon, setup = self.context.problem.horizon, self.setup
        assert horizon is not None
        n, rate = len(setup.nearest), max(setup.spread.decay_rate, 1 / float(horizon))
        radius = math.sqrt(n) + math.sqrt(2 * math.log(rate * float(horizon) / self.wanted))
        reach, core = (1, min(n, 2)) if setup.is_aligned else (n, n)
        if setup.spread.is_widening:  # then no function of the states alone falls along paths
            return Ansatz((horizon,), (0.3 / float(horizon),), radius, moves.TIME_DEGREE, reach, core)
        return Ansatz((horizon,), (0.4 * rate,), radius, 0, reach, core)

    def _may_catch_up(self, first: Ansatz) -> Working[bool]:
        """Tries a barrier with no guard, which would be wasted if another engine stays ahead."""
        trial, kept = Refinement("trial", self.setup, _GAINS), (1 - _TRIAL_SHARE) * self.budget
        yield from trial.attempt(first, self.context.seconds_left - kept)
        while self._is_behind(trial) and (yield from trial.improve(self.context.seconds_left - kept)):
            pass
        return not self._is_behind(trial)

    def _open_guard(self, first: Ansatz) -> Working[None]:
        for ansatz in moves.openings(self.setup, first):
            has_fit = yield from self.guard.attempt(ansatz, self.context.seconds_left / 2 + self._overdraft())
            if self.guard.score < 0 or not has_fit:
                return

    def _refine_guard(self, radius: float, share: float) -> Working[None]:
        """With this share of what is left. Far beyond the first `radius`, widening is the last resort."""
        context, guard = self.context, self.guard
        may_widen, spare = True, (1 - share) * context.seconds_left + self.barrier.seconds
        while guard.best and guard.score > math.log(self.wanted):
            score, ansatz, room = guard.score, guard.best.ansatz, context.seconds_left - spare
            if (yield from guard.tune(room, 2 * _LEAST_GAIN)):
                continue
            is_narrow = ansatz.radius <= _ROOMY * radius
            if not (may_widen and is_narrow) and (yield from guard.improve(room)):
                may_widen |= guard.score < score - _LEAST_GAIN
                continue
            wider = replace(ansatz, radius=_WIDENING * ansatz.radius)
            if not (may_widen and (yield from guard.attempt(wider, max(room, context.seconds_left / 4)))):
                return
            may_widen = guard.score < score - _LEAST_GAIN

    def _narrow_guard(self) -> Working[None]:
        """A guard that is far better than is wanted gives up room, which the barrier pays for."""
        guard, most = self.guard, math.log(self.wanted)
        yield from guard.tune(_NARROWING_SHARE * self.budget, 2 * _LEAST_GAIN)
        for _ in range(_MOST_NARROWINGS):
            if (best := guard.best) is None:
                return
            # At the most, the score rises by half of what the radius loses in its square.
            square = max(best.ansatz.radius**2 - 2 * (most - best.score), best.ansatz.radius**2 / 2)
            if square > _NARROWER**2 * best.ansatz.radius**2:
                return
            guard.best = None
            yield from guard.attempt(
                replace(best.ansatz, radius=math.sqrt(square)), _NARROWING_SHARE * self.budget
            )
            if guard.score > most:
                guard.best = best
                return

    def _restart_barrier(self, like: Ansatz) -> Working[None]:
        """On the guard's ellipsoid."""
        assert self.guard.best is not None
        chosen, self.barrier.best = self.guard.best.ansatz, None
        ansatz = replace(like, radius=chosen.radius, term_degree=max(like.term_degree, chosen.term_degree))
        yield from self.barrier.attempt(ansatz, self.context.seconds_left + self._overdraft())

    def _refine_barrier(self, last_guard: Found | None) -> Working[None]:
        if self.barrier.best and self.guard.best is not last_guard:
            yield from self._restart_barrier(self.barrier.best.ansatz)
        while self._is_promising() and (yield from self.barrier.improve(self.context.seconds_left)):
            pass

    def _overdraft(self) -> float:
        """A first bound is worth more than the budget of `quick`, and still fits the search's backstop."""
        return _OVERDRAFT if self.context.bounds[1] >= 1 else 0.0

    def _is_behind(self, refinement: Refinement) -> bool:
        return refinement.score > math.log(_BEHIND * self.rival + 1e-300)

    def _is_promising(self) -> bool:
        score, has_few_states = self.barrier.score, len(self.setup.nearest) <= FEW_STATES
        is_poor = has_few_states and score > math.log(_POOR)
        is_on_trial = self.context.seconds_left > (1 - _GUARD_SHARE - _TRIAL_SHARE) * self.budget
        is_worth_it = score > self.guard.score - _BALANCE
        return is_worth_it and (is_on_trial or not (self._is_behind(self.barrier) or is_poor))

    def _check(self, found: Found) -> Finding:
        assert self.guard.best is not None
        if found.score >= math.log(float(self.context.bounds[1]) + 1e-300):
            return Finding()
        proof = UpperProof(fmpq(1), found.ellipsoid, found.slabs, self.guard.best.slabs)
        upper = accept_upper(self.context.problem, proof)
        if len(upper.text) > MOST_TEXT:
            raise NoProof("the certificate would be too large to save")
        return Finding(upper=upper)
