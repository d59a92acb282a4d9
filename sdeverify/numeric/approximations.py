"""A polynomial and an error for a non-polynomial term, on a range of its argument."""

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from sdeverify.core.model.polynomial import Rational, ring
from sdeverify.core.model.system import Term
from sdeverify.core.proof.errors import Rejected
from sdeverify.core.proof.shared.approximation import Approximation
from sdeverify.numeric.evaluation import function_of
from sdeverify.numeric.samples import short


def approximate(term: Term, low: Rational, high: Rational, degree: int, enough: float = 0.0) -> Approximation:
    """A Chebyshev fit on the argument's range. `degree` is about that in the states, at most.

    A lower degree is taken if it is nearly as good, or if its error is under `enough`.
    """
    degree = -(-degree // max(int(term.argument.total_degree()), 1))
    step = short(float(high - low) or 1.0, 1) / 1024
    low, high = (low / step).floor() * step, (high / step).ceil() * step
    middle, radius = (low + high) / 2, (high - low) / 2
    x = np.cos(np.linspace(0, np.pi, 1001))
    with np.errstate(all="ignore"):
        values = function_of(term)(float(middle) + float(radius) * x)
    if not np.isfinite(values).all():
        raise Rejected(f"{term.text} is not bounded where paths go")
    size = float(np.abs(values).max()) or 1.0
    grain = short(size, 1) / 2**44
    fits = [Chebyshev.fit(x, values, k, domain=(-1, 1)).convert(kind=Polynomial) for k in range(degree + 1)]
    errors = [float(np.abs(fit(x) - values).max()) + 1e-11 * size for fit in fits]
    chosen = next(k for k, error in enumerate(errors) if error <= max(1.5 * errors[-1], enough))
    local = (ring(1).gens()[0] - middle) / (radius or 1)
    coefficients = np.asarray(fits[chosen].coef, dtype=float) / float(grain)
    poly = sum((round(c) * grain * local**k for k, c in enumerate(coefficients.tolist())), local * 0)
    return Approximation(low, high, poly, short(1.15 * errors[chosen], 6))
