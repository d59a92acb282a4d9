"""Proved bounds on the probability that a stochastic differential equation reaches an unsafe set.

What `__all__` lists is public, and nothing else is. Each name is imported when it is first used, so that
the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from sdeverify.core.version import VERSION

__version__ = VERSION
__all__ = ["Estimate", "Problem", "SpecError", "Verdict", "barrier", "check", "load", "simulate", "verify"]

_MODULES = {
    "Estimate": "simulation.estimate",
    "Problem": "core.model.problem",
    "SpecError": "core.spec",
    "Verdict": "core.verdict",
    "barrier": "api",
    "check": "api",
    "load": "core.spec",
    "simulate": "simulation",
    "verify": "api",
}

if TYPE_CHECKING:
    from sdeverify.api import barrier, check, verify
    from sdeverify.core.model.problem import Problem
    from sdeverify.core.spec import SpecError, load
    from sdeverify.core.verdict import Verdict
    from sdeverify.simulation import simulate
    from sdeverify.simulation.estimate import Estimate
else:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'sdeverify' has no attribute {name!r}")
        return getattr(import_module(f"sdeverify.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
