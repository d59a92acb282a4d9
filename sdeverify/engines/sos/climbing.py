"""The two ways to follow what improves: refining a shape step by step, and tuning one number."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from sdeverify.core.model.polynomial import Rational
from sdeverify.core.proof.sos.certificate import Barrier, Grid
from sdeverify.engines.sos import grids
from sdeverify.engines.sos.enclosures import cut_for_terms
from sdeverify.engines.sos.equilibria import lies_in
from sdeverify.engines.sos.jobs import Checked, Job, Outcome
from sdeverify.engines.sos.programs.bases import Caps
from sdeverify.engines.sos.programs.frames import short
from sdeverify.engines.sos.shape import Scene, Shape

NOTHING = 50.0  # the score of a lower bound of zero

_MARGINS = (1e-4, 2e-3)
_LARGEST_MARGIN = 3e-2
_NO_GAIN = 0.004
_GROWTH = 1.9  # of the number of cells in one step
_MAX_STEPS = 40
_MAX_DEGREE = 24
_MAX_FAILURES = 3
_MAX_BLIND_STEPS = 7

Move: TypeAlias = Literal["split", "raise", "edges"]


@dataclass(frozen=True)
class Rung:
    shape: Shape
    outcome: Outcome

    @property
    def score(self) -> float:
        return self.outcome.score


Steps: TypeAlias = Generator[Job, Outcome, Rung]


def best_of(*rungs: Rung) -> Rung:
    return min(rungs, key=lambda rung: rung.score)


@dataclass
class Climber:
    """Works on one scene. After `climb`, `has_converged` says that little is left to win in it."""

    scene: Scene
    check: Callable[[Barrier], Checked]
    has_converged: bool = False
    hope: float = -math.inf

    def attempt(self, shape: Shape) -> Steps:
        """One shape, with larger margins for as long as the solver's accuracy asks for them."""
        while True:
            outcome = yield Job(self.scene, shape, self.check, self.hope)
            if outcome.excess is None or shape.margin * outcome.excess >= _LARGEST_MARGIN / 2:
                return Rung(shape, outcome)
            shape = replace(shape, margin=min(shape.margin * max(6.0, outcome.excess), _LARGEST_MARGIN))

    def tune(
        self,
        shape_for: Callable[[Rational], Shape],
        value: float,
        steps: int,
        most: float = math.inf,
        factor: float = 2.0,
    ) -> Steps:
        """The best positive value, for a score with one valley that may turn infeasible higher up."""
        tried: dict[float, Rung] = {}
        for _ in range(steps):
            tried[value] = yield from self.attempt(shape_for(short(value, 12)))
            order = sorted(tried)
            scores = [tried[each].score for each in order]
            k = scores.index(min(scores))
            if tried[value].outcome.is_too_costly or (
                len(order) >= 3 and max(scores) <= scores[k] + _NO_GAIN
            ):
                break
            if k == 0 and (len(order) > 1 or scores[0] == math.inf):
                value = order[0] / factor ** len(order)
            elif k == len(order) - 1:
                value = min(factor * order[k], (order[k] + most) / 2)
            else:
                left, right = math.log(order[k] / order[k - 1]), math.log(order[k + 1] / order[k])
                at_stake = (scores[k - 1] - scores[k]) / left * right
                if at_stake < _NO_GAIN and not _NO_GAIN < scores[k + 1] - scores[k] < 10 * _NO_GAIN:
                    break
                goes_up = right >= left or scores[k + 1] == math.inf
                value = math.sqrt(order[k] * order[k + 1 if goes_up else k - 1])
        return best_of(*tried.values())

    def climb(self, best: Rung, adjust: Callable[[Shape], Shape] = lambda shape: shape) -> Steps:
        """Make the move that has paid best for its work, until none pays or none is affordable."""
        payoffs: dict[Move, float] = {"split": 3.0, "raise": 0.08, "edges": 1.0}
        tried: list[Shape] = []
        failures, blind_steps, gain = 0, 0, math.inf
        room = best.outcome.room
        growth = _affordable_growth(best.outcome, room)
        for _ in range(_MAX_STEPS):
            is_blind = self._is_blind(best)
            loss = self._relative(best, sum(loss.amount for loss in best.outcome.diagnosis.losses))
            self.hope = -math.inf if is_blind else best.score - 2 * loss - 2 * min(gain, 5)
            shapes = {
                move: self._move(move, best, growth, loss) for move, payoff in payoffs.items() if payoff
            }
            moves = [move for move, shape in shapes.items() if shape != best.shape and shape not in tried]
            is_flat = loss < 2.5 * self._enough and gain < self._enough
            self.has_converged = is_flat and not is_blind and "edges" not in moves
            is_stuck = failures >= _MAX_FAILURES or blind_steps >= _MAX_BLIND_STEPS
            if not moves or is_stuck or self.has_converged or best.score == -math.inf:
                break
            move = (
                "raise"
                if "raise" in moves and _is_coarse(best.shape)
                else max(moves, key=payoffs.__getitem__)
            )
            margin = min(max(loss / 100, _MARGINS[is_blind]), _MARGINS[1])
            shape = replace(shapes[move], margin=margin, risk=self._risk(best), follows_trail=is_blind)
            expected = best.outcome.work * len(shape.grid.cells()) / len(best.shape.grid.cells())
            rung = Rung(shape, Outcome(is_too_costly=True, room=room))
            if expected < 1.1 * room:
                rung = yield from self.attempt(adjust(shape))
            room = rung.outcome.room

            if rung.outcome.is_too_costly:
                is_shrinkable = move == "split" and growth > 1.01
                growth = max(1.0, (growth + 1) / 2 - 0.2) if is_shrinkable else growth
                payoffs[move] *= is_shrinkable
                continue
            tried.append(shapes[move])
            won = best.score - rung.score if rung.outcome.checked else -math.inf
            if is_blind:
                blind_steps += 1
                # With nothing to compare, the moves take turns.
                payoffs[move] = min(payoffs[move], 3.0) / (
                    4 if rung.outcome.checked or move == "split" else 100
                )
                is_kept = bool(rung.outcome.checked) or not best.outcome.checked
            else:
                cost = max(math.log(max(rung.outcome.work, 0.2) / max(best.outcome.work, 0.2)), 0.35)
                is_kept = won > 0 or (move == "split" and won > -_NO_GAIN)
                is_promising = won > _NO_GAIN or (is_kept and move == "split" and loss > 5 * _NO_GAIN)
                payoffs[move] = min(max(won, _NO_GAIN), 1.0) / cost if is_promising else 0.0
                failures = 0 if won > _NO_GAIN else failures + 1
            if is_kept:
                best, gain = rung, max(won, 0.0) if move == "split" else max(won, min(gain, 1.0) / 2)
            growth = _affordable_growth(best.outcome, room)
        return best

    @property
    def _enough(self) -> float:
        """A gain below this is not worth another step, unless it may decide a threshold."""
        problem = self.scene.problem
        return _NO_GAIN * (1 if problem.settings.effort == "thorough" or problem.threshold is not None else 4)

    def _is_blind(self, rung: Rung) -> bool:
        """A barrier that proves nothing is about constant, so its losses say little."""
        return rung.score >= (NOTHING if self.scene.question.escape else -0.002)

    def _risk(self, rung: Rung) -> float:
        if self._is_blind(rung) or self.scene.question.system.is_deterministic:
            return rung.shape.risk
        return max(math.exp(-abs(rung.score)), rung.shape.risk / 3 if self.scene.question.escape else 1e-200)

    def _relative(self, rung: Rung, amount: float) -> float:
        """An amount of the objective as a share of the bound."""
        if rung.shape.template == "power":
            g = float(rung.shape.exponent)
            return amount * abs(g) * math.exp(min(-math.log(self._risk(rung)) / g, 100))
        return amount / self._risk(rung) if rung.shape.template == "polynomial" else amount

    def _move(self, move: Move, rung: Rung, growth: float, loss: float) -> Shape:
        scene, shape, diagnosis = self.scene, rung.shape, rung.outcome.diagnosis
        # A jump could land in another cell, so with jumps only time is cut.
        states = 0 if scene.question.system.jumps else scene.question.system.dimension
        if move == "edges":
            return replace(shape, grid=self._edges(shape.grid)) if states else shape
        grid, caps = shape.grid, shape.caps
        if move == "split":
            axes = [*range(states), *[caps.states] * bool(caps.axes[-1])]
            grid = grids.split(grid, diagnosis.losses or grids.guessed_losses(scene, grid), growth, axes)
        elif caps.total < _MAX_DEGREE:
            caps = raised(caps)
        if not scene.question.escape and not self._is_blind(rung):
            least = max(min(loss / 8, 0.05), _NO_GAIN)
            leaky = [
                (axis, side) for axis, side, mass in diagnosis.walls if self._relative(rung, mass) > least
            ]
            grid = grids.widened(scene, grid, leaky)
        return replace(shape, grid=grid, caps=caps)

    def _edges(self, grid: Grid) -> Grid:
        """Improve what has no known loss: enclosures, exact cells and a lower bound's walls."""
        scene = self.scene
        grid = cut_for_terms(scene, grid)
        if grid.end_time is not None:
            return grid
        if scene.question.escape and not grids.is_open(grid):
            return grids.relaxed_walls(scene, grid)
        is_exact = grids.is_open(grid) or any(lies_in(anchor, grid.box) for anchor in scene.anchors)
        return grids.split_exact_cells(scene, grid) if is_exact else grid


def uniform_caps(states: int, degree: int, with_time: bool) -> Caps:
    return Caps((*[degree] * states, degree * with_time), states, degree, degree)


def raised(caps: Caps) -> Caps:
    return caps.with_limits(caps.limits + 2 * (caps.limits > 0))


def _is_coarse(shape: Shape) -> bool:
    """At low degrees, smooth splines have too few coefficients for their cost."""
    varying = sum(cap > 0 for cap in shape.caps.axes)
    return shape.caps.total < (
        6 if varying <= 3 else 5 if varying == 4 and shape.template == "polynomial" else 4
    )


def _affordable_growth(last: Outcome, room: float) -> float:
    """The usual growth while two more steps fit the budget; then one step that uses what is left."""
    times = max(room, 0.0) / max(last.work, 1e-3)
    return _GROWTH if times > 9 else min(max(0.75 * times**0.8, 1.0), 3.2)
