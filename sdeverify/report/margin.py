"""The answer of `margin`, and its JSON form."""

from dataclasses import dataclass, field
from typing import Any

from sdeverify.core.verdict import EXIT_CODES, INTERNAL_FAULT, NO_MATHJAX, Verdict
from sdeverify.core.version import VERSION
from sdeverify.report.checked import Sweep
from sdeverify.report.html_markup import tag


@dataclass(frozen=True)
class Edge:
    """Two close values, at which `safe` and `unsafe` were proved. The other fields are as a margin's."""

    safe: float
    unsafe: float
    verdicts: tuple[Verdict, ...]
    typed: tuple[str, ...]

    def to_json(self) -> dict[str, Any]:
        return {
            "safe": self.safe,
            "unsafe": self.unsafe,
            "verdicts": [each.to_json() for each in self.verdicts],
        }


@dataclass(frozen=True)
class Margin:
    """The closest values at which `safe` and `unsafe` were proved, or None. It says nothing of other values.

    `verdicts` has the verdict at each of the two that is not None, and `typed` its exact value as text.
    `trials` has the bounds at the values that were tried on the way. `other_edges` has the further
    crossings that were found, as at the far end of a safe window.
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
    other_edges: tuple[Edge, ...] = ()

    @property
    def proved(self) -> list[tuple[Verdict, str]]:
        """Each verdict with its value, those of the other edges too."""
        edges: tuple[Margin | Edge, ...] = (self, *self.other_edges)
        return [pair for edge in edges for pair in zip(edge.verdicts, edge.typed, strict=True)]

    @property
    def exit_code(self) -> int:
        if self.verdicts:
            return self.verdicts[0].exit_code
        is_broken = any(verdict.exit_code == INTERNAL_FAULT for verdict in self.trials)
        return INTERNAL_FAULT if is_broken else EXIT_CODES["unknown"]

    @property
    def headline(self) -> str:
        parts = [f"{verdict.verdict} at {self.parameter} = {value}" for verdict, value in self.proved]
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
            "other_edges": [edge.to_json() for edge in self.other_edges],
            "notes": list(self.notes),
            "seconds": round(self.seconds, 3),
            "version": VERSION,
        }

    def _repr_html_(self) -> str:
        """How a notebook shows it."""
        proved = Sweep(
            tuple({self.parameter: value} for _, value in self.proved), tuple(each for each, _ in self.proved)
        )
        return tag(
            "div",
            tag("p", f"{self.name}: ", tag("strong", self.headline)),
            proved._repr_html_() if proved else None,
            tag("ul", (tag("li", note) for note in self.notes)),
            class_=NO_MATHJAX,
        )
