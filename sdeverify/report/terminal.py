"""Verdicts as text for a person. `click.echo` drops the colours unless it writes to a terminal."""

from collections import Counter
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import click

from sdeverify.core.verdict import Outcome, Verdict

COLOURS: dict[Outcome, str] = {
    "safe": "green",
    "bounded": "cyan",
    "unknown": "yellow",
    "unsafe": "red",
    "rejected": "red",
    "error": "magenta",
}
SHOWN_DIGITS = 4
LONGEST_LABEL = 60
ROWS_PER_OUTCOME = 50  # beyond this a table is no summary, and its memory would grow with the batch


def printable(text: str) -> str:
    """The text on one line, with every control or invisible character spelt out, as in `\\x1b`."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def upper_text(bound: float) -> str:
    return _shortened(bound, ROUND_CEILING)


def lower_text(bound: float) -> str:
    return _shortened(bound, ROUND_FLOOR)


def _shortened(bound: float, rounding: str) -> str:
    """Fewer digits, rounded outwards so that the shorter figure is still a bound."""
    return f"{float(Context(SHOWN_DIGITS, rounding).create_decimal(repr(bound))):.{SHOWN_DIGITS}g}"


def bounds_text(verdict: Verdict) -> str:
    lower, upper = lower_text(verdict.lower_bound), upper_text(verdict.upper_bound)
    if verdict.lower_bound > 0:
        return f"{lower} <= P(failure) <= {upper}"
    return f"P(failure) <= {upper}" if verdict.upper_bound < 1 else "nothing proved"


def claim_text(verdict: Verdict) -> str:
    """The bounds, with the question that they answer."""
    horizon = "over all time" if verdict.horizon is None else f"up to time {verdict.horizon:g}"
    start = ", averaged over the initial set" if verdict.start == "average" else ""
    threshold = "" if verdict.threshold is None else f"; threshold {verdict.threshold:.12g}"
    return f"{bounds_text(verdict)} {horizon}{start}{threshold}"


def error_text(verdict: Verdict, place: str | None = None) -> str:
    """`file:line:column: cause`. A cause may show its fix on further lines, which are indented."""
    assert verdict.error is not None
    parts = (place or verdict.spec or verdict.name, verdict.error.line, verdict.error.column)
    place = printable(":".join(str(part) for part in parts if part is not None))
    return f"{place}: " + "\n  ".join(map(printable, verdict.error.message.split("\n")))


def summary_text(label: str, verdict: Verdict) -> str:
    outcome = click.style(verdict.verdict, fg=COLOURS[verdict.verdict], bold=True)
    lines = [f"{printable(label)}: {outcome} ({verdict.seconds:.1f} s)"]
    if verdict.verdict != "rejected":
        lines.append(f"  {claim_text(verdict)}")
    if verdict.certificate:
        lines.append(f"  certificate: {printable(verdict.certificate)}")
    lines += [f"  {click.style('note:', dim=True)} {printable(note)}" for note in verdict.notes]
    return "\n".join(lines)


class SummaryTable:
    """A row for each spec of a batch, and the count of each outcome."""

    HEADINGS = ("spec", "verdict", "lower", "upper", "threshold", "method", "seconds")
    LEFT_ALIGNED = ("spec", "verdict", "method")

    def __init__(self) -> None:
        self._rows: list[tuple[Outcome, tuple[str, ...]]] = []
        self._counts: Counter[Outcome] = Counter()

    def add(self, label: str, verdict: Verdict) -> None:
        self._counts[verdict.verdict] += 1
        if self._counts[verdict.verdict] > ROWS_PER_OUTCOME:
            return
        answered = verdict.error is None or verdict.upper_bound < 1
        cells = (
            elided(printable(label), LONGEST_LABEL),
            verdict.verdict,
            lower_text(verdict.lower_bound) if answered else "-",
            upper_text(verdict.upper_bound) if answered else "-",
            "-" if verdict.threshold is None else f"{verdict.threshold:g}",
            verdict.method or "-",
            f"{verdict.seconds:.1f}",
        )
        self._rows.append((verdict.verdict, cells))

    def text(self, seconds: float) -> str:
        columns = zip(self.HEADINGS, *(cells for _, cells in self._rows), strict=True)
        widths = [max(map(len, column)) for column in columns]
        lines = [click.style("  ".join(self._padded(self.HEADINGS, widths)), bold=True)] if self._rows else []
        for outcome, cells in self._rows:
            padded = self._padded(cells, widths)
            padded[1] = click.style(padded[1], fg=COLOURS[outcome])
            lines.append("  ".join(padded))
        total = self._counts.total()
        if total > len(self._rows):
            lines.append(f"... and {total - len(self._rows)} more")
        counts = ", ".join(f"{self._counts[each]} {each}" for each in COLOURS if self._counts[each])
        lines.append(
            f"{total} spec{'s' * (total != 1)} in {seconds:.1f} s" + (f": {counts}" if counts else "")
        )
        return "\n".join(lines)

    def _padded(self, cells: tuple[str, ...], widths: list[int]) -> list[str]:
        return [
            cell.ljust(width) if heading in self.LEFT_ALIGNED else cell.rjust(width)
            for heading, cell, width in zip(self.HEADINGS, cells, widths, strict=True)
        ]


def elided(label: str, width: int) -> str:
    """Both ends are kept, since a sweep's values come last."""
    half = (width - 3) // 2
    return label if len(label) <= width else f"{label[:half]}...{label[-half:]}"
