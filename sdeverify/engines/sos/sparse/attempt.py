"""One attempt: the checker's conditions for a barrier of unknowns, sized, solved and rounded."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from flint import fmpq

from sdeverify.core.model.polynomial import Rational, variables_of
from sdeverify.core.proof.shared.approximation import Approximation
from sdeverify.core.proof.sparse.certificate import Ellipsoid, Slab
from sdeverify.core.proof.sparse.chart import Chart
from sdeverify.core.proof.sparse.conditions import Level
from sdeverify.engines.sos.programs import cvxopt_solver
from sdeverify.engines.sos.programs.program import Indices, NoProof, iteration_work
from sdeverify.engines.sos.sparse.ansatz import Ansatz, Setup
from sdeverify.engines.sos.sparse.assembly import Assembly
from sdeverify.engines.sos.sparse.generator import Generator
from sdeverify.engines.sos.sparse.slabs import SlabConditions
from sdeverify.engines.sos.sparse.statements import Statements
from sdeverify.engines.sos.sparse.template import template
from sdeverify.numeric.approximations import approximate
from sdeverify.numeric.samples import short

TYPICAL_ITERATIONS = 35

_OVERHEAD = 1.5  # for sampling, rounding and the exact check
_START_SHARE = 0.2  # of the bound, as a first guess; the leaks make the rest


@dataclass(frozen=True)
class Found:
    """Not yet checked. `score` is the logarithm of the bound, even above 1.

    `rise` is that of p from the start to a success, and `leak_share` the leaks' part in the bound.
    """

    ansatz: Ansatz
    ellipsoid: Ellipsoid
    slabs: tuple[Slab, ...]
    score: float
    excesses: list[float]
    rise: float
    leak_share: float
    iterations: int


class Attempt:
    """Creating one states and sizes the program, and `run` solves it. Both may raise `NoProof`."""

    def __init__(self, setup: Setup, ansatz: Ansatz) -> None:
        self.setup, self.ansatz = setup, ansatz
        self.ellipsoid = setup.spread.ellipsoid(ansatz.radius, setup.is_aligned)
        system, times = setup.question.system, list(pairwise([fmpq(0), *ansatz.ends]))
        whole = self._statements((fmpq(0), ansatz.ends[-1]))
        uses_time = system.dimension in variables_of(
            [*system.coefficients(), *(t.argument for t in system.terms)]
        )
        self.slabs = [
            SlabConditions(
                self._statements(own, whole) if uses_time and len(times) > 1 else whole,
                own,
                ansatz.time_degree + 1,
                short(rate, 6),
                setup.is_guard,
            )
            for own, rate in zip(times, ansatz.leak_rates, strict=True)
        ]
        self.seconds, self.bytes = self._size()

    def run(self) -> Found:
        assembly, horizon = Assembly(cap=30 * self.ansatz.radius**2), float(self.ansatz.ends[-1])
        levels: dict[Level, Indices] = {"start": assembly.level(), "success": assembly.level()}
        control = assembly.unknowns(len(self.slabs[0].statements.template))
        # The bound is S / exp(success), for S the sum of these parts. Adding a constant to p changes nothing,
        # and the least of S - success over that constant is 1 + the bound's logarithm.
        parts = [(levels["start"], 1.0, _START_SHARE)]
        for slab in self.slabs:
            slab.add_to(assembly, levels, control, horizon)
            control, span = slab.controls[-1], float(slab.duration) / slab.count
            usual = (1 - _START_SHARE) * span / horizon
            parts += [(leak, float(slab.leak_rate) * span, usual) for leak in slab.leaks]
        assembly.costs[int(levels["success"][0])] = -1.0
        assembly.pay_exponentials(parts)

        solution = cvxopt_solver.solve(assembly.program())
        if not solution.grams:
            raise NoProof(solution.status.value)
        values = solution.coefficients
        shares = [weight * math.exp(np.clip(values[column[0]], -500, 500)) for column, weight, _ in parts]
        success = float(values[levels["success"][0]])
        return Found(
            self.ansatz,
            self.ellipsoid,
            tuple(slab.slab(solution) for slab in self.slabs),
            math.log(sum(shares)) - success,
            [slab.excess(solution) for slab in self.slabs],
            success - float(values[levels["start"][0]]),
            1 - shares[0] / sum(shares),
            solution.iterations,
        )

    def _statements(self, times: tuple[Rational, Rational], like: Statements | None = None) -> Statements:
        question = self.setup.question

        def approximation(index: int, low: Rational, high: Rational) -> Approximation:
            return approximate(question.system.terms[index], low, high, self.ansatz.term_degree)

        generator = Generator(Chart(question, self.ellipsoid, times, approximation))
        return Statements(generator, like.template if like else template(generator, self.setup, self.ansatz))

    def _size(self) -> tuple[float, float]:
        """The seconds of a typical solve, and its bytes."""
        seconds = floats = largest = 0.0
        for statement, count, unknowns in (each for slab in self.slabs for each in slab.asked()):
            sizes = statement.decomposition.sizes
            links = 2 * statement.decomposition.link_estimate // len(sizes)
            for points, blocks in sizes:
                columns = min(unknowns, points) + links
                seconds += count * TYPICAL_ITERATIONS * iteration_work(points, blocks, columns)
                floats += points**2 + count * points * (points + 3 * columns + 4 * sum(blocks))
                floats += count * 3 * columns**2
                largest = max(largest, points)
        return _OVERHEAD * seconds, 8 * (floats + 5 * largest**2)
