"""The generator of a spline barrier on the patches where paths run, for all times and inputs.

It is split as a sum of factors that depend only on time and disturbances, each times an operator in the
states. So the operators are built once, however many slabs of time there are.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from math import comb

import numpy as np
from flint import fmpq

from sdeverify.core.model.polynomial import Exponents, Poly, Rational, terms
from sdeverify.core.model.sets import Piece
from sdeverify.core.model.terms import numbered_terms, reached
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.shared.taylor import Array, Model, guarded, nearest, padded, to_bernstein
from sdeverify.core.proof.spline.jumps import Landing, jump_operators
from sdeverify.core.proof.spline.operators import Basis, Operator, Orders
from sdeverify.core.proof.spline.patches import Grid, Patches

TIME_DEGREE = 3
MAX_FACTORS = 12
MAX_CASES = 256
_CHUNK = 120_000  # results at a time, so that they stay in the cache

Inputs = tuple[tuple[tuple[Rational, Rational], ...], ...]  # boxes of disturbances


def split(grid: Grid, discount: Rational) -> dict[Exponents, dict[Orders, Poly]]:
    """For each monomial of the inputs, the coefficient of each derivative. The monomial 1 comes first."""
    system, axes = grid.question.system, len(grid.shape)
    x, one = system.ring.gens(), system.ring.constant(1)
    moving = set(range(axes, system.dimension + 1 + len(system.disturbances)))
    inputs = moving | {
        slot
        for slot in numbered_terms(system)
        if (used := reached(system, [x[slot]])) & moving and min(used) >= axes
    }

    def orders(*taken: int) -> Orders:
        return tuple(taken.count(axis) for axis in range(axes))

    coefficients = {orders(i): drift for i, drift in enumerate((*system.drift, one)[:axes])}
    for i, row in enumerate(system.covariance):
        coefficients |= {orders(i, j): entry / (2 if i == j else 1) for j, entry in enumerate(row[: i + 1])}
    zero = (0,) * len(x)
    found: dict[Exponents, dict[Orders, Poly]] = defaultdict(dict, {zero: {orders(): -discount * one}})
    for derivative, poly in coefficients.items():
        for powers, value in terms(poly):
            factor = tuple(k * (slot in inputs) for slot, k in enumerate(powers))
            rest = system.ring.from_dict({tuple(k - f for k, f in zip(powers, factor, strict=True)): value})
            found[factor][derivative] = found[factor].get(derivative, 0) + rest
    require(len(found) <= MAX_FACTORS, f"time and disturbances enter through over {MAX_FACTORS} factors")
    return found


class Factors:
    """The factors of time and disturbances on each slab, and how they multiply a barrier's frames.

    A frame is one Bernstein coefficient in time, and neighbouring slabs share one. `values[j]` has the
    Bernstein coefficients of factor j, (box of inputs, case, slab, time), and `errors[j]` its remainder.
    """

    def __init__(
        self, grid: Grid, monomials: Sequence[Exponents], times: Sequence[Rational], inputs: Inputs
    ) -> None:
        system, exact = grid.question.system, grid.exact
        n, variables = system.dimension, 1 + len(system.disturbances)
        self.exact, self.slabs, self.degree = exact, max(len(times) - 1, 1), TIME_DEGREE if times else 0
        self.speeds = nearest([self.degree / (b - a) for a, b in pairwise(times)], exact)

        def variable(along: int, ranges: Sequence[tuple[Rational, Rational]], is_time: bool) -> Model:
            middle, half = (Model.of([(b + sign * a) / 2 for a, b in ranges], exact) for sign in (1, -1))
            model = middle.placed(variables, grid.order)
            if any(a < b for a, b in ranges):
                model += half.placed(variables, grid.order, along)
            return model[None] if is_time else model[:, None]

        require(
            len(inputs) * (1 + any(a < b for box in inputs for a, b in box)) ** (variables - 1) <= MAX_CASES,
            f"the disturbances take over {MAX_CASES} cases",
        )
        if any(a < b for box in inputs for a, b in box):
            bent = reached(system, [term.argument for term in system.terms]) & set(
                range(n + 1, n + variables)
            )
            require(
                len(inputs) * (grid.order + 1) ** len(bent) <= 4 * MAX_CASES,
                f"the disturbances take over {MAX_CASES} cases",
            )
        given = {n + k: variable(k, [box[k - 1] for box in inputs], False) for k in range(1, variables)}
        given |= (
            {n: variable(0, list(pairwise(times)), True)}
            if times
            else {0: variable(0, [(fmpq(0),) * 2], True)}
        )
        models, polys = grid.models(given), [system.ring.from_dict({powers: 1}) for powers in monomials]
        factors = [models(poly) for poly in polys]
        require(
            not models.is_undefined(polys).any(), "a function of time or of a disturbance may be undefined"
        )
        shape = tuple(map(max, zip(*(factor.shape for factor in factors), strict=True)))
        require(
            len(inputs) * np.prod(shape[1:]) <= MAX_CASES, f"the disturbances take over {MAX_CASES} cases"
        )
        batch = (len(inputs), self.slabs)
        self.values, self.errors, self.sizes = [], [], []
        for factor in factors:
            values = np.broadcast_to(factor.coefficients, (*factor.shape, *batch))
            for length, full in zip(factor.shape, shape, strict=True):
                values = np.tensordot(values, to_bernstein(full - 1, exact)[:, :length], (0, 1))
            self.values.append(np.moveaxis(values.reshape(*batch, shape[0], -1), 3, 1))
            self.errors.append(np.broadcast_to(factor.error, batch))
            self.sizes.append(np.broadcast_to(factor.size, batch))
        self.shape = (*self.values[0].shape[:3], shape[0] + self.degree)

    def windows(self, frames: Array) -> Array:
        """From (position, frame) to (position, slab, time)."""
        return frames[:, self.degree * np.arange(self.slabs)[:, None] + np.arange(self.degree + 1)]

    def times(self, windows: Array, factor: Array | None = None) -> Array:
        """The product with a factor, or with 1, as (position, column), the columns running over `shape`."""
        p, q = windows.shape[2] - 1, self.shape[3] - windows.shape[2]
        shares = [
            fmpq(comb(p, i) * comb(q, j), comb(p + q, i + j)) for i, j in product(range(p + 1), range(q + 1))
        ]
        weights = nearest(shares, self.exact).reshape(p + 1, q + 1)
        result = np.zeros((len(windows), *self.shape), windows.dtype)
        for i in range(p + 1):
            result[..., i : i + q + 1] += windows[:, None, None, :, i, None] * (
                weights[i] if factor is None else weights[i] * factor
            )
        return result.reshape(len(windows), -1)


@dataclass(frozen=True)
class Generator:
    """`parts[j]` goes with factor j. `identity` takes the change in time, and `jumps` go with 1."""

    piece: Piece
    patches: Patches
    degrees: Orders
    identity: Operator
    parts: tuple[Operator, ...]
    jumps: tuple[Operator, ...]
    is_undefined: Array

    def bounds(self, factors: Factors, frames: Array) -> Iterator[tuple[slice, Array]]:
        """For runs of patches, upper bounds on the Bernstein coefficients: (patch, row, *factors.shape)."""
        windows = factors.windows(frames)
        sizes, plain = abs(windows).max(axis=2), factors.times(windows)
        ones = factors.sizes[0]
        # An operator, the columns that it is applied to, their sizes, and whether only its size counts.
        work = [(self.parts[0], plain, sizes, ones, False)]
        for part, values, error, size in zip(
            self.parts[1:], factors.values[1:], factors.errors[1:], factors.sizes[1:], strict=True
        ):
            work.append((part, factors.times(windows, values), sizes, size, False))
            if error.any():
                work.append((part, factors.times(windows, error[:, None, :, None]), sizes, error, True))
        if factors.degree:
            change = factors.times(np.diff(windows, axis=2) * factors.speeds[:, None])
            work.append((self.identity, change, sizes, padded(2 * ones * factors.speeds), False))
        for jump in self.jumps:
            extended = factors.windows(jump.extend(frames))
            work.append((jump, factors.times(extended), abs(extended).max(axis=2), ones, False))

        rows, columns = self.identity.matrix.shape[1], plain.shape[1]
        step = max(
            1, _CHUNK // (columns * max(rows, *(each[0].index.size // len(self.patches) for each in work)))
        )
        for first in range(0, len(self.patches), step):
            run = slice(first, first + step)
            parts = [each[0][run] for each in work]
            # The columns may have underflowed, which the padding of their size makes up for.
            doubt = sum(
                part.doubt[:, None, None] * padded(size[part.index].max(axis=1)[:, None] * scale)
                for part, (_, _, size, scale, _) in zip(parts, work, strict=True)
            )
            doubt = padded(np.asarray(doubt))[:, :, None, :, None]
            total = np.broadcast_to(doubt, (len(doubt), *factors.shape)).reshape(-1, 1, columns)
            total = total.repeat(rows, axis=1)
            for part, (_, applied_to, _, _, is_absolute) in zip(parts, work, strict=True):
                local = applied_to.take(part.index, axis=0)
                # With one index for all patches, a single large product is far quicker than many small.
                matrix = part.matrix.reshape(len(local), -1, local.shape[1])
                value = (matrix @ local).reshape(*part.matrix.shape[:2], -1)
                total += abs(value) if is_absolute else value
                for error in part.errors:
                    total += abs(error @ local)
            yield run, guarded(total.reshape(-1, rows, *factors.shape))


def generator_on(
    grid: Grid,
    piece: Piece,
    depth: int,
    coefficients: Sequence[dict[Orders, Poly]],
    landing: Landing,
) -> Generator | None:
    """On one piece of the running set. None if it has no point within the grid."""
    system = grid.question.system
    polys = [
        *(poly for each in coefficients for poly in each.values()),
        *(jump.rate for jump in system.jumps),
    ]
    patches = grid.cover(
        piece, depth, [poly for poly in polys if reached(system, [poly]) & numbered_terms(system).keys()]
    )
    if not len(patches):
        return None
    models, basis = grid.on(patches), Basis(grid, patches)
    parts = [{orders: models(poly) for orders, poly in each.items()} for each in coefficients]
    rates = [models(jump.rate) for jump in system.jumps]
    none = (0,) * len(grid.shape)
    for rate in rates:
        parts[0][none] -= rate
    degrees = basis.degrees(parts)
    is_undefined = np.broadcast_to(models.is_undefined(polys), len(patches))
    jumps = []
    for jump in system.jumps:
        operators, is_unknown = jump_operators(grid, piece, patches, degrees, jump, landing)
        jumps += operators
        is_undefined = is_undefined | is_unknown
    identity = basis.operator({none: models.one}, degrees)
    return Generator(
        piece,
        patches,
        degrees,
        identity,
        tuple(basis.operator(part, degrees) for part in parts),
        tuple(jumps),
        is_undefined,
    )
