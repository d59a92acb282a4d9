"""Installed outside the checkout, the product checks, finds a margin and plots."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile

import pytest
from cli_support import ROOT, hooked, ruin, ruin_probability, write

pytestmark = pytest.mark.slow


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def as_wheel(source):
    files = {path.relative_to(source).as_posix() for path in source.glob("sdeverify/**/*") if path.is_file()}
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", source)
    (wheel,) = source.glob("dist/*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert files <= set(archive.namelist())
        assert any(name.endswith("/licenses/LICENSE") for name in archive.namelist())
    return wheel


def as_git_url(source):
    if not shutil.which("git"):
        pytest.skip("installing from a git URL needs git")
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
    for arguments in (["init"], ["add", "."], [*identity, "commit", "-m", "Release"]):
        run("git", *arguments, cwd=source)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize(("package", "hooks"), [(as_wheel, ["windows"]), (as_git_url, [])])
def test_an_installed_copy_works(tmp_path, package, hooks):
    """The wheel also runs without what only Unix has."""
    source, environment, elsewhere = tmp_path / "source", tmp_path / "venv", tmp_path / "elsewhere"
    shutil.copytree(ROOT / "sdeverify", source / "sdeverify", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, source)
    python, command = environment / "bin" / "python", environment / "bin" / "sdeverify"
    run(sys.executable, "-m", "venv", "--without-pip", environment)
    # The dependencies are borrowed. A folder named in a .pth file does not bring its editable installs along.
    (site_packages,) = environment.glob("lib/*/site-packages")
    (site_packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    plain = {**os.environ, "PYTHONPATH": ""}
    run(sys.executable, "-m", "pip", "--python", python, "install", *options, package(source), env=plain)
    shutil.rmtree(source)

    write(elsewhere, ruin=ruin(threshold=0.05, search={"effort": "quick"}))
    outside = {"cwd": elsewhere, "env": {**hooked(*hooks), "PYTHONPATH": str(ROOT / "tests" / "hooks")}}
    place = run(python, "-c", "import sdeverify; print(sdeverify.__file__)", **outside)
    assert place.startswith(str(environment))
    assert (
        json.loads(run(command, "check", "ruin.yaml", "--certificate", "a.json", **outside))["verdict"]
        == "safe"
    )
    margin = json.loads(
        run(
            command,
            "margin",
            "ruin.yaml",
            "--vary",
            "edge=0.2,0.8",
            "--tolerance",
            "0.2",
            "-j",
            "1",
            **outside,
        )
    )
    assert ruin_probability(margin["safe"]) <= 0.05 < ruin_probability(margin["unsafe"])
    run(command, "plot", "ruin.yaml", "-o", "a.png", "--certificate", "a.json", "--kind", "paths", **outside)
    assert (elsewhere / "a.png").read_bytes().startswith(b"\x89PNG")
