import json
import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile

from cli_support import ROOT, ruin, write


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_a_built_wheel_works_outside_the_checkout(tmp_path):
    source, environment, elsewhere = tmp_path / "source", tmp_path / "venv", tmp_path / "elsewhere"
    shutil.copytree(ROOT / "sdeverify", source / "sdeverify", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    files = {path.relative_to(source).as_posix() for path in source.glob("sdeverify/**/*") if path.is_file()}
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", source)
    (wheel,) = source.glob("dist/*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert files <= set(archive.namelist())

    python = environment / "bin" / "python"
    run(sys.executable, "-m", "venv", "--without-pip", environment)
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index", wheel)
    # The dependencies are borrowed. A folder named in a .pth file does not bring its editable installs along.
    (site_packages,) = environment.glob("lib/*/site-packages")
    (site_packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    write(elsewhere, ruin=ruin(threshold=0.1))
    outside = {"cwd": elsewhere, "env": {**os.environ, "PYTHONPATH": ""}}
    assert run(python, "-c", "import sdeverify; print(sdeverify.__file__)", **outside).startswith(
        str(environment)
    )
    verdict = json.loads(run(environment / "bin" / "sdeverify", "check", "ruin.yaml", **outside))
    assert verdict["verdict"] == "safe"
