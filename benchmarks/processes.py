"""Whole processes: against SumOfSquares.py and finite differences, at start-up, and in batches."""

import json
import statistics
import sys
import tempfile
from itertools import pairwise
from pathlib import Path

from benchmarks import finite_differences
from benchmarks.measuring import ROOT, SDEVERIFY, check, fastest, markdown, measure, spec_named

_SPEC = ROOT / "specs" / "nonlinear-drift.yaml"
_PATIENCE = 240
_GRIDS = (24, 36, 48, 72, 96, 144, 192, 288, 384)


def baseline_table() -> str:
    rows = []
    for degree in (6, 8):
        script = ROOT / "benchmarks" / "sumofsquares_baseline.py"
        theirs = measure(sys.executable, script, degree, limit=_PATIENCE)
        flags = ("--method", "static", "--template", "polynomial", "--degree", degree)
        ours = fastest(3, SDEVERIFY, "check", _SPEC, "--quiet", *flags)
        over = "over " * theirs.timed_out
        their_bound = f"{float(theirs.output):.4g}" if theirs.output.strip() else "none"
        our_figures = f"{ours.seconds:.1f}", f"{ours.verdict['upper_bound']:.4g}"
        speed_up = f"{over}{theirs.seconds / ours.seconds:.0f}"
        rows.append((degree, f"{over}{theirs.seconds:.0f}", their_bound, *our_figures, speed_up))
    return markdown(
        ("degree", "SumOfSquares.py, s", "its bound", "sdeverify, s", "its bound", "speed-up"), rows
    )


def differences_table() -> str:
    """The grid is the first of two in a row on which the solve is within 2% of our interval's middle."""
    rows, ratios = [], []
    for name, (box, *_) in finite_differences.MODELS.items():
        ours = check(spec_named(name))
        middle = (ours.verdict["upper_bound"] + ours.verdict["lower_bound"]) / 2
        met = (abs(finite_differences.solve(name, cells) / middle - 1) <= 0.02 for cells in _GRIDS)
        cells = next((cells for cells, both in zip(_GRIDS, pairwise(met), strict=False) if all(both)), 0)
        script = (sys.executable, finite_differences.__file__, name, cells or _GRIDS[-2])
        theirs, (over, under) = fastest(2, *script).seconds, ("", "") if cells else ("over ", "under ")
        ratios += [ours.seconds / theirs] * (len(box) == 2)
        times = f"{over}{theirs:.2f}", f"{ours.seconds:.1f}", f"{under}{ours.seconds / theirs:.1f}"
        rows.append((name, len(box), f"{over}{script[-1]}", *times))
    table = markdown(("spec", "states", "cells on an axis", "SciPy, s", "sdeverify, s", "ratio"), rows)
    return f"{table}\n\nWith two states the median ratio is {statistics.median(ratios):.1f}."


def startup_table() -> str:
    with tempfile.TemporaryDirectory() as folder:
        proof = Path(folder) / "proof.json"
        check(_SPEC, "--threshold", 0.002, "--certificate", proof)
        commands = {
            '`python -c "import numpy"`': (sys.executable, "-c", "import numpy"),
            "`sdeverify --help`": (SDEVERIFY, "--help"),
            "`check` of nonlinear-drift, `--threshold 0.002`": (
                SDEVERIFY,
                "check",
                _SPEC,
                "--threshold",
                0.002,
            ),
            "`verify` of its certificate": (SDEVERIFY, "verify", _SPEC, proof),
        }
        seconds = {label: fastest(7, *command).seconds for label, command in commands.items()}
    yardstick = next(iter(seconds.values()))
    rows = [(label, f"{time:.2f}", f"{time / yardstick:.1f}") for label, time in seconds.items()]
    return markdown(("command", "seconds", "times the first"), rows)


def batch_table() -> str:
    rows = []
    for count, jobs in ((100, 1), (100, 2), (1000, 2)):
        with tempfile.TemporaryDirectory() as folder:
            for k in range(count):
                spec = {
                    "variables": ["x"],
                    "drift": [f"-1 - {k}/{count}*x"],
                    "diffusion": [[1]],
                    "threshold": 0.2,
                }
                spec |= {"domain": "0 <= x <= 2", "initial": "x == 1", "unsafe": "x >= 2"}
                (Path(folder) / f"{k:04}.json").write_text(json.dumps(spec))
            run = check(folder, "--jobs", jobs)
        safe = sum(json.loads(line)["verdict"] == "safe" for line in run.output.splitlines())
        rows.append((count, jobs, safe, f"{run.seconds:.1f}", f"{run.megabytes:.0f}"))
    return markdown(("specs", "jobs", "proved safe", "seconds", "MB"), rows)
