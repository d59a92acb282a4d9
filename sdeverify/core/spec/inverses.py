"""A condition on one rising function, solved for its argument: `sqrt(x^2 + y^2) <= 2` is a polynomial set."""

from flint import fmpq

from sdeverify.core.model.polynomial import Poly, terms
from sdeverify.core.spec import functions
from sdeverify.core.spec.algebra import Algebra
from sdeverify.core.spec.errors import Refusal


def solved(algebra: Algebra, poly: Poly, states: int, is_equality: bool = False) -> list[Poly] | None:
    """If poly = a + b f(u) with constants a and b: polynomials that are all >= 0 just where it is.

    For an equality, the first is zero just where `poly` is. Where f is undefined, the condition is false.
    """
    varying = (
        [index for index in algebra.used(poly) if index not in algebra.constants] if algebra.atoms else []
    )
    if len(varying) != 1 or (atom := algebra.atoms.get(varying[0])) is None:
        return None
    exponent = fmpq(1, 2) if atom.function == "sqrt" else atom.exponent
    if atom.function not in ("exp", "log") and (exponent is None or exponent < 0):
        return None
    factor, rest = divmod(poly, algebra.ring.gen(varying[0]))
    u, side = atom.argument, algebra.known_sign(factor)
    if side is None or states in algebra.reached([u]):
        return None
    level = algebra.multiply(-rest, algebra.reciprocal(factor))
    defined = [] if atom.function == "exp" or _is_sum_of_squares(algebra, u) else [u]
    if atom.function != "log":
        if (sign := algebra.known_sign(level)) is None:
            return None
        if sign < (1 if atom.function == "exp" else 0):  # the level is below every value
            return defined if side > 0 and not is_equality else [algebra.number(-1)]
    try:
        same = [
            each.argument
            for i, each in algebra.atoms.items()
            if level == algebra.ring.gen(i) and each.function == atom.function
        ]
        if exponent is None and same:
            end = same[0]
        elif exponent is None:
            end = algebra.apply("log" if atom.function == "exp" else "exp", level)
        else:
            end = functions.power(algebra, level, algebra.number(1 / exponent))
    except Refusal:  # the end is past a limit, and the condition does as well unsolved
        return None
    return [u - end] if side > 0 else [end - u, *defined]


def _is_sum_of_squares(algebra: Algebra, poly: Poly) -> bool:
    """True proves that `poly` is never negative."""
    for index in algebra.used(poly) if poly.total_degree() == 2 else ():
        slope = poly.derivative(index)
        if (curvature := slope.derivative(index)) and curvature.leading_coefficient() > 0:
            poly = algebra.checked(poly - slope * slope / (2 * curvature.leading_coefficient()))
    return all(value > 0 and not any(power % 2 for power in powers) for powers, value in terms(poly))
