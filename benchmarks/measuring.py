"""Whole-process time and memory, and Markdown tables."""

import json
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

ROOT = Path(__file__).parents[1]
CORPUS = ROOT / "benchmarks" / "corpus"
SDEVERIFY = str(Path(sys.executable).with_name("sdeverify"))

_SAMPLING = 0.25  # seconds between looks at the memory


def spec_named(name: str) -> Path:
    """Each spec exists once: among the examples, or else in the corpus."""
    return next(path for folder in (ROOT / "specs", CORPUS) for path in folder.rglob(f"{name}.yaml"))


@dataclass(frozen=True)
class Run:
    """`megabytes` is the peak of the resident memory of the process and all its children together."""

    seconds: float
    megabytes: float
    output: str
    timed_out: bool

    @property
    def verdict(self) -> dict[str, Any]:
        return json.loads(self.output)


def measure(*command: object, limit: float | None = None) -> Run:
    with tempfile.TemporaryFile("w+") as output:
        started, peak, done = time.monotonic(), [0], threading.Event()
        process = psutil.Popen(list(map(str, command)), stdout=output, stderr=subprocess.DEVNULL, cwd=ROOT)

        def watch() -> None:
            while not done.wait(_SAMPLING):
                with suppress(psutil.Error):
                    family = [process, *process.children(recursive=True)]
                    peak[0] = max(peak[0], sum(member.memory_info().rss for member in family))
                    if limit is not None and time.monotonic() - started > limit:
                        process.kill()

        threading.Thread(target=watch, daemon=True).start()
        code = process.wait()
        seconds = time.monotonic() - started
        done.set()
        output.seek(0)
        return Run(seconds, peak[0] / 1e6, output.read(), timed_out=code < 0)


def check(spec: object, *flags: object) -> Run:
    return measure(SDEVERIFY, "check", spec, "--quiet", *flags)


def fastest(repeats: int, *command: object) -> Run:
    return min((measure(*command) for _ in range(repeats)), key=lambda run: run.seconds)


def markdown(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
