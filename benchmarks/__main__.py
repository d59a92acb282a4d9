"""Prints the Markdown tables of the docs: `python -m benchmarks [SECTION...]`."""

import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks import processes, scaling, simulation, solvers, tightness  # noqa: E402

SECTIONS = {
    "paper": tightness.paper_table,
    "corpus": tightness.corpus_table,
    "field": tightness.field_table,
    "hard": tightness.hard_table,
    "differences": processes.differences_table,
    "models": tightness.models_table,
    "baseline": processes.baseline_table,
    "startup": processes.startup_table,
    "batch": processes.batch_table,
    "solvers": solvers.table,
    "degree": scaling.degree_table,
    "states": scaling.states_table,
    "simulation": simulation.table,
}

if unknown := set(sys.argv[1:]) - set(SECTIONS):
    sys.exit(f"no section {', '.join(sorted(unknown))}; there are {', '.join(SECTIONS)}")
for name in sys.argv[1:] or SECTIONS:
    print(f"## {name}\n\n{SECTIONS[name]()}\n", flush=True)
