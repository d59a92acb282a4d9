"""A user's script, written against the first release and passing on it. It must never need a change.

It runs in a copy of this folder, whose certificates that release saved.
"""

import dataclasses
import json
import math
import subprocess
import sys
from pathlib import Path

import sympy

import sdeverify

TRUTH = math.expm1(1) / math.expm1(4)
KEYS = {
    "format": int, "name": str, "spec": str, "verdict": str, "upper_bound": float, "lower_bound": float,
    "horizon": type(None), "threshold": float, "parameters": dict, "start": str,
    "witness": (dict, type(None)),
    "method": (str, type(None)), "certificate": str, "results": list, "notes": list, "seconds": float,
    "version": str,
}  # fmt: skip


def run(line, code):
    done = subprocess.run([sys.executable, "-m", "sdeverify", *line.split()], capture_output=True, text=True)
    assert done.returncode == code, (line, done.stderr)
    return [json.loads(text) for text in done.stdout.splitlines()]


flags = "--sweep drain=0.1,0.5 --certificate proofs --junit junit.xml --effort quick --timeout 300 -j 1 -q"
unsafe, safe = run(f"check backlog.yaml {flags}", 4)
assert (unsafe["verdict"], safe["verdict"], safe["format"]) == ("unsafe", "safe", 1)
assert (unsafe["parameters"], safe["parameters"]) == ({"drain": "1/10"}, {"drain": "1/2"})
assert all(isinstance(verdict[key], kind) for verdict in (unsafe, safe) for key, kind in KEYS.items())
assert safe["lower_bound"] <= TRUTH <= safe["upper_bound"] <= 0.05
assert (
    safe["certificate"] == "proofs/backlog-drain=0.5-34160a1e0e0f2e7a.cert.json"
    and "rechecked" in safe["notes"][0]
)
assert 'failures="1"' in Path("junit.xml").read_text()
(rejected,) = run(f"verify backlog.yaml {safe['certificate']} --set drain=0", 4)
(missing,) = run("verify nowhere.yaml proofs", 2)
assert (rejected["verdict"], missing["verdict"]) == ("rejected", "error") and missing["error"]["message"]

problem = sdeverify.load(path_or_mapping="backlog.yaml")
assert (problem.name, problem.variables, problem.horizon) == ("backlog", ("x",), None)
verdict = sdeverify.check(problem=problem, effort="quick", jobs=1, timeout=None)
assert (verdict.verdict, verdict.exit_code, verdict.method) == ("safe", 0, "static")
assert verdict.results[0].upper_bound == verdict.to_json()["upper_bound"] == verdict.upper_bound
assert dataclasses.replace(verdict, name="other").to_json()["name"] == "other"
Path("proof.json").write_text(verdict.proof)
assert sdeverify.verify(problem, certificate="proof.json").upper_bound == verdict.upper_bound

x, t = sympy.symbols("x t")
barrier = sdeverify.barrier(problem, verdict)
assert isinstance(barrier, sympy.Expr) and barrier.free_symbols == {x} and sympy.latex(barrier)
assert TRUTH <= barrier.subs(x, 1) <= verdict.upper_bound and barrier.subs(x, 4) >= 1
assert (barrier.diff(x, 2) / 2 - barrier.diff(x) / 2).subs(x, sympy.Rational(17, 13)) <= 0
assert math.isclose(sympy.lambdify(x, barrier)(1.3), barrier.subs(x, 1.3), rel_tol=1e-6)

keys = {"variables": ["x"], "drift": "-x", "diffusion": 1, "initial": "x == 0", "unsafe": "x >= 2"}
linear = sdeverify.load({**keys, "horizon": 1, "threshold": 0.05})
barrier = sdeverify.barrier(linear, sdeverify.check(linear, effort="quick"))
assert barrier.free_symbols == {x, t} and 0 < barrier.subs({x: 0, t: 0}) <= 0.05
assert barrier.subs({x: 2, t: 0.5}) >= 0.999999

estimate = sdeverify.simulate(problem, paths=2000, seed=1, confidence=0.9999, sampling="plain")
assert isinstance(estimate, sdeverify.Estimate) and estimate.interval[0] < TRUTH < estimate.interval[1]
try:
    sdeverify.check(problem, degree=-1)
except sdeverify.SpecError as error:
    print("refused:", error.message, error.line)
