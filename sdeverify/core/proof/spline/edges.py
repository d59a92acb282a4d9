"""Two lemmas about the sides of a grid, for what no smooth function on a bounded box can show."""

from dataclasses import dataclass

import numpy as np
from flint import arb, fmpq

from sdeverify.core.model.intervals import precise
from sdeverify.core.model.polynomial import Poly, Rational, constant_term, substitute, terms, variables_of
from sdeverify.core.model.sets import Constraint
from sdeverify.core.model.system import Jump
from sdeverify.core.model.terms import numbered_terms
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.shared.functions import OVERFLOWED, Models, above, at_most, interval
from sdeverify.core.proof.shared.taylor import Array, Model
from sdeverify.core.proof.spline import laws
from sdeverify.core.proof.spline.patches import Grid, Patches
from sdeverify.core.proof.spline.question import Question, Wall

_BOUNDS = {"sin": 1, "cos": 1, "tanh": 1, "sign": 1, "erf": 1, "atan": 2}


def in_strip(grid: Grid, wall: Wall, patches: Patches) -> Array:
    axis, side = wall
    return np.asarray(patches.cells[axis] == side * (len(grid.knots[axis]) - 2))


def time_in_strip(grid: Grid, wall: Wall, patches: Patches) -> Rational | None:
    """A bound on the mean time that paths spend in the outermost cells, where noise dies out on an end.

    Let g be the distance to the side, with variance q g^p for p < 2. For a small k > 0, A g^k is at most
    -k c g^(k + p - 2), where c <= (1 - k) q / 2 - g^(1 - p) A g. So the time is at most w^(2 - p) / (k c).
    """
    (axis, side), question, system = wall, grid.question, grid.question.system
    distance, knots = -question.beyond(grid.box)[wall].poly, grid.knots[axis]
    is_end = not question.overlap(question.running, ((Constraint(distance), Constraint(-distance)),))
    if system.jumps or axis == system.dimension or system.covariance[axis][axis].is_zero() or not is_end:
        return None
    scale, factors = fmpq(1), [(distance, fmpq(1))]
    for slot, term in numbered_terms(system).items():
        ratio, rest = divmod(term.argument, distance)
        if (
            term.function in ("sqrt", "power")
            and rest.is_zero()
            and ratio.is_constant()
            and constant_term(ratio) > 0
        ):
            scale = constant_term(ratio)
            factors = [(system.ring.gen(slot), term.exponent or fmpq(1, 2)), (term.argument, fmpq(1))]
            if (system.covariance[axis][axis] % factors[0][0]).is_zero():
                break
    variance, speed, power = (
        system.covariance[axis][axis] * scale**2,
        system.drift[axis] * scale * (1 - 2 * side),
        fmpq(0),
    )
    for factor, exponent in factors:
        while (variance % factor).is_zero():
            variance, power = variance / factor, power + exponent
    if not 0 < power < 2 or (power > 1 and not (speed % distance).is_zero()):
        return None
    patches = patches[in_strip(grid, wall, patches)]
    if not len(patches):
        return None
    models, push = grid.on(patches), speed / (scale * distance) if power > 1 else speed
    least, most = -at_most(-models(variance).range()[0]), max(at_most(models(push).range()[1]), fmpq(0))
    if models.is_undefined([variance, push]).any() or not most < OVERFLOWED:
        return None
    with precise(64):
        width = arb(scale * (knots[-1] - knots[-2] if side else knots[1] - knots[0]))
        pull = arb(most) * width ** arb(2 - power if power > 1 else 1 - power)
        rates = [
            arb(k) * (arb((1 - k) * least / 2) - pull)
            for k in (min(fmpq(1), 2 - power) / 2**j for j in range(1, 12))
        ]
        times = [above(width ** arb(2 - power) / rate) for rate in rates if rate > 0]
    return min(times, default=None)


@dataclass(frozen=True)
class Refuge:
    """With one state: past `inner`, on this side, a function H falls on average, and H(inner) = 1.

    H is exp(-exponent |x - inner|), or with a `centre` |x - centre|^exponent over its value at `inner`.
    A positive exponent then has paths die out at the centre, and a negative one has them run off.
    """

    side: int
    inner: Rational
    exponent: Rational
    centre: Rational | None = None


def refuge_cost(question: Question, refuge: Refuge, edge: Rational) -> Rational:
    """Returning proves that a path at or past the edge fails with at most this probability."""
    system, k, centre = question.system, refuge.exponent, refuge.centre
    require(system.dimension == 1 and not question.problem.has_goal, "a refuge needs one state and no goal")
    x, outwards = system.ring.gen(0), 2 * refuge.side - 1
    drift, variance, depth = system.drift[0], system.covariance[0][0], outwards * (edge - refuge.inner)
    require(depth > 0 and 0 < abs(k) < 10**30, "a refuge begins past its wall, or has no exponent")
    region = [Constraint(outwards * (x - refuge.inner))]
    one = Model.of([fmpq(1)], True)
    named = set(range(2 + len(system.disturbances)))
    given = {slot: interval(d.low, d.high, one) for slot, d in enumerate(system.disturbances, 2)} | {
        slot: interval(fmpq(-size), fmpq(size), one)
        for slot, term in numbered_terms(system).items()
        if (size := _BOUNDS.get(term.function)) and set() < variables_of([term.argument]) <= named
    }
    models = Models(system, {-1: one} | given)
    with precise(64):
        if centre is None:
            require(k > 0, "a refuge must fall outwards")
            growth = -k * outwards * drift + k * k * variance / 2
            growth += sum(
                jump.rate * (_mean_factor(question, models, jump, -k * outwards) - 1) for jump in system.jumps
            )
            cost = arb(-k * depth).exp()
        else:
            ratio = (edge - centre) / (refuge.inner - centre) if centre != refuge.inner else fmpq(0)
            require(not system.jumps and ratio > 0 and (ratio < 1) == (k > 0), "this power is no refuge")
            growth, cost = k * (drift * (x - centre) + (k - 1) * variance / 2), arb(ratio) ** arb(k)
        bound = min(above(cost), fmpq(1))
    growth = _cleared(question, growth, region[0])
    # With y from 0 to infinity, x runs over the region.
    if centre is not None and k > 0:
        # Both must vanish there as a bounded multiple of the distance.
        factors = [factor for part in (drift, variance) for factor in _by_power(part).values()]
        is_bounded = all(at_most(models(factor).size) < 10**100 for factor in factors)
        is_bounded &= not models.is_undefined(factors).any()
        is_zero = all(part.subs({0: centre}).is_zero() for part in (drift, variance))
        require(is_zero and is_bounded, "paths do not rest at the centre")
        region.append(Constraint(outwards * (centre - x)))
        parts = _by_power(substitute(growth, (centre + (refuge.inner - centre) * x, *system.ring.gens()[1:])))
        growth = sum((part * (1 + x) ** (max(parts) - power) for power, part in parts.items()), x * 0)
    else:
        growth = substitute(growth, (refuge.inner + outwards * x, *system.ring.gens()[1:]))
    require(not question.overlap(question.targets[0][0], (tuple(region),)), "a refuge meets the unsafe set")
    coefficients = list(_by_power(growth).values())
    is_falling = all(at_most(models(part).range()[1]) <= 0 for part in coefficients)
    require(is_falling and not models.is_undefined(coefficients).any(), "a refuge's function does not fall")
    return bound


def _cleared(question: Question, growth: Poly, region: Constraint) -> Poly:
    """Times the even powers that clear its denominators, as far as those have no zero in the region."""
    for slot, term in numbered_terms(question.system).items():
        below, power = term.argument, growth.degrees()[slot]
        is_plain = term.function == "reciprocal" and power > 0 and variables_of([below]) == {0}
        if is_plain and not question.overlap(((region,),), ((Constraint(below), Constraint(-below)),)):
            parts = _by_power(growth, slot).items()
            growth = sum((part * below ** (power + power % 2 - k) for k, part in parts), growth * 0)
    return growth


def _by_power(poly: Poly, slot: int = 0) -> dict[int, Poly]:
    parts: dict[int, Poly] = {}
    for powers, value in terms(poly):
        rest = poly.context().from_dict({(*powers[:slot], 0, *powers[slot + 1 :]): value})
        parts[powers[slot]] = rest + parts.get(powers[slot], 0)
    return parts


def _mean_factor(question: Question, models: Models, jump: Jump, k: Rational) -> Rational:
    """At least E exp(k size), for a size that is affine in the draws and uses no state."""
    system, size = question.system, jump.size[0]

    def ball(poly: Poly) -> arb:
        low, high = models(poly).range()
        require(not models.is_undefined([poly]).any(), "a refuge needs jumps that do not depend on the state")
        return arb(low[0]).union(arb(high[0]))

    draws = dict(enumerate(system.draws, 2 + len(system.disturbances)))
    mean = (arb(k) * ball(size.subs(dict.fromkeys(draws, 0)) if draws else size)).exp()
    for slot, draw in draws.items():
        if not (slope := size.derivative(slot)).is_zero():
            mean *= laws.exponential_moment(
                draw, [ball(each) for each in draw.parameters], arb(k) * ball(slope)
            )
    require(mean < 1e100, "a jump has no such exponential moment")
    return above(mean)
