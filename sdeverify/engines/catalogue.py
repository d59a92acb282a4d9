"""The list of engines, and which of them the user's settings leave."""

from importlib import import_module
from typing import cast

from sdeverify.core.model.features import refusal
from sdeverify.core.model.problem import Problem, Settings
from sdeverify.engines.interface import Assessment, Engine, Fit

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


def assessed(engine: Engine, problem: Problem) -> Assessment:
    """An engine is asked about no problem with a feature that it does not list."""
    name = str(getattr(engine, "__package__", type(engine).__name__)).rpartition(".")[2]
    reason = refusal(f"the {name} engine", engine.SUPPORTS, problem)
    return Assessment(Fit.NONE, reason) if reason else engine.assess(problem)
