"""Problems for barriers on an ellipsoid, and a search by them alone."""

import json
from functools import cache
from types import SimpleNamespace

import sdeverify
from sdeverify.core.model.features import DIFFUSIONS
from sdeverify.engines.interface import Assessment, Fit
from sdeverify.engines.sos.sparse.schedule import all_steps
from sdeverify.search.schedule import verdicts

ENGINE = SimpleNamespace(SUPPORTS=DIFFUSIONS, assess=lambda problem: Assessment(Fit.GOOD), steps=all_steps)


def chain(states, **rest):
    """Cells in a row with cubic damping, whose noise grows with the state."""
    x = [f"x{i}" for i in range(states)]
    pulls = [" + ".join(x[j] for j in (i - 1, i + 1) if 0 <= j < states) for i in range(states)]
    return {
        "variables": x,
        "drift": [f"-2*{own} + ({pull})/2 - {own}^3/10" for own, pull in zip(x, pulls, strict=True)],
        "diffusion": [[f"0.5 + {own}/50" if own == other else 0 for other in x] for own in x],
        "initial": dict.fromkeys(x, [-0.1, 0.1]),
        "unsafe": "x0 >= 1.3",
        "horizon": 5,
    } | rest


def search(spec):
    return _search(json.dumps(spec))


@cache
def _search(text):
    problem = sdeverify.load({"search": {"effort": "quick"}} | json.loads(text))
    return list(verdicts(problem, engines=[ENGINE]))[-1]
