"""The list of engines, and which of them the user's settings leave."""

from importlib import import_module
from typing import cast

from sdeverify.core.model.problem import Settings
from sdeverify.engines.interface import Engine

# Of two that suit a problem equally well, the earlier runs first.
ENGINES = [
    "simplify",
    "gaussian",
    "spline",
    "steering",
    "sos",
]


def names_for(settings: Settings) -> list[str]:
    """A setting that only one engine understands chooses that engine."""
    if settings.template == "spline":
        return [name for name in ENGINES if name == "spline"]
    fixed = (settings.template, settings.degree, settings.rate, settings.split_time, settings.tail)
    return ["sos"] if settings.solver != "cvxopt" or any(each is not None for each in fixed) else ENGINES


def engine_named(name: str) -> Engine:
    return cast(Engine, import_module(f"sdeverify.engines.{name}.engine"))
