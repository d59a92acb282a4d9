"""Bounds on the chances that an affine form of a steered law is positive: once, or ever."""

from flint import arb

from sdeverify.core.model.polynomial import Rational
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.shared.balls import UNIT, root
from sdeverify.core.proof.shared.normal import tail_above
from sdeverify.core.proof.shared.taylor import Model
from sdeverify.core.proof.steering.law import Law

_LEAST_VARIANCE = 2.0**-900


class Chances:
    def __init__(self, law: Law, form: Model) -> None:
        self._law, self._form, self._mean = law, form, law.mean(form)
        self._variance = law.product(form, form) - self._mean * self._mean

    def at_end(self) -> arb:
        """At least the chance that the form is not negative at the last time."""
        mean, variance = (
            sum(map(arb, each.coefficients[:, -1].tolist())) + arb(each.error[-1:].item()) * UNIT
            for each in (self._mean, self._variance)
        )
        return tail_above(-mean, variance) if mean.is_finite() and variance.is_finite() else arb(1)

    def within(self, slab: int) -> arb:
        """The same at any one time of a slab."""
        mean, variance = (_tops(each[slab : slab + 1])[0] for each in (self._mean, self._variance))
        return tail_above(-mean, variance) if mean < 0 else arb(1)

    def ever(self, lengths: list[Rational], noise: Rational) -> arb:
        """At least the chance that it is so at some time. `noise` is the form's own variance in unit time."""
        speed, total = self._law.speed(self._form), arb(0)
        tops = map(_tops, (self._mean, self._variance, self._law.product(speed, speed)))
        for length, mean, variance, pace in zip(lengths, *tops, strict=True):
            if not mean < 0:
                return arb(1)
            tilt = -mean / (abs(variance) + _LEAST_VARIANCE)
            square = -tilt * mean
            rise = 2 * tilt * (2 + root(square)) * root(pace) + tilt * tilt * (noise * length / 2)
            total += (-square / 2).exp() * (1 + rise)
        return total


def _tops(model: Model) -> list[arb]:
    tops = list(map(arb, model.range()[1].tolist()))
    require(all(top.is_finite() for top in tops), "a moment of the steered law overflows")
    return tops
