"""Arb's global settings, which a checker must not take from whoever called it."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import RLock

from flint import arb, ctx, fmpq

from sdeverify.core.model.polynomial import Rational

_LOCK = RLock()


@contextmanager
def precise(bits: int) -> Iterator[None]:
    with _LOCK:
        before = ctx.prec, ctx.cap
        ctx.prec, ctx.cap = bits, 16
        try:
            yield
        finally:
            ctx.prec, ctx.cap = before


def exactly(point: arb) -> Rational:
    mantissa, exponent = point.man_exp()
    if exponent < -2000:
        return fmpq(0) if mantissa == 0 else fmpq(1 if mantissa > 0 else -1, 2**1000)
    return fmpq(mantissa) * fmpq(2) ** int(exponent)
