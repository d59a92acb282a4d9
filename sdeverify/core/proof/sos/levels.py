"""From the levels of a barrier's polynomial to probabilities, rounded outwards with Arb."""

from flint import arb, fmpq

from sdeverify.core.model.polynomial import Rational
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.shared.balls import above
from sdeverify.core.proof.sos.certificate import Barrier


def orientation(barrier: Barrier) -> int:
    """1 if B grows with its polynomial, -1 if it falls."""
    return -1 if barrier.template == "power" and barrier.exponent < 0 else 1


def target_level(barrier: Barrier) -> int:
    """The polynomial's value where B = 1."""
    return 0 if barrier.template == "log-polynomial" else 1


def height(barrier: Barrier, level: Rational) -> arb:
    """B where its polynomial has this value, and 0 where B would be negative."""
    if barrier.template == "log-polynomial":
        return arb(level).exp()
    if level <= 0:
        return arb(0) if orientation(barrier) > 0 else arb.pos_inf()
    return arb(level) ** arb(barrier.exponent) if barrier.template == "power" else arb(level)


def probability(barrier: Barrier, start: arb) -> Rational:
    """(B(start) - floor + leak T) / (1 - floor), where `start` bounds B at the start."""
    if barrier.leak_rate:
        start += arb(barrier.leak_rate * barrier.grid.end_time) * arb(barrier.leak_level).exp()
    if barrier.floor is not None:
        floor = height(barrier, barrier.floor)
        require(floor < 1, "the floor is not below 1")
        start = (start - floor) / (1 - floor)
    return max(above(start), fmpq(0))


def jump_curvature(rise: Rational) -> Rational:
    """2 (exp(d) - 1 - d) / d^2 grows with d, so its value at `rise` serves for every smaller d."""
    exact = above(2 * (arb(rise).exp() - 1 - rise) / (rise * rise))
    return fmpq((exact * 1024).ceil(), 1024)
