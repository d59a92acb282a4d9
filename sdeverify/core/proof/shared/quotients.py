"""Quotients such as x / sqrt(x^2 + y^2), which stay bounded where their denominator vanishes."""

from collections.abc import Mapping

from flint import fmpq

from sdeverify.core.model.polynomial import Poly, Rational, terms, variables_of
from sdeverify.core.model.system import Term


def least_multiple(square: Poly, line: Poly) -> Rational | None:
    """The least c with line^2 <= c square everywhere, by completing squares. None if there is none."""
    if square.total_degree() > 2 or line.total_degree() > 1:
        return None
    place = {slot: k for k, slot in enumerate(sorted(variables_of([square, line])))}
    size = len(place) + 1  # the last coordinate is the constant 1

    def places(powers: tuple[int, ...]) -> list[int]:
        return [*(place[slot] for slot, power in enumerate(powers) for _ in range(power)), size - 1, size - 1]

    matrix, vector = [[fmpq(0)] * size for _ in range(size)], [fmpq(0)] * size
    for powers, value in terms(square):
        i, j = places(powers)[:2]
        matrix[i][j] += value / 2
        matrix[j][i] += value / 2
    for powers, value in terms(line):
        vector[places(powers)[0]] = value
    multiple = fmpq(0)
    for k, row in enumerate(matrix):
        if not row[k] > 0:
            if any(row[k:]) or vector[k]:
                return None
            continue
        multiple += vector[k] ** 2 / row[k]
        for i in range(k + 1, size):
            share = row[i] / row[k]
            matrix[i][:] = [own - share * other for own, other in zip(matrix[i], row, strict=True)]
            vector[i] -= share * vector[k]
    return multiple


def _cancelled(poly: Poly, numbered: Mapping[int, Term]) -> Poly:
    """Where a polynomial divides all that is divided by it, the quotient has its limit at the zeros."""
    for slot in sorted(variables_of([poly]) & numbered.keys()):
        below = numbered[slot].argument
        if numbered[slot].function == "reciprocal" and not variables_of([below]) & numbered.keys():
            above, rest = divmod(poly, poly.context().gen(slot))
            quotient, remainder = divmod(above, below)
            poly = poly if remainder or slot in variables_of([above]) else rest + quotient
    return poly


def bounded_quotients(poly: Poly, numbered: Mapping[int, Term]) -> tuple[Poly, list[tuple[Poly, Rational]]]:
    """What is left of the polynomial, and its parts line sqrt(q) / q, each with a bound on its square."""
    poly = _cancelled(poly, numbered)
    found, ring, used = [], poly.context(), sorted(variables_of([poly]) & numbered.keys())
    for root in (slot for slot in used if numbered[slot].function == "sqrt"):
        square = numbered[root].argument
        for inverse in (slot for slot in used if numbered[slot].function == "reciprocal"):
            if numbered[inverse].argument != square or variables_of([square]) & numbered.keys():
                continue
            own = {
                powers: value
                for powers, value in terms(poly)
                if powers[root] == powers[inverse] == 1 and sum(powers[slot] for slot in used) == 2
            }
            part = ring.from_dict(own)
            multiple = least_multiple(square, part / (ring.gen(root) * ring.gen(inverse))) if own else None
            if multiple is not None:
                poly -= part
                found.append((part, multiple))
    return poly, found
