"""What each effort allows, and the settings that no engine could honour."""

from sdeverify.core.model.problem import Problem, Settings
from sdeverify.core.spec.errors import SpecError
from sdeverify.engines.interface import BUDGETS, methods_for

# What each effort promises on two cores: its budget, and room to start up and for errors in the estimates.
PROMISED = {"quick": 5.0, "normal": 45.0, "thorough": 600.0}

_BACKSTOP = 1.8  # times the promise, which leaves time to end a step and report within twice


def budget_seconds(settings: Settings) -> float:
    return BUDGETS[_effort(settings)]


def backstop_seconds(settings: Settings, cores: int) -> float:
    """The wall time after which no step is begun or waited for."""
    return _BACKSTOP * PROMISED[_effort(settings)] * (1 if cores > 1 else 2)


def _effort(settings: Settings) -> str:
    """A degree that the user fixes is tried whatever the effort."""
    return settings.effort if settings.degree is None else "thorough"


def check_settings(problem: Problem) -> None:
    settings = problem.settings
    tuned = [name for name in ("rate", "split_time", "tail") if getattr(settings, name) is not None]
    faults = {
        "the finite method needs a horizon; give one, or use reduction or static": (
            settings.method == "finite" and problem.horizon is None
        ),
        "the reduction method does not bound an average; use static, or give a horizon": (
            settings.method == "reduction" and problem.uniform_start
        ),
        "the power template does not allow jumps; use log-polynomial or polynomial": (
            settings.template == "power" and problem.system.jumps
        ),
        f"only the reduction method uses {', '.join(tuned)}; add --method reduction, or leave it on auto": (
            tuned and "reduction" not in methods_for(problem)
        ),
    }
    for message, is_faulty in faults.items():
        if is_faulty:
            raise SpecError(message, path=problem.path)
