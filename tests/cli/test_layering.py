"""What a user must trust stays small, and what must start quickly imports nothing heavy."""

import ast
import sys
from importlib.util import resolve_name

import pytest
from cli_support import ROOT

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
