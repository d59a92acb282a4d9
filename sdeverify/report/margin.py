"""The answer of `margin`, and its JSON form."""

from dataclasses import dataclass, field
from typing import Any

from sdeverify.core.verdict import EXIT_CODES, INTERNAL_FAULT, NO_MATHJAX, Verdict
from sdeverify.core.version import VERSION
from sdeverify.report.checked import Sweep
from sdeverify.report.html_markup import tag


@dataclass(frozen=True)
class Margin:
    """The closest values at which `safe` and `unsafe` were proved, or None. It says nothing of other values.

    `verdicts` has the verdict at each of the two that is not None, and `typed` its exact value as text.
    `trials` has the bounds at the values that were tried on the way.
    """

    name: str
    parameter: str
    threshold: float
    safe: float | None
    unsafe: float | None
    verdicts: tuple[Verdict, ...]
    typed: tuple[str, ...]
    notes: tuple[str, ...]
    seconds: float
    trials: Sweep = field(repr=False)

    @property
    def exit_code(self) -> int:
        if self.verdicts:
            return self.verdicts[0].exit_code
        is_broken = any(verdict.exit_code == INTERNAL_FAULT for verdict in self.trials)
        return INTERNAL_FAULT if is_broken else EXIT_CODES["unknown"]

    @property
    def headline(self) -> str:
        proved = zip(self.verdicts, self.typed, strict=True)
        parts = [f"{verdict.verdict} at {self.parameter} = {value}" for verdict, value in proved]
        return ", ".join(parts) or f"not decided at any value of {self.parameter} that was tried"

    def to_json(self) -> dict[str, Any]:
        """The object that `sdeverify margin` prints."""
        return {
            "format": 1,
            "name": self.name,
            "parameter": self.parameter,
            "safe": self.safe,
            "unsafe": self.unsafe,
            "threshold": self.threshold,
            "verdicts": [verdict.to_json() for verdict in self.verdicts],
            "notes": list(self.notes),
            "seconds": round(self.seconds, 3),
            "version": VERSION,
        }

    def _repr_html_(self) -> str:
        """How a notebook shows it."""
        proved = Sweep(tuple({self.parameter: value} for value in self.typed), self.verdicts)
        return tag(
            "div",
            tag("p", f"{self.name}: ", tag("strong", self.headline)),
            proved._repr_html_() if proved else None,
            tag("ul", (tag("li", note) for note in self.notes)),
            class_=NO_MATHJAX,
        )
