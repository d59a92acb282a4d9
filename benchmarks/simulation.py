"""`sdeverify.simulate` with its defaults, against the corpus's references.

Run `python benchmarks/simulation.py [NAME...]`. Seconds are CPU time, the barrier's search included.
"""

import json
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from sdeverify import load, simulate

CORPUS = Path(__file__).parent / "corpus"
HEADINGS = ("spec", "reference", "estimate", "ratio", "95% interval", "sampling", "paths", "seconds")


def table(names: Sequence[str] = ()) -> str:
    """A Markdown table for the named specs, or else for all that have a reference, likeliest first."""
    references = json.loads((CORPUS / "references.json").read_text())
    truths = {name: (each["low"] + each["high"]) / 2 for name, each in references.items() if "low" in each}
    chosen = names or sorted(truths, key=lambda name: -truths[name])
    rows = [HEADINGS, ("---",) * len(HEADINGS), *(_row(name, truths[name]) for name in chosen)]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _row(name: str, truth: float) -> tuple[str, ...]:
    problem = load(CORPUS / "specs" / f"{name}.yaml")
    started = time.process_time()
    estimate = simulate(problem)
    seconds = time.process_time() - started
    low, high = estimate.interval
    return (
        name,
        f"{truth:.4g}",
        f"{estimate.estimate:.4g}",
        f"{estimate.estimate / truth:.3f}" if truth else "",
        f"{low:.3g} to {high:.3g}",
        "steered" if estimate.method == "importance-sampling" else "plain",
        f"{estimate.paths:,}",
        f"{seconds:.1f}",
    )


if __name__ == "__main__":
    print(table(sys.argv[1:]))
