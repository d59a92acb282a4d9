"""Points of the initial set at which a barrier is judged, and the exact witness of a lower bound."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from flint import fmpq

from sdeverify.core.model.boxes import Box, shrink
from sdeverify.core.model.polynomial import Rational, rational
from sdeverify.core.model.sets import Piece
from sdeverify.core.proof.errors import Rejected
from sdeverify.core.proof.spline.question import Question
from sdeverify.core.proof.spline.witness import witness_region
from sdeverify.engines.spline.repair import Start
from sdeverify.engines.spline.space import Space
from sdeverify.numeric.evaluation import Floats, Membership
from sdeverify.numeric.samples import project, short

_POINTS, _POINTS_ON_KNOTS, _RISKIEST = 700, 20_000, 4000
_SEGMENT = 1e-6  # of the width of the initial set
_THIN = 1e-12  # a set this narrow for its size is an irrational point, rounded outwards


@dataclass(frozen=True)
class Witness:
    """The fields `witness` and `reach` of a proof."""

    point: tuple[Rational | None, ...]
    reach: tuple[Rational, ...] = ()


class Starts:
    """`points` has a column for each start, and `boxes` the exact hull of each piece of the initial set."""

    def __init__(self, question: Question) -> None:
        self.question, n = question, question.system.dimension
        self.is_mean = question.problem.uniform_start
        self.pieces = question.overlap(question.initial_hull, question.domain_hull) or question.initial_hull
        self.boxes: list[Box] = [(shrink(question.anywhere, piece) or ())[:n] for piece in self.pieces]
        if not self.boxes or any(None in ends for box in self.boxes for ends in box):
            raise ArithmeticError("the initial set is not shown to be bounded")
        self.hulls = np.array([[[float(end or 0) for end in ends] for ends in box] for box in self.boxes])
        self.points = np.hstack([self._spread(*pair) for pair in zip(self.pieces, self.hulls, strict=True)])
        if not self.points.size:
            raise ArithmeticError("no point of the initial set was found")

    def _spread(self, piece: Piece, hull: Floats, knots: Sequence[Floats] = ()) -> Floats:
        """Evenly, or on the knots and between them."""
        is_wide = hull[:, 1] - hull[:, 0] > _THIN * abs(hull).max(axis=1)
        most = _POINTS_ON_KNOTS if knots else _POINTS
        count = min(round((most / len(self.pieces)) ** (1 / max(is_wide.sum(), 1))), 400 if knots else 64) | 1
        lines = []
        for axis, (low, high) in enumerate(hull):
            inner = knots[axis] if knots else np.zeros(0)
            marks = np.r_[low, inner[(low < inner) & (inner < high)], high]
            here = min(count, 3 * len(marks)) if knots else count
            shares = (np.arange(here) + 0.5) / here if self.is_mean else np.linspace(0, 1, here)
            shares = shares if is_wide[axis] else np.full(1, 0.5)
            lines.append(np.interp(shares, np.linspace(0, 1, len(marks)), marks))
        points = np.array(np.meshgrid(*lines, indexing="ij")).reshape(len(hull), -1)
        if (
            any(c.poly.total_degree() > 1 or sum(map(bool, c.poly.degrees())) > 1 for c in piece)
            and is_wide.any()
        ):
            points = project(piece, points, hull[:, 1] - hull[:, 0])
        geometry = self.question.problem.geometry
        inside = Membership(geometry.sets.initial, geometry)(points) if geometry.terms else np.zeros(0, bool)
        return points[:, inside] if inside.any() else points

    def choose(self, space: Space, solution: Floats) -> tuple[Witness | None, Start]:
        """For a lower bound from the worst start, the witness and that start alone."""
        if self.is_mean:
            return None, self._at(space, self.points)
        # Between a few even points, a repair could raise the barrier unseen.
        fine = np.hstack(
            [self._spread(*pair, space.knots) for pair in zip(self.pieces, self.hulls, strict=True)]
        )
        order = np.argsort(-space.conditions.sign * self._at(space, fine).values(solution), kind="stable")
        if space.conditions.sign > 0:
            return None, self._at(space, np.hstack([self.points, fine[:, order[:_RISKIEST]]]))
        even = np.argsort(self._at(space, self.points).values(solution), kind="stable")
        for point in np.hstack([fine[:, order[:6]], self.points[:, even[:12]]]).T:
            for witness, moved in self._near(point):
                try:
                    witness_region(self.question, witness.point, witness.reach, exact=False)
                except Rejected:
                    continue
                return witness, self._at(space, moved[:, None])
        raise ArithmeticError("no exact point of the initial set was found")

    def _near(self, point: Floats) -> Iterator[tuple[Witness, Floats]]:
        """The point, moved inwards if need be, and last the segments through it along each axis."""
        for share in (0, 1e-9, 1e-4):
            moved = point + share * (self.points.mean(axis=1) - point)
            yield from ((Witness(self._exact(moved, box)), moved) for box in self.boxes)
        for box, hull in zip(self.boxes, self.hulls, strict=True):
            for reach in np.diag(_SEGMENT * (hull[:, 1] - hull[:, 0])):
                yield Witness(self._exact(point, box), tuple(short(r, 2) for r in reach.tolist())), point

    def _at(self, space: Space, points: Floats) -> Start:
        points = np.vstack([points, np.zeros((len(space.cells) - len(points), points.shape[1]))])
        return Start(*space.at(points), self.is_mean)

    def _exact(self, point: Floats, box: Box) -> tuple[Rational | None, ...]:
        found: list[Rational | None] = []
        for x, (low, high) in zip(point.tolist(), box, strict=True):
            assert low is not None and high is not None
            width = float(high - low)
            if width <= _THIN * abs(x):
                found.append(None if width else low)
            else:
                near = (end for end in (low, high) if abs(float(end) - x) <= 1e-11 * width)
                step = fmpq(10) ** int(np.floor(np.log10(width)) - 12)
                found.append(next(near, (rational(x) / step + fmpq(1, 2)).floor() * step))
        return tuple(found)
