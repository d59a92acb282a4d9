"""The answer to a problem, and its JSON form."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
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
        from sdeverify.core.verdict_text import notebook_html

        return notebook_html(self)


def bad_input(error: SpecError, name: str, spec: str | None) -> Verdict:
    return Verdict(name, "error", error.path or spec, error=Failure(error.message, error.line, error.column))


def _present_fields(record: Result | Failure) -> dict[str, Any]:
    return {key: value for key, value in asdict(record).items() if value is not None}
