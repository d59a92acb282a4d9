"""The linear algebra of a sampled program, in the roles that cvxopt's `conelp` gives it.

The weights of the points are cvxopt's x, the barrier's coefficients its y, and the Gram matrices its z.
Each coefficient adds two more weights, for its cap. Every constraint matrix has rank one, so the Schur
block of a multiplier is an elementwise square, and only the coefficients couple different identities.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import blas

from sdeverify.engines.sos.programs.coupling import cholesky, coupling_for
from sdeverify.engines.sos.programs.program import Floats, Indices, Program, Solution, Status

_MOST_CORRECTIONS = 30  # for one scaling; a program that needs more is at the limit of floating point
_CORRECTION_FLOATS = 15_000_000  # the memory that they may take


@dataclass(frozen=True)
class _Stack:
    """Blocks of one shape, so that NumPy loops over them."""

    owners: list[tuple[int, int]]
    points: Indices
    weight: Floats
    basis: Floats
    span: slice

    def matrices(self, cone: Floats) -> Floats:
        count, _, size = self.basis.shape
        return cone[self.span].reshape(count, size, size)


class Operators:
    """G x = -(caps' weights, P^T diag(g x) P for each block), and A x = the weighted sum of the rows."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.caps = 2 * len(program.objective)
        ends = np.cumsum([self.caps, *(len(identity.offset) for identity in program.identities)])
        self.spans = [slice(int(a), int(b)) for a, b in zip(ends, ends[1:], strict=False)]
        self.size = int(ends[-1])
        self.offset = np.concatenate([np.ones(self.caps), *(i.offset for i in program.identities)])
        tolerances = (np.full(len(i.offset), i.tolerance) for i in program.identities)
        self.tolerance = np.concatenate([np.full(self.caps, 0.1), *tolerances])

        self.coupling = coupling_for([i.columns for i in program.identities], len(program.objective))

        by_shape = defaultdict(list)
        for i, identity in enumerate(program.identities):
            for b, block in enumerate(identity.blocks):
                by_shape[block.basis.shape].append((i, b))
        self.stacks: list[_Stack] = []
        self.cone_size = self.caps
        for (count, size), owners in sorted(by_shape.items(), key=lambda item: item[0][1] > 1):
            blocks = [program.identities[i].blocks[b] for i, b in owners]
            points = np.array([self.spans[i].start + np.arange(count) for i, _ in owners])
            span = slice(self.cone_size, self.cone_size + len(owners) * size * size)
            weight, basis = np.array([b.weight for b in blocks]), np.array([b.basis for b in blocks])
            self.stacks.append(_Stack(owners, points, weight, basis, span))
            self.cone_size = span.stop
        self.bases = [stack.basis for stack in self.stacks]
        self.block_sizes = [stack.basis.shape[2] for stack in self.stacks for _ in stack.owners]
        self.scalars = self.block_sizes.count(1)  # these come first, and cost less in cvxopt's linear cone

    def unit_cone(self) -> Floats:
        return np.concatenate([np.ones(self.caps), *(np.eye(size).ravel() for size in self.block_sizes)])

    def moments(self, x: Floats, bases: list[Floats]) -> Floats:
        """-G x, for the given values of the Gram bases."""
        cone = np.empty(self.cone_size)
        cone[: self.caps] = x[: self.caps]
        for stack, basis in zip(self.stacks, bases, strict=True):
            weighted = basis * (stack.weight * x[stack.points])[:, :, None]
            np.matmul(basis.transpose(0, 2, 1), weighted, out=stack.matrices(cone))
        return cone

    def values(self, cone: Floats, bases: list[Floats]) -> Floats:
        """-G^T z: the sum of squares at each point."""
        x = np.zeros(self.size)
        for stack, basis in zip(self.stacks, bases, strict=True):
            squares = np.einsum("bpk,bpk->bp", basis @ stack.matrices(cone), basis) * stack.weight
            x += np.bincount(stack.points.ravel(), squares.ravel(), self.size)
        x[: self.caps] = cone[: self.caps]
        return x

    def symmetric(self, cone: Floats) -> Floats:
        """cvxopt keeps only the lower triangles, by columns."""
        whole = cone.copy()
        for stack in self.stacks:
            matrices = stack.matrices(whole)
            matrices[:] = np.where(
                np.tri(matrices.shape[1], dtype=bool), matrices.transpose(0, 2, 1), matrices
            )
        return whole

    def rows_times(self, y: Floats) -> Floats:
        """A^T y."""
        scaled = y / self.program.cap
        return np.concatenate([scaled, -scaled, *(i.matrix @ y[i.columns] for i in self.program.identities)])

    def weighted_rows(self, x: Floats) -> Floats:
        """A x."""
        above, below = np.split(x[: self.caps], 2)
        total = (above - below) / self.program.cap
        for identity, span in zip(self.program.identities, self.spans, strict=True):
            total[identity.columns] += x[span] @ identity.matrix
        return total

    def solution(self, x: Floats, y: Floats, cone: Floats, excess: float | None = None) -> Solution:
        if excess is None:
            error = self.rows_times(y) + self.offset - self.values(cone, self.bases)
            excess = float(np.max(np.abs(error) / self.tolerance))
        found = self.by_owner([stack.matrices(cone) for stack in self.stacks])
        status = Status.SOLVED if excess <= 1 else Status.INACCURATE
        return Solution(status, y, tuple(map(tuple, found)), tuple(x[span] for span in self.spans), excess)

    def stacked(self, diagonal: Floats, blocks: Iterable[ArrayLike]) -> list[Floats]:
        """A scaling's matrices by stack, from its diagonal on the linear cone and its other blocks."""
        remaining = chain(np.sqrt(diagonal[self.caps :]).reshape(-1, 1, 1), blocks)
        return [np.array([np.asarray(next(remaining)) for _ in stack.owners]) for stack in self.stacks]

    def by_owner(self, stacked: list[Floats]) -> list[list[Floats]]:
        """One array for each block of each identity, from one array for each stack."""
        found = {
            owner: array
            for stack, arrays in zip(self.stacks, stacked, strict=True)
            for owner, array in zip(stack.owners, arrays, strict=True)
        }
        return [
            [found[i, b] for b in range(len(identity.blocks))]
            for i, identity in enumerate(self.program.identities)
        ]


class Factorisation:
    """Solves cvxopt's KKT system for one scaling W, given by `inverse_diagonal` and the matrices `rti`.

    With an `accuracy`, the first equation, which is the identities, is refined to within it at each point.
    """

    def __init__(
        self, operators: Operators, inverse_diagonal: Floats, rti: list[Floats], accuracy: Floats | None
    ) -> None:
        self.operators, self.inverse_diagonal, self.accuracy = operators, inverse_diagonal, accuracy
        self.corrections: list[tuple[Floats, Floats]] = []
        self.most_corrections = min(_MOST_CORRECTIONS, _CORRECTION_FLOATS // operators.cone_size)
        self.rti = rti
        self.bases = [stack.basis @ r for stack, r in zip(operators.stacks, self.rti, strict=True)]

        program = operators.program
        self.factors: list[tuple[Floats, Floats]] = []
        for identity, bases in zip(program.identities, operators.by_owner(self.bases), strict=True):
            lower = cholesky(schur_block([block.weight for block in identity.blocks], bases))
            rows = (
                blas.dtrsm(1.0, lower, identity.matrix, lower=1) if len(identity.columns) else identity.matrix
            )
            self.factors.append((lower, rows))
        self.solve_coupling = operators.coupling.factorise(
            sum(np.split(inverse_diagonal**-2, 2)) / program.cap**2,
            (rows.T @ rows for _, rows in self.factors),
        )

    def solve(self, bx: Floats, by: Floats, bz: Floats) -> tuple[Floats, Floats, Floats]:
        """ux, uy and W uz."""
        operators = self.operators
        uz = -operators.symmetric(bz)
        uz[: operators.caps] *= self.inverse_diagonal
        for stack, r in zip(operators.stacks, self.rti, strict=True):
            stack.matrices(uz)[:] = r.transpose(0, 2, 1) @ stack.matrices(uz) @ r
        uz = operators.symmetric(uz)
        step = self._step(bx + self._squares(uz), by)
        self._parts(step)[2][:] += uz
        if self.accuracy is not None:
            self._refine(step, bx, by, self.accuracy)
        return self._parts(step)

    def _refine(self, step: Floats, bx: Floats, by: Floats, accuracy: Floats) -> None:
        """Generalised conjugate residuals, in place, with the factors as the preconditioner.

        Forming H squares the condition number, so near the optimum its factors are wrong in a few
        directions, and plain refinement diverges. The residual does not go through H and stays accurate, so
        each correction mends about one direction. They are kept for the other solves with this scaling.
        """
        error = (bx - self._image(step)) / accuracy
        if np.abs(error).max() <= 1:
            return
        for correction, image in self.corrections:
            share = image @ error
            step += share * correction
            error -= share * image
        while np.abs(error).max() > 1 and len(self.corrections) < self.most_corrections:
            correction = self._step(error * accuracy, by * 0)
            image = self._image(correction) / accuracy
            for earlier, earlier_image in self.corrections:
                share = earlier_image @ image
                correction -= share * earlier
                image -= share * earlier_image
            length = np.linalg.norm(image)
            if not 0 < length < np.inf:
                return
            correction, image = correction / length, image / length
            self.corrections.append((correction, image))
            share = image @ error
            step += share * correction
            error -= share * image

    def _step(self, bx: Floats, by: Floats) -> Floats:
        """ux, uy and W uz in one vector, for bz = 0."""
        ux, uy = self._reduced(bx, by)
        # cvxopt reads one triangle, so the residual must be taken from that one: rounding sets them apart.
        uz = -self.operators.symmetric(self.operators.moments(ux, self.bases))
        uz[: self.operators.caps] *= self.inverse_diagonal
        return np.concatenate([ux, uy, uz])

    def _parts(self, step: Floats) -> tuple[Floats, Floats, Floats]:
        x_end, y_end = self.operators.size, len(step) - self.operators.cone_size
        return step[:x_end], step[x_end:y_end], step[y_end:]

    def _image(self, step: Floats) -> Floats:
        """A^T uy + G^T uz."""
        _, uy, uz = self._parts(step)
        return self.operators.rows_times(uy) - self._squares(uz)

    def _squares(self, uz: Floats) -> Floats:
        squares = self.operators.values(uz, self.bases)
        squares[: self.operators.caps] *= self.inverse_diagonal
        return squares

    def _reduced(self, bx: Floats, by: Floats) -> tuple[Floats, Floats]:
        """H ux + A^T uy = bx and A ux = by, where H is block diagonal."""
        operators, program = self.operators, self.operators.program
        cap_inverse = self.inverse_diagonal**-2
        above, below = np.split(bx[: operators.caps] * cap_inverse, 2)
        right = (above - below) / program.cap - by
        halves = []
        for identity, span, (lower, rows) in zip(
            program.identities, operators.spans, self.factors, strict=True
        ):
            halves.append(blas.dtrsv(lower, bx[span], lower=1))
            right[identity.columns] += halves[-1] @ rows
        uy = self.solve_coupling(right)
        scaled = uy / program.cap
        ux = [(bx[: operators.caps] - np.concatenate([scaled, -scaled])) * cap_inverse]
        for identity, half, (lower, rows) in zip(program.identities, halves, self.factors, strict=True):
            ux.append(blas.dtrsv(lower, half - rows @ uy[identity.columns], lower=1, trans=1))
        return np.concatenate(ux), uy


def schur_block(weights: list[Floats], bases: list[Floats]) -> Floats:
    """The lower triangle of the sum of (g g^T) * (R R^T)^2, element by element."""
    size = len(weights[0])
    total, product = np.zeros((size, size), order="F"), np.zeros((size, size), order="F")
    for weight, basis in zip(weights, bases, strict=True):
        rooted = basis * np.sqrt(np.abs(weight))[:, None]
        blas.dsyrk(1.0, rooted.T, c=product, trans=1, lower=1, overwrite_c=1)
        np.square(product, out=product)
        if weight.min() < 0:
            product *= np.sign(weight)
            product *= np.sign(weight)[:, None]
        total += product
    return total
