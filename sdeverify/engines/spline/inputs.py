"""The values of disturbances that a proof considers, and the bins into which it cuts the laws of jumps."""

import numpy as np
from flint import fmpq

from sdeverify.core.model.polynomial import Rational, variables_of
from sdeverify.core.model.system import Draw, System
from sdeverify.core.model.terms import reached
from sdeverify.core.proof.spline.laws import gamma_shape
from sdeverify.engines.spline.mesh import Mesh
from sdeverify.numeric.samples import short

_CASES = 16  # for all disturbances that act in more than a straight line


def disturbance_values(system: System, sign: int) -> tuple[tuple[Rational, ...], ...]:
    """The ends of a range are enough if the system is affine in it. Otherwise the worst may lie inside."""
    slots = range(system.dimension + 1, system.dimension + 1 + len(system.disturbances))
    in_terms = reached(system, [term.argument for term in system.terms])
    curved = [
        s for s in slots if s in in_terms or any(poly.degrees()[s] > 1 for poly in system.coefficients())
    ]
    parts = max(
        2 * round((_CASES if system.dimension == 1 else _CASES / 2) ** (1 / max(len(curved), 1)) / 2), 2
    )
    used = variables_of(system.coefficients()) | in_terms
    return tuple(
        tuple(sorted({d.low + (d.high - d.low) * fmpq(k, count) for k in range(count + (slot in used))}))
        for slot, d in zip(slots, system.disturbances, strict=True)
        for count in [parts if slot in curved else 1]
    )


def bins(system: System, mesh: Mesh) -> tuple[tuple[Rational, ...], ...]:
    most = max((len(reached(system, jump.size) & _draw_slots(system)) for jump in system.jumps), default=1)
    count = max(round(mesh.bins ** (1 / max(most, 1))), 2)
    return tuple(_edges(draw, count, min(mesh.risk, 1e-2) * 1e-6) for draw in system.draws)


def _draw_slots(system: System) -> set[int]:
    first = system.dimension + 1 + len(system.disturbances)
    return set(range(first, first + len(system.draws)))


def _edges(draw: Draw, count: int, tail: float) -> tuple[Rational, ...]:
    """Of the standard variable. Bins widen slowly where the law thins out, since rare risks lie there."""
    from scipy.special import gammainccinv, ndtri

    shares = np.linspace(0, 1, count + 1)
    if draw.law == "uniform":
        edges = shares
    elif draw.law in ("normal", "lognormal"):
        edges = -ndtri(tail) * np.sinh(2 * (2 * shares - 1)) / np.sinh(2)
    else:
        shape = float(gamma_shape(draw))
        low, high = (gammainccinv(shape, 1 - tail) if shape > 4 else 0), gammainccinv(shape, tail)
        edges = low + (high - low) * (shares if shape > 4 else np.expm1(3 * shares) / np.expm1(3))
    return tuple(sorted({short(edge, 20) for edge in edges.tolist()}))
