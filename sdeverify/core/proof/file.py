"""The certificate file: an upper and a lower proof, each of any kind of evidence."""

import json
from dataclasses import dataclass

from sdeverify.core.proof import errors
from sdeverify.core.proof.errors import MalformedCertificate
from sdeverify.core.proof.evidence import KINDS, Proof, read_proof
from sdeverify.core.proof.fields import expect, plain

FORMATS = (1, 2)
_KIND = "sdeverify certificate"
_NEWER_FIELDS = ('"evidence":', '"noise_ceiling":')  # a reader of format 1 does not know them


@dataclass(frozen=True)
class Certificate:
    upper: Proof | None = None
    lower: Proof | None = None


def part_text(part: Proof) -> str:
    return json.dumps(plain(part), separators=(",", ":"))


def certificate_text(upper: str | None, lower: str | None, least: int = 1) -> str:
    """The file for the texts of an upper and a lower proof, in the oldest format that can hold them."""
    version = 2 if any(field in text for text in (upper, lower) if text for field in _NEWER_FIELDS) else least
    return (
        f'{{"kind":"{_KIND}","format":{version},\n"upper":{upper or "null"},\n"lower":{lower or "null"}}}\n'
    )


def read_certificate(text: str) -> Certificate:
    expect(len(text) <= errors.MAX_CERTIFICATE_BYTES, f"it is over {errors.MAX_CERTIFICATE_BYTES} bytes")
    expect(
        text.count("[") + text.count("{") <= errors.MAX_BRACKETS, f"it has over {errors.MAX_BRACKETS} lists"
    )
    expect(text.count(",") + text.count('"') <= errors.MAX_VALUES, f"it has over {errors.MAX_VALUES} values")
    try:
        document = json.loads(text.removeprefix("\ufeff"))
    except (ValueError, RecursionError) as error:
        raise MalformedCertificate(f"not a certificate: it is not JSON ({error})") from None
    expect(isinstance(document, dict) and document.pop("kind", None) == _KIND, f'its "kind" is not "{_KIND}"')
    version = document.pop("format", None)
    is_known = type(version) is int and version in FORMATS
    expect(is_known, f"it has format {version!r:.20}, and this release reads formats 1 to {FORMATS[-1]}")
    expect(set(document) <= {"upper", "lower"}, "it allows only the fields kind, format, upper and lower")
    upper, lower = document.get("upper"), document.get("lower")
    certificate = Certificate(
        None if upper is None else read_proof("upper", upper),
        None if lower is None else read_proof("lower", lower),
    )
    for part in (certificate.upper, certificate.lower):
        expect(part is None or KINDS[part.evidence] <= version, f"its evidence is not of format {version}")
    return certificate
