"""The drift's Jacobian by differences, from which the schemes size their steps."""

from collections.abc import Callable

import numpy as np

from sdeverify.numeric.evaluation import Floats


def smooth_part(differences: Callable[[float], Floats]) -> Floats:
    """`differences(1)`, with 0 for each quotient that falls when its nudge is multiplied.

    Across a discontinuity or a pole a quotient measures only the nudge, and would pass for great stiffness.
    """
    near, far = (np.nan_to_num(differences(scale), posinf=0.0, neginf=0.0) for scale in (1.0, 100.0))
    return np.where(np.abs(near) > 2 * np.abs(far), 0.0, near)
