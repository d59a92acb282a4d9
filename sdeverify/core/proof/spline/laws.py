"""The laws of random jump sizes, each as a function of a standard variable whose moments Arb encloses."""

from collections.abc import Sequence
from itertools import pairwise
from math import comb

from flint import arb, fmpq

from sdeverify.core.model.intervals import precise
from sdeverify.core.model.polynomial import Rational, constant_term
from sdeverify.core.model.system import Draw, Term
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.shared.functions import Models, apply, from_balls
from sdeverify.core.proof.shared.taylor import Array, Model


def support(draw: Draw) -> tuple[int | None, int | None]:
    """Of the standard variable: a normal one, a uniform one, or a gamma one of scale 1."""
    return {"normal": (None, None), "lognormal": (None, None), "uniform": (0, 1)}.get(draw.law, (0, None))


def gamma_shape(draw: Draw) -> Rational:
    if draw.law == "exponential":
        return fmpq(1)
    require(draw.parameters[0].is_constant(), "the shape of a gamma law must be rational")
    require(0 < constant_term(draw.parameters[0]) <= 200, "the shape of a gamma law must be at most 200")
    return constant_term(draw.parameters[0])


def drawn(draw: Draw, standard: Model, constants: Models) -> tuple[Model, Array | bool]:
    """The draw for these values of its standard variable, and where it overflows."""
    first, last = constants(draw.parameters[0]), constants(draw.parameters[-1])
    require(not constants.is_undefined(draw.parameters).any(), f"the law of {draw.name} is not constant")
    if draw.law in ("exponential", "gamma"):
        return last * standard, False
    value = first + (last - first if draw.law == "uniform" else last) * standard
    return (
        apply(Term("exp", draw.parameters[0], ""), value)[:2] if draw.law == "lognormal" else (value, False)
    )


def moments(draw: Draw, edges: Sequence[Rational], order: int, exact: bool) -> Model:
    """E[s^k; the bin] as (k, bin), where s runs from -1 to 1 across each bin of the standard variable."""
    low, high = support(draw)
    is_within = (low is None or edges[0] >= low) and (high is None or edges[-1] <= high)
    require(is_within and max(map(abs, edges)) <= 20_000, f"the bins of {draw.name} reach outside its law")
    with precise(320):
        below = [_moments_below(draw, arb(edge), order) for edge in edges]
        rows: list[list[arb]] = [[] for _ in range(order + 1)]
        for (a, b), (before, after) in zip(pairwise(edges), pairwise(below), strict=True):
            middle, half = (a + b) / 2, (b - a) / 2
            for k, row in enumerate(rows):
                shares = (comb(k, j) * (-middle) ** (k - j) / half**k for j in range(k + 1))
                row.append(
                    sum((arb(share) * (after[j] - before[j]) for j, share in enumerate(shares)), arb(0))
                )
        flat = from_balls((ball for row in rows for ball in row), exact)
    return Model(flat.coefficients.reshape(order + 1, -1), flat.error.reshape(order + 1, -1), 0)


def _moments_below(draw: Draw, z: arb, order: int) -> list[arb]:
    """E[Z^k; Z <= z]"""
    if draw.law == "uniform":
        return [z ** (k + 1) / (k + 1) for k in range(order + 1)]
    if draw.law in ("exponential", "gamma"):
        shape = arb(gamma_shape(draw))
        found, edge = [z.gamma_lower(shape, regularized=1)], z**shape * (-z).exp() * shape.rgamma()
        for k in range(order):
            found.append((shape + k) * found[k] - z**k * edge)
        return found
    density = (-z * z / 2).exp() / (2 * arb.pi()).sqrt()
    found = [(-z / arb(2).sqrt()).erfc() / 2, -density]
    for k in range(2, order + 1):
        found.append((k - 1) * found[k - 2] - z ** (k - 1) * density)
    return found[: order + 1]


def exponential_moment(draw: Draw, parameters: Sequence[arb], k: arb) -> arb:
    """E exp(k draw), or a ball that is not finite."""
    first, last = parameters[0], parameters[-1]
    if draw.law == "normal":
        return (k * first + k * last * k * last / 2).exp()
    if draw.law == "uniform":
        return ((k * last).exp() - (k * first).exp()) / (k * (last - first))
    if draw.law == "lognormal" or not k * last < 1:
        return arb.nan()
    return (1 - k * last) ** arb(-gamma_shape(draw))
