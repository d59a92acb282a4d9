"""Polynomials in states and non-polynomial terms, as Taylor models over many boxes at once."""

from collections.abc import Collection, Iterable, Mapping
from typing import TypeAlias

import numpy as np
from flint import arb, arb_series, fmpq

from sdeverify.core.model.intervals import precise
from sdeverify.core.model.polynomial import Poly, Rational, rational, terms, variables_of
from sdeverify.core.model.system import Term
from sdeverify.core.model.terms import HasTerms, numbered_terms
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.shared.quotients import bounded_quotients
from sdeverify.core.proof.shared.taylor import Array, Model, lifted, nearest, padded, slip

OVERFLOWED = 10**200  # what `above` and `at_most` return past this is no bound
_LARGEST, _SMALLEST = arb(1e120), arb(1e-250)
_RISING_OR_FALLING = ("exp", "tanh", "log", "sqrt", "power", "reciprocal", "asin", "acos", "atan", "erf")

Expansion: TypeAlias = tuple[list[arb], arb]  # Taylor coefficients, and a bound on what they leave out


class Models:
    """Evaluates polynomials of a system's or a geometry's ring, given models of its first variables.

    A variable that is not given may be anything, so what uses it counts as undefined. The terms in
    `never_negative` have an argument that is known not to fall below zero.
    """

    def __init__(
        self, owner: HasTerms, given: Mapping[int, Model], never_negative: Collection[int] = ()
    ) -> None:
        self.terms, self.never_negative = numbered_terms(owner), never_negative
        self.powers = {(slot, 1): model for slot, model in given.items()}
        self.one = next(iter(given.values())).number(1)
        self.undefined: dict[int, Array] = {}
        self.rough: dict[int, Array] = {}

    def __call__(self, poly: Poly) -> Model:
        rest, quotients = bounded_quotients(poly, self.terms)
        return sum((self._bounded(*quotient) for quotient in quotients), self._sum(rest))

    def _bounded(self, quotient: Poly, square: Rational) -> Model:
        """Near a zero of its denominator, and at it, a bounded quotient may be anything within its bound."""
        with precise(64):
            bound = above(arb(square).sqrt())
        model, anything = self._sum(quotient), interval(-bound, bound, self.one)
        is_known = ~_any_of(self.undefined, [quotient]) & (model.error < anything.error)
        error = np.where(is_known, model.error, anything.error)
        return Model(np.where(is_known, model.coefficients, anything.centre), error, model.order)

    def _sum(self, poly: Poly) -> Model:
        total = self.one.number(0)
        for powers, value in terms(poly):
            product = self.one.number(value)
            for slot, power in enumerate(powers):
                if power:
                    product = product * self._power(slot, power)
            total = total + product
        return total

    def is_undefined(self, polys: Iterable[Poly]) -> Array:
        """Where the model of one of these, already evaluated, says nothing."""
        return _any_of(self.undefined, (bounded_quotients(poly, self.terms)[0] for poly in polys))

    def is_rough(self, polys: Iterable[Poly]) -> Array:
        """Where one of these has a kink or a pole, so that smaller boxes would do much better."""
        return _any_of(self.rough, polys)

    def signs(self, poly: Poly) -> tuple[Array, Array]:
        """Where the polynomial is surely negative, and where it is surely positive."""
        low, high = self(poly).range()
        is_known = ~self.is_undefined([poly])
        return (high < 0) & is_known, (low > 0) & is_known

    def _power(self, slot: int, power: int) -> Model:
        if (slot, power) not in self.powers:
            if power > 1:
                self.powers[slot, power] = self._power(slot, power - 1) * self._power(slot, 1)
            elif slot in self.terms:
                term = self.terms[slot]
                self.powers[slot, 1], undefined, rough = apply(
                    term, self(term.argument), slot in self.never_negative
                )
                self.undefined[slot] = undefined | self.is_undefined([term.argument])
                self.rough[slot] = rough | self.is_rough([term.argument])
            else:
                self.powers[slot, 1], self.undefined[slot] = self.one, np.array(True)
        return self.powers[slot, power]


def _any_of(flags: Mapping[int, Array], polys: Iterable[Poly]) -> Array:
    found = np.array(False)
    for slot in variables_of(polys) & flags.keys():
        found = found | flags[slot]
    return found


def apply(term: Term, argument: Model, never_negative: bool = False) -> tuple[Model, Array, Array]:
    """The term's function of a model, with where it may be undefined and where it is rough."""
    if term.function != "abs":
        return _expanded(term, argument, never_negative)
    # Away from zero it only sets a sign, which needs no ball arithmetic.
    centre, parts = argument.centre, (argument.coefficients, argument.error)
    is_clear = (abs(centre) > padded(argument.swing.size + argument.error, 2)) & (abs(centre) < _LARGEST)
    signed = np.where(centre > 0, parts[0], -parts[0]), parts[1]
    clear, unclear = (
        Model(np.where(chosen, coefficients, 0), np.where(chosen, error, 0), argument.order)
        for chosen, (coefficients, error) in ((is_clear, signed), (~is_clear, parts))
    )
    rest, is_undefined, is_rough = _expanded(term, unclear, never_negative)
    return clear + rest, is_undefined, is_rough & ~is_clear


def _expanded(term: Term, argument: Model, never_negative: bool) -> tuple[Model, Array, Array]:
    swing, order, exact = argument.swing, argument.order, argument.is_exact
    reaches = padded(swing.size + swing.error, 2)
    seen: dict[tuple[object, object], int] = {}
    pairs = zip(argument.centre.ravel().tolist(), reaches.ravel().tolist(), strict=True)
    which = np.array([seen.setdefault(pair, len(seen)) for pair in pairs], int).reshape(reaches.shape)
    table, errors = np.zeros((max(order, 1) + 1, len(seen))), np.zeros(len(seen))
    undefined, rough = np.zeros(len(seen), bool), np.zeros(len(seen), bool)
    with precise(64):
        for k, (centre, reach) in enumerate(seen):
            expansion = _expand(term, arb(centre), arb(reach).upper(), order, never_negative)
            if expansion is None or not all(abs(c) < _LARGEST for c in (*expansion[0], expansion[1])):
                undefined[k] = rough[k] = True
                continue
            coefficients, error = expansion
            rough[k] = len(coefficients) <= 2 and error > 1e-6 * (abs(coefficients[0]) + error)
            for power, coefficient in enumerate(coefficients):
                table[power, k] = float(coefficient.mid())
                error += abs(coefficient - table[power, k]) * arb(reach).upper() ** power
            errors[k] = float(above(error))

    def constant(values: Array, error: Array) -> Model:
        return Model(lifted(values, exact)[which], lifted(error, exact)[which], 0).placed(
            len(swing.shape), order
        )

    top = max(power for power in range(len(table)) if power == 0 or table[power].any())
    result = constant(table[top], errors * (top == 0))
    for power in reversed(range(top)):
        result = result * swing + constant(table[power], errors * (power == 0))
    return result, undefined[which], rough[which]


def _expand(term: Term, centre: arb, reach: arb, order: int, never_negative: bool) -> Expansion | None:
    """The function at centre + h, for |h| <= reach. None where it may be undefined."""
    function, low, high = term.function, (centre - reach).lower(), (centre + reach).upper()
    if not (low.is_finite() and high.is_finite()):
        return None
    if function == "pi":
        return [arb.pi()], arb(0)
    if function in ("abs", "sign"):
        sign = 1 if low > 0 else -1 if high < 0 else 0
        if function == "sign":
            return [arb(sign)], arb(1 - abs(sign))
        if sign or reach == 0:
            return [sign * centre, arb(sign)], arb(0)
        # |x| lies under its chord, by at most this gap.
        slope, gap = (high + low) / (high - low), -2 * high * low / (high - low)
        return [gap / 2 + slope * centre, slope], gap / 2

    plain = None
    exponent = fmpq(1, 2) if function == "sqrt" else term.exponent
    if exponent is not None and not low > 0:
        if not (never_negative and exponent > 0):
            return None
        half = (high ** arb(exponent)).upper() / 2 if high > 0 else arb(0)
        return [half], half
    if function == "reciprocal" and not (low > 0 or high < 0):
        return None
    if function in _RISING_OR_FALLING:
        first, last = (_series(term, end, 0)[0] for end in (low, high))
        if not (first.is_finite() and last.is_finite()):
            return None
        plain = [(first + last) / 2], abs(last - first) / 2
    else:
        plain = [arb(0)], arb(1)
    # Lagrange's remainder. A derivative of a power is largest at an end, which a wide ball would overstate.
    is_monotone = exponent is not None or function in ("reciprocal", "log", "exp")
    tops = [
        abs(_series(term, at, order + 1)[-1]) for at in ((low, high) if is_monotone else (low.union(high),))
    ]
    error = (tops[0].union(tops[-1]) * reach ** (order + 1)).upper()
    return (_series(term, centre, order), error) if error < plain[1] else plain


def _series(term: Term, at: arb, order: int) -> list[arb]:
    """The Taylor coefficients at every point of the ball; not finite where there are none."""
    exponent = {"sqrt": fmpq(1, 2), "reciprocal": fmpq(-1)}.get(term.function, term.exponent)
    if exponent is not None:
        coefficients = [1 / at if exponent == -1 else at ** arb(exponent)]
        for k in range(order):
            coefficients.append(coefficients[-1] * arb((exponent - k) / (k + 1)) / at)
        return coefficients
    if order == 0:
        return [getattr(at, term.function)()]
    x = arb_series([at, 1], prec=order + 1)
    if term.function == "tanh":
        side = 1 if at.mid() > 0 else -1
        denominator = (-2 * side * x).exp() + 1
        if not denominator.coeffs()[0] > 0:
            return [arb.nan()] * (order + 1)
        series = side * (2 * denominator.inv() - 1)
    else:
        series = getattr(x, term.function)()
    return [*series.coeffs(), *[arb(0)] * (order + 1)][: order + 1]


def interval(low: Rational, high: Rational, like: Model) -> Model:
    """A number that is only known to lie between these two."""
    middle, radius = like.number((low + high) / 2), like.number((high - low) / 2)
    return Model(middle.coefficients, padded(middle.error + radius.size + radius.error, 4), like.order)


def from_balls(balls: Iterable[arb], exact: bool) -> Model:
    listed = list(balls)
    require(all(abs(ball) < _LARGEST for ball in listed), "the moments of a law cannot be enclosed")
    middles = [rational(float(ball.mid())) for ball in listed]
    radii = Model.of(
        [above(abs(ball - arb(middle))) for ball, middle in zip(listed, middles, strict=True)], exact
    )
    return Model(nearest(middles, exact), padded(radii.size + radii.error, 4), 0)


def above(ball: arb) -> Rational:
    """A positive rational that is at least every number in the ball."""
    return (
        rational(float((abs(ball) * (1 + 2.0**-40) + _SMALLEST).upper()))
        if ball < _LARGEST
        else fmpq(10) ** 300
    )


def at_most(values: Array) -> Rational:
    """The largest of some bounds, and a huge number if one of them has overflowed."""
    if values.dtype == object:
        return fmpq(values.max())
    top = values.max()
    return rational(float(top + slip(abs(np.asarray(top)), 1))) if np.isfinite(top) else fmpq(10) ** 300
