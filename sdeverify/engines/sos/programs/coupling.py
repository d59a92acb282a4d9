"""The matrix that couples the unknowns: a diagonal, plus a dense block on the columns of each identity."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

import numpy as np
from cvxopt import cholmod, matrix, spmatrix
from scipy.linalg import lapack

from sdeverify.engines.sos.programs.program import Floats, Indices

Solve: TypeAlias = Callable[[Floats], Floats]

_JITTERS = (0.0, 1e-15, 1e-14, 1e-13, 1e-11, 1e-9)
_FEWEST_FOR_SPARSE = 500


class DenseCoupling:
    def __init__(self, columns: Sequence[Indices], size: int) -> None:
        shared = {own.tobytes(): own for own in columns}
        flat = {key: (own[:, None] * size + own).ravel() for key, own in shared.items()}
        self.places = [flat[own.tobytes()] for own in columns]

    def factorise(self, diagonal: Floats, blocks: Iterable[Floats]) -> Solve:
        total = np.diag(diagonal)
        for places, block in zip(self.places, blocks, strict=True):
            total.ravel()[places] += block.ravel()
        lower = cholesky(total.T)
        return lambda right: np.asarray(lapack.dpotrs(lower, right, lower=1)[0])


class SparseCoupling:
    """By CHOLMOD, whose cost grows linearly along a chain of identities. The pattern is analysed once."""

    def __init__(self, columns: Sequence[Indices], size: int) -> None:
        shared = {own.tobytes(): own for own in columns}
        picks = {key: np.flatnonzero(own[:, None] <= own) for key, own in shared.items()}
        flat = {key: (own[:, None] * size + own).ravel()[picks[key]] for key, own in shared.items()}
        diagonal = np.arange(size) * (size + 1)
        entries = np.unique(np.concatenate([diagonal, *flat.values()]))  # the lower triangle, by columns
        places = {key: (picks[key], np.searchsorted(entries, own)) for key, own in flat.items()}
        self.places = [places[own.tobytes()] for own in columns]
        self.diagonal, self.count = np.searchsorted(entries, diagonal), len(entries)
        self.matrix = spmatrix(1.0, matrix(entries % size), matrix(entries // size), (size, size))
        self.factor = cholmod.symbolic(self.matrix)

    def factorise(self, diagonal: Floats, blocks: Iterable[Floats]) -> Solve:
        """The result holds until the next call."""
        values = np.zeros(self.count)
        values[self.diagonal] = diagonal
        for (picks, places), block in zip(self.places, blocks, strict=True):
            values[places] += block.ravel()[picks]
        diagonal = values[self.diagonal]
        for jitter in _JITTERS:
            values[self.diagonal] = diagonal * (1 + jitter)
            self.matrix.V = matrix(values)
            try:
                cholmod.numeric(self.matrix, self.factor)
            except ArithmeticError:
                continue
            return self._solve
        raise ArithmeticError("singular KKT system")

    def _solve(self, right: Floats) -> Floats:
        answer = matrix(right)
        cholmod.solve(self.factor, answer)
        return np.array(answer).ravel()


def coupling_for(columns: Sequence[Indices], size: int) -> DenseCoupling | SparseCoupling:
    widest = max(map(len, columns), default=0)
    is_sparse = size >= max(_FEWEST_FOR_SPARSE, 6 * widest)
    return SparseCoupling(columns, size) if is_sparse else DenseCoupling(columns, size)


def cholesky(matrix: Floats) -> Floats:
    """The lower factor, of a slightly stiffened matrix where rounding has made this one indefinite."""
    diagonal = matrix.diagonal().copy()
    for jitter in _JITTERS:
        np.fill_diagonal(matrix, diagonal * (1 + jitter))
        lower: Floats
        lower, info = lapack.dpotrf(matrix, lower=1, clean=0)
        if info == 0 and np.isfinite(lower[-1, -1]):
            return lower
    raise ArithmeticError("singular KKT system")
