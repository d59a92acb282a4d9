"""Proved bounds on the probability that a stochastic differential equation reaches an unsafe set.

What `__all__` lists is public, and nothing else is. Each name is imported when it is first used, so that
the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from sdeverify.core.version import VERSION

__version__ = VERSION
__all__ = [
    "Estimate", "Margin", "Problem", "SpecError", "Sweep", "Verdict",
    "barrier", "check", "load", "margin", "plot", "simulate", "sweep", "verify",
]  # fmt: skip

_MODULES = {
    "Estimate": "simulation.estimate",
    "Margin": "report.margin",
    "Problem": "core.model.problem",
    "SpecError": "core.spec",
    "Sweep": "report.checked",
    "Verdict": "core.verdict",
    **dict.fromkeys(("barrier", "check", "load", "simulate", "verify"), "api.single"),
    **dict.fromkeys(("margin", "plot", "sweep"), "api.studies"),
}

if TYPE_CHECKING:
    from sdeverify.api.single import barrier, check, load, simulate, verify
    from sdeverify.api.studies import margin, plot, sweep
    from sdeverify.core.model.problem import Problem
    from sdeverify.core.spec import SpecError
    from sdeverify.core.verdict import Verdict
    from sdeverify.report.checked import Sweep
    from sdeverify.report.margin import Margin
    from sdeverify.simulation.estimate import Estimate
else:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'sdeverify' has no attribute {name!r}")
        return getattr(import_module(f"sdeverify.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
