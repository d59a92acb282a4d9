"""exp(A t) and its Gramians at t = end / 2^level.

Everything is built by doubling. A ball's radius then passes through a few dozen products, where stepping
along a grid would multiply it by a constant at each of thousands of steps.
"""

from collections.abc import Sequence
from functools import cached_property

from flint import arb, arb_mat

from sdeverify.core.model.polynomial import Rational
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.gaussian.budget import Budget
from sdeverify.core.proof.gaussian.certificate import MAX_LEVEL
from sdeverify.core.proof.gaussian.linear import LinearSystem
from sdeverify.core.proof.shared.balls import UNIT, largest
from sdeverify.core.proof.shared.starts import Start

_TERMS = 12
_SMALL = 128  # the shortest step h has |A| h <= 1 / _SMALL
_MAX_DEPTH = 64


class Flow:
    """Lists are by level. The Gramian of X is the integral of exp(A s) X exp(A^T s) over a step."""

    def __init__(self, system: LinearSystem, starts: Sequence[Start], end: Rational, budget: Budget) -> None:
        self.system, self.starts, self.end, self.budget = system, starts, arb(end), budget
        norm = largest(sum(map(abs, row)) for row in system.drift.tolist())
        depths = (d for d in range(MAX_LEVEL, _MAX_DEPTH) if norm * self.end * _SMALL < 2**d)
        self._depth = next(depths, 0)
        require(self._depth, "the drift is too fast for this span of time")
        budget.spend(_TERMS * system.size**3)
        self.transitions = [(system.drift * self.step(self._depth)).exp()]
        for _ in range(self._depth):
            self.transitions.insert(0, budget.product(self.transitions[0], self.transitions[0]))

    def step(self, level: int) -> arb:
        return self.end / 2**level

    @cached_property
    def noise(self) -> list[arb_mat]:
        """The state's covariance after one step. It grows with time, so level 0 bounds it throughout."""
        return self._gramians(self.system.covariance)

    @cached_property
    def states(self) -> list[arb_mat]:
        """The Gramians of the state's largest covariance."""
        return self._gramians(self.noise[0])

    @cached_property
    def inputs(self) -> list[arb_mat]:
        """The Gramians of an X such that g X g^T is at least (the sum of |g . column|)^2."""
        columns = arb_mat(self.system.inputs)
        return self._gramians(self.budget.product(columns.transpose(), columns) * columns.nrows())

    @cached_property
    def initial(self) -> list[arb_mat]:
        """The Gramians of an X such that g X g^T is at least (g . x)^2 for every start x."""
        total = arb_mat(self.system.size, self.system.size)
        for hull in (start.shapes[0] for start in self.starts):
            centre = arb_mat([[*map(arb, hull.centre), *self.system.signals]])
            total += self.budget.product(centre.transpose(), centre) * (2 if hull.radii else 1)
            for i, radius in hull.radii.items():
                total[i, i] += 2 * len(hull.radii) * radius**2
        return self._gramians(total)

    def rows(self, form: Sequence[arb], level: int) -> arb_mat:
        """form exp(A t) at each of the 2^level + 1 times of the grid."""
        first = arb_mat([form])
        rows = first
        for finer in range(level, 0, -1):
            later = self.budget.product(rows, self.transitions[finer])
            rows = arb_mat(2 * rows.nrows(), len(form), rows.entries() + later.entries())
        last = self.budget.product(first, self.transitions[0])
        return arb_mat(rows.nrows() + 1, len(form), rows.entries() + last.entries())

    def covariances(self, form: Sequence[arb], level: int, step: int) -> arb_mat:
        """The row of Cov(form . x, x) after so many steps, by P(s + t) = P(s) + E(s) P(t) E(s)^T."""
        levels = [level - bit for bit in range(level + 1) if step >> bit & 1]
        product, rows = self.budget.product, [arb_mat([form])]
        for each in levels[:-1]:
            rows.append(product(rows[-1], self.transitions[each]))
        total = arb_mat(1, len(form))
        for each, row in zip(reversed(levels), reversed(rows), strict=False):
            total = product(row, self.noise[each]) + product(total, self._transposes[each])
        return total

    @cached_property
    def _transposes(self) -> list[arb_mat]:
        return [transition.transpose() for transition in self.transitions]

    def _gramians(self, matrix: arb_mat) -> list[arb_mat]:
        """Taylor's series on the shortest step. Its terms shrink at least twofold, in their largest entry."""
        product, step, size = self.budget.product, self.step(self._depth), self.system.size
        total = term = matrix * step
        for order in range(2, _TERMS + 1):
            half = product(self.system.drift, term)
            term = (half + half.transpose()) * (step / order)
            total += term
        tail = largest(map(abs, term.entries())).upper() * UNIT
        gramians = [total + arb_mat(size, size, [tail] * size**2)]
        for level in range(self._depth, 0, -1):
            moved = product(product(self.transitions[level], gramians[0]), self._transposes[level])
            gramians.insert(0, gramians[0] + moved)
        return gramians
