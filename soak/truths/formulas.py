"""The families' own expressions, read by Python and not by the product's reader."""

from functools import cache, reduce
from types import CodeType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import erf

Floats: TypeAlias = NDArray[np.float64]

_SAME = (
    *("sin", "cos", "tan", "exp", "log", "log10", "sinh", "cosh", "tanh", "sqrt", "hypot"),
    *("abs", "sign", "clip", "pi", "asin", "acos", "atan", "atan2"),
)
_NAMES: dict[str, Any] = {name: getattr(np, name) for name in _SAME} | {
    "__builtins__": {},
    "erf": erf,
    "max": lambda *values: reduce(np.maximum, values),
    "min": lambda *values: reduce(np.minimum, values),
}


@cache
def _compiled(text: str) -> CodeType:
    return compile(text.replace("^", "**"), "<formula>", "eval")


def evaluate(text: str, **values: Any) -> Floats:
    return np.asarray(eval(_compiled(text), _NAMES, values), dtype=float)
