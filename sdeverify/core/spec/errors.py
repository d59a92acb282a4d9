"""The one error that bad input raises, and the wording that its messages share."""

from typing import NamedTuple

AS_TEXT = "write its expression alone, in the names of the spec, as in `-k*x`"


class Unknown(NamedTuple):
    """What the reader did not understand, as the material for a hint."""

    kind: str
    word: str
    choices: tuple[str, ...] = ()


class SpecError(ValueError):
    """Bad input. `line` and `column` count from 1, and are None where the input has no such place."""

    unknown: Unknown | None = None

    def __init__(
        self, message: str, path: str | None = None, line: int | None = None, column: int | None = None
    ) -> None:
        super().__init__(message, path, line, column)
        self.message = message
        self.path = path
        self.line = line
        self.column = column

    def about(self, unknown: Unknown | None) -> "SpecError":
        self.unknown = unknown
        return self

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.path, self.line, self.column) if part is not None)
        return f"{place}: {self.message}" if place else self.message


class Refusal(Exception):
    """A cause with no place in the file yet. `offset` counts from the start of the expression."""

    def __init__(self, message: str, offset: int | None = None, unknown: Unknown | None = None) -> None:
        super().__init__(message)
        self.unknown = unknown
        self.message = message
        self.offset = offset


def quoted(text: str, width: int = 60) -> str:
    """The user's text, short and on one line, with nothing in it that a terminal would act on."""
    line = " ".join(text[: 4 * width].split())
    if len(line) > width:
        line = line[: width - 3] + "..."
    return "`" + "".join(char if char.isprintable() else ascii(char)[1:-1] for char in line) + "`"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count} {noun if count == 1 else plural or noun + 's'}"
