"""The answer to a problem, as JSON and in words. A figure that is shortened is rounded outwards."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from html import escape
from typing import Any, Literal

from sdeverify.core.spec.errors import SpecError
from sdeverify.core.version import VERSION

Outcome = Literal["safe", "bounded", "unknown", "unsafe", "rejected", "error"]
EXIT_CODES: Mapping[Outcome, int] = {
    "safe": 0,
    "bounded": 0,
    "error": 2,
    "unknown": 3,
    "unsafe": 4,
    "rejected": 4,
}
INTERNAL_FAULT = 70
PLEASE_REPORT = "This is a fault of sdeverify; please report it, with the spec."
SHOWN_DIGITS = 4
NO_MATHJAX = "tex2jax_ignore mathjax_ignore"  # or a notebook would read a `$` in a spec as mathematics


@dataclass(frozen=True)
class Tail:
    """P(staying in the box up to T, and first failing later) <= alpha exp(-rate T), which is `bound`."""

    alpha: float
    rate: float
    bound: float


@dataclass(frozen=True)
class Result:
    """The best upper bound of one method, or the reason why it has none."""

    method: str
    upper_bound: float = 1.0
    template: str | None = None
    degree: int | None = None
    split_time: float | None = None
    finite_bound: float | None = None
    tail: Tail | None = None
    reason: str | None = None
    seconds: float = 0.0


@dataclass(frozen=True)
class Failure:
    """Why there is no answer. `internal` marks a fault of the tool rather than of its input."""

    message: str
    line: int | None = None
    column: int | None = None
    internal: bool | None = None


@dataclass(frozen=True)
class Verdict:
    """Plain data, so it can cross between processes. `proof` is the text of the certificate file."""

    name: str
    verdict: Outcome
    spec: str | None = None
    upper_bound: float = 1.0
    lower_bound: float = 0.0
    horizon: float | None = None
    threshold: float | None = None
    parameters: Mapping[str, str] = field(default_factory=dict)
    start: Literal["worst-case", "average"] = "worst-case"
    witness: Mapping[str, float] | None = None
    method: str | None = None
    certificate: str | None = None
    results: tuple[Result, ...] = ()
    notes: tuple[str, ...] = ()
    seconds: float = 0.0
    error: Failure | None = None
    proof: str | None = field(default=None, repr=False)
    question: Literal["safety", "reach-avoid"] = "safety"

    @property
    def exit_code(self) -> int:
        return INTERNAL_FAULT if self.error and self.error.internal else EXIT_CODES[self.verdict]

    def to_json(self) -> dict[str, Any]:
        """The verdict as `sdeverify check` prints it."""
        document: dict[str, Any] = {
            "format": 1,
            "name": self.name,
            "spec": self.spec,
            "verdict": self.verdict,
            "question": self.question,
            "upper_bound": self.upper_bound,
            "lower_bound": self.lower_bound,
            "horizon": self.horizon,
            "threshold": self.threshold,
            "parameters": dict(self.parameters),
            "start": self.start,
            "witness": None if self.witness is None else dict(self.witness),
            "method": self.method,
            "certificate": self.certificate,
            "results": [_present_fields(result) for result in self.results],
            "notes": list(self.notes),
            "seconds": round(self.seconds, 3),
            "version": VERSION,
        }
        if self.error:
            document["error"] = _present_fields(self.error)
        return document

    def _repr_html_(self) -> str:
        """How a notebook shows it."""
        claim = error_text(self) if self.error else claim_text(self).replace("<=", "≤")
        notes = "".join(f"<li>{escape(printable(note))}</li>" for note in self.notes)
        heading = f"{escape(printable(self.name))}: <strong>{self.verdict}</strong>"
        return f'<div class="{NO_MATHJAX}"><p>{heading}<br>{escape(claim)}</p><ul>{notes}</ul></div>'


def worst_exit_code(codes: Collection[int]) -> int:
    """That of a batch."""
    worst_first = (INTERNAL_FAULT, EXIT_CODES["error"], EXIT_CODES["unsafe"], EXIT_CODES["unknown"])
    return next((code for code in worst_first if code in codes), 0)


def bad_input(error: SpecError, name: str, spec: str | None) -> Verdict:
    return Verdict(name, "error", error.path or spec, error=Failure(error.message, error.line, error.column))


def _present_fields(record: Result | Failure) -> dict[str, Any]:
    return {key: value for key, value in asdict(record).items() if value is not None}


def printable(text: str) -> str:
    """The text on one line, with every control or invisible character spelt out, as in `\\x1b`."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def elided(label: str, width: int) -> str:
    """Printable and short. Both ends are kept, since a sweep's values come last."""
    label, half = printable(label), (width - 3) // 2
    return label if len(label) <= width else f"{label[:half]}...{label[-half:]}"


def upper_text(bound: float) -> str:
    return _shortened(bound, ROUND_CEILING)


def lower_text(bound: float) -> str:
    return _shortened(bound, ROUND_FLOOR)


def _shortened(bound: float, rounding: str) -> str:
    return f"{float(Context(SHOWN_DIGITS, rounding).create_decimal(repr(bound))):.{SHOWN_DIGITS}g}"


def bounds_text(verdict: Verdict) -> str:
    lower, upper = lower_text(verdict.lower_bound), upper_text(verdict.upper_bound)
    if verdict.lower_bound > 0:
        return f"{lower} <= P(failure) <= {upper}"
    return f"P(failure) <= {upper}" if verdict.upper_bound < 1 else "nothing proved"


def claim_text(verdict: Verdict) -> str:
    """The bounds, with the question that they answer."""
    event = " over all time" if verdict.horizon is None else f" up to time {verdict.horizon:g}"
    if verdict.question == "reach-avoid":
        when = "ever" if verdict.horizon is None else f"by time {verdict.horizon:g}"
        event = f"; failure is not reaching the goal safely {when}"
    start = ", averaged over the initial set" if verdict.start == "average" else ""
    threshold = "" if verdict.threshold is None else f"; threshold {verdict.threshold:.12g}"
    return f"{bounds_text(verdict)}{event}{start}{threshold}"


def error_text(verdict: Verdict, place: str | None = None) -> str:
    """`file:line:column: cause`. A cause may show its fix on further lines, which are indented."""
    assert verdict.error is not None
    parts = (place or verdict.spec or verdict.name, verdict.error.line, verdict.error.column)
    place = printable(":".join(str(part) for part in parts if part is not None))
    return f"{place}: " + "\n  ".join(map(printable, verdict.error.message.split("\n")))
