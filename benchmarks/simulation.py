"""`sdeverify.simulate` with its defaults, against the corpus's references.

Run `python -m benchmarks.simulation [NAME...]`. Seconds are CPU time, the barrier's search included.
"""

import json
import sys
import time
from collections.abc import Sequence

from benchmarks.measuring import CORPUS, markdown, spec_named
from sdeverify import load, simulate

HEADINGS = ("spec", "reference", "estimate", "ratio", "95% interval", "sampling", "paths", "seconds")


def table(names: Sequence[str] = ()) -> str:
    """A Markdown table for the named specs, or else for all that have a reference, likeliest first."""
    references = json.loads((CORPUS / "references.json").read_text())
    truths = {name: (each["low"] + each["high"]) / 2 for name, each in references.items() if "low" in each}
    chosen = names or sorted(truths, key=lambda name: -truths[name])
    return markdown(HEADINGS, [_row(name, truths[name]) for name in chosen])


def _row(name: str, truth: float) -> tuple[str, ...]:
    problem = load(spec_named(name))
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
