"""What a user must trust stays small, and what must start quickly imports nothing heavy."""

import ast
import os
import subprocess
import sys
from importlib.util import resolve_name

import pytest
from cli_support import COMMAND, ROOT, ruin, sdeverify, write

NUMERICAL = {"numpy", "scipy", "sympy", "cvxopt", "picos", "matplotlib", "distributed"}
ALLOWED = {"core": {"flint", "yaml", "sympy", "numpy", "sdeverify.core"}}


def imports_of(path):
    """Every import in a file, late ones too, as a library's name or as `sdeverify.folder`."""
    package = ".".join(path.parent.relative_to(ROOT).parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        else:
            continue
        for name in names:
            parts = name.split(".")
            yield ".".join(parts[:2]) if parts[0] == "sdeverify" else parts[0]


@pytest.mark.parametrize("folder", ALLOWED)
def test_trusted_code_imports_only_trusted_code(folder):
    found = {name for path in (ROOT / "sdeverify" / folder).rglob("*.py") for name in imports_of(path)}
    assert "sdeverify.core" in found
    assert found - sys.stdlib_module_names <= ALLOWED[folder]


def libraries_loaded_by(*arguments, cwd):
    """By the command and its workers."""
    environment = {**os.environ, "PYTHONPROFILEIMPORTTIME": "1"}
    done = subprocess.run([*COMMAND, *arguments], cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "click" in loaded
    return loaded


def test_help_loads_no_library_but_click(tmp_path):
    assert not libraries_loaded_by("--help", cwd=tmp_path) & {*NUMERICAL, "flint", "yaml", "rich"}


def test_verify_and_a_recheck_load_no_numerical_library(tmp_path):
    write(tmp_path, ruin=ruin(threshold=0.1))
    check = ["check", "ruin.yaml", "--certificate", "proofs"]
    assert sdeverify(*check, cwd=tmp_path).returncode == 0
    for arguments in (check, ["verify", "ruin.yaml", "proofs"]):
        assert not libraries_loaded_by(*arguments, cwd=tmp_path) & {*NUMERICAL, "rich"}
