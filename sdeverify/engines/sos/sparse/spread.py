"""The ellipsoid that a barrier lives on, and its slabs of time, from where the pilot's paths go."""

import math
from functools import cached_property

import numpy as np
from flint import fmpq, fmpq_mat

from sdeverify.core.model.boxes import WHOLE_LINE, shrink
from sdeverify.core.model.polynomial import Rational
from sdeverify.core.model.problem import Problem
from sdeverify.core.model.sets import Region
from sdeverify.core.model.system import System
from sdeverify.core.proof.sparse.certificate import Ellipsoid
from sdeverify.engines.sos.programs.program import Floats, NoProof
from sdeverify.engines.sos.sparse.linearised import linearise
from sdeverify.engines.sos.sparse.monomials import slopes, sparse
from sdeverify.engines.sos.sparse.symmetry import Parities
from sdeverify.numeric.pilot import Paths
from sdeverify.numeric.samples import short

_FLATTEST = 1e-3  # of a direction's variance, against that of the axes: thinner ones are badly scaled
_FEWEST_PATHS = 50
# The pilot's long steps damp fast oscillations, and its few paths blur many states. So linearised
# variances are used if their ratios to the pilot's lie in this range, which strong nonlinearity leaves.
_DAMPED = (0.7, 25.0)
_SCATTER = 0.005  # the variance of a step of the mean of some hundreds of paths
_WIDENING = 1.6  # of a variance, from the second quarter of the time to the last; 7/3 for Brownian motion
_IDLE_WAY = 4.0  # standard deviations that the time itself counts for
_START_ROOM = 1.3  # times the reach of the initial set
_WAY = 16.0  # an ellipsoid reaches four standard deviations of the mean's own way


class Spread:
    """Where the pilot's paths are at each time, in the linear forms y that the problem depends on.

    `pivots` are the states that lead the forms. `usual` is the covariance about the mean of the same time.
    """

    def __init__(self, problem: Problem, start: Region, paths: Paths, parities: Parities) -> None:
        system, self.times = problem.system, paths.times
        forms, pivots = _seen_forms(problem)
        # Whitening is triangular, so with these first a polynomial in the states without noise stays one.
        order = sorted(range(len(forms)), key=lambda k: not system.covariance[pivots[k]][pivots[k]].is_zero())
        self.forms, self.pivots = [forms[k] for k in order], [pivots[k] for k in order]
        table = np.array([list(map(float, form)) for form in self.forms])
        self.starts = table @ np.column_stack(_corners(system, start, paths.states[0, :, 0]))
        kinds = np.array([parities.kind((pivot,)) for pivot in self.pivots], dtype=object)
        means, covariances = [], []
        for time, states in zip(paths.times, paths.states, strict=True):
            running = paths.ended_at >= time
            y = table @ (states[:, running] if running.sum() >= _FEWEST_PATHS else states)
            means.append(np.where(kinds == 0, y.mean(axis=1), 0.0))
            y -= means[-1][:, None]
            covariances.append(y @ y.T / y.shape[1] * (kinds[:, None] == kinds))
        self.means, sampled = np.array(means), np.array(covariances)
        self.linearised = linearise(system, paths, table, self.pivots)
        linear = self.linearised.covariances(sampled[0]) * (kinds[:, None] == kinds)
        ratios = (linear.mean(axis=0).diagonal() + 1e-200) / (sampled.mean(axis=0).diagonal() + 1e-200)
        chosen = linear if ratios.min() > _DAMPED[0] and ratios.max() < _DAMPED[1] else sampled
        early, late = (part.mean(axis=0) for part in np.array_split(chosen, 4)[1::2])
        self.is_widening = bool((late.diagonal() > _WIDENING * early.diagonal()).any())
        usual = (chosen.mean(axis=0) + 2 * late) / 3 if self.is_widening else chosen.mean(axis=0)
        sizes = usual.diagonal() + _FLATTEST * self.means.var(axis=0) + 1e-12 * (self.means**2).mean(axis=0)
        self.usual = usual + np.diag(sizes - usual.diagonal() + _FLATTEST * np.where(sizes > 0, sizes, 1.0))

    @property
    def decay_rate(self) -> float:
        """About how fast a deviation fades: the noise that comes in, over twice what is there."""
        return float(np.trace(np.linalg.solve(self.usual, self.linearised.noise))) / (2 * len(self.usual))

    @property
    def skew(self) -> float:
        """The ratio of the longest axis of the cloud to its shortest, with each form in its own unit."""
        sizes = np.sqrt(self.usual.diagonal())
        return float(np.linalg.cond(self.usual / sizes / sizes[:, None]) ** 0.5)

    @cached_property
    def way(self) -> Floats:
        """How far the mean has moved by each time, in standard deviations, less the pilot's own scatter."""
        steps = np.linalg.solve(np.linalg.cholesky(self.usual), np.diff(self.means, axis=0).T)
        lengths = np.sqrt(np.maximum((steps**2).sum(axis=0) - _SCATTER * len(steps), 0))
        return np.concatenate([[0.0], np.cumsum(lengths)])

    def slab_ends(self, horizon: Rational, count: int) -> tuple[Rational, ...]:
        """So that the mean moves equally far in each slab or, if it hardly moves, they are equally long."""
        way = self.way + _IDLE_WAY * self.times / float(horizon)
        shares = np.interp(np.arange(1, count) / count * way[-1], way, self.times) / float(horizon)
        return tuple(
            sorted({horizon * fmpq(min(math.ceil(256 * share), 256), 256) for share in (*shares, 1)})
        )

    def ellipsoid(self, radius: float, is_aligned: bool) -> Ellipsoid:
        """`radius` standard deviations about the mean's way. If aligned with the axes it keeps sparsity."""
        centre = self.means.mean(axis=0)
        offsets = self.means - centre
        shape = radius**2 * self.usual + _WAY * offsets.T @ offsets / len(offsets)
        root = np.diag(np.sqrt(shape.diagonal())) if is_aligned else np.linalg.cholesky(shape)
        corner = np.abs(np.linalg.inv(root)) @ np.abs(self.starts - centre[:, None]).max(axis=1)
        exact = np.linalg.solve(root, self.starts[:, 0] - centre)
        farthest = float(np.linalg.norm(corner if np.ptp(self.starts, axis=1).any() else exact))
        return self._rounded(centre, root * max(1.0, _START_ROOM * farthest))

    def _rounded(self, centre: Floats, root: Floats) -> Ellipsoid:
        n = len(self.forms[0])
        origin, matrix = [fmpq(0)] * n, [[fmpq(0)] * n for _ in range(n)]
        free = [axis for axis in range(n) if axis not in self.pivots]
        for k, (pivot, form) in enumerate(zip(self.pivots, self.forms, strict=True)):
            step = short(root[k, k], 1) / 64
            origin[pivot] = round(centre[k] / float(step) * 16) * step / 16
            matrix[pivot] = [round(entry / float(step)) * step for entry in root[k]] + [
                -form[axis] for axis in free
            ]
        for k, axis in enumerate(free, len(self.pivots)):
            matrix[axis][k] = fmpq(1)
        return Ellipsoid(tuple(origin), tuple(map(tuple, matrix)), len(self.pivots))


def _seen_forms(problem: Problem) -> tuple[list[list[Rational]], list[int]]:
    """The fewest linear forms that all coefficients and sets are functions of, and the state that leads each.

    What is left, such as the mean angle of a power grid, may wander without bound.
    """
    system, n = problem.system, problem.system.dimension
    polys = [*system.coefficients(), *(term.argument for term in system.terms)]
    for sets in (problem.sets, problem.inner_sets):
        polys += [c.poly for region in (sets.unsafe, sets.domain) for piece in region for c in piece]
    gradients = set()
    for poly in (poly for poly in polys if not poly.is_constant()):
        rows: dict[tuple[int, ...], list[Rational]] = {}
        for monomial, value in zip(sparse(poly), poly.coeffs(), strict=True):
            for axis, rest, power in slopes(monomial):
                if axis < n:
                    rows.setdefault(rest, [fmpq(0)] * n)[axis] = power * value
        gradients |= set(map(tuple, rows.values()))
    if not gradients:
        raise NoProof("nothing depends on the states")
    reduced, rank = fmpq_mat(list(map(list, gradients))).rref()
    forms = reduced.tolist()[:rank]
    return forms, [next(axis for axis, entry in enumerate(form) if entry) for form in forms]


def _corners(system: System, start: Region, inner: Floats) -> list[Floats]:
    """The lowest and highest corner of each piece's box."""
    boxes = [box for piece in start if (box := shrink((WHOLE_LINE,) * system.ring.nvars(), piece))]
    return [
        np.array(
            [x if (end := ends[side]) is None else float(end) for x, ends in zip(inner, box, strict=False)]
        )
        for box in boxes
        for side in (0, 1)
    ]
