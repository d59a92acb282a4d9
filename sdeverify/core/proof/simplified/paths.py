"""What can be said of every path: it stays finite, it keeps to one side, or its noise determines it."""

from collections.abc import Collection
from fractions import Fraction
from math import inf

from sdeverify.core.model.boxes import shrink
from sdeverify.core.model.polynomial import Poly, constant_term, terms, variables_of
from sdeverify.core.model.sets import Constraint, Region, closure
from sdeverify.core.model.system import System, Term
from sdeverify.core.model.terms import reached
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.simplified.ranges import anywhere, boxes_of, interval, is_nonnegative
from sdeverify.core.proof.simplified.restating import replacing, require_small

Order = Fraction | float  # the float is infinity

_BOUNDED = ("sin", "cos", "tanh", "sign", "asin", "acos", "atan", "erf", "pi")
_LOCALLY_LIPSCHITZ = ("sin", "cos", "exp", "tanh", "log", "reciprocal", "abs", "atan", "erf", "pi")


def is_still(system: System, axis: int) -> bool:
    moves = (system.drift[axis], *system.covariance[axis], *(jump.size[axis] for jump in system.jumps))
    return not any(moves)


def landed(system: System, size: tuple[Poly, ...], poly: Poly) -> Poly:
    """`poly` after a jump of this size."""
    moving = (axis for axis in variables_of([poly]) if axis < system.dimension and size[axis])
    return replacing(poly, {axis: system.ring.gen(axis) + size[axis] for axis in moving})


def stays_finite(system: System, domain: Region, bounded: Collection[int], gauge: Poly | None) -> bool:
    """True proves that no state explodes within the domain while those in `bounded` do not.

    That is Khasminskii's test, A V <= C (1 + V). V is the gauge, a sum of even powers of single states, plus
    the square of each other state that may be unbounded.
    """
    boxes = boxes_of(system, domain)
    free = {i for i in range(system.dimension) if i not in bounded and any(None in box[i] for box in boxes)}
    size = system.ring.constant(0) if gauge is None else gauge
    require_small(size, system.ring.nvars(), system.dimension, 32, "the gauge")
    is_plain = all(c > 0 and sum(powers) == max(powers) and sum(powers) % 2 == 0 for powers, c in terms(size))
    require(is_plain, "the gauge is not a sum of even powers of single states")
    if not free:
        return True
    size += sum(system.ring.gen(axis) ** 2 for axis in free - variables_of([size]))
    orders = _orders(system, domain, {axis: Fraction(1, int(size.degrees()[axis])) for axis in free})
    growth = system.diffusion_generator(size)
    for jump in system.jumps:
        if _order(jump.rate, orders) > 0:  # at a bounded rate there are only finitely many
            growth += jump.rate * (landed(system, jump.size, size) - size)

    def is_bounded_above(poly: Poly) -> bool:
        return all(interval(poly, box)[1] is not None for box in boxes)

    fast = [(powers, value) for powers, value in terms(growth) if _monomial_order(powers, orders) > 1]
    damping = [powers for powers, c in fast if is_bounded_above(system.ring.from_dict({powers: c}))]

    def is_outweighed(powers: tuple[int, ...]) -> bool:
        axis, *others = (axis for axis, k in enumerate(powers) if k and orders[axis])
        strongest = max((each[axis] for each in damping if sum(each) == each[axis]), default=0)
        return axis in free and not others and strongest > powers[axis]

    return all(powers in damping or is_outweighed(powers) for powers, _ in fast)


def keeps_sign(system: System, domain: Region, g: Poly, strictly: bool = False) -> bool:
    """True proves that g >= 0 (or g > 0) lasts within the domain, for a polynomial g of states and time.

    The drift of g is r g + h with h >= 0, its variance is s g (or s g^2), and r and s are locally bounded.
    A jump takes g to c g + h with a constant c > 0.
    """
    spread, rest = divmod(system.covariation(g, g), g * g if strictly else g)
    if not rest.is_zero():
        return False
    rate, push = divmod(system.diffusion_generator(g), g)
    jumps = [divmod(landed(system, jump.size, g), g) for jump in system.jumps]
    boxes, orders = boxes_of(system, domain), _orders(system, domain, {})
    return (
        all(_order(poly, orders) == 0 for poly in (spread, rate, *(jump.rate for jump in system.jumps)))
        and all(factor.is_constant() and constant_term(factor) > 0 for factor, _ in jumps)
        and all(is_nonnegative(poly, boxes) for poly in (push, *(shift for _, shift in jumps)))
    )


def is_determined(system: System) -> bool:
    """True proves that the start, inputs and noise fix the path: the coefficients are locally Lipschitz.

    For one state that need only hold of the variance, by the theorem of Yamada and Watanabe.
    """
    states = set(range(system.dimension))

    def moves(poly: Poly) -> bool:
        return bool(reached(system, [poly]) & states)

    def is_lipschitz(term: Term) -> bool:
        is_positive = (interval(term.argument, anywhere(system))[0] or 0) > 0
        return term.function in _LOCALLY_LIPSCHITZ or (term.function in ("sqrt", "power") and is_positive)

    rough = (term for term in system.terms if not is_lipschitz(term))
    if any(term.function == "sign" or moves(term.argument) for term in rough):
        return False
    if system.dimension == 1 or not any(moves(entry) for row in system.covariance for entry in row):
        return True
    channels = system.channels or ()
    return all(c.weight.is_constant() and constant_term(c.weight) >= 0 for c in channels) and all(
        entry
        == sum((c.weight * c.direction[i] * c.direction[j] for c in channels if c.direction[i]), entry * 0)
        for i, row in enumerate(system.covariance)
        for j, entry in enumerate(row)
    )


def _orders(system: System, domain: Region, free: dict[int, Fraction]) -> list[Order]:
    """For each variable v of the ring, a k with |v| <= C (1 + V)^k on the domain, over a bounded time."""
    orders: list[Order] = [free.get(axis, Fraction(0)) for axis in range(system.dimension + 1)]
    orders += [Fraction(0)] * len(system.disturbances) + [inf] * len(system.draws)
    first, boxes = len(orders), boxes_of(system, domain)
    for term in system.terms:
        inner, exponent = _order(term.argument, orders), Fraction(str(term.exponent or 1))
        is_number = min(reached(system, [term.argument]), default=first) >= first
        if term.function in _BOUNDED or is_number or all(None not in box[len(orders)] for box in boxes):
            orders.append(Fraction(0))
        elif term.function in ("reciprocal", "log") or exponent < 0:
            is_apart = _is_apart_from_zero(system, domain, term.argument)
            orders.append(inf if not is_apart else inner if term.function == "log" else Fraction(0))
        elif term.function in ("abs", "sqrt", "power"):
            orders.append(inner * (Fraction(1, 2) if term.function == "sqrt" else exponent))
        else:
            orders.append(inf if inner or term.function != "exp" else Fraction(0))
    return orders


def _is_apart_from_zero(system: System, domain: Region, poly: Poly) -> bool:
    box = anywhere(system)
    return all(shrink(box, (*closure(piece), Constraint(poly, "=="))) is None for piece in domain)


def _order(poly: Poly, orders: list[Order]) -> Order:
    return max((_monomial_order(powers, orders) for powers, _ in terms(poly)), default=Fraction(0))


def _monomial_order(powers: tuple[int, ...], orders: list[Order]) -> Order:
    return sum((k * order for k, order in zip(powers, orders, strict=False) if k), Fraction(0))
