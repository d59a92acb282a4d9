"""The exact check that a polynomial stays close to a non-polynomial term on a box, by Taylor models."""

from collections.abc import Sequence
from dataclasses import dataclass

from flint import arb, arb_series, fmpq

from sdeverify.core.model.boxes import Box, finite
from sdeverify.core.model.intervals import term_range
from sdeverify.core.model.polynomial import Poly, Rational, constant_term, terms, variables_of
from sdeverify.core.model.system import System, Term
from sdeverify.core.proof.errors import require
from sdeverify.core.proof.shared.arithmetic import composed
from sdeverify.core.proof.shared.balls import above, dyadic
from sdeverify.core.proof.shared.work import spend

_ORDER = 6
_MAX_BOXES = 20_000
BOUNDED_BY_ONE = ("sin", "cos", "tanh", "erf", "sign")


@dataclass(frozen=True)
class Enclosure:
    """On one cell, a non-polynomial term is within `error` of `poly`."""

    poly: Poly
    error: Rational


def check_enclosures(
    system: System, enclosures: Sequence[Enclosure], box: Box, known: set[str] | None = None
) -> None:
    """Returning proves that each term is defined on the box, and within its enclosure there.

    `box` has the ranges of the states, time, the disturbances and the draws. `known` collects what is proved,
    for other cells of the same system.
    """
    known = set() if known is None else known
    for index, (term, enclosure) in enumerate(zip(system.terms, enclosures, strict=True)):
        require(enclosure.poly.context() == system.ring, "an enclosure has the wrong number of variables")
        require(variables_of([enclosure.poly]) <= set(range(system.dimension + 1)), "an enclosure has inputs")
        if term.function in BOUNDED_BY_ONE and enclosure.poly.is_zero() and enclosure.error >= 1:
            continue
        needed, axes = dependencies(system, index)
        axes |= variables_of([enclosure.poly])
        require(all(None not in box[axis] for axis in axes), f"{term.text} needs a bounded region")
        pending = [({axis: finite(box[axis]) for axis in sorted(axes)}, 0)]
        if (claim := str((index, enclosure, pending))) in known:
            continue
        for _ in range(_MAX_BOXES):
            part, depth = pending.pop()
            if not _is_close(system, needed, enclosure, part):
                require(part and depth < 40 * len(part), f"{term.text} is not within its enclosure")
                axis = list(part)[depth % len(part)]
                low, high = part[axis]
                middle = (low + high) / 2
                pending += [({**part, axis: half}, depth + 1) for half in ((low, middle), (middle, high))]
            if not pending:
                break
        require(not pending, f"{term.text} is not shown to be within its enclosure")
        known.add(claim)


def dependencies(system: System, index: int) -> tuple[list[int], set[int]]:
    """The terms that this one is built from, itself last, and the other variables that they use."""
    first = system.ring.nvars() - len(system.terms)
    used = {first + index}
    for slot in range(first + index, first - 1, -1):
        if slot in used:
            used |= variables_of([system.terms[slot - first].argument])
    return sorted(slot - first for slot in used if slot >= first), {axis for axis in used if axis < first}


def _is_close(
    system: System, needed: list[int], enclosure: Enclosure, part: dict[int, tuple[Rational, Rational]]
) -> bool:
    """Every variable below ranges over [-1, 1]; a term's own variable carries its model's error."""
    variables = system.ring.gens()
    spend((300 + 100 * len(part) ** 2) * len(needed))
    images = list(variables)
    for axis, (low, high) in part.items():
        images[axis] = (low + high) / 2 + (high - low) / 2 * variables[axis]
    for index in needed:
        term, slot = system.terms[index], len(variables) - len(system.terms) + index
        model = _taylor_model(term, composed(term.argument, images))
        if model is None:
            return False
        images[slot] = model[0] + model[1] * variables[slot]
    return bool(_size(images[slot] - composed(enclosure.poly, images)) <= enclosure.error)


def _taylor_model(term: Term, argument: Poly) -> tuple[Poly, Rational] | None:
    """f(c + h) = sum of f_k(c) h^k, with Lagrange's remainder. None where f may be undefined."""
    centre = constant_term(argument)
    step, dropped = _truncate(argument - centre)
    reach = _size(step) + dropped
    coefficients = _series(term, arb(centre))
    over_range = _series(term, arb(centre - reach).union(arb(centre + reach)))
    if coefficients is None or over_range is None:
        # At a kink, or at the edge of its domain, the function has a range but no series.
        low, high = term_range(term, (centre - reach, centre + reach)) or (None, None)
        if low is None or high is None:
            return None
        return argument.context().constant((low + high) / 2), (high - low) / 2
    error = abs(over_range[_ORDER]) * reach**_ORDER + abs(over_range[1]) * dropped
    total, power = argument.context().constant(0), argument.context().constant(1)
    for k, coefficient in enumerate(coefficients[:_ORDER]):
        total += dyadic(coefficient.mid()) * power
        error += coefficient.rad() * reach**k
        power *= step
    total, dropped = _truncate(total)
    return (total, above(error) + dropped) if error < 1e100 else None


def _series(term: Term, at: arb) -> list[arb] | None:
    """The Taylor coefficients of the term's function, for every point of the ball."""
    function, side = term.function, 1 if at.mid() > 0 else -1
    is_smooth = {
        **dict.fromkeys(("reciprocal", "abs", "sign"), side * at > 0),
        **dict.fromkeys(("log", "sqrt", "power"), at > 0),
        **dict.fromkeys(("asin", "acos"), abs(at) < 1),
    }
    if not is_smooth.get(function, True):
        return None
    x = arb_series([at, 1], prec=_ORDER + 1)
    if function in ("pi", "sign"):
        series = arb_series([arb.pi() if function == "pi" else side], prec=_ORDER + 1)
    elif function == "tanh":
        denominator = (-2 * side * x).exp() + 1
        if not denominator.coeffs()[0] > 0:
            return None
        series = side * (2 * denominator.inv() - 1)
    elif function == "power":
        series = (x.log() * arb(term.exponent)).exp()
    else:
        series = (
            side * x if function == "abs" else getattr(x, "inv" if function == "reciprocal" else function)()
        )
    require(series.prec > _ORDER, "another thread has lowered flint's cap on series")
    coefficients = [*series.coeffs(), *[arb(0)] * (_ORDER + 1)][: _ORDER + 1]
    return coefficients if all(abs(value) < 1e100 for value in coefficients) else None


def _truncate(poly: Poly) -> tuple[Poly, Rational]:
    kept = poly.context().from_dict({powers: value for powers, value in terms(poly) if sum(powers) <= _ORDER})
    return kept, _size(poly - kept)


def _size(poly: Poly) -> Rational:
    return fmpq(sum(map(abs, poly.coeffs())))
