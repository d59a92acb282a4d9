"""YAML's complaints, put in the user's terms."""

import re

from sdeverify.core.spec.errors import AS_TEXT, SpecError, Unknown, quoted
from sdeverify.core.spec.nodes import NOT_UTF8


def explained(error: SpecError, unknown: Unknown) -> SpecError:
    """A syntax error with its cause and its fix, moved from where YAML gave up to where the cause is."""
    text, (problem, context, stopped, opened) = unknown.word, unknown.choices
    message, index = _explain(text, problem, context, int(stopped), int(opened))
    if error.line is None or error.column is None:
        return SpecError(f"{error.message.partition('not valid YAML')[0]}{message}", error.path)
    lines = text.count("\n", 0, index) - text.count("\n", 0, int(stopped))
    column = index - text.rfind("\n", 0, index) if lines else error.column + index - int(stopped)
    return SpecError(message, error.path, error.line + lines, column)


def _explain(text: str, problem: str, context: str, index: int, opened: int) -> tuple[str, int]:
    """The cause of a syntax error with its fix, and the index to point at."""
    char = text[index : index + 1]
    if char == "\t":
        return "YAML does not allow a tab for indentation; indent with spaces", index
    if text.startswith("```", index):
        return "remove the Markdown fence around the spec", index
    if comment := re.search(r"(?m)(?:^|(?<=[\s,]))//", text[: index + 2]):
        return "`//` is no comment in JSON or YAML; remove it, or start the comment with `#`", comment.start()
    if char == "\ufffd":
        return NOT_UTF8, index
    if "block scalar" in context or char == "|":
        start = opened if "block scalar" in context else index
        typed = re.split(r"\n| #|,|\]", text[start : start + 200])[0].strip()
        fix = quoted(f'"{typed}"')
        return f"YAML gives a leading `{text[start]}` its own meaning; put quotes around it: {fix}", start
    if "quoted scalar" in context and "escape" not in problem:
        return "this quote is never closed", opened
    if "alias" in context or "anchor" in context:
        return f"a value cannot start with `{text[opened]}`", opened
    if char == "-" and ("sequence entries" in problem or "flow" in context):
        return (
            "YAML reads `- ` as the start of a list item; for a minus, drop the space after it: `-x`",
            index,
        )
    line_start = text.rfind("\n", 0, index) + 1
    line = text[line_start:].partition("\n")[0].partition(" #")[0]
    for source, offset in ((line, line_start), (text[opened:].partition("\n")[0], opened)):
        if ends := re.search(r"\[([^][(),]+,[^][(),]+)\)|\(([^][(),]+,[^][(),]+)\]", source):
            fix = quoted(f"[{ends[1] or ends[2]}]")
            return (
                f"an interval takes square brackets at both ends, even at infinity: {fix}",
                offset + ends.start(),
            )
    if function := re.search(r"\blambda\b[\w\s,]*:", line.partition(":")[2]):
        return f"Python's `lambda` is not read; {AS_TEXT}", line_start + line.index(
            ":"
        ) + 1 + function.start()
    if "flow sequence" in context or "flow mapping" in context:
        closer = "]" if "sequence" in context else "}"
        if char in ("[", "{"):
            return f"YAML reads `{char}` as its own; add the missing comma, or quote the whole value", index
        return f"this `{text[opened]}` is not closed: a comma or a `{closer}` is missing ({problem})", opened
    if "mapping values" in problem:
        advice = "check the indentation and the colon of the line above, or quote a text that holds `: `"
        return f"YAML did not expect a colon here; {advice}", index
    if "simple key" in context:
        return "expected `key: value`, with a space after the colon", opened
    if "block mapping" in context or "block collection" in context:
        advice = "check the indentation, and quote a value that starts with a bracket or a quote"
        return f"YAML did not expect this; {advice}", index
    return f"not valid YAML: {problem}", index
