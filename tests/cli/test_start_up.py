"""What must start quickly, or be trusted, loads little."""

import os
import subprocess

from cli_support import COMMAND, ruin, sdeverify, write

NUMERICAL = {"numpy", "scipy", "sympy", "cvxopt", "picos", "matplotlib", "distributed"}


def loaded_by(*arguments, cwd):
    """The libraries, and the parts of sdeverify, that the command and its workers import."""
    environment = {**os.environ, "PYTHONPROFILEIMPORTTIME": "1"}
    done = subprocess.run([*COMMAND, *arguments], cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0
    modules = [line.split("|")[-1].strip().split(".") for line in done.stderr.splitlines()]
    libraries = {module[0] for module in modules}
    assert "click" in libraries
    return libraries, {module[1] for module in modules if module[0] == "sdeverify" and module[1:]}


def test_help_loads_no_library_but_click(tmp_path):
    assert not loaded_by("--help", cwd=tmp_path)[0] & {*NUMERICAL, "flint", "yaml", "rich"}


def test_verify_loads_only_the_core_and_a_recheck_no_numerical_library(tmp_path):
    write(tmp_path, ruin=ruin(threshold=0.1))
    check = ["check", "ruin.yaml", "--certificate", "proofs"]
    assert sdeverify(*check, cwd=tmp_path).returncode == 0
    assert not loaded_by(*check, cwd=tmp_path)[0] & {*NUMERICAL, "rich"}
    libraries, parts = loaded_by("verify", "ruin.yaml", "proofs", cwd=tmp_path)
    assert parts == {"cli", "core"} and not libraries & {*NUMERICAL, "rich"}
