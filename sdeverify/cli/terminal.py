"""Verdicts as text for a person. `click.echo` drops the colours unless it writes to a terminal."""

import math
import textwrap
from collections import Counter
from collections.abc import Iterator

import click

from sdeverify.core.verdict import (
    Outcome,
    Verdict,
    bounds_text,
    claim_text,
    elided,
    lower_text,
    printable,
    upper_text,
)

COLOURS: dict[Outcome, str] = {
    "safe": "green",
    "bounded": "cyan",
    "unknown": "yellow",
    "unsafe": "red",
    "rejected": "red",
    "error": "magenta",
}
LONGEST_LABEL = 60
ROWS_PER_OUTCOME = 50  # beyond this a table is no summary, and its memory would grow with the batch
MOST_NOTES = 30
GAUGE_CELLS = 12


def outcome_text(outcome: Outcome) -> str:
    return click.style(outcome, fg=COLOURS[outcome], bold=True)


def note_text(note: str) -> str:
    return f"  {click.style('note:', dim=True)} {printable(note)}"


def closing_text(verdict: Verdict) -> str:
    """The interval for a live line. Its bar loses a cell each time that log(upper / lower) halves."""
    lower, upper = verdict.lower_bound, verdict.upper_bound
    spread = math.log(upper) - math.log(lower) if lower > 0 else math.inf if upper > 0 else 0.0
    cells = GAUGE_CELLS if spread > 8 else max(1, round(GAUGE_CELLS - 3 + math.log2(max(spread, 1e-9))))
    gauge = f"[{('=' * cells).center(GAUGE_CELLS)}]"
    if not 0 < spread < math.inf:
        return f"{gauge} {bounds_text(verdict)}"
    width = f"{100 * math.expm1(spread):.2g}% wide" if spread < 0.68 else f"{upper / lower:.3g}x"
    return f"{gauge} {lower_text(lower)} <= P <= {upper_text(upper)} ({width})"


def summary_text(label: str, verdict: Verdict) -> str:
    lines = [f"{printable(label)}: {outcome_text(verdict.verdict)} ({verdict.seconds:.1f} s)"]
    if verdict.verdict != "rejected":
        lines.append(f"  {claim_text(verdict)}")
    if verdict.certificate:
        lines.append(f"  certificate: {printable(verdict.certificate)}")
    return "\n".join([*lines, *map(note_text, verdict.notes)])


class SummaryTable:
    """A row for each spec of a batch, each note once, and the count of each outcome."""

    HEADINGS = ("spec", "verdict", "lower", "upper", "threshold", "method", "seconds")
    LEFT_ALIGNED = ("spec", "verdict", "method")

    def __init__(self) -> None:
        self._rows: list[tuple[Outcome, tuple[str, ...]]] = []
        self._counts: Counter[Outcome] = Counter()
        self._notes: dict[str, tuple[str, int]] = {}  # the first spec that has each, and how many do

    def add(self, label: str, verdict: Verdict) -> None:
        self._counts[verdict.verdict] += 1
        for note in verdict.notes:
            first, count = self._notes.get(note, (label, 0))
            if count or len(self._notes) < MOST_NOTES:
                self._notes[note] = first, count + 1
        if self._counts[verdict.verdict] > ROWS_PER_OUTCOME:
            return
        answered = verdict.error is None or verdict.upper_bound < 1
        cells = (
            elided(label, LONGEST_LABEL),
            verdict.verdict,
            lower_text(verdict.lower_bound) if answered else "-",
            upper_text(verdict.upper_bound) if answered else "-",
            "-" if verdict.threshold is None else f"{verdict.threshold:g}",
            verdict.method or "-",
            f"{verdict.seconds:.1f}",
        )
        self._rows.append((verdict.verdict, cells))

    def text(self, seconds: float, width: int | None = None) -> str:
        """With the `width` of a terminal, the notes are shown too."""
        columns = zip(self.HEADINGS, *(cells for _, cells in self._rows), strict=True)
        widths = [max(map(len, column)) for column in columns]
        lines = [click.style("  ".join(self._padded(self.HEADINGS, widths)), bold=True)] if self._rows else []
        for outcome, cells in self._rows:
            padded = self._padded(cells, widths)
            padded[1] = click.style(padded[1], fg=COLOURS[outcome])
            lines.append("  ".join(padded))
        total = self._counts.total()
        if total > len(self._rows):
            lines.append(f"... and {total - len(self._rows)} more; --output FILE keeps them all")
        if width and self._notes:
            lines += ["", *self._note_lines(width), ""]
        counts = ", ".join(f"{self._counts[each]} {each}" for each in COLOURS if self._counts[each])
        lines.append(
            f"{total} spec{'s' * (total != 1)} in {seconds:.1f} s" + (f": {counts}" if counts else "")
        )
        return "\n".join(lines)

    def _note_lines(self, width: int) -> Iterator[str]:
        previous = None
        for note, (first, count) in self._notes.items():
            whose = elided(first, LONGEST_LABEL) + (f" and {count - 1} more" if count > 1 else "")
            if whose != previous:
                yield click.style(previous := whose, bold=True)
            yield textwrap.fill(printable(note), width, initial_indent="  note: ", subsequent_indent=" " * 8)
        if len(self._notes) == MOST_NOTES:
            yield "Any further notes are in the JSON, which --output FILE keeps."

    def _padded(self, cells: tuple[str, ...], widths: list[int]) -> list[str]:
        return [
            cell.ljust(width) if heading in self.LEFT_ALIGNED else cell.rjust(width)
            for heading, cell, width in zip(self.HEADINGS, cells, widths, strict=True)
        ]
