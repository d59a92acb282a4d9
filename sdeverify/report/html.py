"""One self-contained page for a spec or a batch. It has no scripts, and it loads nothing."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

from sdeverify.core.model.problem import Problem
from sdeverify.core.verdict import Result, Verdict
from sdeverify.core.version import VERSION
from sdeverify.report.html_markup import Content, Markup, data_url, table, tag
from sdeverify.report.html_recheck import recheck
from sdeverify.report.html_style import STYLE
from sdeverify.report.terminal import error_text, lower_text, upper_text

MOST_ILLUSTRATED = 40  # specs with pictures and an attached certificate, so that a large batch stays light
MOST_CHARTS = 4  # trade-off charts, each of which takes a search of its own
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def render_report(entries: Sequence[tuple[Problem | None, Verdict]]) -> str:
    """The Problem is None for a spec that could not be read."""
    verdicts = [verdict for _, verdict in entries]
    labels = _labels(verdicts)
    is_batch = len(entries) != 1
    title = f"{len(entries)} specs" if is_batch else labels[0]
    charted = [index for index, verdict in enumerate(verdicts) if any(each.tail for each in verdict.results)]
    sections = (
        tag(
            "section",
            tag("h2" if is_batch else "h1", labels[index], " ", _badge(verdict)),
            _section(problem, verdict, index < MOST_ILLUSTRATED, index in charted[:MOST_CHARTS]),
            id=f"spec-{index + 1}",
            class_=verdict.verdict,
        )
        for index, (problem, verdict) in enumerate(entries)
    )
    footer = (
        f"Made by sdeverify {VERSION}. Every bound has passed a check in exact arithmetic and is rounded "
        "outwards. Sample paths only illustrate."
    )
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=POLICY),
        tag("title", f"sdeverify: {title}"),
        tag("style", Markup(STYLE)),
    )
    overview = _overview(title, labels, verdicts) if is_batch else None
    main = tag("main", overview, sections, tag("footer", footer), class_="batch" if is_batch else "single")
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', main), lang='en')}\n"


def _labels(verdicts: Sequence[Verdict]) -> list[str]:
    """Each name, with the parameters that tell it from others of that name, as in a sweep."""
    values: dict[tuple[str, str], set[str]] = {}
    for verdict in verdicts:
        for name, value in verdict.parameters.items():
            values.setdefault((verdict.name, name), set()).add(value)
    labels = []
    for verdict in verdicts:
        swept = [f"{k} = {v}" for k, v in verdict.parameters.items() if len(values[verdict.name, k]) > 1]
        labels.append(verdict.name + (f" ({', '.join(swept)})" if swept else ""))
    return labels


def _badge(verdict: Verdict) -> Markup:
    return tag("span", verdict.verdict, class_=f"badge {verdict.verdict}")


def _overview(title: str, labels: Sequence[str], verdicts: Sequence[Verdict]) -> Iterator[Content]:
    counts = Counter(verdict.verdict for verdict in verdicts)
    yield tag("h1", title)
    yield tag("p", ", ".join(f"{count} {outcome}" for outcome, count in counts.most_common()), class_="soft")
    yield table(
        ("Spec", "Verdict", "Lower bound", "Upper bound", "Threshold", "Horizon"),
        (
            (tag("a", label, href=f"#spec-{number}"), _badge(verdict), *_figures(verdict))
            for number, (label, verdict) in enumerate(zip(labels, verdicts, strict=True), 1)
        ),
    )
    if len(verdicts) > MOST_ILLUSTRATED:
        yield tag(
            "p",
            f"The first {MOST_ILLUSTRATED} have pictures; `sdeverify plot` draws any other.",
            class_="soft",
        )


def _figures(verdict: Verdict) -> tuple[str, ...]:
    if verdict.error:
        return ("–",) * 4
    return (
        lower_text(verdict.lower_bound),
        upper_text(verdict.upper_bound),
        "–" if verdict.threshold is None else f"{verdict.threshold:.12g}",
        "∞" if verdict.horizon is None else f"{verdict.horizon:.12g}",
    )


def _section(
    problem: Problem | None, verdict: Verdict, illustrated: bool, charted: bool
) -> Iterator[Content]:
    if problem and problem.description:
        yield tag("p", problem.description)
    if verdict.error:
        cause = "The run failed" if verdict.error.internal else "The spec has an error"
        yield tag("p", f"{cause}, so there is no verdict.", class_="claim")
        yield tag("pre", error_text(verdict))
        return
    yield tag("p", _claim(verdict), class_="claim")
    if verdict.notes:
        yield tag("ul", (tag("li", note) for note in verdict.notes))
    yield _bounds(verdict)
    if problem is None:
        return
    if illustrated:
        yield tag("h3", "Pictures")
        yield tag("div", _pictures(problem, verdict, charted), class_="figures")
    yield tag("h3", "Model")
    yield tag("pre", problem.text.strip("\n"))
    if verdict.parameters:
        values = ", ".join(f"{name} = {value}" for name, value in verdict.parameters.items())
        yield tag("p", f"Checked with {values}.", class_="soft")
    if steps := recheck(problem, verdict, may_attach=illustrated):
        yield tag("h3", "Recheck the proof")
        yield tag("pre", "\n".join(steps.commands))
        links = [
            (" ", tag("a", name, href=data_url("text/plain", text.encode(errors="replace")), download=name))
            for name, text in steps.attachments.items()
        ]
        saved = ["Save from this page:", links] if links else None
        yield tag("p", "This repeats the exact check, with no solver. ", saved, class_="soft")


def _claim(verdict: Verdict) -> Iterator[Content]:
    lower, upper = (
        tag("strong", text) for text in (lower_text(verdict.lower_bound), upper_text(verdict.upper_bound))
    )
    event = "the probability of ever reaching the unsafe set"
    if verdict.horizon is not None:
        event = f"the probability of reaching the unsafe set by time {verdict.horizon:.12g}"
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


def _bounds(verdict: Verdict) -> Iterator[Content]:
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
        return result.reason or "none found"
    text = f"{result.template}, degree {result.degree}"
    if result.tail and result.split_time is not None and result.finite_bound is not None:
        finite, tail = upper_text(result.finite_bound), upper_text(result.tail.bound)
        text += f"; {finite} up to T = {result.split_time:.4g}, and {tail} after"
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


def _pictures(problem: Problem, verdict: Verdict, charted: bool) -> Iterator[Markup]:
    from sdeverify.report import plot

    def figure(panel: plot.Panel, caption: str) -> Markup:
        image = tag("img", src=data_url("image/png", plot.render([panel], "png")), alt=caption)
        return tag("figure", image, tag("figcaption", caption))

    try:
        over = ", over the level sets of the barrier that proves the bound" if verdict.upper_bound < 1 else ""
        yield figure(plot.paths_panel(problem, verdict), f"The sets and sample paths{over}.")
        if charted:
            from sdeverify.engines.sos.reduction import trade_off

            if chart := trade_off(problem):
                caption = (
                    "Splitting the horizon at T, at one low degree: a later T trades tail for finite part."
                )
                yield figure(plot.trade_off_panel(chart), caption)
    except Exception as error:  # a picture must never cost the user the verdicts
        yield tag("p", f"A picture could not be drawn: {str(error) or type(error).__name__}", class_="soft")
