"""Small ways to write a spec in a test, and to compare its polynomials with SymPy."""

from dataclasses import replace
from pathlib import Path

import pytest
import sympy

from sdeverify.advice.reading import build_problem
from sdeverify.core.model.polynomial import terms
from sdeverify.core.spec import Overrides, SpecError, read_documents

ROOT = Path(__file__).parents[3]
SHIPPED = sorted([*ROOT.glob("specs/**/*.yaml"), *ROOT.glob("benchmarks/corpus/specs/*.yaml")])
LINE = {"variables": "[x]", "drift": "[-x]", "initial": "x == 0", "unsafe": "x >= 2"}
PLANE = {"variables": "[x, y]", "drift": "[y, -x]", "initial": "{x: 0, y: 0}"}


def text_of(**keys):
    """A one-state spec with some keys replaced by YAML text, or dropped by None."""
    return "".join(f"{key}: {value}\n" for key, value in (LINE | keys).items() if value is not None)


def read(source, **overrides):
    [document] = read_documents(source.encode() if isinstance(source, str) else source, "model.yaml")
    return build_problem(document, Overrides(**overrides))


def line(**keys):
    return read(text_of(**keys))


def plane(**keys):
    return line(**PLANE | keys)


def refusal(build, *arguments, **keys):
    with pytest.raises(SpecError) as caught:
        build(*arguments, **keys)
    return caught.value


def meaning(problem):
    return replace(problem, text="", path=None)


def symbolic(problem, poly):
    """A polynomial of the system as a SymPy expression, with each term written out."""
    system = problem.system
    names = [*problem.variables, "t", *(each.name for each in system.disturbances + system.draws)]
    return written_out(poly, names, system.terms)


def written_out(poly, names, its_terms):
    images = [sympy.Symbol(name) for name in names]

    def convert(poly):
        return sympy.Add(
            *(
                sympy.Rational(str(value)) * sympy.Mul(*(images[i] ** p for i, p in enumerate(powers) if p))
                for powers, value in terms(poly)
            )
        )

    special = {"pi": lambda _: sympy.pi, "reciprocal": lambda argument: 1 / argument, "abs": sympy.Abs}
    for term in its_terms:
        if term.function == "power":
            images.append(convert(term.argument) ** sympy.Rational(str(term.exponent)))
        else:
            images.append(
                (special.get(term.function) or getattr(sympy, term.function))(convert(term.argument))
            )
    return convert(poly)


def regions(sets):
    return [region for region in vars(sets).values() if region is not None]
