"""Where the terms of a system or of a geometry stand in its ring, and what they depend on."""

from collections.abc import Iterable
from typing import Protocol

from sdeverify.core.model.polynomial import Poly, variables_of
from sdeverify.core.model.system import Term

# Defined and continuous for every argument.
_CONTINUOUS = ("sin", "cos", "exp", "tanh", "pi", "abs", "atan", "erf")


class HasTerms(Protocol):
    """The owner of a ring, whose last variables are its terms."""

    @property
    def terms(self) -> tuple[Term, ...]: ...


def numbered_terms(owner: HasTerms) -> dict[int, Term]:
    terms = owner.terms
    return dict(enumerate(terms, terms[0].argument.context().nvars() - len(terms))) if terms else {}


def reached(owner: HasTerms, polys: Iterable[Poly]) -> set[int]:
    """The variables that these polynomials use, also through the arguments of terms."""
    used = variables_of(polys)
    for slot, term in reversed(numbered_terms(owner).items()):
        if slot in used:
            used |= variables_of([term.argument])
    return used


def depends_on(owner: HasTerms, polys: Iterable[Poly]) -> set[int]:
    """Those of the variables that they reach which are no terms."""
    return reached(owner, polys) - numbered_terms(owner).keys()


def broken_terms(owner: HasTerms) -> list[int]:
    """The terms that need not be continuous along a path: they may step, have a pole, or be undefined."""
    broken: list[int] = []
    for slot, term in numbered_terms(owner).items():
        may_break = term.function not in _CONTINUOUS and depends_on(owner, [term.argument])
        if may_break or term.function == "sign" or variables_of([term.argument]).intersection(broken):
            broken.append(slot)
    return broken
