"""One slab of time: its part of the program, and its part of the certificate."""

from collections.abc import Iterator, Mapping

from flint import fmpq

from sdeverify.core.model.polynomial import Poly, Rational
from sdeverify.core.proof.sparse.certificate import Slab
from sdeverify.core.proof.sparse.conditions import Level, comparisons, slope_weights
from sdeverify.engines.sos.programs.program import Floats, Indices, Solution
from sdeverify.engines.sos.sparse.assembly import Assembly, Condition
from sdeverify.engines.sos.sparse.monomials import exact
from sdeverify.engines.sos.sparse.statements import Statement, Statements

_GRAIN = fmpq(1, 2**36)


class SlabConditions:
    def __init__(
        self,
        statements: Statements,
        times: tuple[Rational, Rational],
        count: int,
        leak_rate: Rational,
        is_guard: bool,
    ) -> None:
        self.statements, self.count, self.leak_rate = statements, count, leak_rate
        self.end, self.duration = times[1], times[1] - times[0]
        asked = comparisons(statements.chart, is_guard, times[0] == 0, count)
        self.compared = [(comparison, statements.values_on(comparison.place)) for comparison in asked]
        self.controls: list[Indices] = []
        self.leaks: list[Indices] = []
        self.conditions: dict[tuple[str, int], Condition] = {}

    def asked(self) -> Iterator[tuple[Statement, int, int]]:
        """Each statement, with how often it is asked, and about how many unknowns it then involves."""
        size = len(self.statements.template)
        yield from ((each, self.count, size * min(self.count, 3)) for each in self.statements.running)
        yield from ((each, len(comparison.controls), size) for comparison, each in self.compared)

    def add_to(
        self, assembly: Assembly, levels: Mapping[Level, Indices], first: Indices, horizon: float
    ) -> None:
        """`first` are the unknowns of its first control, which is the last of the slab before."""
        self.controls = [first, *(assembly.unknowns(len(first)) for _ in range(self.count - 1))]
        self.leaks = [assembly.level() for _ in range(self.count)]
        rate = float(self.leak_rate)
        for statement in self.statements.running:
            falls, p, known, one = statement.tables
            for index, leak in enumerate(self.leaks):
                parts = [(falls - rate * p, self.controls[index]), (rate * one, leak)]
                slopes = slope_weights(index, self.count, self.duration)
                parts += [(-float(weight) * p, self.controls[k]) for k, weight in slopes.items()]
                self.conditions[statement.name, index] = assembly.require(
                    statement.decomposition, parts, known + rate * one, max(rate, 1 / horizon)
                )
        for comparison, statement in self.compared:
            (p, one), side = statement.tables, comparison.side
            for k in comparison.controls:
                parts = [(side * p, self.controls[k]), (-side * one, levels[comparison.level])]
                self.conditions[statement.name, k] = assembly.require(statement.decomposition, parts)

    def slab(self, solution: Solution) -> Slab:
        values = [solution.coefficients[columns] for columns in self.controls]
        noises = [self.statements.noises_of(own) for own in values]
        squares = {
            f"{name}, control {k}": condition.squares(solution, noises[k])
            for (name, k), condition in self.conditions.items()
        }
        controls = tuple(map(self._rounded, values))
        return Slab(self.end, controls, self.leak_rate, squares, self.statements.chart.approximations)

    def excess(self, solution: Solution) -> float:
        """The mean of p - l along the paths that matter, by the dual solution; 0 at the best leak rate."""
        values, mass, excess = solution.coefficients, 1e-300, 0.0
        for statement in self.statements.running:
            for index, (columns, leak) in enumerate(zip(self.controls, self.leaks, strict=True)):
                moments = self.conditions[statement.name, index].moments(solution)
                mass += moments[0]
                excess += moments @ (statement.tables[1] @ values[columns]) - moments[0] * values[leak[0]]
        return float(excess / mass)

    def _rounded(self, values: Floats) -> Poly:
        pairs = zip(self.statements.template, values.tolist(), strict=True)
        return exact(
            {m: round(v / float(_GRAIN)) * _GRAIN for m, v in pairs}, self.statements.chart.system.ring
        )
