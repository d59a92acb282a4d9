"""Specs with known answers, and ways to run the real command on them."""

import json
import math
import os
import subprocess
import sys
import time
from contextlib import chdir, contextmanager, suppress
from pathlib import Path

import psutil
from click.testing import CliRunner

from sdeverify.cli import main

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "sdeverify"]
PATIENCE = 90  # only against hangs: no test measures time


def ruin(name="ruin", **extra):
    """Brownian motion with drift -edge from 1: does it reach 4 before 0? The search is a single program."""
    keys = {
        "name": name,
        "variables": ["x"],
        "parameters": {"edge": 0.5},
        "drift": ["-edge"],
        "diffusion": [[1]],
        "domain": "0 <= x <= 4",
        "initial": "x == 1",
        "unsafe": "x == 4",
        "search": {"method": "static", "template": "polynomial", "degree": 4, "effort": "quick"},
        **extra,
    }
    return "".join(f"{key}: {json.dumps(value, ensure_ascii=True)}\n" for key, value in keys.items())


def ruin_probability(edge=0.5):
    return math.expm1(2 * edge) / math.expm1(8 * edge)


def hooked(*hooks):
    """An environment in which processes load `hooks/sitecustomize.py`."""
    path = os.pathsep.join(filter(None, [str(ROOT / "tests" / "hooks"), os.environ.get("PYTHONPATH")]))
    return {**os.environ, "PYTHONPATH": path, "SDEVERIFY_TEST_HOOKS": " ".join(hooks)}


def write(folder, **specs):
    folder.mkdir(exist_ok=True, parents=True)
    for name, text in specs.items():
        (folder / f"{name}.yaml").write_text(text)


def sdeverify(*arguments, cwd, stdin=""):
    """The command, run in this process to spare its start-up, with standard output parsed into `verdicts`."""
    with chdir(cwd):
        done = CliRunner().invoke(main, list(map(str, arguments)), stdin, catch_exceptions=False)
    assert "Traceback" not in done.stderr and "internal fault" not in done.stderr
    done.returncode, done.verdicts = done.exit_code, parse_lines(done.stdout)
    return done


def on_a_terminal(*arguments, cwd):
    """The exit code, and all that the terminal was sent."""
    import pty

    ours, theirs = pty.openpty()
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen(
        [*COMMAND, *arguments], cwd=cwd, stdout=theirs, stderr=theirs, env=environment
    ) as run:
        os.close(theirs)
        shown = b""
        with suppress(OSError):  # how Linux reports the end of a terminal
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    return run.returncode, shown.decode()


def parse_lines(text):
    return [json.loads(line) for line in text.splitlines()]


@contextmanager
def running(*arguments, cwd, hooks=()):
    """A command whose search hangs at the end of a spec named `slow`."""
    pipes = {
        "stdout": subprocess.PIPE,
        "stderr": subprocess.PIPE,
        "text": True,
        "env": hooked("scripted", *hooks),
    }
    with psutil.Popen([*COMMAND, *map(str, arguments)], cwd=cwd, **pipes) as process:
        try:
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                process.kill()


def read_until(stream, start):
    """Wait for a line of the --verbose log, which shows that a search is under way."""
    for line in stream:
        if line.startswith(start):
            return
    raise AssertionError(f"no line starts with {start!r}")


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def assert_all_end(processes):
    """A search left running would take minutes; a killed one needs a moment to leave the process table."""
    assert processes
    deadline = time.monotonic() + 5
    while not all(map(is_gone, processes)):
        assert time.monotonic() < deadline, processes
        time.sleep(0.02)


def passage(level, horizon, drift=0.0, sigma=1.0):
    """P(drift t + sigma W reaches `level` > 0 by the horizon)."""
    spread = sigma * math.sqrt(2 * horizon)
    mirrored = math.exp(2 * drift * level / sigma**2) * math.erfc((level + drift * horizon) / spread)
    return (math.erfc((level - drift * horizon) / spread) + mirrored) / 2
