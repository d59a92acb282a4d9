"""Time and memory as the degree grows, and as the states grow."""

import json
import tempfile
from itertools import product
from pathlib import Path
from typing import Any

from benchmarks.measuring import ROOT, Run, check, markdown


def degree_table() -> str:
    flags = ("--method", "static", "--template", "log-polynomial", "--degree")
    runs = ((d, check(ROOT / "specs" / "nonlinear-drift.yaml", *flags, d)) for d in (4, 8, 12, 16, 20))
    return markdown(("degree", "upper bound", "seconds", "MB"), [(d, *_figures(run)) for d, run in runs])


def states_table() -> str:
    """The threshold ends each search at a like bound, so that times compare."""
    kinds = {"linear": chain, "cubic": cubic_chain, "state-dependent noise": noisy_chain}
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for (kind, build), states in product(kinds.items(), (5, 10, 20, 50)):
            spec = Path(folder) / "chain.json"
            spec.write_text(json.dumps(build(states)))
            rows.append((kind, states, *_figures(check(spec, "--threshold", "0.05"))))
    return markdown(("chain", "states", "upper bound", "seconds", "MB"), rows)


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


def cubic_chain(states: int) -> dict[str, Any]:
    spec = chain(states)
    return spec | {"drift": [f"{each} - 0.1*x{i}^3" for i, each in enumerate(spec["drift"])]}


def noisy_chain(states: int) -> dict[str, Any]:
    """The Gaussian engine needs constant noise, so this takes sums of squares."""
    noise = [[f"0.5 + 0.01*x{i}" if i == j else 0 for j in range(states)] for i in range(states)]
    return cubic_chain(states) | {"diffusion": noise}


def _figures(run: Run) -> tuple[str, ...]:
    return f"{run.verdict['upper_bound']:.3g}", f"{run.seconds:.1f}", f"{run.megabytes:.0f}"
