"""A sum-of-squares program in sampled form, and what a solver returns for it."""

from dataclasses import dataclass
from enum import Enum
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]


@dataclass(frozen=True)
class Block:
    """One multiplier g v^T Q v, by the values of g (`weight`) and of v (`basis`) at the points."""

    weight: Floats
    basis: Floats

    @property
    def size(self) -> int:
        return int(self.basis.shape[1])


@dataclass(frozen=True)
class Identity:
    """matrix @ c[columns] + offset = the sum of the blocks, at points that determine the polynomial.

    An error of `tolerance` at every point is expected to fit within the margin left for the exact check.
    """

    columns: Indices
    matrix: Floats
    offset: Floats
    blocks: tuple[Block, ...]
    tolerance: float


@dataclass(frozen=True)
class Program:
    """Minimise objective . c over |c| <= cap and semidefinite Gram matrices that meet every identity.

    The optimum is often approached only by barriers that blow up where no path goes; the cap stops that.
    """

    objective: Floats
    cap: Floats
    identities: tuple[Identity, ...]
    absolute_gap: float
    relative_gap: float


class Status(Enum):
    SOLVED = "solved"
    INACCURATE = "the solver could not reach the accuracy that the exact check needs"
    INFEASIBLE = "no certificate of this shape exists"
    BREAKDOWN = "the solver broke down"
    TOO_LARGE = "the program is too large for picos"


@dataclass(frozen=True)
class Solution:
    """`measures` are the dual weights of the points. `excess` is the largest error over its tolerance."""

    status: Status
    coefficients: Floats
    grams: tuple[tuple[Floats, ...], ...] = ()
    measures: tuple[Floats, ...] = ()
    excess: float = np.inf
    iterations: int = 0


class NoProof(Exception):
    """This attempt found nothing; the message says why."""


def failure(status: Status, iterations: int = 0) -> Solution:
    return Solution(status, np.zeros(0), iterations=iterations)


def iteration_work(points: int, sizes: list[int], columns: int) -> float:
    """About the seconds that one identity adds to an iteration: a fit to timings on one server core."""
    blocks = sum(1.2e-4 + 1.7e-6 * size**2 + 4e-10 * size**3 + 7e-9 * points**2 for size in sizes)
    flops = points**3 / 3 + points**2 * (columns + sum(sizes))
    return blocks + 1.2e-8 * columns * (points + columns) + flops / 6e10
