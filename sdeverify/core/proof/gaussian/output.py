"""One affine form of the state on a grid of times: its mean, and the variance of the rest, z.

With g(t) = form exp(A t), the form is g(t) . x(0) + (the inputs, convolved with g) + z(t). A function is
within h^(3/2) / sqrt(48) times the L2 norm of its second derivative of its chord on a window of length h,
and Gramians give such norms exactly.
"""

from collections.abc import Sequence
from functools import cached_property, reduce
from itertools import accumulate, pairwise
from typing import Literal, TypeAlias

from flint import arb, arb_mat

from sdeverify.core.proof.errors import require
from sdeverify.core.proof.gaussian.certificate import MAX_LEVEL
from sdeverify.core.proof.gaussian.flow import Flow
from sdeverify.core.proof.shared.balls import at_nodes, dot, largest, root
from sdeverify.core.proof.shared.starts import Start

Side: TypeAlias = Literal[1, -1]  # for a bound above the risk, and below it
Switches: TypeAlias = Sequence[Sequence[int]]


class Output:
    """Lists are by grid point. One about windows has the window that begins at each point."""

    def __init__(self, flow: Flow, form: Sequence[arb], level: int, starts: Sequence[Start] = ()) -> None:
        """`starts` must lie in the boxes of the flow's own, which are the default."""
        require(0 <= level <= MAX_LEVEL, "a grid is too fine")
        self.flow, self.form, self.level, self._starts = flow, form, level, starts or flow.starts
        self.steps, self.step = 2**level, flow.step(level)
        self.chord_error = self.step * (self.step / 48).sqrt()
        self._rows = flow.rows(form, level)
        self.rows: list[list[arb]] = self._rows.tolist()

    def norms(self, gramians: Sequence[arb_mat], order: int) -> list[arb]:
        """On each window, the L2 norm of a derivative of g, measured by the Gramians' matrix."""
        product, drift, matrix = self.flow.budget.product, self.flow.system.drift, gramians[self.level]
        for _ in range(order):
            matrix = product(product(drift, matrix), drift.transpose())
        return [root(square).upper() for square in self._quadratic(matrix)]

    @cached_property
    def variances(self) -> list[arb]:
        return list(accumulate(self._quadratic(self.flow.noise[self.level])[:-1], initial=arb(0)))

    def neighbour_covariances(self) -> list[arb]:
        """Of z at the two ends of each window."""
        matrix = self.flow.budget.product(self.flow.transitions[self.level], self.flow.noise[self.level])
        return list(accumulate(self._quadratic(matrix)[:-1], initial=arb(0)))

    def levels(self, side: Side, switches: Switches = ()) -> list[arb]:
        """At each grid point, the form is at most z - level (side 1), or at least that (side -1).

        This holds for every start and input, except that the first disturbances follow `switches`.
        """
        rows = self.rows if side == 1 else (-self._rows).tolist()
        shapes = sum(len(start.shapes) for start in self._starts)
        self.flow.budget.spend(20 * shapes * len(rows) * len(self.form))
        signals = self.flow.system.signals
        by_start = [
            [
                reduce(arb.min, each)
                for each in zip(*(s.highest(rows, signals) for s in start.shapes), strict=True)
            ]
            for start in self._starts
        ]
        pushes = self._pushes(side, switches)
        return [-side * (largest(free) + push).upper() for push, *free in zip(pushes, *by_start, strict=True)]

    def boundary(self, side: Side, switches: Switches = ()) -> list[arb]:
        """As `levels`, but the polyline through these serves at all times."""
        errors = [self.chord_error * norm for norm in self.norms(self.flow.initial, 2)[:-1]]
        if self.flow.system.inputs:
            # The inputs' share has a second derivative of at most |f'(0)| + the integral of |f''|.
            slope = (arb_mat([self.form]) * self.flow.system.drift).entries()
            first = sum(abs(dot(slope, column)) for column in self.flow.system.inputs)
            bends = accumulate(self.step.sqrt() * norm for norm in self._input_bends)
            errors = [e + self.step**2 / 8 * (first + bend) for e, bend in zip(errors, bends, strict=True)]
        pairs = zip(self.levels(side, switches), at_nodes(errors), strict=True)
        return [level - side * error.upper() for level, error in pairs]

    def _pushes(self, side: Side, switches: Switches) -> list[arb]:
        """Above side times the inputs' share, by the trapezoid rule on each response f = g . column."""
        inputs, half = self.flow.system.inputs, self.step / 2
        if not inputs:
            return [arb(0)] * (self.steps + 1)
        self.flow.budget.spend(10 * self.steps * (len(inputs) + sum(map(len, switches))))
        responses = self.flow.budget.product(self._rows, arb_mat(inputs).transpose()).transpose().tolist()
        gains = [self.step * self.chord_error * norm for norm in self._input_bends]
        for response in responses[len(switches) :]:
            gains = [
                g + half * (abs(a) + abs(b)) for g, (a, b) in zip(gains, pairwise(response), strict=True)
            ]
        pushes = list(accumulate(gains, initial=arb(0)))
        for response, steps in zip(responses, switches, strict=False):
            totals = list(accumulate((half * (a + b) for a, b in pairwise(response)), initial=arb(0)))
            changes = [(0, 1), *((step, 2 if count % 2 else -2) for count, step in enumerate(steps))]
            for first, change in changes:
                for step in range(first, self.steps + 1):
                    pushes[step] += side * change * totals[step - first]
        return pushes

    @cached_property
    def _input_bends(self) -> list[arb]:
        return self.norms(self.flow.inputs, 2)[:-1]

    def _quadratic(self, matrix: arb_mat) -> list[arb]:
        self.flow.budget.spend(10 * len(self.rows) * len(self.form))
        return list(map(dot, self.flow.budget.product(self._rows, matrix).tolist(), self.rows))
