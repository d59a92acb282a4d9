"""What a verdict proves, in plain words and on a ruler."""

import math
from collections.abc import Iterator

from sdeverify.core.verdict import Result, Verdict, lower_text, upper_text
from sdeverify.report.html_markup import Content, Markup, table, tag

FIGURES = ("Verdict", "Lower bound", "Upper bound", "Threshold", "Horizon")


def figures(verdict: Verdict) -> tuple[str, ...]:
    if verdict.error:
        return ("–",) * 4
    return (
        lower_text(verdict.lower_bound),
        upper_text(verdict.upper_bound),
        "–" if verdict.threshold is None else f"{verdict.threshold:.12g}",
        "∞" if verdict.horizon is None else f"{verdict.horizon:.12g}",
    )


def claim(verdict: Verdict) -> Iterator[Content]:
    lower, upper = (
        tag("strong", text) for text in (lower_text(verdict.lower_bound), upper_text(verdict.upper_bound))
    )
    failure = "reaching the unsafe set" if verdict.question == "safety" else "reaching the goal safely"
    failure = f"ever {failure}" if verdict.horizon is None else f"{failure} by time {verdict.horizon:.12g}"
    event = f"the probability of {'' if verdict.question == 'safety' else 'not '}{failure}"
    average = verdict.start == "average"
    if verdict.upper_bound < 1:
        yield (
            f"{'From a uniformly random' if average else 'From every'} initial state, {event} is at most ",
            upper,
            ". ",
        )
    if verdict.lower_bound > 0:
        state = ", ".join(f"{name} = {value:.6g}" for name, value in (verdict.witness or {}).items())
        origin = (
            "From a uniformly random initial state"
            if average
            else f"From {state or 'the worst initial state'}"
        )
        yield (f"{origin}, {'it' if verdict.upper_bound < 1 else event} is at least ", lower, ". ")
    if verdict.upper_bound >= 1 and verdict.lower_bound <= 0:
        yield f"Nothing is proved about {event}. "
    if verdict.threshold is not None:
        endings = {"safe": "is proved", "unsafe": "is proved false"}
        ending = endings.get(verdict.verdict, "is neither proved nor refuted")
        yield f"The claim that the risk is at most {verdict.threshold:.12g} {ending}."


def bounds(verdict: Verdict) -> Iterator[Content]:
    if verdict.upper_bound - verdict.lower_bound < 1 or verdict.results:
        yield tag("h3", "Bounds")
        yield _scale(verdict)
    if verdict.results:
        rows = (
            (each.method, upper_text(each.upper_bound), _details(each), f"{each.seconds:.1f}")
            for each in verdict.results
        )
        yield table(("Method", "Upper bound", "Certificate", "Seconds"), rows)


def _details(result: Result) -> str:
    if result.template is None:
        return result.reason or ("none found" if result.upper_bound >= 1 else "no barrier is needed")
    text = result.template + ("" if result.degree is None else f", degree {result.degree}")
    if result.tail and result.split_time is not None and result.finite_bound is not None:
        finite, tail = upper_text(result.finite_bound), upper_text(result.tail.bound)
        text += (
            f"; {finite} fails or leaves the box by T = {result.split_time:.4g}, {tail} stays and fails later"
        )
    return text


def _scale(verdict: Verdict) -> Markup:
    """The interval that holds the truth, on a logarithmic ruler, beside the threshold."""
    marks = [value for value in (verdict.lower_bound, verdict.upper_bound, verdict.threshold) if value]
    decades = max(math.ceil(0.3 - math.log10(min(marks, default=1.0))), 2)
    stride = math.ceil(decades / 6)
    decades = stride * math.ceil(decades / stride)

    def place(value: float) -> float:
        return 100 * (1 + math.log10(value) / decades) if value > 0 else 0.0

    low, high = place(verdict.lower_bound), place(verdict.upper_bound)
    parts = [tag("span", class_="range", style=f"left:{low:.2f}%;width:{high - low:.2f}%")]
    for power in range(0, decades + 1, stride):
        label = f"{10.0**-power:g}" if power < 5 else f"1e-{power}"
        parts.append(tag("span", label, class_="tick", style=f"left:{100 - 100 * power / decades:.2f}%"))
    if verdict.threshold is not None:
        limit = place(verdict.threshold)
        kind = "limit late" if limit > 70 else "limit"
        parts.append(tag("span", "threshold", class_=kind, style=f"left:{limit:.2f}%"))
    label = f"The truth lies between {lower_text(verdict.lower_bound)} and {upper_text(verdict.upper_bound)}"
    return tag("div", parts, class_="scale", role="img", aria_label=label, title=label)
