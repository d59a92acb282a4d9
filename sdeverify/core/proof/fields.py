"""The values of a certificate file as JSON, and readers that refuse what is malformed or past a limit."""

import re
from collections.abc import Callable, Mapping
from dataclasses import MISSING, fields, is_dataclass
from math import lcm
from typing import Any, TypeAlias

from flint import fmpq, fmpq_mpoly

from sdeverify.core.model.polynomial import Poly, Rational, ring, terms
from sdeverify.core.proof import errors
from sdeverify.core.proof.errors import MalformedCertificate

_RATIONAL = re.compile(rf"(-?[0-9]{{1,{errors.MAX_DIGITS}}})(?:/([1-9][0-9]{{0,{errors.MAX_DIGITS}}}))?")

Reader: TypeAlias = Callable[[Any], Any]


def plain(value: Any) -> Any:
    """JSON data for a part of a certificate. Fields at their default are left out."""
    if isinstance(value, fmpq):
        return str(value)
    if isinstance(value, fmpq_mpoly):
        return {
            "variables": value.context().nvars(),
            "terms": [[*powers, str(c)] for powers, c in terms(value)],
        }
    if is_dataclass(value):
        items = ((field, getattr(value, field.name)) for field in fields(value))
        tag = {"evidence": kind} if (kind := getattr(value, "evidence", "sos")) != "sos" else {}
        return tag | {f.name: plain(item) for f, item in items if f.default is MISSING or item != f.default}
    if isinstance(value, Mapping):
        return {k if isinstance(k, str) else ",".join(map(str, k)): plain(item) for k, item in value.items()}
    if isinstance(value, tuple):
        return value if value and type(value[0]) is int else [plain(item) for item in value]
    return value


def expect(condition: object, problem: str) -> None:
    if not condition:
        raise MalformedCertificate(f"not a certificate: {problem}")


def fraction(value: Any) -> Rational:
    match = _RATIONAL.fullmatch(value) if isinstance(value, str) else None
    if match is None:
        raise MalformedCertificate(f"not a certificate: {value!r:.40} is not a fraction of allowed length")
    return fmpq(int(match[1]), int(match[2] or 1))


def text(value: Any) -> str:
    expect(isinstance(value, str), "expected text")
    return str(value)


def integer(value: Any) -> int:
    expect(type(value) is int, "expected an integer")
    return int(value)


def double_sized(value: Any) -> Rational:
    """Short, and within the range of a double."""
    number = fraction(value)
    expect(max(abs(number.p), number.q) < 2**330, "a number that is checked in doubles has over 330 bits")
    return number


def integers(value: Any) -> tuple[int, ...]:
    expect(
        isinstance(value, list) and len(value) <= errors.MAX_BASIS, "a list of integers is too long or none"
    )
    expect(set(map(type, value)) <= {int}, "a list of integers holds something else")
    return tuple(value)


def exponents(value: Any) -> tuple[int, ...]:
    powers = integers(value)
    expect(
        min(powers, default=0) >= 0 and sum(powers) <= errors.MAX_DEGREE,
        f"a degree is not 0 to {errors.MAX_DEGREE}",
    )
    return powers


def polynomial(value: Any) -> Poly:
    expect(isinstance(value, dict) and set(value) == {"variables", "terms"}, "a polynomial is malformed")
    size, listed = value["variables"], value["terms"]
    expect(type(size) is int and 0 < size <= errors.MAX_VARIABLES, f"over {errors.MAX_VARIABLES} variables")
    expect(isinstance(listed, list) and len(listed) <= errors.MAX_TERMS, f"over {errors.MAX_TERMS} terms")
    expect(all(isinstance(term, list) and len(term) == size + 1 for term in listed), "a term is malformed")
    coefficients = {exponents(term[:-1]): fraction(term[-1]) for term in listed}
    expect(len(coefficients) == len(listed), "a polynomial repeats a term")
    common = 1  # flint keeps one denominator for all terms
    for number in coefficients.values():
        common = lcm(common, int(number.q))
        expect(
            common.bit_length() * len(listed) <= errors.MAX_POLYNOMIAL_BITS,
            "a polynomial's denominators are too long",
        )
    return ring(size).from_dict(coefficients)


def one_of(*choices: object) -> Reader:
    def read(value: Any) -> Any:
        expect(any(value == c and type(value) is type(c) for c in choices), f"expected one of {choices}")
        return value

    return read


def optional(item: Reader) -> Reader:
    return lambda value: None if value is None else item(value)


def list_of(item: Reader, least: int = 0, most: int = errors.MAX_BASIS) -> Reader:
    def read(value: Any) -> tuple[Any, ...]:
        expect(isinstance(value, list) and least <= len(value) <= most, f"expected {least} to {most} items")
        return tuple(map(item, value))

    return read


def table_of(item: Reader, key: Reader = str) -> Reader:
    def read(value: Any) -> dict[Any, Any]:
        expect(isinstance(value, dict), "expected an object")
        return {key(name): item(entry) for name, entry in value.items()}

    return read


def record(kind: type, **readers: Reader) -> Reader:
    required = {f.name for f in fields(kind) if f.default is MISSING and f.default_factory is MISSING}

    def read(value: Any) -> Any:
        fits = isinstance(value, dict) and required <= set(value) <= set(readers)
        expect(
            fits, f"a {kind.__name__} needs the fields {sorted(required)}, and allows only {list(readers)}"
        )
        return kind(**{name: readers[name](item) for name, item in value.items()})

    return read


fractions, polynomials = list_of(fraction), list_of(polynomial)
