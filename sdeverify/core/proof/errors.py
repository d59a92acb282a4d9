"""How a certificate fails, and the limits on its size."""

MAX_CERTIFICATE_BYTES = 32_000_000
MAX_BRACKETS = 500_000
MAX_VALUES = 4_000_000
MAX_DIGITS = 4_000
MAX_VARIABLES = 200
MAX_DEGREE = 64
MAX_TERMS = 200_000
MAX_POLYNOMIAL_BITS = 40_000_000
MAX_BASIS = 1_000
MAX_CELLS = 4_096
MAX_PIECES = 4_096
MAX_CORNER_INPUTS = 8


class MalformedCertificate(ValueError):
    """The file is not a certificate, or is past a limit."""


class Rejected(Exception):
    """The certificate does not prove its claim. This says nothing about whether the claim is true."""


def require(condition: object, reason: str) -> None:
    if not condition:
        raise Rejected(reason)
