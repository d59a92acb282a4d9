"""The normal law in one and two dimensions. X and Y are standard, with correlation rho."""

from flint import arb

_RATIO = 1.25  # of 1 + s across one chord, which is then off by under 0.8%


def tail(level: arb) -> arb:
    """P(X >= level)."""
    return (level / arb(2).sqrt()).erfc() / 2


def tail_above(level: arb, variance: arb) -> arb:
    """At least P(z >= level) for a centred z, whose variance may be zero."""
    low = level.lower()
    if low > 0:
        return arb(0) if variance <= 0 else tail(low / variance.upper().sqrt()).upper()
    return tail(low / variance.lower().sqrt()).upper() if variance > 0 else arb(1)


def upcrossing(a: arb, b: arb, rho: arb) -> arb:
    """Holds P(X < a, Y >= b)."""
    if not (rho > 0 and rho < 1):
        return tail(b).union(arb(0))
    return (tail(b) - tail(a)).max(arb(0)) + _plackett(a, b, arb(0), (1 - rho) / (1 + rho), arb(0))


def orthant_above(a: arb, b: arb, rho: arb, tolerance: arb) -> arb:
    """At least P(X >= a, Y >= b), which grows with rho. It may be off by `tolerance` or by 0.8%."""
    if not rho < 1:
        return tail(a).min(tail(b))
    rho, product = rho.upper(), tail(a) * tail(b)
    return product + _plackett(a, b, (1 - rho) / (1 + rho), arb(1), tolerance).upper() if rho > 0 else product


def _plackett(a: arb, b: arb, start: arb, end: arb, tolerance: arb) -> arb:
    """Holds the integral over rho of the density at (a, b), between two values of s = (1 - rho) / (1 + rho).

    With s = q^2, m = (a + b)^2 / 8 and d = (a - b)^2 / 8, that is the integral over q of
    exp(-m (1 + s) - d (1 + 1 / s)) / (pi (1 + s)). With a chord for log(1 + s), it has a closed form.
    """
    m, gap = (a + b) * (a + b) / 8, abs(a - b) / arb(8).sqrt()
    d, total = gap * gap, arb(0)
    while True:
        most = (-m * (1 + start) - d * (1 + 1 / end)).exp() * (end.sqrt() - start.sqrt()) / (1 + start)
        if not most > tolerance:
            return (total + most.union(arb(0))) / arb.pi()
        stop = (_RATIO * (1 + start) - 1).mid()
        stop = stop if stop * 1.01 < end else end
        growth = (stop - start) / (1 + start)
        slope = growth.log1p() / (stop - start)
        rate = (m + slope).sqrt()
        value = (
            (slope * start - m - d).exp() / (1 + start) * (_rest(rate, gap, start) - _rest(rate, gap, stop))
        )
        total += value.union(value * (1 - growth * growth / 8))
        if stop is end:
            return total / arb.pi()
        start = stop


def _rest(rate: arb, gap: arb, s: arb) -> arb:
    """The integral of exp(-(rate q)^2 - (gap / q)^2) over q from sqrt(s) to infinity."""
    scale, cross = arb.const_sqrt_pi() / (4 * rate), (2 * rate * gap).exp()
    if s.is_zero():
        return scale * 2 / cross
    q = s.sqrt()
    return scale * (cross * (rate * q + gap / q).erfc() + (rate * q - gap / q).erfc() / cross)
