"""The folders import in one direction, and what a user must trust imports only what is trusted."""

import ast
import subprocess
import sys
from importlib.util import resolve_name

import pytest
from cli_support import ROOT
from importlinter.cli import lint_imports

ALLOWED = {"core": {"flint", "yaml", "sympy", "numpy", "sdeverify.core"}}


def test_the_contracts_between_folders_are_kept(monkeypatch):
    monkeypatch.chdir(ROOT)
    assert lint_imports(no_cache=True) == 0


def test_asking_the_engines_about_a_problem_loads_no_solver():
    program = (
        "import sys, sdeverify\n"
        "from sdeverify.search.schedule import verdicts\n"
        "next(verdicts(sdeverify.load('specs/ou-neuron.yaml')))\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True).split()
    assert "sdeverify.engines.sos.engine" in loaded
    assert not {"cvxopt", "sdeverify.numeric.pilot"} & set(loaded)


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
