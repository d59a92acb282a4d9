"""Time and memory as the degree grows, and as the states grow."""

import json
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.measuring import ROOT, SDEVERIFY, Run, check, markdown, measure


def degree_table() -> str:
    flags = ("--method", "static", "--template", "log-polynomial", "--degree")
    runs = ((d, check(ROOT / "specs" / "nonlinear-drift.yaml", *flags, d)) for d in (4, 8, 12, 16, 20))
    return markdown(("degree", "upper bound", "seconds", "MB"), [(d, *_figures(run)) for d, run in runs])


def states_table() -> str:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for states in (2, 4, 8, 12, 20):
            spec = Path(folder) / f"chain-{states}.json"
            spec.write_text(json.dumps(chain(states)))
            estimate = measure(SDEVERIFY, "simulate", spec).verdict["estimate"] if states == 20 else None
            rows.append((states, *_figures(check(spec)), f"{estimate:.2g}" if estimate is not None else ""))
    return markdown(("states", "upper bound", "seconds", "MB", "simulated"), rows)


def chain(states: int) -> dict[str, Any]:
    """Leaky, noisy cells in a row, each coupled to its neighbours. Does the first reach 1.3?"""
    x = [f"x{i}" for i in range(states)]
    pulls = [" + ".join(f"{x[j]} - {x[i]}" for j in (i - 1, i + 1) if 0 <= j < states) for i in range(states)]
    return {
        "variables": x,
        "drift": [f"-{name} + 0.5*({pull})" for name, pull in zip(x, pulls, strict=True)],
        "diffusion": [["0.5" if i == j else 0 for j in range(states)] for i in range(states)],
        "initial": dict.fromkeys(x, ["-0.1", "0.1"]),
        "unsafe": "x0 >= 1.3",
        "horizon": 5,
    }


def _figures(run: Run) -> tuple[str, ...]:
    return f"{run.verdict['upper_bound']:.3g}", f"{run.seconds:.1f}", f"{run.megabytes:.0f}"
