"""One self-contained page for a spec or a batch. It has no scripts, and it loads nothing."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from sdeverify.core.model.problem import Problem
from sdeverify.core.verdict import Verdict, error_text
from sdeverify.core.version import VERSION
from sdeverify.report.checked import MOST_ILLUSTRATED, Checked, Sweep, sweeps_in
from sdeverify.report.html_claim import FIGURES, bounds, claim, figures
from sdeverify.report.html_markup import Content, Markup, data_url, table, tag
from sdeverify.report.html_recheck import recheck
from sdeverify.report.html_style import STYLE

if TYPE_CHECKING:
    from sdeverify.report.plot import Panel

MOST_CHARTS = 4  # trade-off charts, each of which takes a search of its own
MOST_ATTACHED = 16_000_000  # characters of all certificates together
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


@dataclass
class _Room:
    """What the page can still take."""

    pictures: int
    charts: int
    characters: int


def render_report(batch: Sequence[Checked]) -> str:
    is_batch = len(batch) != 1
    sweeps = dict(sweeps_in(batch))
    title = f"{len(batch)} specs" if is_batch else batch[0].label
    if is_batch and len(sweeps.get(0, ())) == len(batch) > 0:
        title = f"{batch[0].verdict.name}: a sweep of {' and '.join(batch[0].swept)}"
    room = _Room(MOST_ILLUSTRATED, MOST_CHARTS, MOST_ATTACHED)
    sections = (
        tag(
            "section",
            tag("h2" if is_batch else "h1", checked.label, " ", _badge(checked.verdict)),
            _section(checked, room, is_repeat=bool(checked.swept) and index not in sweeps),
            id=f"spec-{index + 1}",
            class_=checked.verdict.verdict,
        )
        for index, checked in enumerate(batch)
    )
    footer = (
        f"Made by sdeverify {VERSION}. Every bound has passed a rigorous check and is rounded outwards. "
        "Sample paths only illustrate."
    )
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=POLICY),
        tag("title", f"sdeverify: {title}"),
        tag("style", Markup(STYLE)),
    )
    overview = _overview(title, batch, list(sweeps.values())) if is_batch else None
    main = tag("main", overview, sections, tag("footer", footer), class_="batch" if is_batch else "single")
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', main), lang='en')}\n"


def _badge(verdict: Verdict) -> Markup:
    return tag("span", verdict.verdict, class_=f"badge {verdict.verdict}")


def _overview(title: str, batch: Sequence[Checked], sweeps: Sequence[Sweep]) -> Iterator[Content]:
    counts = Counter(checked.verdict.verdict for checked in batch)
    yield tag("h1", title)
    yield tag("p", ", ".join(f"{count} {outcome}" for outcome, count in counts.most_common()), class_="soft")
    yield tag("div", map(_sweep_picture, sweeps[:MOST_ILLUSTRATED]), class_="figures")
    rows = (
        (tag("a", checked.label, href=f"#spec-{number}"), _badge(checked.verdict), *figures(checked.verdict))
        for number, checked in enumerate(batch, 1)
    )
    yield table(("Spec", *FIGURES), rows)
    if len(batch) - sum(len(sweep) - 1 for sweep in sweeps) > MOST_ILLUSTRATED:
        note = f"The first {MOST_ILLUSTRATED} have pictures; the plot command draws any other."
        yield tag("p", note, class_="soft")


def _section(checked: Checked, room: _Room, is_repeat: bool) -> Iterator[Content]:
    """Only the first point of a sweep shows the model and its picture."""
    verdict = checked.verdict
    problem = None if is_repeat or verdict.error else checked.problem()
    if problem and problem.description:
        yield tag("p", problem.description)
    if verdict.error:
        cause = "The run failed" if verdict.error.internal else "The spec has an error"
        yield tag("p", f"{cause}, so there is no verdict.", class_="claim")
        yield tag("pre", error_text(verdict))
        return
    yield tag("p", claim(verdict), class_="claim")
    if verdict.notes:
        yield tag("ul", (tag("li", note) for note in verdict.notes))
    yield bounds(verdict)
    if problem and room.pictures:
        room.pictures -= 1
        yield tag("h3", "Pictures")
        yield tag("div", _pictures(problem, verdict, room), class_="figures")
    if problem:
        yield tag("h3", "Model")
        yield tag("pre", problem.text.strip("\n"))
        if changed := ", ".join(f"{name} = {value}" for name, value in checked.overrides.parameters.items()):
            yield tag("p", f"Checked with {changed}.", class_="soft")
    yield _recheck_steps(checked, room)


def _recheck_steps(checked: Checked, room: _Room) -> Iterator[Content]:
    size = len(checked.verdict.proof or "")
    if steps := recheck(checked, may_attach=size <= room.characters):
        room.characters -= size if size <= room.characters else 0
        yield tag("h3", "Recheck the proof")
        yield tag("pre", "\n".join(steps.commands))
        links = [
            (" ", tag("a", name, href=data_url("text/plain", text.encode(errors="replace")), download=name))
            for name, text in steps.attachments.items()
        ]
        saved = ["Save from this page:", links] if links else None
        yield tag("p", "This repeats the check, with no solver. ", saved, class_="soft")


def _sweep_picture(sweep: Sweep) -> Content:
    from sdeverify.report import plot

    caption = f"{plot.sweep_title(sweep)}."
    if any(verdict.verdict in ("safe", "unsafe") for verdict in sweep):
        caption += (
            " Each search stopped once it had decided the threshold; the plot command narrows the bounds."
        )
    return _figures_of(lambda: [plot.sweep_panel(sweep)], caption)


def _pictures(problem: Problem, verdict: Verdict, room: _Room) -> Iterator[Content]:
    from sdeverify.report import plot

    yield _figures_of(
        lambda: plot.path_panels(problem, verdict)[0], "The sets, with sample paths or the barrier."
    )
    if room.charts and any(result.tail for result in verdict.results):
        from sdeverify.engines.sos.trade_off import trade_off

        room.charts -= 1
        caption = "Splitting the horizon at T, at one low degree: a later T trades tail for finite part."
        yield _figures_of(
            lambda: [plot.trade_off_panel(chart)] if (chart := trade_off(problem)) else [], caption
        )


def _figures_of(panels: "Callable[[], Sequence[Panel]]", caption: str) -> Content:
    """An image for each panel, so that a narrow screen can put one below another."""
    from sdeverify.report import plot

    try:
        files = [plot.file_of(plot.figure_of([panel]), "png") for panel in panels()]
    except Exception as error:  # a picture must never cost the user the verdicts
        return tag("p", f"A picture could not be drawn: {str(error) or type(error).__name__}", class_="soft")
    return [
        tag("figure", tag("img", src=data_url("image/png", file), alt=caption), tag("figcaption", caption))
        for file in files
    ]
