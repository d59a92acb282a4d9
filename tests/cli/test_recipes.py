"""The code blocks of the docs, run as a reader would run them."""

import os
import re
import shutil
import subprocess
import sys

import pytest
import yaml
from cli_support import PATIENCE, ROOT

from sdeverify.cli import main


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```$", (ROOT / "docs" / page).read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.skipif(not shutil.which("jq"), reason="the recipes need jq")
def test_the_recipes_run_in_order_and_print_what_the_page_shows(tmp_path):
    environment = {**os.environ, "PATH": os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]}

    def run(script):
        command = ["bash", "-euo", "pipefail", "-c", script]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=PATIENCE
        )
        assert done.returncode == 0, script + done.stderr
        return done.stdout

    printed, compared = "", 0
    for language, text in blocks("recipes.md"):
        if language == "sh":
            printed = run(text)
        elif language == "text":
            assert printed == text
            compared += 1
        else:
            job = yaml.safe_load(text)["prove-safety"]
            run("\n".join(job["script"]))
            assert (tmp_path / job["artifacts"]["reports"]["junit"]).is_file()
            assert all(any((tmp_path / path).iterdir()) for path in job["cache"]["paths"])
    assert compared >= 4


def test_the_python_page_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, text in blocks("python.md"):
        if language == "python":
            exec(text, names)
    assert names["verdict"].verdict == "safe"


def test_every_flag_of_check_and_verify_is_documented():
    page = (ROOT / "docs" / "cli.md").read_text()
    options = [
        name
        for command in ("check", "verify")
        for each in main.commands[command].params
        for name in each.opts
    ]
    assert [name for name in options if name.startswith("-") and f"`{name}" not in page] == []
