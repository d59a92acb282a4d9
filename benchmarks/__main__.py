"""Measures the tables of docs/benchmarks.md again, and writes them: `python -m benchmarks [SECTION...]`."""

import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks import measuring, processes, scaling, simulation, solvers, tightness  # noqa: E402

PAGE = measuring.ROOT / "docs" / "benchmarks.md"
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
    table = SECTIONS[name]()
    print(f"## {name}\n\n{table}\n", flush=True)
    before, opening, rest = PAGE.read_text(encoding="utf-8").partition(f"<!-- {name} -->\n")
    PAGE.write_text(f"{before}{opening}{table}\n{rest[rest.index('<!-- end -->') :]}", encoding="utf-8")
