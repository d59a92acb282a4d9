"""The covariance as S W S^T, with as few channels and as plain weights as can be found."""

from flint import fmpq
from flint.utils.flint_exceptions import DomainError

from sdeverify.core.model.polynomial import Poly
from sdeverify.core.model.system import Channel, System
from sdeverify.core.proof.sos.certificate import Matrix


def factorise(system: System, keeps_squares: bool = False) -> tuple[Matrix, Matrix]:
    """The columns of S, and W."""
    zero = system.ring.constant(0)
    channels = eliminate(system.covariance) or system.channels
    if not channels:
        noisy = [i for i, row in enumerate(system.covariance) if any(not entry.is_zero() for entry in row)]
        units = tuple(tuple(zero + int(i == k) for i in range(system.dimension)) for k in noisy)
        return units, tuple(tuple(system.covariance[i][j] for j in noisy) for i in noisy)
    plain = [channel if keeps_squares else _without_squares(channel) for channel in channels]
    weights = tuple(tuple(c.weight if c is other else zero for other in plain) for c in plain)
    return tuple(channel.direction for channel in plain), weights


def eliminate(matrix: Matrix) -> tuple[Channel, ...] | None:
    """The matrix as a sum of weight * direction direction^T, if LDL^T stays within the polynomials."""
    rest, channels = [list(row) for row in matrix], []
    for k in range(len(rest)):
        if not rest[k][k].is_zero():
            common = rest[k][k]
            for entry in rest[k]:
                common = common.gcd(entry)
            direction = tuple(entry / common for entry in rest[k])
            try:
                weight = common / direction[k]
            except DomainError:
                return None
            channels.append(Channel(weight, direction))
            rest = [
                row if s.is_zero() else [a - weight * s * t for a, t in zip(row, direction, strict=True)]
                for row, s in zip(rest, direction, strict=True)
            ]
    return tuple(channels) if all(entry.is_zero() for row in rest for entry in row) else None


def _without_squares(channel: Channel) -> Channel:
    """A weight that touches zero leaves no margin, so square factors move into the direction."""
    root: Poly = channel.weight.context().constant(fmpq(1))
    for factor, power in channel.weight.factor_squarefree()[1]:
        root *= factor ** (power // 2)
    return Channel(channel.weight / root**2, tuple(entry * root for entry in channel.direction))
