"""Jumps of random size: where a draw can lie, and the exact means that the generator needs."""

from math import prod

from flint import arb, fmpq

from sdeverify.core.model.boxes import Interval
from sdeverify.core.model.polynomial import Poly, Rational, constant_term, terms, variables_of
from sdeverify.core.model.sets import Region, inequalities
from sdeverify.core.model.system import Draw, Jump, System
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.shared.work import spend
from sdeverify.core.proof.sos.positivity import times


def draws_by_slot(system: System) -> dict[int, Draw]:
    return dict(enumerate(system.draws, system.dimension + 1 + len(system.disturbances)))


def check_draws(system: System) -> None:
    """The means below are exact only for these."""
    slots, first_term = set(draws_by_slot(system)), system.ring.nvars() - len(system.terms)
    others = (*system.drift, *sum(system.covariance, ()), *(jump.rate for jump in system.jumps))
    arguments = [term.argument for term in system.terms]
    sizes = variables_of(size for jump in system.jumps for size in jump.size)
    is_polynomial = max(sizes, default=0) < first_term and not slots & variables_of([*others, *arguments])
    require(is_polynomial, "sums of squares need the size of a jump to be a polynomial")
    for draw in system.draws:
        is_rational = draw.law != "lognormal" and all(each.is_constant() for each in draw.parameters)
        require(is_rational, f"sums of squares need the law of {draw.name} to have rational moments")
        first, second = _parameters(draw)
        is_valid = {"normal": True, "uniform": first < second}.get(draw.law, min(first, second) > 0)
        require(is_valid, f"the law of {draw.name} is out of range")


def support(draw: Draw) -> Interval:
    return _parameters(draw) if draw.law == "uniform" else (None if draw.law == "normal" else fmpq(0), None)


def moment(draw: Draw, order: int) -> Rational:
    a, b = _parameters(draw)
    if draw.law == "uniform":
        return (b ** (order + 1) - a ** (order + 1)) / ((order + 1) * (b - a))
    if draw.law == "normal":
        before, last = fmpq(0), fmpq(1)
        for k in range(order):
            before, last = last, a * last + k * b * b * before
        return last
    return prod(((a + k) * b for k in range(order)), start=fmpq(1))


def exponential_moment(draw: Draw, slope: Rational) -> arb:
    """E exp(slope * draw)."""
    a, b = _parameters(draw)
    if draw.law == "normal" or slope == 0:
        return arb(slope * a + (slope * b) ** 2 / 2).exp()
    if draw.law == "uniform":
        return arb(slope * a).exp() * arb(slope * (b - a)).expm1() / (slope * (b - a))
    require(slope * b < 1, f"the barrier has no finite mean over {draw.name}")
    return arb(1 - slope * b) ** arb(-a)


def mean_rise(system: System, jump: Jump, p: Poly) -> Poly:
    """E p(x + size) - p(x), by Taylor's formula, whose coefficients are moments of the size."""
    summands = [(p, system.ring.constant(1))]
    for axis, size in enumerate(jump.size):
        for slope, weight in [] if size.is_zero() else list(summands):
            order = 0
            while not (slope := slope.derivative(axis)).is_zero():
                order += 1
                weight = times(weight, size) / order
                summands.append((slope, weight))
    return sum((slope * _mean(system, weight) for slope, weight in summands[1:]), system.ring.constant(0))


def mean_growth(system: System, rise: Poly) -> arb:
    """E exp(rise), for a rise that is a constant plus multiples of the draws."""
    draws = draws_by_slot(system)
    is_affine = rise.total_degree() <= 1 and variables_of([rise]) <= set(draws)
    require(is_affine, "the rise of a random jump depends on more than its draws")
    factors = (exponential_moment(draw, constant_term(rise.derivative(slot))) for slot, draw in draws.items())
    return prod(factors, start=arb(constant_term(rise)).exp())


def overshoot(system: System, jump: Jump, rise: Poly, target: Region) -> arb:
    """The mean of exp(p) over a landing in the target, as a multiple of its value at one such landing.

    If just the draws above some level land there, then an exponential draw exceeds it by an exponential
    again.
    """
    draws = draws_by_slot(system)
    used = sorted(variables_of(jump.size) & set(draws))
    if len(used) != 1 or draws[used[0]].law != "exponential" or len(target) != 1:
        return arb(1)
    speeds = [system.after(jump, each.poly).derivative(used[0]) for each in inequalities(target[0])]
    if not all(speed.is_constant() and constant_term(speed) >= 0 for speed in speeds):
        return arb(1)
    return exponential_moment(draws[used[0]], max(constant_term(rise.derivative(used[0])), fmpq(0)))


def _mean(system: System, poly: Poly) -> Poly:
    draws, total = draws_by_slot(system), system.ring.constant(0)
    spend(len(poly) * (20 + len(poly) / 10))
    for powers, value in terms(poly):
        rest = tuple(0 if slot in draws else power for slot, power in enumerate(powers))
        total += system.ring.from_dict({rest: value * prod(moment(draws[k], powers[k]) for k in draws)})
    return total


def _parameters(draw: Draw) -> tuple[Rational, Rational]:
    """An exponential law is a gamma law of shape 1."""
    *first, second = map(constant_term, draw.parameters)
    return first[0] if first else fmpq(1), second
