"""YAML and expressions into a problem, with located errors. Part of what a user must trust.

The names below are imported on first use, so that `SpecError` alone costs neither flint nor PyYAML.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from sdeverify.core.spec.errors import SpecError

if TYPE_CHECKING:
    from sdeverify.core.model.problem import Overrides
    from sdeverify.core.spec.documents import Document, read_documents
    from sdeverify.core.spec.reader import build_problem, load
    from sdeverify.core.spec.settings import with_search

__all__ = ["Document", "Overrides", "SpecError", "build_problem", "load", "read_documents", "with_search"]

_MODULES = {
    "Document": "documents",
    "read_documents": "documents",
    "Overrides": "reader",
    "build_problem": "reader",
    "load": "reader",
    "with_search": "settings",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
