"""Bounds against references, the paper's figures, and the examples of further models."""

import json
import math
import statistics
import sys
import tempfile
from pathlib import Path

from benchmarks.measuring import CORPUS, SDEVERIFY, check, markdown, measure, spec_named

_TAIL = ("--method", "reduction", "--degree", 4, "--rate")
_DEGREE_8 = ("--template", "polynomial", "--degree", 8, "--method")
_PAPER = (
    ("population-growth", (*_TAIL, 1), "alpha", 0.12498),
    ("population-growth", (), "upper_bound", ""),
    ("harmonic-oscillator", (*_TAIL, "[[0.45, 0.1], [0.1, 0.45]]"), "alpha", ""),
    ("harmonic-oscillator", (*_TAIL, 0.4), "alpha", 0.19946),
    ("nonlinear-drift", (*_DEGREE_8, "reduction"), "upper_bound", 0.196593),
    ("nonlinear-drift", (*_DEGREE_8, "static"), "upper_bound", 0.265388),
)
_MODELS = (
    "lane-keeping-disturbance",
    "uncertain-drift",
    "noisy-pendulum",
    "toggle-switch",
    "protect-jump",
    "uniform-start",
)


def paper_table() -> str:
    rows = []
    for name, flags, key, published in _PAPER:
        run = check(spec_named(name), *flags)
        tail = run.verdict["results"][0].get("tail")
        ours = (
            f"alpha {tail['alpha']:.5g} at rate {tail['rate']:g}"
            if key == "alpha"
            else f"{run.verdict[key]:.6g}"
        )
        shown = f"`{' '.join(map(str, flags))}`" if flags else "none"
        rows.append((name, shown, ours, published, f"{run.seconds:.1f}"))
    return markdown(("spec", "flags", "proved", "paper", "seconds"), rows)


def corpus_table(corpus: Path = CORPUS) -> str:
    rows, widths = [], []
    for name, reference in json.loads((corpus / "references.json").read_text()).items():
        with tempfile.TemporaryDirectory() as folder:
            spec, proof = spec_named(name), Path(folder) / "proof.json"
            run = check(spec, "--certificate", proof)
            recheck = measure(SDEVERIFY, "verify", spec, proof)
            size = proof.stat().st_size / 1e6 if proof.exists() else 0
        low, high, truth = run.verdict["lower_bound"], run.verdict["upper_bound"], reference.get("high")
        if high < reference.get("low", 0) or low > reference.get("high", 1):
            print(f"{name}: the bounds [{low}, {high}] contradict the reference", file=sys.stderr)
        if truth and reference["dimension"] <= 2:
            widths.append(high / low if low else math.inf)
        published = f"published bound {reference['published']:g}" if "published" in reference else ""
        ends = dict.fromkeys(f"{reference[end]:.4g}" for end in ("low", "high") if end in reference)
        known = published if truth is None else " to ".join(ends)
        bounds = f"{low:.4g}", f"{high:.4g}", f"{high / low:.3f}" if low else ""
        cost = f"{run.seconds:.1f}", f"{run.megabytes:.0f}", f"{size:.2f}", f"{recheck.seconds:.1f}"
        rows.append((name, reference["dimension"], known, *bounds, *cost))
    headings = (
        "spec",
        "states",
        "reference",
        "lower",
        "upper",
        "width",
        "seconds",
        "MB",
        "proof, MB",
        "verify, s",
    )
    summary = (
        f"Of the {len(widths)} with one or two states and a known risk above 0, "
        f"{sum(width <= 1.1 for width in widths)} have a width of at most 1.1. "
        f"The median is {statistics.median(widths):.3f}."
    )
    return f"{markdown(headings, rows)}\n\n{summary}"


def field_table() -> str:
    return corpus_table(CORPUS / "field")


def hard_table() -> str:
    return corpus_table(CORPUS / "hard")


def models_table() -> str:
    runs = ((name, check(spec_named(name))) for name in _MODELS)
    rows = [
        (name, f"{run.verdict['lower_bound']:.4g}", f"{run.verdict['upper_bound']:.4g}", f"{run.seconds:.0f}")
        for name, run in runs
    ]
    return markdown(("spec", "lower", "upper", "seconds"), rows)
