"""Every limit on a spec. docs/spec.md lists them."""

from sdeverify.core.spec.errors import Refusal

MAX_FILE_BYTES = 16_000_000
MAX_DOCUMENTS = 100_000
MAX_CHARACTERS = 200_000  # of one spec, also once its aliases are written out
MAX_VALUES = 10_000  # YAML values of one spec, aliases written out
MAX_ALIASES = 1_000
MAX_NESTING = 32  # of YAML collections, and of brackets in an expression

MAX_EXPRESSION_CHARACTERS = 20_000
MAX_NAME_CHARACTERS = 100
MAX_LITERAL_DIGITS = 300
MAX_DIGITS = 1_000  # of a computed numerator or denominator
MAX_MAGNITUDE = 300  # numbers stay within 10^300, so that the search can hold them as floats
MAX_DEGREE = 100
MAX_MONOMIALS = 10_000  # of one expanded polynomial
MAX_PRODUCTS = 100_000  # pairs of monomials in one multiplication

MAX_VARIABLES = 64  # ranged parameters included
MAX_PARAMETERS = 1_000
MAX_DEFINITIONS = 1_000
MAX_MATRIX_SIDE = 256
MAX_DISTURBANCES = 16
MAX_NOISES = 256
MAX_JUMPS = 64
MAX_DRAWS = 64
MAX_TERMS = 128  # distinct square roots, absolute values, denominators and function values

MAX_PIECES = 256
MAX_CONSTRAINTS = 512  # of one piece
MAX_CERTIFICATE_DEGREE = 40
MAX_RATE_SIZE = 16

MAX_WORK = 1_000_000  # steps of arithmetic for one spec, each of the order of a microsecond


class Budget:
    """Counts steps rather than seconds, so that a spec is accepted or refused alike on every machine."""

    def __init__(self) -> None:
        self._left = MAX_WORK

    def spend(self, steps: int) -> None:
        self._left -= steps
        if self._left < 0:
            raise Refusal(f"the spec is too large: expanding it takes over {MAX_WORK:,} steps, the limit")
