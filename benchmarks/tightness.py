"""Bounds against the truth, the paper's figures, and the examples of further models."""

import json
import statistics

from benchmarks.measuring import CORPUS, ROOT, check, markdown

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
        run = check(ROOT / "specs" / f"{name}.yaml", *flags)
        tail = run.verdict["results"][0].get("tail")
        ours = (
            f"alpha {tail['alpha']:.5g} at rate {tail['rate']:g}"
            if key == "alpha"
            else f"{run.verdict[key]:.6g}"
        )
        shown = f"`{' '.join(map(str, flags))}`" if flags else "none"
        rows.append((name, shown, ours, published, f"{run.seconds:.1f}"))
    return markdown(("spec", "flags", "proved", "paper", "seconds"), rows)


def corpus_table() -> str:
    rows, ratios = [], []
    for name, reference in json.loads((CORPUS / "references.json").read_text()).items():
        run = check(CORPUS / "specs" / f"{name}.yaml")
        low, high, truth = run.verdict["lower_bound"], run.verdict["upper_bound"], reference.get("high")
        if high < reference.get("low", 0) or low > reference.get("high", 1):
            raise SystemExit(f"{name}: the bounds [{low}, {high}] contradict the reference")
        shares = ("", "")
        if truth is not None and 0 < truth < 1:
            ratios.append(high / truth)
            shares = (f"{low / truth:.3f}", f"{high / truth:.3f}")
        known = f"published bound {reference['published']:g}" if truth is None else f"{truth:.4g}"
        cost = (f"{run.seconds:.0f}", f"{run.megabytes:.0f}")
        rows.append((name, reference["dimension"], known, f"{low:.4g}", f"{high:.4g}", *shares, *cost))
    within = ", ".join(f"{sum(ratio <= k for ratio in ratios)} within {k}" for k in (1.1, 2, 10))
    headings = (
        "spec",
        "states",
        "truth",
        "lower",
        "upper",
        "lower / truth",
        "upper / truth",
        "seconds",
        "MB",
    )
    summary = f"Of the {len(ratios)} upper ratios the median is {statistics.median(ratios):.3f}: {within}."
    return f"{markdown(headings, rows)}\n\n{summary}"


def models_table() -> str:
    runs = ((name, check(ROOT / "specs" / f"{name}.yaml")) for name in _MODELS)
    rows = [
        (name, f"{run.verdict['lower_bound']:.4g}", f"{run.verdict['upper_bound']:.4g}", f"{run.seconds:.0f}")
        for name, run in runs
    ]
    return markdown(("spec", "lower", "upper", "seconds"), rows)
