"""The two ways to follow what improves: refining an ansatz step by step, and tuning one number."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from sdeverify.core.model.polynomial import Rational
from sdeverify.core.proof.sos.certificate import Barrier, Grid
from sdeverify.engines.sos import grids, tuning
from sdeverify.engines.sos.ansatz import Ansatz, Setup
from sdeverify.engines.sos.enclosures import cut_for_terms
from sdeverify.engines.sos.equilibria import lies_in
from sdeverify.engines.sos.jobs import Checked, Job, Outcome
from sdeverify.engines.sos.programs.bases import Caps
from sdeverify.engines.sos.tuning import NO_GAIN
from sdeverify.numeric.samples import short

Move: TypeAlias = str  # "split" cells, "raise" the degree, or mend the "edges"


@dataclass(frozen=True)
class Candidate:
    """An ansatz, and what came of it."""

    ansatz: Ansatz
    outcome: Outcome

    @property
    def score(self) -> float:
        return self.outcome.score


Trials: TypeAlias = Generator[Job, Outcome, Candidate]


def best_of(*candidates: Candidate) -> Candidate:
    return min(candidates, key=lambda candidate: candidate.score)


@dataclass
class _History:
    """What the steps of one refinement have shown so far."""

    best: Candidate
    room: float
    growth: float
    payoffs: dict[Move, float] = field(default_factory=tuning.FIRST_PAYOFFS.copy)
    tried: list[Ansatz] = field(default_factory=list)
    gain: float = math.inf
    failures: int = 0
    trivial_steps: int = 0

    @property
    def is_over(self) -> bool:
        is_stuck = self.failures >= tuning.MOST_FAILURES or self.trivial_steps >= tuning.MOST_TRIVIAL_STEPS
        # Every move makes the program larger.
        return is_stuck or self.best.outcome.is_too_costly or self.best.score == -math.inf

    def most_promising(self, moves: list[Move]) -> Move:
        if "raise" in moves and _is_coarse(self.best.ansatz):
            return "raise"
        return max(moves, key=self.payoffs.__getitem__)

    def retreat(self, move: Move) -> None:
        """After a move that was too costly: a split may add fewer cells, and the others are given up."""
        if move == "split" and self.growth > 1.01:
            self.growth = max(1.0, (self.growth + 1) / 2 - 0.2)
        else:
            self.payoffs[move] = 0.0

    def take_turns(self, move: Move, candidate: Candidate) -> None:
        """While no bound is better than trivial there is nothing to compare, so the moves take turns."""
        is_solved = candidate.outcome.checked is not None
        self.trivial_steps += 1
        self.payoffs[move] = min(self.payoffs[move], 3.0) / (4 if is_solved or move == "split" else 100)
        if is_solved or not self.best.outcome.checked:
            self._keep(move, candidate)

    def weigh(self, move: Move, candidate: Candidate, loss: float) -> None:
        """A move's payoff is its gain over the logarithm of the growth in work."""
        won = self._won_by(candidate)
        cost = max(math.log(max(candidate.outcome.work, 0.2) / max(self.best.outcome.work, 0.2)), 0.35)
        is_kept = won > 0 or (move == "split" and won > -NO_GAIN)
        is_promising = won > NO_GAIN or (is_kept and move == "split" and loss > 5 * NO_GAIN)
        self.payoffs[move] = min(max(won, NO_GAIN), 1.0) / cost if is_promising else 0.0
        self.failures = 0 if won > NO_GAIN else self.failures + 1
        if is_kept:
            self._keep(move, candidate)

    def _won_by(self, candidate: Candidate) -> float:
        return self.best.score - candidate.score if candidate.outcome.checked else -math.inf

    def _keep(self, move: Move, candidate: Candidate) -> None:
        least = 0.0 if move == "split" else min(self.gain, 1.0) / 2
        self.best, self.gain = candidate, max(self._won_by(candidate), least)


@dataclass
class Refiner:
    """Works on one setup. After `refine`, `has_converged` says that little is left to win in it.

    `forecast` is the score that it may reach in the end.
    """

    setup: Setup
    check: Callable[[Barrier], Checked]
    has_converged: bool = False
    forecast: float = -math.inf

    def attempt(self, ansatz: Ansatz) -> Trials:
        """One ansatz, with larger margins for as long as the solver's accuracy asks for them."""
        while True:
            outcome = yield Job(self.setup, ansatz, self.check, self.forecast)
            if outcome.excess is None or ansatz.margin * outcome.excess >= tuning.LARGEST_MARGIN / 2:
                return Candidate(ansatz, outcome)
            ansatz = replace(
                ansatz, margin=min(ansatz.margin * max(6.0, outcome.excess), tuning.LARGEST_MARGIN)
            )

    def tune(
        self,
        ansatz_for: Callable[[Rational], Ansatz],
        value: float,
        steps: int,
        most: float = math.inf,
        factor: float = 2.0,
    ) -> Trials:
        """The best positive value, for a score with one valley that may turn infeasible higher up."""
        tried: dict[float, Candidate] = {}
        for _ in range(steps):
            tried[value] = yield from self.attempt(ansatz_for(short(value, 12)))
            order = sorted(tried)
            scores = [tried[each].score for each in order]
            k = scores.index(min(scores))
            if tried[value].outcome.is_too_costly or (len(order) >= 3 and max(scores) <= scores[k] + NO_GAIN):
                break
            if k == 0 and (len(order) > 1 or scores[0] == math.inf):
                value = order[0] / factor ** len(order)
            elif k == len(order) - 1:
                value = min(factor * order[k], (order[k] + most) / 2)
            else:
                left, right = math.log(order[k] / order[k - 1]), math.log(order[k + 1] / order[k])
                at_stake = (scores[k - 1] - scores[k]) / left * right
                if at_stake < NO_GAIN and not NO_GAIN < scores[k + 1] - scores[k] < 10 * NO_GAIN:
                    break
                goes_up = right >= left or scores[k + 1] == math.inf
                value = math.sqrt(order[k] * order[k + 1 if goes_up else k - 1])
        return best_of(*tried.values())

    def refine(self, best: Candidate, adjust: Callable[[Ansatz], Ansatz] = lambda ansatz: ansatz) -> Trials:
        """Make the move that has paid best for its work, until none pays or none is affordable."""
        history = _History(best, best.outcome.room, _affordable_growth(best.outcome, best.outcome.room))
        for _ in range(tuning.MOST_STEPS):
            best = history.best
            loss = self._relative(best, sum(loss.amount for loss in best.outcome.diagnosis.losses))
            options = self._options(history, loss)
            self._look_ahead(history, loss, options)
            if not options or history.is_over or self.has_converged:
                break
            move = history.most_promising(list(options))
            candidate = yield from self._try(history, options[move], loss, adjust)
            history.room = candidate.outcome.room
            if candidate.outcome.is_too_costly:
                history.retreat(move)
                continue
            history.tried.append(options[move])
            if self._is_trivial(best):
                history.take_turns(move, candidate)
            else:
                history.weigh(move, candidate, loss)
            history.growth = _affordable_growth(history.best.outcome, history.room)
        return history.best

    def _options(self, history: _History, loss: float) -> dict[Move, Ansatz]:
        """Where each move that still pays would lead, if that is somewhere new."""
        best, moves = history.best, (move for move, payoff in history.payoffs.items() if payoff)
        moved = {move: self._move(move, best, history.growth, loss) for move in moves}
        return {move: new for move, new in moved.items() if new != best.ansatz and new not in history.tried}

    def _look_ahead(self, history: _History, loss: float, options: dict[Move, Ansatz]) -> None:
        problem, is_trivial = self.setup.problem, self._is_trivial(history.best)
        is_keen = problem.settings.effort == "thorough" or problem.threshold is not None
        enough = NO_GAIN if is_keen else tuning.SMALL_GAIN
        is_flat = loss < 2.5 * enough and history.gain < enough
        self.has_converged = is_flat and not is_trivial and "edges" not in options
        self.forecast = -math.inf if is_trivial else history.best.score - 2 * loss - 2 * min(history.gain, 5)

    def _try(
        self, history: _History, ansatz: Ansatz, loss: float, adjust: Callable[[Ansatz], Ansatz]
    ) -> Trials:
        best, is_trivial = history.best, self._is_trivial(history.best)
        margin = (
            tuning.USUAL_MARGIN
            if is_trivial
            else min(max(loss / 100, tuning.LEAST_MARGIN), tuning.USUAL_MARGIN)
        )
        ansatz = replace(ansatz, margin=margin, risk=self._risk(best), presses_visited=is_trivial)
        if best.outcome.work * ansatz.grid.cell_count / best.ansatz.grid.cell_count >= 1.1 * history.room:
            return Candidate(ansatz, Outcome(is_too_costly=True, room=history.room))
        return (yield from self.attempt(adjust(ansatz)))

    def _is_trivial(self, candidate: Candidate) -> bool:
        """A barrier that proves nothing is about constant, so its losses say little."""
        return candidate.score >= (tuning.NOTHING if self.setup.question.is_lower else tuning.TRIVIAL)

    def _risk(self, candidate: Candidate) -> float:
        if self._is_trivial(candidate) or self.setup.question.system.is_deterministic:
            return candidate.ansatz.risk
        return max(
            math.exp(-abs(candidate.score)),
            candidate.ansatz.risk / 3 if self.setup.question.is_lower else 1e-200,
        )

    def _relative(self, candidate: Candidate, amount: float) -> float:
        """An amount of the objective as a share of the bound."""
        if candidate.ansatz.template == "power":
            g = float(candidate.ansatz.exponent)
            return amount * abs(g) * math.exp(min(-math.log(self._risk(candidate)) / g, 100))
        return amount / self._risk(candidate) if candidate.ansatz.template == "polynomial" else amount

    def _move(self, move: Move, candidate: Candidate, growth: float, loss: float) -> Ansatz:
        setup, ansatz, diagnosis = self.setup, candidate.ansatz, candidate.outcome.diagnosis
        # A jump could land in another cell, so with jumps only time is cut.
        states = 0 if setup.question.system.jumps else setup.question.system.dimension
        if move == "edges":
            return replace(ansatz, grid=self._edges(ansatz.grid)) if states else ansatz
        grid, caps = ansatz.grid, ansatz.caps
        if move == "split":
            axes = [*range(states), *[caps.states] * bool(caps.axes[-1])]
            grid = grids.split(grid, diagnosis.losses or grids.guessed_losses(setup, grid), growth, axes)
        elif caps.total < tuning.MOST_DEGREE:
            caps = raised(caps)
        if not setup.question.is_lower and not self._is_trivial(candidate):
            least = max(min(loss / 8, 0.05), NO_GAIN)
            leaky = [
                (axis, side)
                for axis, side, mass in diagnosis.walls
                if self._relative(candidate, mass) > least
            ]
            grid = grids.widened(setup, grid, leaky)
        return replace(ansatz, grid=grid, caps=caps)

    def _edges(self, grid: Grid) -> Grid:
        """Improve what has no known loss: enclosures, exact cells and a lower bound's walls."""
        setup = self.setup
        grid = cut_for_terms(setup, grid)
        if grid.end_time is not None:
            return grid
        if setup.question.is_lower and not grids.is_open(grid):
            return grids.relaxed_walls(setup, grid)
        is_exact = grids.is_open(grid) or any(
            lies_in(equilibrium, grid.box) for equilibrium in setup.equilibria
        )
        return grids.split_exact_cells(setup, grid) if is_exact else grid


def uniform_caps(states: int, degree: int, with_time: bool) -> Caps:
    return Caps((*[degree] * states, degree * with_time), states, degree, degree)


def raised(caps: Caps) -> Caps:
    return caps.with_limits(caps.limits + 2 * (caps.limits > 0))


def _is_coarse(ansatz: Ansatz) -> bool:
    """At low degrees, smooth splines have too few coefficients for their cost."""
    varying = sum(cap > 0 for cap in ansatz.caps.axes)
    return ansatz.caps.total < (
        6 if varying <= 3 else 5 if varying == 4 and ansatz.template == "polynomial" else 4
    )


def _affordable_growth(last: Outcome, room: float) -> float:
    """The usual growth while two more steps fit the budget; then one step that uses what is left."""
    times = max(room, 0.0) / max(last.work, 1e-3)
    return tuning.GROWTH if times > 9 else min(max(0.75 * times**0.8, 1.0), tuning.LAST_GROWTH)
