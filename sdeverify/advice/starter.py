"""The commented spec that `sdeverify init` writes."""

import json
import re

_BODY = """\
description: A mass on a spring, shaken by noise. Does it pass 0.5 within 5 seconds?

# The system:  dx = drift dt + diffusion dW.  Numbers are exact, and t is time.
variables: [x, v]
parameters: {k: 4, c: 3, sigma: 0.7}   # a range, as in k: [3.5, 4.5], is constant but unknown
drift: [v, -k*x - c*v]                 # one entry for each variable
diffusion: [[0], [sigma]]              # a row for each variable, a column for each noise

# The sets. The entries of a list must all hold; write a union with `or`.
initial: {x: [-0.1, 0.1], v: 0}        # the bound covers the worst of these states
unsafe: x >= 0.5
# domain: [abs(x) <= 2, abs(v) <= 5]   # a path that leaves it is safe from then on

# The question.
horizon: 5                             # or inf
threshold: 0.05                        # the claim: the probability of failure is at most this

# More that a spec can say:
# definitions: {u: clip(-3*v, -1, 1)}  # named expressions, to use anywhere
# goal: x <= -0.3                      # a path also fails unless it gets here by the horizon
# disturbances: {d: [-0.1, 0.1]}       # inputs that vary at will in their range; use d in the drift
# jumps: [{rate: 0.1, size: [0, 0.2]}] # Poisson jumps
# initial_distribution: uniform        # bound the average over the initial box, not the worst case
# calculus: stratonovich               # the default is ito
# search: {effort: thorough}           # quick, normal or thorough
"""


def starter_spec(name: str) -> str:
    is_plain = re.fullmatch(r"[A-Za-z][\w-]*", name) and name.lower() != "null"
    return f"name: {name if is_plain else json.dumps(name)}\n{_BODY}"
