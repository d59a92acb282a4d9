"""The certificate file: JSON that mirrors the classes of `certificate.py` field by field."""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import MISSING, fields, is_dataclass
from typing import Any, TypeAlias

from flint import fmpq, fmpq_mpoly

from sdeverify.model.polynomial import Poly, Rational, ring, terms
from sdeverify.proof import errors
from sdeverify.proof.certificate import (
    Barrier,
    Certificate,
    Contact,
    Coordinates,
    Enclosure,
    Grid,
    LowerProof,
    Multiplier,
    Patch,
    Positivity,
    Recurrence,
    UpperProof,
    View,
)
from sdeverify.proof.errors import MalformedCertificate

FORMAT = 1
_KIND = "sdeverify certificate"
_RATIONAL = re.compile(rf"(-?[0-9]{{1,{errors.MAX_DIGITS}}})(?:/([1-9][0-9]{{0,{errors.MAX_DIGITS}}}))?")

Reader: TypeAlias = Callable[[Any], Any]


def part_text(part: UpperProof | LowerProof) -> str:
    return json.dumps(_plain(part), separators=(",", ":"))


def certificate_text(upper: str | None, lower: str | None) -> str:
    """The file for the texts of an upper and a lower proof."""
    return f'{{"kind":"{_KIND}","format":{FORMAT},\n"upper":{upper or "null"},\n"lower":{lower or "null"}}}\n'


def write_certificate(certificate: Certificate) -> str:
    upper, lower = (part_text(part) if part else None for part in (certificate.upper, certificate.lower))
    return certificate_text(upper, lower)


def read_certificate(text: str) -> Certificate:
    _expect(len(text) <= errors.MAX_CERTIFICATE_BYTES, f"it is over {errors.MAX_CERTIFICATE_BYTES} bytes")
    _expect(
        text.count("[") + text.count("{") <= errors.MAX_BRACKETS, f"it has over {errors.MAX_BRACKETS} lists"
    )
    _expect(text.count(",") + text.count('"') <= errors.MAX_VALUES, f"it has over {errors.MAX_VALUES} values")
    try:
        document = json.loads(text.removeprefix("\ufeff"))
    except (ValueError, RecursionError) as error:
        raise MalformedCertificate(f"not a certificate: it is not JSON ({error})") from None
    _expect(
        isinstance(document, dict) and document.pop("kind", None) == _KIND, f'its "kind" is not "{_KIND}"'
    )
    version = document.pop("format", None)
    _expect(version == FORMAT, f"it has format {version!r:.20}, and this release reads format {FORMAT}")
    certificate: Certificate = _certificate(document)
    return certificate


def _plain(value: Any) -> Any:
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
        return {f.name: _plain(item) for f, item in items if f.default is MISSING or item != f.default}
    if isinstance(value, Mapping):
        return {k if isinstance(k, str) else ",".join(map(str, k)): _plain(item) for k, item in value.items()}
    if isinstance(value, tuple):
        return value if value and type(value[0]) is int else [_plain(item) for item in value]
    return value


def _expect(condition: object, problem: str) -> None:
    if not condition:
        raise MalformedCertificate(f"not a certificate: {problem}")


def _rational(value: Any) -> Rational:
    match = _RATIONAL.fullmatch(value) if isinstance(value, str) else None
    if match is None:
        raise MalformedCertificate(f"not a certificate: {value!r:.40} is not a fraction of allowed length")
    return fmpq(int(match[1]), int(match[2] or 1))


def _integers(value: Any) -> tuple[int, ...]:
    _expect(
        isinstance(value, list) and len(value) <= errors.MAX_BASIS, "a list of integers is too long or none"
    )
    _expect(set(map(type, value)) <= {int}, "a list of integers holds something else")
    return tuple(value)


def _exponents(value: Any) -> tuple[int, ...]:
    powers = _integers(value)
    _expect(
        min(powers, default=0) >= 0 and sum(powers) <= errors.MAX_DEGREE,
        f"a degree is not 0 to {errors.MAX_DEGREE}",
    )
    return powers


def _poly(value: Any) -> Poly:
    _expect(isinstance(value, dict) and set(value) == {"variables", "terms"}, "a polynomial is malformed")
    size, listed = value["variables"], value["terms"]
    _expect(type(size) is int and 0 < size <= errors.MAX_VARIABLES, f"over {errors.MAX_VARIABLES} variables")
    _expect(isinstance(listed, list) and len(listed) <= errors.MAX_TERMS, f"over {errors.MAX_TERMS} terms")
    _expect(all(isinstance(term, list) and len(term) == size + 1 for term in listed), "a term is malformed")
    coefficients = {_exponents(term[:-1]): _rational(term[-1]) for term in listed}
    _expect(len(coefficients) == len(listed), "a polynomial repeats a term")
    return ring(size).from_dict(coefficients)


def _one_of(*choices: object) -> Reader:
    def read(value: Any) -> Any:
        _expect(any(value == c and type(value) is type(c) for c in choices), f"expected one of {choices}")
        return value

    return read


def _optional(item: Reader) -> Reader:
    return lambda value: None if value is None else item(value)


def _list_of(item: Reader, least: int = 0, most: int = errors.MAX_BASIS) -> Reader:
    def read(value: Any) -> tuple[Any, ...]:
        _expect(isinstance(value, list) and least <= len(value) <= most, f"expected {least} to {most} items")
        return tuple(map(item, value))

    return read


def _table_of(item: Reader, key: Reader = str) -> Reader:
    def read(value: Any) -> dict[Any, Any]:
        _expect(isinstance(value, dict), "expected an object")
        return {key(name): item(entry) for name, entry in value.items()}

    return read


def _cell(name: str) -> tuple[int, ...]:
    _expect(re.fullmatch(r"[0-9]{1,4}(,[0-9]{1,4})*", name), f"{name!r:.40} does not name a cell")
    return tuple(map(int, name.split(",")))


def _record(kind: type, **readers: Reader) -> Reader:
    required = {f.name for f in fields(kind) if f.default is MISSING and f.default_factory is MISSING}

    def read(value: Any) -> Any:
        fits = isinstance(value, dict) and required <= set(value) <= set(readers)
        _expect(
            fits, f"a {kind.__name__} needs the fields {sorted(required)}, and allows only {list(readers)}"
        )
        return kind(**{name: readers[name](item) for name, item in value.items()})

    return read


_rationals, _polys = _list_of(_rational), _list_of(_poly)
_multiplier = _record(
    Multiplier,
    factors=lambda value: _list_of(int, most=8)(list(_integers(value))),
    scale=_rational,
    basis=_list_of(_exponents, least=1),
    rows=_list_of(_integers),
    weights=_list_of(_rationals),
)
_positivity = _record(
    Positivity,
    box=_list_of(_list_of(_optional(_rational), 2, 2)),
    origin=_rationals,
    scale=_rationals,
    multipliers=_list_of(_multiplier),
    empty=_one_of(True, False),
)
_patch = _record(
    Patch,
    poly=_poly,
    enclosures=_list_of(_record(Enclosure, poly=_poly, error=_rational)),
    extra_noise=_rationals,
)
_barrier = _record(
    Barrier,
    template=_one_of("polynomial", "log-polynomial", "power"),
    grid=_record(Grid, knots=_list_of(_list_of(_optional(_rational), least=2), least=2)),
    patches=_table_of(_patch, _cell),
    floor=_optional(_rational),
    contact=_optional(_record(Contact, side=_poly, push=_rational, stiffness=_rational)),
    noise_directions=_list_of(_polys),
    noise_weights=_list_of(_polys),
    tangent=_rationals,
    corner_inputs=_integers,
    proofs=_table_of(_positivity),
    **dict.fromkeys(
        ("start", "exponent", "rate", "decay", "leak_rate", "leak_level", "jump_rise"), _rational
    ),
)
_coordinates = _record(
    Coordinates, forms=_polys, drift=_polys, covariance=_list_of(_polys), constraints=_polys
)
_view = _record(
    View,
    coordinates=_optional(_coordinates),
    domain_facts=_polys,
    initial_facts=_polys,
    proofs=_table_of(_positivity),
)
_upper = _record(UpperProof, bound=_rational, view=_view, barrier=_barrier, tail=_optional(_barrier))
_recurrence = _record(
    Recurrence,
    lyapunov=_poly,
    level=_rational,
    centre=_rationals,
    weights=_rationals,
    inside=_rationals,
    proofs=_table_of(_positivity),
)
_lower = _record(
    LowerProof,
    bound=_rational,
    view=_view,
    barrier=_optional(_barrier),
    witness=_optional(_rationals),
    disturbances=_rationals,
    recurrence=_optional(_recurrence),
)
_certificate = _record(Certificate, upper=_optional(_upper), lower=_optional(_lower))
