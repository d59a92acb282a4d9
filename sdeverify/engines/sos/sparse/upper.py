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
_GUARD_PART = 0.04  # of the bound that is hoped for
_GUARD_SHARE = 0.3  # of the budget
_ROOMY = 1.4  # times the first radius: a wider ellipsoid costs the barrier more than a richer guard costs
_WIDENING, _LEAST_WIDENING_GAIN = 1.2, 0.3  # of the radius, and of the score
_BALANCE = 1.0  # a guard whose score is within this of the barrier's is refined once more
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
        hoped = min(_HOPED * risk, self.rival, float(context.threshold or 1))
        self.wanted = _GUARD_PART * max(hoped, 1e-200)

    def steps(self) -> Working[None]:
        context, guard, first = self.context, self.guard, self._first_ansatz()
        if _BEHIND * self.rival < 1 and not (yield from self._may_catch_up(first)):
            return
        spare = context.seconds_left - _GUARD_SHARE * self.budget
        for ansatz in moves.openings(self.setup, first):
            has_fit = yield from guard.attempt(ansatz, context.seconds_left / 2 + self._overdraft())
            if guard.score < 0 or not has_fit:
                break
        if guard.score >= 0:
            return
        yield from self._refine_guard(first.radius, spare)
        yield from self._refine_barrier(first)
        if (best := self.barrier.best) and self.barrier.score < guard.score + _BALANCE:
            before, self.wanted = guard.score, math.exp(self.barrier.score - 2 * _BALANCE)
            yield from self._refine_guard(
                first.radius, self.barrier.seconds + _GUARD_SHARE * context.seconds_left
            )
            if guard.score < before:
                self.barrier.best = None
                yield from self._refine_barrier(best.ansatz)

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

    def _refine_guard(self, radius: float, spare: float) -> Working[None]:
        """Leaves `spare` seconds. Far beyond the first `radius`, widening is the last resort."""
        context, guard = self.context, self.guard
        may_widen = True
        while guard.best and guard.score > math.log(self.wanted):
            score, ansatz, room = guard.score, guard.best.ansatz, context.seconds_left - spare
            is_narrow = ansatz.radius <= _ROOMY * radius
            if not (may_widen and is_narrow) and (yield from guard.improve(room)):
                may_widen |= guard.score < score - _LEAST_WIDENING_GAIN
                continue
            wider = replace(ansatz, radius=_WIDENING * ansatz.radius)
            if not (may_widen and (yield from guard.attempt(wider, max(room, context.seconds_left / 4)))):
                return
            may_widen = guard.score < score - _LEAST_WIDENING_GAIN

    def _refine_barrier(self, first: Ansatz) -> Working[None]:
        context, barrier = self.context, self.barrier
        assert self.guard.best is not None
        chosen = self.guard.best.ansatz
        ansatz = replace(first, radius=chosen.radius, term_degree=max(first.term_degree, chosen.term_degree))
        yield from barrier.attempt(ansatz, context.seconds_left + self._overdraft())
        while self._is_promising() and (yield from barrier.improve(context.seconds_left)):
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
