"""One sparse system, factorised in the way that suits its shape."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError, lu_factor, lu_solve

from sdeverify.engines.spline.lapack import BandLU

_MOST_BAND_ENTRIES = 4.5e6  # past this, a fill-reducing order beats the band in both time and memory


class Factorisation:
    def __init__(self, matrix: Any) -> None:
        matrix = sparse.csr_array(matrix)
        if not np.isfinite(matrix.data).all():
            raise ArithmeticError("a coefficient overflows on the grid")
        # Rows differ in size by many orders on a graded grid, which would mislead the pivoting.
        self._scale = 1 / np.maximum(abs(matrix).max(axis=1).toarray().ravel(), 1e-300)
        try:
            self._solve = _solver(matrix.multiply(self._scale[:, None]).tocoo())
        except (RuntimeError, LinAlgError):
            raise ArithmeticError("the backward equation is singular on the grid") from None

    def solve(self, right: Any, transposed: bool = False) -> Any:
        if transposed:
            return self._scale * self._solve(right, True)
        return self._solve(self._scale * right, False)


def half_band(matrix: Any) -> int:
    entries = matrix.tocoo()
    return int(abs(entries.row - entries.col).max(initial=0))


def _solver(matrix: Any) -> Callable[[Any, bool], Any]:
    size, half = matrix.shape[0], half_band(matrix)
    if 3 * half < size and 3 * half * size < _MOST_BAND_ENTRIES:
        band = np.zeros((size, 3 * half + 1), matrix.dtype)
        band[matrix.col, 2 * half + matrix.row - matrix.col] = matrix.data
        return BandLU(band).solve
    if matrix.nnz > size**2 / 12:
        dense = lu_factor(matrix.toarray(), check_finite=False)
        return lambda right, transposed: lu_solve(dense, right, int(transposed), check_finite=False)
    from scipy.sparse.linalg import spilu, splu

    # SuperLU reserves thirty times the matrix, which a cap on addresses counts. Its other driver is slower.
    driver: Any = partial(spilu, drop_tol=0, fill_factor=6, drop_rule="basic") if _is_capped() else splu
    options = {"SymmetricMode": True}
    factor = driver(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=1e-3, options=options)
    return lambda right, transposed: factor.solve(right, "T" if transposed else "N")


def _is_capped() -> bool:
    try:
        import resource
    except ImportError:  # on Windows
        return False
    return resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY
