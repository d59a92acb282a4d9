"""Splits a nearly linear drift into an affine one and functions of single affine forms."""

from dataclasses import replace
from typing import NamedTuple

from flint import fmpq

from sdeverify.core.model.polynomial import Poly, terms, variables_of
from sdeverify.core.model.system import System
from sdeverify.core.proof.gaussian.affine import Expander
from sdeverify.core.proof.gaussian.certificate import MAX_POWER, Part
from sdeverify.core.proof.gaussian.linear import MAX_PARTS, system_expander

_MAX_MONOMIALS = 200  # of one row's drift
_MAX_SHARES = 40  # of one row's drift


class _Share(NamedTuple):
    """`coefficient` times `function`, which is a power of the form or a term of it."""

    coefficient: Poly
    function: Poly
    form: Poly
    power: int = 1
    term: int | None = None


def split(system: System) -> tuple[Part, ...] | None:
    """The nonlinear parts, with no ranges yet. None if what is left would not be affine."""
    expander, zeros = system_expander(system), (system.ring.constant(0),) * system.dimension
    parts: dict[str, Part] = {}
    for row, drift in enumerate(system.drift):
        shares = _shares(system, expander, drift)
        if shares is None or len(parts) > MAX_PARTS:
            return None
        for coefficient, function, form, power, term in shares:
            part = parts.get(str(function), Part(form, zeros, fmpq(0), fmpq(0), fmpq(0), power, term))
            column = tuple(entry + coefficient if i == row else entry for i, entry in enumerate(part.column))
            parts[str(function)] = replace(part, column=column)
    return tuple(parts.values()) if len(parts) <= MAX_PARTS else None


def _shares(system: System, expander: Expander, drift: Poly) -> list[_Share] | None:
    shares: list[_Share] = []
    while expander.try_expand(drift) is None:
        if len(drift) > _MAX_MONOMIALS:
            return None
        monomials = (system.ring.from_dict({powers: value}) for powers, value in terms(drift))
        nonlinear = [monomial for monomial in monomials if expander.try_expand(monomial) is None]
        found = _leading_shares(system, expander, drift, max(nonlinear, key=_rank)) if nonlinear else []
        shares += found
        if not found or len(shares) > _MAX_SHARES:
            return None
        for share in found:
            drift = drift - share.coefficient * share.function
    return shares


def _rank(monomial: Poly) -> tuple[int, int, int]:
    """Mixed monomials go first, since the power that covers one brings pure ones with it."""
    return monomial.total_degree(), len(variables_of([monomial])), max(monomial.degrees())


def _leading_shares(system: System, expander: Expander, drift: Poly, monomial: Poly) -> list[_Share]:
    """Shares whose sum has this monomial of the drift, or none."""
    ring, degrees, states = system.ring, monomial.degrees(), set(range(system.dimension))
    moving = [
        i for i in sorted(variables_of([monomial])) if set(expander.try_expand(ring.gen(i)) or [0]) != {()}
    ]
    coefficient, power = monomial, int(sum(degrees[i] for i in moving))
    for i in moving:
        coefficient = coefficient / ring.gen(i) ** degrees[i]
    x, y = ring.gen(moving[0]), ring.gen(moving[-1])
    if not set(moving) <= states:
        term = moving[0] - ring.nvars() + len(system.terms)
        if power > 1 or term < 0:
            return []
        form = system.terms[term].argument
        is_affine = form.total_degree() == 1 and variables_of([form]) <= states
        return [_Share(coefficient, x, form, term=term)] if is_affine else []
    if len(moving) > 2 or power > MAX_POWER:
        return []
    if len(moving) == 1:
        return [_Share(coefficient, x**power, x, power)]
    if power == 2:
        return [_Share(sign * coefficient / 4, (x + sign * y) ** 2, x + sign * y, 2) for sign in (1, -1)]
    # In c (x + r y)^n, the coefficients of x^(n-1) y and x^(n-2) y^2 give r and then c.
    unit = coefficient / coefficient.leading_coefficient()
    first, second = (drift[(unit * x ** (power - k) * y**k).monoms()[0]] for k in (1, 2))
    if first == 0 or second == 0:
        return []
    ratio = 2 * second / ((power - 1) * first)
    return [_Share(unit * first / (power * ratio), (x + ratio * y) ** power, x + ratio * y, power)]
