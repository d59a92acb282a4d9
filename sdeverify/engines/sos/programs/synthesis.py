"""From obligations in unknowns to exact values for the unknowns and a proof of each obligation."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from flint import fmpq

from sdeverify.core.model.polynomial import Rational, rational
from sdeverify.core.proof.errors import MAX_BASIS, Rejected
from sdeverify.core.proof.sos.certificate import Positivity
from sdeverify.core.proof.sos.positivity import check_positivity
from sdeverify.engines.sos.programs import cvxopt_solver
from sdeverify.engines.sos.programs.bounded import BoundedIdentity
from sdeverify.engines.sos.programs.echelon import Echelon
from sdeverify.engines.sos.programs.exact import ExactIdentity
from sdeverify.engines.sos.programs.faces import CONSTANT, reduce_faces
from sdeverify.engines.sos.programs.frames import Demand, Framed, frame, seems_empty
from sdeverify.engines.sos.programs.program import Floats, Identity, NoProof, Program, Solution, Status
from sdeverify.numeric.samples import short

Solver: TypeAlias = Callable[[Program], Solution]

TYPICAL_ITERATIONS = 27

_SET_UP_ITERATIONS = 4  # stating, rounding and checking cost about this much
_MAX_GRAM_ENTRIES = 2.4e6  # keeps the certificate within the reader's limit
_MAX_BYTES = 8e8  # for each of two programs that run side by side
_HOPELESS_EXCESS = 30.0


@dataclass(frozen=True)
class Goal:
    """Minimise the sum of weight * unknown, to within a gap, with each unknown within its cap."""

    weights: Mapping[int, float]
    cap: Floats
    absolute_gap: float
    relative_gap: float = 0.0


@dataclass(frozen=True)
class Synthesis:
    """Not yet checked. `duals` weigh the points of each bounded identity by what slack there would gain."""

    values: dict[int, Rational]
    proofs: dict[str, Positivity]
    duals: list[tuple[BoundedIdentity, Floats]]


class Inaccurate(NoProof):
    """The margins would have to grow by about `excess`."""

    def __init__(self, excess: float) -> None:
        super().__init__(Status.INACCURATE.value)
        self.excess = excess


class Task:
    """A program that has been sized but not yet built."""

    def __init__(self, demands: Sequence[Demand], goal: Goal, extra_degree: int = 0) -> None:
        self.goal = goal
        self.settled: dict[str, Positivity] = {}
        self.bounded: list[BoundedIdentity] = []
        self.exact: list[ExactIdentity] = []
        for framed in map(frame, demands):
            proof = _prove_empty(framed) if framed.demand.obligation.kind != "impossible" else None
            if proof is not None:
                self.settled[framed.demand.obligation.name] = proof
            elif framed.needs_exact_identity:
                self.exact.append(ExactIdentity(framed, extra_degree))
            else:
                self.bounded.append(BoundedIdentity(framed, extra_degree))

    @property
    def work(self) -> float:
        """About the seconds that solving and checking will take; infinite if it would not fit in memory."""
        parts: list[BoundedIdentity | ExactIdentity] = [*self.bounded, *self.exact]
        unknowns, sizes = len(self.goal.cap), [size for part in parts for size in part.block_sizes]
        entries = sum(size**2 for size in sizes)
        points = [part.point_count for part in parts]
        floats = 3 * unknowns**2 + 40 * entries + 4 * max(points, default=0) ** 2
        floats += sum(
            n * (2 * n + 3 * len(p.columns) + 5 * sum(p.block_sizes))
            for n, p in zip(points, parts, strict=True)
        )
        if entries > _MAX_GRAM_ENTRIES or max(sizes, default=0) > MAX_BASIS or 8 * floats > _MAX_BYTES:
            return np.inf
        iteration = sum(part.work for part in parts) + 4e-11 * unknowns**3 + 2e-3
        return (TYPICAL_ITERATIONS + _SET_UP_ITERATIONS) * iteration + 2e-3 * len(sizes)

    def program(self) -> Program:
        self.zeros: Echelon[int] = reduce_faces([part.state() for part in self.exact])
        count = len(self.goal.cap)
        self.free = np.array([column for column in range(count) if column not in self.zeros.rows])
        self.position = {int(column): index for index, column in enumerate(self.free)}
        stated = [(part, part.identity(self.zeros)) for part in self.exact]
        self.parts: list[BoundedIdentity | ExactIdentity] = [*self.bounded, *(p for p, i in stated if i)]
        identities = [*(part.identity() for part in self.bounded), *(i for _, i in stated if i)]
        objective = np.zeros(len(self.free))
        for column, weight in self.zeros.reduce(
            {c: rational(w) for c, w in self.goal.weights.items()}
        ).items():
            if column != CONSTANT:
                objective[self.position[column]] = float(weight)
        goal, free_identities = self.goal, tuple(map(self._in_free_unknowns, identities))
        return Program(objective, goal.cap[self.free], free_identities, goal.absolute_gap, goal.relative_gap)

    def solve(self, solver: Solver) -> Synthesis:
        program = self.program()
        solution = solver(program) if program.identities else Solution(Status.SOLVED, program.objective * 0)
        if solution.status is Status.INACCURATE and solution.excess > _HOPELESS_EXCESS:
            raise Inaccurate(solution.excess)
        if solution.status not in (Status.SOLVED, Status.INACCURATE):
            raise NoProof(solution.status.value)
        step = float(short(max(float(np.abs(solution.coefficients).max()), 1e-3), 1)) * 2.0**-52
        values = {
            int(c): round(v / step) * rational(step)
            for c, v in zip(self.free, solution.coefficients.tolist(), strict=True)
        }
        known = {**values, CONSTANT: fmpq(1)}
        values |= {
            pivot: -sum((known[c] * v for c, v in row.items()), fmpq(0))
            for pivot, row in self.zeros.rows.items()
        }

        proofs, duals = dict(self.settled), []
        proofs |= {part.framed.demand.obligation.name: part.framed.proof([]) for part in self.exact}
        for part, grams, measure in zip(self.parts, solution.grams, solution.measures, strict=True):
            name = part.framed.demand.obligation.name
            if isinstance(part, BoundedIdentity):
                duals.append((part, measure / part.scale))
            try:
                proofs[name] = (
                    part.proof(grams, values) if isinstance(part, ExactIdentity) else part.proof(grams)
                )
            except NoProof:
                raise Inaccurate(max(solution.excess, 1.0)) from None
        return Synthesis(values, proofs, duals)

    def _in_free_unknowns(self, identity: Identity) -> Identity:
        if not self.zeros.rows:
            return identity
        forms = [self.zeros.reduce({column: fmpq(1)}) for column in identity.columns.tolist()]
        columns = sorted({column for form in forms for column in form} | {CONSTANT})
        place = {column: index for index, column in enumerate(columns)}
        table = np.zeros((len(forms), len(columns)))
        for row, form in enumerate(forms):
            table[row, [place[column] for column in form]] = [float(value) for value in form.values()]
        matrix = identity.matrix @ table
        free = np.array([self.position[column] for column in columns[1:]], dtype=np.int64)
        return replace(
            identity,
            columns=free,
            matrix=np.asfortranarray(matrix[:, 1:]),
            offset=identity.offset + matrix[:, 0],
        )


def solver_named(name: str) -> Solver:
    """`cvxopt`, `picos` or `picos:NAME`. Raises `LookupError` for a solver that is not installed."""
    if name == "cvxopt":
        return cvxopt_solver.solve
    from sdeverify.engines.sos.programs import picos_solver

    inner = name.partition(":")[2] or "cvxopt"
    if inner not in picos_solver.available_solvers():
        raise LookupError(
            f"picos finds no solver {inner!r}; it has {', '.join(picos_solver.available_solvers())}"
        )
    return lambda program: picos_solver.solve(program, inner)


def _prove_empty(framed: Framed) -> Positivity | None:
    """An obligation on an empty set would leave the dual program with no interior, so it is settled first."""
    if not seems_empty(framed):
        return None
    obligation = framed.demand.obligation
    impossible = replace(
        obligation, kind="impossible", poly=obligation.constraints[0] * 0 - 1, linear=(), quadratic=()
    )
    demand = replace(framed.demand, obligation=impossible, unit=1.0, margin=1e-2, equilibrium=None)
    for extra_degree in (0, 1):
        task = Task([demand], Goal({}, np.ones(1), absolute_gap=np.inf), extra_degree)
        try:
            if task.work < 1:
                proof = task.solve(cvxopt_solver.solve).proofs[obligation.name]
                check_positivity(impossible, proof)
                unused = len(obligation.linear)
                padded = (
                    replace(m, basis=tuple((*b, *[0] * unused) for b in m.basis)) for m in proof.multipliers
                )
                origin, scale = (*proof.origin, *[fmpq(0)] * unused), (*proof.scale, *[fmpq(1)] * unused)
                return Positivity(proof.box, origin, scale, tuple(padded), empty=True)
        except (NoProof, Rejected):
            continue
    return None
