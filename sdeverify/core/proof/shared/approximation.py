"""A polynomial that stays close to a term's function, on a range of its argument."""

from dataclasses import dataclass, replace

from flint import fmpq

from sdeverify.core.model.polynomial import Poly, Rational, ring
from sdeverify.core.model.system import System, Term
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.fields import fraction, polynomial, record
from sdeverify.core.proof.shared import arithmetic
from sdeverify.core.proof.shared.enclosure import Enclosure, check_enclosures


@dataclass(frozen=True)
class Approximation:
    """A term's argument lies from `low` to `high`, and there the term is within `error` of `poly` of it."""

    low: Rational
    high: Rational
    poly: Poly
    error: Rational


read_approximation = record(Approximation, low=fraction, high=fraction, poly=polynomial, error=fraction)


def check_approximation(term: Term, approximation: Approximation) -> None:
    """Returning proves that the term's function is defined on the range, and within the error there."""
    require(approximation.poly.context() == ring(1), "an approximation has more than one variable")
    x, zero = ring(3).gens()[0], ring(3).constant(0)
    alone = System((zero,), ((zero,),), terms=(replace(term, argument=x),))
    enclosure = Enclosure(arithmetic.composed(approximation.poly, [x]), approximation.error)
    check_enclosures(alone, [enclosure], ((approximation.low, approximation.high), (fmpq(0), fmpq(0))))
