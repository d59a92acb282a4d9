"""HTML in which every plain string is text. Only `tag` makes markup, so escaping cannot be forgotten."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from typing import TypeAlias

from sdeverify.core.verdict import printable

_VOID = ("img", "meta")


class Markup(str):
    """A string that is already HTML."""


Content: TypeAlias = "str | None | Iterable[Content]"


def tag(name: str, /, *children: Content, **attributes: str) -> Markup:
    """An attribute's name may end in `_`, as `class_` must; any other `_` stands for a hyphen."""
    listed = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(printable(value))}"'
        for key, value in attributes.items()
    )
    return Markup(f"<{name}{listed}>" + ("" if name in _VOID else f"{_html(children)}</{name}>"))


def table(headings: Sequence[str], rows: Iterable[Sequence[Content]]) -> Markup:
    head = tag("thead", tag("tr", (tag("th", heading) for heading in headings)))
    cells = (
        (tag("td", cell, data_label=name) for name, cell in zip(headings, row, strict=True)) for row in rows
    )
    body = tag("tbody", (tag("tr", row) for row in cells))
    return tag("div", tag("table", head, body), class_="scroll")


def data_url(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def _html(content: Content) -> str:
    if content is None or isinstance(content, Markup):
        return content or ""
    if isinstance(content, str):
        return escape("\n".join(map(printable, content.replace("\r\n", "\n").expandtabs(4).split("\n"))))
    return "".join(map(_html, content))
