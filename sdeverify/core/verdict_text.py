"""A verdict in words. A figure that is shortened is rounded outwards, so that it is still a bound."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from html import escape

from sdeverify.core.verdict import Verdict

SHOWN_DIGITS = 4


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


def notebook_html(verdict: Verdict) -> str:
    claim = error_text(verdict) if verdict.error else claim_text(verdict).replace("<=", "≤")
    notes = "".join(f"<li>{escape(printable(note))}</li>" for note in verdict.notes)
    return (  # the classes keep MathJax from reading a `$` in a name as mathematics
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(printable(verdict.name))}: '
        f"<strong>{verdict.verdict}</strong><br>{escape(claim)}</p><ul>{notes}</ul></div>"
    )
