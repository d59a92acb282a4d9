"""With no horizon: all motion dies out with time, so a barrier that is held still from T on loses little."""

from collections.abc import Mapping

from flint import arb, fmpq

from sdeverify.core.model.intervals import precise
from sdeverify.core.model.polynomial import Exponents, Poly, Rational, terms, value_at, variables_of
from sdeverify.core.model.terms import numbered_terms, reached
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.shared.functions import above
from sdeverify.core.proof.spline.operators import Orders
from sdeverify.core.proof.spline.question import Question


def late_totals(
    question: Question, split: Mapping[Exponents, Mapping[Orders, Poly]], end: Rational
) -> list[Rational]:
    """The integral from `end` on of each factor of the generator but 1, which must multiply nothing."""
    system, (steady, *_) = question.system, split.values()
    spatial = [poly for part in split.values() for poly in part.values()]
    spatial += [constraint.poly for piece in question.running for constraint in piece]
    is_plain = not (system.jumps or question.problem.has_goal or system.dimension in reached(system, spatial))
    require(is_plain and all(poly.is_zero() for poly in steady.values()), "not all motion fades with time")
    with precise(64):
        return [_integral(question, powers, end) for powers in list(split)[1:]]


def _integral(question: Question, powers: Exponents, end: Rational) -> Rational:
    """The factor is at most size t^power exp(-rate t) from `end` on."""
    system, time = question.system, question.system.dimension
    size, power, rate = arb(1), fmpq(powers[time]), fmpq(0)
    for slot, disturbance in enumerate(system.disturbances, time + 1):
        size *= arb(max(-disturbance.low, disturbance.high) ** powers[slot])
    for slot, term in numbered_terms(system).items():
        if not (count := powers[slot]):
            continue
        argument, degree = term.argument, int(term.argument.total_degree())
        require(variables_of([argument]) == {time}, f"{term.text} is not shown to fade")
        exponent = {"reciprocal": fmpq(-1), "sqrt": fmpq(1, 2)}.get(term.function, term.exponent)
        if term.function == "exp" and degree == 1:
            size *= arb(count * value_at(argument, ())).exp()
            rate -= count * argument.leading_coefficient()
        elif exponent is not None and all(value > 0 for _, value in terms(argument)):
            # The argument over t^degree falls from its value at `end` to its leading coefficient.
            largest = value_at(argument, [end] * (time + 1)) / end**degree
            size *= arb(largest if exponent > 0 else argument.leading_coefficient()) ** arb(count * exponent)
            power += count * exponent * degree
        else:
            require(term.function in ("sin", "cos", "tanh"), f"{term.text} is not shown to fade")
    if rate > 0:
        return above(size * arb(rate * end).gamma_upper(arb(power + 1)) / arb(rate) ** arb(power + 1))
    require(rate == 0 and power < -1, "not all motion fades with time")
    return above(size * arb(end) ** arb(power + 1) / arb(-power - 1))
