"""The two ways to follow what improves: refining a shape step by step, and tuning one number."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import TypeAlias

from sdeverify.model.polynomial import Rational
from sdeverify.proof.certificate import Barrier, Grid
from sdeverify.search import grids
from sdeverify.search.equilibria import lies_in
from sdeverify.search.jobs import Checked, Job, Outcome
from sdeverify.search.shape import Scene, Shape
from sdeverify.sos.bases import Caps
from sdeverify.sos.frames import short

_MARGINS = (1e-4, 2e-3)
_LARGEST_MARGIN = 3e-2
_NO_GAIN = 0.004
_MAX_STEPS = 40
_MAX_DEGREE = 24


@dataclass(frozen=True)
class Rung:
    shape: Shape
    outcome: Outcome


Steps: TypeAlias = Generator[Job, Outcome, Rung]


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
            if outcome.excess is None or shape.margin >= _LARGEST_MARGIN or outcome.excess > 1e4:
                return Rung(shape, outcome)
            shape = replace(shape, margin=min(shape.margin * max(6.0, outcome.excess), _LARGEST_MARGIN))

    def tune(
        self,
        shape_for: Callable[[Rational], Shape],
        value: float,
        steps: int = 12,
        most: float = math.inf,
        factor: float = 2.0,
    ) -> Steps:
        """The best positive value, for a score with one valley that turns infeasible as the value grows."""
        tried: dict[float, Rung] = {}
        for _ in range(steps):
            tried[value] = yield from self.attempt(shape_for(short(value, 12)))
            order = sorted(tried)
            scores = [tried[v].outcome.score for v in order]
            k = scores.index(min(scores))
            if tried[value].outcome.is_too_costly or (scores[k] == math.inf and len(order) >= 5):
                break
            if k == 0 and (len(order) > 1 or scores[0] == math.inf):
                value = order[0] / factor**1.5
            elif k == len(order) - 1:
                value = min(factor * order[k], (order[k] + most) / 2)
            else:
                left, right = math.log(order[k] / order[k - 1]), math.log(order[k + 1] / order[k])
                if (scores[k - 1] - scores[k]) / left * right < _NO_GAIN and scores[k + 1] > scores[
                    k
                ] + 10 * _NO_GAIN:
                    break
                if max(scores[k - 1], scores[k + 1]) < scores[k] + _NO_GAIN:
                    break
                goes_up = right >= left or scores[k + 1] == math.inf
                value = math.sqrt(order[k] * order[k + 1 if goes_up else k - 1])
        return min(tried.values(), key=lambda rung: rung.outcome.score)

    def climb(self, best: Rung, adjust: Callable[[Shape], Shape] = lambda shape: shape) -> Steps:
        """Make the move that has paid best for its work, until none pays or none is affordable."""
        payoffs = {"split": 3.0, "raise": 2.0 if self._is_coarse(best.shape) else 0.08, "edges": 1.0}
        growth, failures, gain = 1.9, 0, math.inf
        for _ in range(_MAX_STEPS):
            loss = self._relative(best, sum(loss.amount for loss in best.outcome.diagnosis.losses))
            is_blind = best.outcome.score > self._trivial_score
            self.hope = -math.inf if is_blind else best.outcome.score - 2 * loss - 2 * min(gain, 5)
            shapes = {move: self._move(move, best, growth, loss) for move in payoffs}
            moves = [move for move, shape in shapes.items() if shape != best.shape and payoffs[move] > 0]
            self.has_converged = (
                not is_blind and loss < 5 * _NO_GAIN and gain < 2 * _NO_GAIN and "edges" not in moves
            )
            if not moves or self.has_converged or best.outcome.score == -math.inf or failures > 3:
                break
            move = (
                "raise"
                if is_blind and "raise" in moves and self._is_coarse(best.shape, 4)
                else max(moves, key=payoffs.__getitem__)
            )
            margin = min(max(loss / 100, _MARGINS[0]), _MARGINS[1])
            shape = replace(shapes[move], margin=margin, risk=self._risk(best))
            rung = yield from self.attempt(adjust(shape))

            if rung.outcome.is_too_costly:
                is_shrinkable = move == "split" and growth > 1.01
                growth, payoffs[move] = (
                    (max(1.0, growth - 0.45), payoffs[move]) if is_shrinkable else (growth, 0.0)
                )
                continue
            won = best.outcome.score - rung.outcome.score if rung.outcome.checked else -1.0
            cost = max(math.log(max(rung.outcome.work, 0.2) / max(best.outcome.work, 0.2)), 0.35)
            is_worthwhile = won > _NO_GAIN or (move == "split" and won > -_NO_GAIN and loss > 5 * _NO_GAIN)
            payoffs[move] = max(won, _NO_GAIN) / cost if is_worthwhile or is_blind else 0.0
            failures = 0 if won > _NO_GAIN else failures + (not is_blind or won < -0.5)
            if won > 0 or (rung.outcome.checked and (is_blind or is_worthwhile)) or not best.outcome.checked:
                best, gain = rung, max(won, 0.0) if move == "split" else max(won, min(gain, 1.0) / 2)
            if move == "split" and payoffs["raise"] and self._is_coarse(best.shape):
                payoffs["raise"] = max(payoffs["raise"], 2 * payoffs["split"])
        return best

    @property
    def _trivial_score(self) -> float:
        """Above this a barrier is about constant, and its losses say little."""
        return 30.0 if self.scene.question.escape else -0.002

    def _risk(self, rung: Rung) -> float:
        score = rung.outcome.score
        if score > self._trivial_score or self.scene.question.system.is_deterministic:
            return rung.shape.risk
        return max(math.exp(-abs(score)), rung.shape.risk / 3 if self.scene.question.escape else 0.0)

    def _relative(self, rung: Rung, amount: float) -> float:
        """An amount of the objective as a share of the bound."""
        if rung.shape.template == "power":
            return (
                amount
                * abs(float(rung.shape.exponent))
                / self._risk(rung) ** (1 / float(rung.shape.exponent))
            )
        return amount / self._risk(rung) if rung.shape.template == "polynomial" else amount

    def _is_coarse(self, shape: Shape, slack: int = 0) -> bool:
        """Below about degree six, smooth splines have too few coefficients for their cost."""
        varying = sum(cap > 0 for cap in shape.caps.axes)
        return shape.caps.total < (6 if varying <= 4 else 4) + (slack if varying <= 3 else 0)

    def _move(self, move: str, rung: Rung, growth: float, loss: float) -> Shape:
        scene, shape, diagnosis = self.scene, rung.shape, rung.outcome.diagnosis
        if move == "edges":
            return shape if scene.question.system.jumps else replace(shape, grid=self._edges(shape))
        leaky = [
            (a, side)
            for a, side, mass in diagnosis.walls
            if self._relative(rung, mass) > max(loss / 8, _NO_GAIN)
        ]
        is_informed = not scene.question.escape and rung.outcome.score <= self._trivial_score
        grid = shape.grid
        if move == "split":
            axes = [axis for axis, cap in enumerate(shape.caps.axes) if cap]
            grid = grids.split(
                grid,
                diagnosis.losses,
                growth,
                axes[-1:]
                if scene.question.system.jumps and shape.caps.axes[-1]
                else ()
                if scene.question.system.jumps
                else axes,
            )
        grid = grids.widened(scene, grid, leaky if is_informed else ())
        if move == "raise" and shape.caps.total < _MAX_DEGREE:
            return replace(shape, grid=grid, caps=raised(shape.caps))
        return replace(shape, grid=grid) if move == "split" else shape

    def _edges(self, shape: Shape) -> Grid:
        """Improve the cells whose losses are unknown: exact ones, and a lower bound's walls."""
        scene, grid = self.scene, shape.grid
        if grid.end_time is not None:
            return grid
        if scene.question.escape:
            return grids.relaxed_walls(scene, grid)
        is_exact = any(None in ends for ends in grid.box[:-1]) or any(
            lies_in(a, grid.box) for a in scene.anchors
        )
        return grids.split_exact_cells(scene, grid) if is_exact else grid


def uniform_caps(states: int, degree: int, with_time: bool) -> Caps:
    return Caps((*[degree] * states, degree * with_time), states, degree, degree)


def raised(caps: Caps) -> Caps:
    return caps.with_limits(caps.limits + 2 * (caps.limits > 0))
