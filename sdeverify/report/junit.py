"""A batch as JUnit XML, which CI services show as a list of tests."""

import json
import shutil
from collections import Counter
from tempfile import SpooledTemporaryFile
from typing import BinaryIO
from xml.etree.ElementTree import Element, SubElement, tostring

from sdeverify.core.verdict import Verdict, claim_text, error_text, printable

BYTES_IN_MEMORY = 1 << 18


class JUnitReport:
    """The counts come first in the file, so the cases wait in a temporary one.

    XML cannot hold most control characters even when escaped, so users' text goes through `printable`.
    """

    def __init__(self) -> None:
        self._cases = SpooledTemporaryFile(BYTES_IN_MEMORY)  # noqa: SIM115 (closed by `write`)
        self._counts: Counter[str] = Counter()
        self._names: Counter[tuple[str, str]] = Counter()
        self._seconds = 0.0

    def add(self, label: str, verdict: Verdict) -> None:
        case = self._case(label, verdict.spec or "sdeverify", verdict.seconds)
        # Some services show only the message, and others only the body.
        if verdict.error:
            message = error_text(verdict)
            SubElement(case, "error", type="error", message=message).text = message
        elif verdict.exit_code:
            message = f"{verdict.verdict}: {claim_text(verdict)}"
            failure = SubElement(case, "failure", type=verdict.verdict, message=message)
            failure.text = "\n".join([message, *map(printable, verdict.notes)])
        SubElement(case, "system-out").text = json.dumps(verdict.to_json())
        self._seconds += verdict.seconds
        self._append(case)

    def add_interruption(self) -> None:
        """Without this a batch that was cut short would show as passed."""
        case = self._case("the rest of the batch", "sdeverify", 0.0)
        message = "stopped before every spec was checked"
        SubElement(case, "error", type="interrupted", message=message).text = message
        self._append(case)

    def write(self, file: BinaryIO) -> None:
        totals = (
            f'name="sdeverify" tests="{self._counts["testcase"]}" failures="{self._counts["failure"]}" '
            f'errors="{self._counts["error"]}" time="{self._seconds:.3f}"'
        )
        file.write(b'<?xml version="1.0" encoding="utf-8"?>\n')
        file.write(f'<testsuites {totals}>\n<testsuite {totals} skipped="0">\n'.encode())
        with self._cases:
            self._cases.seek(0)
            shutil.copyfileobj(self._cases, file)
        file.write(b"</testsuite>\n</testsuites>\n")

    def _append(self, case: Element) -> None:
        self._counts.update(element.tag for element in case.iter())
        self._cases.write(tostring(case, encoding="unicode").encode() + b"\n")

    def _case(self, label: str, group: str, seconds: float) -> Element:
        """A service knows a case by its class and name, and would show only one of two that share them."""
        group, name = printable(group), printable(label)
        unique = name
        while self._names[group, unique]:
            self._names[group, name] += 1
            unique = f"{name} #{self._names[group, name]}"
        self._names[group, unique] += 1
        return Element("testcase", name=unique, classname=group, time=f"{seconds:.3f}")
