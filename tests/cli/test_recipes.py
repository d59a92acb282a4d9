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


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "files"),
    [
        ("python.md", ["proof.json"]),
        pytest.param("tutorial.md", ["margin.png", "tank.png"], marks=pytest.mark.everyday),
    ],
)
def test_the_python_pages_run(tmp_path, monkeypatch, page, files):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(text for language, text in blocks(page) if language == "python"), {})
    assert set(files) <= set(os.listdir())


@pytest.mark.parametrize(
    ("command", "page"),
    [("check", "cli.md"), ("verify", "cli.md"), ("margin", "cli.md"), ("plot", "pictures.md")],
)
def test_every_flag_is_documented(command, page):
    text = (ROOT / "docs" / page).read_text()
    options = [each.opts for each in main.commands[command].params if each.opts[0].startswith("-")]
    assert [
        names for names in options if not any(f"`{name}" in text or f" {name} " in text for name in names)
    ] == []
